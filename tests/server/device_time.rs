//! Meters' clocks that jump, repeat and reset. No record may be lost, and no doubtful one be Good.

use meterua::sim::im2300::{Archive, Config, Im2300};
use meterua::sim::{Bus, Framing};

use crate::harness::{Site, line, meter, number};
use crate::im2300::small;

/// Gives the meter each list of stamps in turn as its whole archive, and reads the history after
/// each. A record's value is its place in its list. Returns the last history as `UTC=value`,
/// with `?` for Uncertain.
async fn history(zone: &str, archives: &[&[&str]]) -> Vec<String> {
    let bus = Bus::new();
    let device = bus.add(1, Im2300::new(Config { records: [0; 3], ..small() }));
    let (_server, line) = line(&bus, Framing::Tcp).await;
    let site = Site::start(&format!("{line}{}timezone='{zone}'", meter("m", "im2300", 1))).await;
    site.wait_value("m.Link.Online", true).await;
    let mut values = Vec::new();
    for stamps in archives {
        let records = stamps.iter().zip(0u8..).map(|(stamp, n)| (stamp.parse().unwrap(), vec![f32::from(n)]));
        device.lock().replace_archive(Archive::Main, records);
        values = site.history("m.T1").await;
    }
    let show = |value: &opcua::types::DataValue| {
        let time = value.source_timestamp.unwrap().as_chrono().format("%y-%m-%d %H");
        format!("{time}={}{}", number(value), if value.status().is_uncertain() { "?" } else { "" })
    };
    values.iter().map(show).collect()
}

#[tokio::test]
async fn berlins_repeated_and_missing_hours() {
    let autumn =
        ["2025-10-26T01:00", "2025-10-26T02:00", "2025-10-26T02:00", "2025-10-26T03:00", "2025-10-26T04:00"];
    let expected = ["25-10-25 23=0", "25-10-26 00=1", "25-10-26 01=2", "25-10-26 02=3", "25-10-26 03=4"];
    assert_eq!(history("Europe/Berlin", &[&autumn]).await, expected);
    let spring = ["2026-03-29T01:00", "2026-03-29T03:00", "2026-03-29T04:00"];
    assert_eq!(
        history("Europe/Berlin", &[&spring]).await,
        ["26-03-29 00=0", "26-03-29 01=1", "26-03-29 02=2"]
    );
}

#[tokio::test]
async fn moscows_change_of_2014() {
    let night =
        ["2014-10-26T00:00", "2014-10-26T01:00", "2014-10-26T01:00", "2014-10-26T02:00", "2014-10-26T03:00"];
    let expected = ["14-10-25 20=0", "14-10-25 21=1", "14-10-25 22=2", "14-10-25 23=3", "14-10-26 00=4"];
    assert_eq!(history("Europe/Moscow", &[&night]).await, expected);
}

#[tokio::test]
async fn a_clock_set_back_and_then_reset_to_2000() {
    let all = [
        "2026-01-05T10:00",
        "2026-01-05T11:00",
        "2026-01-05T11:00",
        "2026-01-05T12:00",
        "2000-01-01T01:00",
        "2026-01-05T14:00",
    ];
    let expected = [
        "00-01-01 01=4?",
        "26-01-05 10=0",
        "26-01-05 11=1",
        "26-01-05 11=2?",
        "26-01-05 12=3",
        "26-01-05 14=5",
    ];
    assert_eq!(history("UTC", &[&all[..2], &all[..3], &all[..5], &all]).await, expected);
}

#[tokio::test]
async fn a_cleared_archive_loses_nothing_that_was_copied() {
    let archives: [&[&str]; 3] = [&["2026-01-05T10:00", "2026-01-05T11:00"], &[], &["2026-01-05T13:00"]];
    assert_eq!(history("UTC", &archives).await, ["26-01-05 10=0", "26-01-05 11=1", "26-01-05 13=0"]);
}
