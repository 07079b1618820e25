//! The IVK-102 against its manual's tables.

use jiff::Timestamp;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::sim::pdu::Bench;

/// 2024-03-05T18:30:10Z.
const START: u32 = 1_709_663_410;

fn meter_at(time: u32, options: &str) -> Bench {
    let lead = i64::from(time) - Timestamp::now().as_second();
    Bench::new(&format!("ivk102:1,clock={lead},minutes=90{options}"))
}

fn meter(options: &str) -> Bench {
    meter_at(START, options)
}

fn number(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

fn set_clock(meter: &Bench, time: u32) -> Vec<u8> {
    meter.ask(&format!("10 8004 0002 04 {time:08X}"))
}

#[test]
fn firmware_decides_the_version_the_tables_and_the_archives() {
    for (firmware, last_byte, has_log) in [(1, 42, false), (10, 49, false), (11, 53, true)] {
        let meter = meter(&format!(",firmware={firmware}"));
        assert_eq!(meter.ask("11"), format!("\x11\x13VZLJOT 82.01.91.{firmware:02}\0").as_bytes());
        meter.expect(&format!("03 {last_byte:04X} 0001"), "03 02 0000");
        meter.expect(&format!("03 {last_byte:04X} 0002"), "83 02");
        assert_eq!(meter.ask("41 0005 0001 00 0000")[0] == 0x41, has_log);
    }
}

#[test]
fn the_name_is_windows_1251_and_needs_service_mode() {
    let meter = meter("");
    meter.expect("01 0000 0020", "01 04 C2EEE4EE");
    meter.expect("0F 0000 0008 01 41", "0F 0000 0008");
    meter.expect("01 0000 0010", "01 02 41EE");
    meter.run("mode work");
    meter.expect("0F 0000 0008 01 42", "8F 01");
}

#[test]
fn a_total_ticks_between_its_parts_in_either_order() {
    let (meter, whole, fraction) = (meter(""), "04 8036 0002", "04 C028 0002");
    meter.expect(fraction, "04 04 3F400000");
    meter.expect("04 8037 0002", "84 02");
    meter.expect("04 8036 0001", "84 02");
    meter.run("tick V1");
    meter.expect(whole, "04 04 3ADE68B1");
    meter.expect(fraction, "04 04 3E800000");
    meter.run("tick V1");
    meter.expect(fraction, "04 04 3E800000");
    meter.expect(whole, "04 04 3ADE68B3");
}

#[test]
fn writes_follow_modes_and_limits_and_are_logged() {
    let meter = meter("");
    meter.expect("06 0011 0018", "86 03");
    meter.expect("06 4008 FFFF", "86 01");
    meter.expect("10 C03C 0002 04 7FC00000", "90 03");
    meter.expect("10 C03C 0002 04 42F00000", "10 C03C 0002");
    assert_eq!(meter.run("get 449213"), "120");
    meter.expect("04 4008 0001", "04 02 0001");
    let log = meter.ask("41 0005 0002 00 0000");
    assert_eq!(log[1..14], [24, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF, 0, 0, 0, 0]);
    assert_eq!(log[14..18], meter.ask("04 8048 0002")[2..]);
    assert_eq!(log[18..], [0, 1, 0xC0, 0x3C, 0x42, 0xF0, 0, 0]);
    assert_eq!(meter.run("forbidden"), "0");
    meter.run("mode work");
    meter.expect("06 0016 0001", "86 01");
    assert_eq!(meter.run("forbidden"), "1");
}

#[test]
fn the_clock_steps_slews_or_refuses() {
    let stepped = meter("");
    assert_eq!(set_clock(&stepped, START - 11), [0x90, 1]);
    assert_eq!(set_clock(&stepped, START + 3 * 3600)[0], 0x10);
    assert!(stepped.run("clock").starts_with("2024-03-05T21:30"));
    let hours = stepped.json("dump hourly");
    assert_eq!(hours[1438]["stamp"], "2024-03-05T18:59:59");
    assert_eq!(hours[1439]["stamp"], "2024-03-05T20:59:59");
    assert_eq!(hours[1439]["values"]["System"], 0x40);

    let slewed = meter(",mode=work");
    assert_eq!(set_clock(&slewed, START - 3600)[0], 0x10);
    assert!(slewed.run("clock").starts_with("2024-03-05T18:30"));
    slewed.expect("03 0032 0001", "03 02 FDA8");

    assert_eq!(set_clock(&meter(",firmware=1,mode=work"), START + 60), [0x90, 1]);
    assert_eq!(set_clock(&meter(",firmware=1"), START - 3600)[0], 0x10);
}

#[test]
fn records_have_the_manuals_layout() {
    let meter = meter("");
    meter.run("flag hourly 0 0x80");
    meter.run("state hourly 0 0x1001");
    meter.run("blank minute 30");
    meter.expect("04 4005 0001", "04 02 02CF");
    let values = &meter.json("dump hourly")[1439]["values"];
    let record = &meter.ask("41 0009 0001 00 02CF")[2..];
    assert_eq!((record.len(), number(&record[..4]), number(&record[4..6])), (152, START - 1811, 719));
    assert_eq!(number(&record[8..12]), 987_654_321);
    assert_eq!(values["V2"], number(&record[12..16]));
    assert_eq!((number(&record[16..18]), record[31]), (0x1001, 0x80));
    assert_eq!(values["T12"], record[30]);
    assert_eq!(meter.json("dump minute")[0]["values"]["P"], number(&record[32..34]));
    assert_eq!(record[150..], [0xFF, 0xFF]);
    assert_eq!(meter.ask("41 0009 0001 01 00 00 11 05 03 18")[2..], *record);
    for (index, size) in [8, 31, 43, 43, 151, 12, 32, 45, 45, 152].into_iter().enumerate() {
        assert_eq!(meter.ask(&format!("41 {index:04X} 0001 00 0000")).len(), size + 2);
    }
}

#[test]
fn rings_wrap_and_end() {
    let full = meter(",ring=1080");
    let stamp = |position: u16| number(&full.ask(&format!("41 0001 0001 00 {position:04X}"))[2..6]);
    assert_eq!(stamp(1079) + 3600, stamp(0));
    assert_eq!(stamp(1080), 0);
    full.expect("41 0001 0002 00 0437", "C1 03");
    assert_eq!(full.ask("41 0001 0008 00 0000").len(), 250);
    full.expect("41 0001 0009 00 0000", "C1 03");

    let young = meter(",hours=2,missing=exception");
    young.expect("41 0001 0001 00 0002", "C1 03");
    young.run("append hourly 1");
    assert_eq!(number(&young.ask("41 0001 0001 00 0002")[2..6]), START + 1789);
}

#[test]
fn spring_skips_an_hourly_record() {
    // 2024-03-31T02:30:00Z; Berlin went from 02:00 to 03:00 at 01:00Z.
    let hours = meter_at(1_711_852_200, ",hours=2,timezone=Europe/Berlin").json("dump hourly");
    assert_eq!(hours[0]["stamp"], "2024-03-31T01:59:59");
    assert_eq!(hours[1]["stamp"], "2024-03-31T03:59:59");
    assert_eq!(hours[1]["utc"], 1_711_850_400);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 128, ..Default::default() })]

    #[test]
    fn any_request_gets_a_reply_that_fits(
        function in prop::sample::select(vec![1_u8, 3, 4, 6, 15, 16, 17, 65]),
        data in prop::collection::vec(prop::sample::select(vec![0_u8, 0, 0, 1, 2, 4, 0x40, 0x80, 0xC0, 0xFF]), 0..12),
    ) {
        let reply = meter(",hours=3,days=3,mode=setup").send(&[&[function], &data[..]].concat());
        prop_assert!(reply[0] & 0x7F == function && reply.len() <= 253);
    }
}
