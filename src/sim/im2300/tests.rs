//! The simulated IM2300 against the manual's examples and tables.

use jiff::civil::date;
use jiff::tz::TimeZone;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// A meter whose clock starts at this instant.
fn meter_at(utc: &str, config: Config) -> Im2300 {
    let clock_offset = utc.parse::<Timestamp>().unwrap().duration_since(Timestamp::now());
    Im2300::new(Config { clock_offset, ..config })
}

fn meter(config: Config) -> Im2300 {
    meter_at("2024-03-05T19:30:00Z", config)
}

fn read(meter: &mut Im2300, function: u8, address: u16, count: u8) -> Vec<u8> {
    let [high, low] = address.to_be_bytes();
    meter.handle(&[function, high, low, 0, count]).unwrap()
}

fn by_number(meter: &mut Im2300, number: u16) -> Vec<u8> {
    let [high, low] = number.to_be_bytes();
    meter.handle(&[65, 0x81, 0, 0, 1, 0, high, low]).unwrap()
}

#[test]
fn the_manuals_float_and_integer_come_in_each_byte_order() {
    for (order, integer, float) in [
        (ByteOrder::Abcd, [0, 0, 0x2F, 0x0D], [0x42, 0xCA, 0x80, 0]),
        (ByteOrder::Cdab, [0x2F, 0x0D, 0, 0], [0x80, 0, 0x42, 0xCA]),
        (ByteOrder::Dcba, [0x0D, 0x2F, 0, 0], [0, 0x80, 0xCA, 0x42]),
        (ByteOrder::Badc, [0, 0, 0x0D, 0x2F], [0xCA, 0x42, 0, 0x80]),
    ] {
        let mut meter = meter(Config { order, ..Config::default() });
        meter.set("T1", 101.25).unwrap();
        for address in [0x0002, 0xC102, 0xC016] {
            assert_eq!(read(&mut meter, 4, address, 2)[2..], float);
        }
        // 12045 seconds into 2000.
        meter.push(Archive::Main, date(2000, 1, 1).at(3, 20, 45, 0), vec![101.25]);
        assert_eq!(by_number(&mut meter, 1)[2..10], [integer, float].concat());
        assert_eq!(read(&mut meter, 4, 0x3E, 6)[2..], [[0; 4], integer, float].concat());
    }
}

#[test]
fn the_passport_is_in_the_holding_registers() {
    let mut meter = meter(Config::default());
    assert_eq!(read(&mut meter, 3, 0x4011, 3), [3, 6, 0, b'A', 0, b'B', 0, 123]);
    assert_eq!(read(&mut meter, 3, 0x4201, 2), [3, 4, 0x08, 0x01, 0x08, 0x02]);
    assert_eq!(read(&mut meter, 3, 0x4223, 2), [3, 4, 0, 0x2D, 0, 0x13]);
    assert_eq!(read(&mut meter, 3, 0x012B, 3), [3, 6, 0, 0x13, 0, 0x91, 0, 0]);
    assert_eq!(read(&mut meter, 3, 0x400F, 5), [0x83, 2]);
    meter.set_refused(Some(0x4013..=0x4013));
    assert_eq!(read(&mut meter, 3, 0x4011, 3), [0x83, 2]);
}

#[test]
fn older_firmware_lacks_registers() {
    for (firmware, alarms) in [(Firmware::NoNames, &[4, 2, 0, 0][..]), (Firmware::Old, &[0x84, 2])] {
        let mut meter = meter(Config { firmware, ..Config::default() });
        for address in [0x4201, 0x4221, 0x0130] {
            assert_eq!(read(&mut meter, 3, address, 1), [0x83, 2]);
        }
        assert_eq!(read(&mut meter, 4, 0x407C, 1), alarms);
    }
}

#[test]
fn alarms_follow_tables_5_and_6() {
    let mut meter = meter(Config::default());
    meter.set_alarm("T1", Alarm::High).unwrap();
    meter.set_alarm("Qo2", Alarm::Low).unwrap();
    meter.set_alarm("Qm2", Alarm::Low).unwrap();
    assert_eq!(read(&mut meter, 4, 0x4073, 1), [4, 2, 0x20, 0x01]);
    assert_eq!(read(&mut meter, 4, 0x407C, 4), [4, 8, 0x10, 0x02, 0, 1, 0, 0, 0, 0]);
}

#[test]
fn records_have_the_manuals_lengths_and_numbers() {
    for (length_byte, length) in [(LengthByte::Plus4, 64), (LengthByte::Plus8, 68)] {
        let mut meter = meter(Config { length_byte, ..Config::default() });
        let oldest = by_number(&mut meter, 2400);
        assert_eq!((oldest[1], oldest.len()), (length, 66));
        assert_eq!(by_number(&mut meter, 2401), [0xC1, 3]);
        assert_eq!(by_number(&mut meter, 0), [0xC1, 3]);
        let vzljot = meter.handle(&[65, 0, 1, 0, 1, 0, 0, 1]).unwrap();
        assert_eq!((vzljot[1], vzljot.len()), (0x94, 150));
    }
}

#[test]
fn searches_by_time_follow_the_manuals_examples() {
    const AT_18: u32 = 1_709_661_600;
    let mut meter = meter(Config::default());
    let mut stamp = |kind, hour, minute| {
        let reply = meter.handle(&[65, 1, 0, 0, 1, kind, 0, minute, hour, 5, 3, 24]).unwrap();
        reply[2..].first_chunk().map(|bytes| u32::from_be_bytes(*bytes))
    };
    assert_eq!(stamp(0x01, 18, 0), Some(AT_18 + 3599));
    assert_eq!(stamp(0x01, 19, 0), None);
    assert_eq!(stamp(0x81, 18, 0), Some(AT_18));
    assert_eq!(stamp(0x81, 18, 59), Some(AT_18));
    assert_eq!(stamp(0x81, 20, 0), None);
}

#[test]
fn a_new_record_renumbers_the_ring_and_drops_the_oldest() {
    let mut meter = meter(Config { capacity: [3; 3], ..Config::default() });
    let before = meter.archive(Archive::Main);
    meter.append_after(1, 1);
    assert_eq!(by_number(&mut meter, 1), by_number(&mut meter, 2));
    let after = meter.archive(Archive::Main);
    assert_eq!(after[..2], before[1..]);
    assert_eq!(after[2].stamp, date(2024, 3, 5).at(20, 0, 0, 0));
}

#[test]
fn a_restarted_meter_has_the_same_records_and_its_counters_agree() {
    let mut meter = meter(Config::default());
    let main = meter.archive(Archive::Main);
    let restarted = meter_at("2024-03-05T21:10:00Z", Config::default()).archive(Archive::Main);
    assert_eq!(main[2..], restarted[..2398]);

    let heat = meter.slot("Qt1").unwrap();
    assert!(main.windows(2).all(|pair| pair[0].values[heat] < pair[1].values[heat]));
    let total = |utc| main.iter().find(|record| record.utc == utc).unwrap().values[heat];
    for (archive, depth) in [(Archive::Daily, 192), (Archive::Monthly, 36)] {
        let records = meter.archive(archive);
        assert_eq!(records.len(), depth);
        let (previous, last) = (&records[depth - 2], &records[depth - 1]);
        assert!((total(last.utc) - total(previous.utc) - last.values[heat]).abs() < 0.01);
    }
}

#[test]
fn autumn_repeats_a_stamp_and_spring_skips_one() {
    let timezone = TimeZone::get("Europe/Berlin").unwrap();
    let config = Config { timezone, records: [3, 0, 0], ..Config::default() };
    let last_second = Config { stamps: Stamps::LastSecond, ..config.clone() };
    for (now, config, expected) in [
        ("2024-10-27T02:30:00Z", &config, ["02:00:00", "02:00:00", "03:00:00"]),
        ("2024-10-27T02:30:00Z", &last_second, ["01:59:59", "02:59:59", "02:59:59"]),
        ("2024-03-31T02:30:00Z", &config, ["01:00:00", "03:00:00", "04:00:00"]),
    ] {
        let mut meter = meter_at(now, config.clone());
        let records = meter.archive(Archive::Main);
        let stamps: Vec<_> = records.iter().map(|record| record.stamp.time().to_string()).collect();
        assert_eq!(stamps, expected);
        meter.replace_archive(Archive::Main, records.iter().map(|r| (r.stamp, r.values.clone())));
        assert_eq!(meter.archive(Archive::Main), records);
    }
}

#[test]
fn a_day_of_running_time_is_24_hours_in_both_forms() {
    for (timers, day_and_half_hour) in [(Timers::Hours, 24.5), (Timers::HoursMinutes, 24.30)] {
        let config = Config { timers, ..Config::default() };
        let [since, at] = ["2024-03-04T00:00Z", "2024-03-05T00:30Z"].map(|t| t.parse().unwrap());
        assert_eq!(plant::value(&config, config.channels[13], at, Some(since)), day_and_half_hour);
    }
}

#[test]
fn every_wide_channel_changes_within_100_ms_and_within_a_second() {
    let meter = Im2300::wide();
    for (tenth, slot) in (0..200).flat_map(|tenth| (0..SLOTS).map(move |slot| (tenth, slot))) {
        let value = |later: i64| {
            let time = Timestamp::from_millisecond(1_709_661_600_000 + tenth * 100 + later);
            meter.live_value(slot, time.unwrap())
        };
        assert!(value(0) != value(100) && value(0) != value(1000));
    }
}

#[test]
fn a_dump_has_exact_values_and_the_end_of_the_interval() {
    let mut meter = meter(Config { archived: 3, ..Config::default() });
    let stamp = date(2024, 3, 5).at(17, 59, 59, 0);
    meter.replace_archive(Archive::Main, [(stamp, vec![0.1, f32::NAN])]);
    assert_eq!(
        meter.control(&["dump", "main"]).unwrap(),
        r#"[{"stamp":"2024-03-05T17:59:59","utc":1709661600,"values":{"T1":0.10000000149011612,"T2":null,"dT1":0.0}}]"#
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_read_gets_its_registers_or_an_exception(
        function in 3..=4_u8,
        page in prop::sample::select(&[0x00, 0x01, 0x40, 0x42, 0x80, 0xC0, 0xC1, 0xFF][..]),
        offset in any::<u8>(),
        count in prop_oneof![0..4_u8, any::<u8>()],
    ) {
        let reply = read(&mut Im2300::default(), function, u16::from_be_bytes([page, offset]), count);
        let length = if reply[0] == function { 2 + 2 * usize::from(count) } else { 2 };
        prop_assert_eq!((reply[0] & 0x7F, reply.len()), (function, length));
    }

    #[test]
    fn any_archive_request_is_answered(kind in prop::sample::select(&[0, 1, 0x81][..]), rest in prop::collection::vec(any::<u8>(), 0..8)) {
        let reply = Im2300::default().handle(&[&[65, 1, 2, 0, 1, kind], &rest[..]].concat());
        prop_assert_eq!(reply.unwrap()[0] & 0x7F, 65);
    }
}
