//! The store, on real SQLite files.

use std::ops::ControlFlow;

use jiff::tz::TimeZone;

use super::*;
use crate::history::{Direction, Position, Samples};
use crate::model::*;

const MAIN: Stream = Stream::Archive(ArchiveKind::Main);
/// 2026-01-01 00:00.
const NEW_YEAR: i64 = 1_767_225_600;

fn hour(n: i64) -> UtcTime {
    UtcTime::from_seconds(NEW_YEAR + n * 3600)
}

/// P and T are archived; Q is recorded from polls.
fn discovery(serial_number: &str, pressure_unit: &str) -> Discovery {
    let channel = |(path, unit)| Channel::new(path, ValueKind::Float, Text::default()).unit(unit);
    let layout = Layout {
        channels: [("P", pressure_unit), ("T", "°C"), ("Q", "")].map(channel).into(),
        archives: vec![Archive::new(ArchiveKind::Main, vec![0, 1], Text::default())],
        ..Layout::default()
    };
    Discovery {
        nameplate: Nameplate { serial_number: serial_number.into(), ..Nameplate::default() },
        layout: layout.into(),
    }
}

fn open() -> (tempfile::TempDir, Db) {
    let folder = tempfile::tempdir().unwrap();
    let db = schema::open_for_writing(&folder.path().join(FILE_NAME)).unwrap();
    (folder, db)
}

/// Registers the meter at hour `now`, and adds (hour, value) records.
fn copy(db: &Db, meter: &Discovery, now: i64, records: &[(i64, f32)]) -> Registration {
    let registration = db.register("m", "model", &TimeZone::UTC, meter, hour(now)).unwrap();
    for &(n, value) in records {
        let record = NewRecord {
            placed: Placed { time: hour(n), doubtful: false },
            record: Record {
                key: RecordKey::of(&[]),
                stamp: DeviceTime(NEW_YEAR + n * 3600),
                readings: vec![Reading::good(Value::Float(value)); 2],
                entry: None,
            },
        };
        db.add_record(&registration.archives[0], &record, registration.foreign_until).unwrap();
    }
    registration
}

/// The history as `hour=value`, with `?` after an Uncertain value and `bad` for none.
fn history(db: &Db, meter: &Discovery, stream: Stream, path: &str) -> String {
    let key = TraceKey::new("m", &meter.nameplate.serial_number, stream, meter.layout.channel(path).unwrap());
    let mut all = Vec::new();
    let mut show = |_, Sample { time, reading }| {
        let value = reading.value().map_or("bad".into(), Value::to_string);
        let doubt = if reading.quality().severity() == Severity::Uncertain { "?" } else { "" };
        all.push(format!("{:.0}={value}{doubt}", time.seconds_since(hour(0)) / 3600.0));
        ControlFlow::Continue(())
    };
    db.trace(&key)
        .unwrap()
        .scan(Direction::Forward.from(UtcTime::MIN), Direction::Forward, &mut show)
        .unwrap();
    all.join(" ")
}

#[test]
fn a_repeated_record_is_stored_once_and_a_different_one_beside_it() {
    let ((_folder, db), meter) = (open(), discovery("A1", "MPa"));
    copy(&db, &meter, 9, &[(1, 10.0), (2, 20.0), (1, 10.0), (1, 11.0)]);
    assert_eq!(history(&db, &meter, MAIN, "P"), "1=10 1=11 2=20");
}

#[test]
fn after_a_swap_only_the_new_meters_time_on_site_is_good() {
    let ((_folder, db), new) = (open(), discovery("B2", "MPa"));
    copy(&db, &discovery("A1", "MPa"), 2, &[(1, 10.0), (2, 20.0)]);
    copy(&db, &new, 4, &[(2, 7.0), (3, 8.0)]);
    assert_eq!(history(&db, &new, MAIN, "P"), "1=10? 2=20? 2=7? 3=8");
}

#[test]
fn after_a_change_of_unit_old_and_unattributable_records_are_uncertain() {
    let ((_folder, db), new) = (open(), discovery("A1", "kPa"));
    copy(&db, &discovery("A1", "MPa"), 1, &[(1, 1.0)]);
    copy(&db, &new, 2, &[(2, 2.0), (3, 3000.0)]);
    assert_eq!(history(&db, &new, MAIN, "P"), "1=1? 2=2? 3=3000");
    assert_eq!(history(&db, &new, MAIN, "T"), "1=1 2=2? 3=3000");
}

#[test]
fn a_corrected_zone_moves_every_record() {
    let ((_folder, db), meter) = (open(), discovery("A1", "MPa"));
    copy(&db, &meter, 9, &[(4, 4.0), (5, 5.0), (6, 6.0), (7, 7.0), (8, 8.0)]);
    db.register("m", "model", &TimeZone::get("Europe/Moscow").unwrap(), &meter, hour(9)).unwrap();
    assert_eq!(history(&db, &meter, MAIN, "P"), "1=4 2=5 3=6 4=7 5=8");
}

#[test]
fn polls_after_the_hosts_clock_steps_back_are_kept_and_uncertain() {
    let ((_folder, db), meter) = (open(), discovery("A1", "MPa"));
    let polls = copy(&db, &meter, 0, &[]).polls;
    for (n, value) in [(1, 1.0), (3, 2.0), (2, 3.0), (4, 4.0)] {
        db.add_poll(&polls, hour(n), &[Some(Reading::good(Value::Float(value)))]).unwrap();
    }
    for _ in 0..2 {
        db.add_outage(&polls, None, State::NoCommunication).unwrap();
    }
    assert_eq!(history(&db, &meter, Stream::Polls, "Q"), "1=1 2=3? 3=2 4=4 4=bad");
}

#[test]
fn a_newer_store_is_refused_and_left_alone() {
    let (folder, db) = open();
    db.0.pragma_update(None, "user_version", 99).unwrap();
    drop(db);
    let before = std::fs::read(folder.path().join(FILE_NAME)).unwrap();
    assert!(matches!(Store::open(folder.path()), Err(StoreError::Newer { found: 99, .. })));
    assert_eq!(std::fs::read(folder.path().join(FILE_NAME)).unwrap(), before);
}

#[test]
fn a_second_server_on_the_folder_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let _first = Store::open(folder.path()).unwrap();
    assert!(matches!(Store::open(folder.path()), Err(StoreError::InUse(_))));
}

#[tokio::test]
async fn work_that_fails_leaves_nothing_and_spares_its_neighbours() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let register = |name: &'static str, outcome: Result<()>| {
        store.write(move |db| {
            db.register(name, "model", &TimeZone::UTC, &discovery("A1", "MPa"), hour(0)).and(outcome)
        })
    };
    let (failed, done) = tokio::join!(register("a", Err(StoreError::Unavailable)), register("b", Ok(())));
    assert!(failed.is_err() && done.is_ok());
    assert_eq!(store.read(Db::discoveries).await.unwrap().into_keys().collect::<Vec<_>>(), ["b"]);
}

#[test]
fn pruning_removes_only_what_is_older() {
    let ((_folder, db), meter) = (open(), discovery("A1", "MPa"));
    let registration = copy(&db, &meter, 9, &[(1, 1.0), (2, 2.0), (3, 3.0)]);
    db.prune_records(&registration.polls, hour(9)).unwrap();
    db.prune_records(&registration.archives[0], hour(2)).unwrap();
    assert_eq!(history(&db, &meter, MAIN, "P"), "2=2 3=3");
}

#[test]
fn a_scan_resumes_between_records_of_the_same_time_in_either_direction() {
    let ((_folder, db), meter) = (open(), discovery("A1", "MPa"));
    copy(&db, &meter, 9, &[(1, 1.0), (2, 2.0), (2, 3.0), (2, 4.0), (3, 5.0)]);
    let key = TraceKey::new("m", "A1", MAIN, meter.layout.channel("P").unwrap());
    let middle = Position { time: hour(2), seq: 1 };
    for (direction, expected) in [(Direction::Forward, [3.0, 4.0]), (Direction::Backward, [3.0, 2.0])] {
        let first = |from| db.trace(&key).unwrap().first(from, direction).unwrap().unwrap().reading;
        assert_eq!(
            [middle, direction.past(middle)].map(first),
            expected.map(Value::Float).map(Reading::good)
        );
    }
}

#[test]
fn repacking_shrinks_the_file_and_changes_no_record() {
    let ((_folder, db), meter) = (open(), discovery("A1", "MPa"));
    let newest_first: Vec<_> = (0..6000_i16).rev().map(|n| (i64::from(n / 2), f32::from(n))).collect();
    let series = copy(&db, &meter, 9, &newest_first).archives.remove(0);
    let pages = || db.0.pragma_query_value(None, "page_count", |row| row.get::<_, u32>(0)).unwrap();
    let (records, size) = (history(&db, &meter, MAIN, "P"), pages());
    db.repack(&series, 5001).unwrap();
    assert_eq!(history(&db, &meter, MAIN, "P"), records);
    assert!(pages() < size * 3 / 4, "{} pages, from {size}", pages());
}
