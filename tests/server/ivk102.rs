//! The IVK-102: totals, statuses, archives, settings and the clock.

use meterua::sim::{Fault, Framing};
use opcua::types::{DateTime, StatusCode, StatusCodeLimit, Variant};

use crate::harness::{Device, Site, eventually, number, served};

async fn start(options: &str, settings: &str) -> (Device, Site) {
    Device::start(&format!("ivk102:1,recording=off,{options}"), Framing::Rtu, settings).await
}

const SMALL: &str = "minutes=70,hours=30,days=9,months=3";

#[tokio::test]
async fn every_field_of_every_archive_is_copied_across_the_wrap() {
    for options in [
        "firmware=11,minutes=100",
        "firmware=10,ring=1080,missing=exception,minutes=0",
        "firmware=1,ring=1080,minutes=40,days=3",
    ] {
        let (device, site) = start(options, "").await;
        assert_eq!(served(&site.history("m.P.Minute").await), device.archive("minute", "P"), "{options}");
        for (archive, suffix) in [("hourly", ""), ("daily", ".Daily"), ("monthly", ".Monthly")] {
            for (field, path) in
                [("P", "P"), ("V2", "V2"), ("T0", "Interval.Q1Low"), ("T11", "Interval.Sensor2Overspeed")]
            {
                let (_, history) = site.try_history(&format!("m.{path}{suffix}")).await;
                assert_eq!(served(&history), device.archive(archive, field), "{options} {path}{suffix}");
            }
        }
        let has_power_time = site.read("m.Interval.NoMainsPower").await.status().is_good();
        assert_eq!(has_power_time, options.contains("=11"));
    }
}

#[tokio::test]
async fn new_records_are_added_and_flagged_ones_are_not_good() {
    let (device, site) = start(&format!("{SMALL},clock=-36000"), "").await;
    site.history("m.V1").await;
    device.bus.set_silent(1, true);
    for command in ["append hourly 4", "flag hourly 1 0x40", "flag hourly 2 0x80", "blank minute 0"] {
        device.tell(command);
    }
    device.bus.set_silent(1, false);
    eventually("the new records", async || (site.try_history("m.V1").await.1.len() == 34).then_some(()))
        .await;
    let statuses: Vec<_> = site.history("m.V1").await[30..].iter().map(|value| value.status()).collect();
    assert_eq!(
        statuses,
        [StatusCode::Good, StatusCode::BadDataLost, StatusCode::BadNoData, StatusCode::Good]
    );
    assert_eq!(site.history("m.P.Minute").await.pop().unwrap().status(), StatusCode::BadNoData);
}

#[tokio::test]
async fn a_total_is_exact_and_a_tick_between_its_halves_does_not_show() {
    let (device, site) = start(SMALL, "").await;
    site.wait_value("m.V1", 987_654_321.75).await;
    device.tell("tick V1");
    let changed = async || Some(number(&site.read("m.V1").await)).filter(|litres| *litres != 987_654_321.75);
    assert_eq!(eventually("the tick", changed).await, 987_654_322.25);
}

#[tokio::test]
async fn state_bits_show_as_booleans_and_as_statuses() {
    let (device, site) = start(SMALL, "").await;
    site.wait_value("m.Info.ObjectName", "Водозабор №3, скважина 7").await;
    device.tell("input 300019 0x83");
    device.tell("input 300005 1");
    device.tell("input 316385 0x1004");
    site.wait_value("m.State.NoMainsPower", true).await;
    site.wait_value("m.State.Sensor2Missing", true).await;
    site.wait_status("m.Q2", StatusCode::BadSensorFailure).await;
    assert_eq!(
        site.wait_status("m.P", StatusCode::UncertainEngineeringUnitsExceeded).await.status().limit(),
        StatusCodeLimit::High
    );
}

#[tokio::test]
async fn settings_are_checked_written_and_read_back() {
    let (device, site) = start(SMALL, "").await;
    assert_eq!(site.write("m.Settings.Q1Max", 250f32).await, StatusCode::Good);
    assert_eq!(
        (device.tell("get 449213").as_str(), number(&site.read("m.Settings.Q1Max").await)),
        ("250", 250.0)
    );
    let Some(Variant::ExtensionObject(range)) = site.read("m.Q1.EURange").await.value else { panic!() };
    assert_eq!(range.inner_as::<opcua::types::Range>().unwrap().high, 250.0);
    assert_eq!(site.write("m.Info.ObjectName", "Ввод 2").await, StatusCode::Good);

    device.requests(&[]);
    assert_eq!(site.write("m.Settings.DailyArchiveHour", 24u32).await, StatusCode::BadOutOfRange);
    assert_eq!(site.write("m.Settings.DailyArchiveHour", "1").await, StatusCode::BadTypeMismatch);
    assert_eq!(site.write("m.V1", 0.0).await, StatusCode::BadNotWritable);
    device.tell("mode work");
    assert_eq!(site.write("m.Settings.DailyArchiveHour", 5u32).await, StatusCode::BadNotWritable);
    assert!(site.last_error().await.contains("access jumper"));
    assert_eq!((device.requests(&[6, 15, 16]).len(), device.tell("forbidden").as_str()), (0, "0"));
}

#[tokio::test]
async fn setting_the_clock_tells_set_from_slewing_from_refused() {
    for (options, status, result) in [
        ("mode=service,clock=-300", StatusCode::Good, Some("set")),
        ("mode=work,clock=-300", StatusCode::GoodCompletesAsynchronously, Some("slewing")),
        ("mode=work,firmware=1,clock=-300", StatusCode::BadRequestNotAllowed, None),
        ("mode=service,clock=300", StatusCode::BadInvalidState, None),
    ] {
        let (device, site) = start(&format!("{SMALL},{options}"), "").await;
        let reply = site.call("m.SyncClock", &[]).await;
        assert_eq!(
            (reply.status_code, reply.output_arguments.unwrap_or_default().pop()),
            (status, result.map(Variant::from))
        );
        assert_eq!(
            number(&site.read("m.Clock.Drift").await).abs() <= 3.0,
            result == Some("set"),
            "{options}"
        );
        assert_eq!(
            site.call("m.SetTime", &[DateTime::ymd(2040, 1, 1).into()]).await.status_code,
            StatusCode::BadInvalidArgument
        );
        assert_eq!(device.tell("forbidden"), "0");
    }
}

#[tokio::test]
async fn a_clock_write_whose_reply_is_lost_is_confirmed_by_reading() {
    let (device, site) = start(&format!("{SMALL},clock=-300"), "").await;
    device.bus.inject_on(16, Fault::Drop);
    assert_eq!(site.call("m.SyncClock", &[]).await.status_code, StatusCode::Good);
    assert_eq!(device.requests(&[16]).len(), 1);
}

#[tokio::test]
async fn automatic_sync_corrects_a_small_drift_only() {
    let (_device, site) = start(&format!("{SMALL},clock=-100"), "clock_sync = true").await;
    eventually("the clock", async || (number(&site.read("m.Clock.Drift").await).abs() <= 3.0).then_some(()))
        .await;
    for (clock, settings) in [("-100", ""), ("-900", "clock_sync = true")] {
        let (device, site) = start(&format!("{SMALL},clock={clock}"), settings).await;
        eventually("some polls", async || (number(&site.read("m.Link.Polls").await) > 5.0).then_some(()))
            .await;
        assert_eq!(device.requests(&[16]).len(), 0);
    }
}
