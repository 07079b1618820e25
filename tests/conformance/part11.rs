//! Raw reads against the table of bounding values in OPC UA Part 11.

use meterua::history::raw::{RawRead, RawRequest};
use meterua::model::{Reading, Sample, State, UtcTime, Value};

const ARCHIVE: [&str; 5] = ["5:00", "5:02", "5:03", "5:05", "5:06"];

/// None for `UNSPECIFIED`.
fn time(text: &str) -> Option<UtcTime> {
    let (hour, minute) = text.split_once(':')?;
    Some(UtcTime::from_seconds(hour.parse::<i64>().unwrap() * 3600 + minute.parse::<i64>().unwrap() * 60))
}

#[test]
#[ignore = "needs METERUA_VECTORS"]
fn raw_reads_give_the_bounds_of_the_table() {
    let record = |text| Sample { time: time(text).unwrap(), reading: Reading::good(Value::text(text)) };
    let mut archive = ARCHIVE.map(record).to_vec();
    let (oldest, newest) = (archive[0].time, archive[4].time);
    let (table, mut rows) = (crate::vectors("part11-bounds.csv"), 0);
    for row in table.lines().skip(1) {
        let [start, end, count, bounds, expected, more] = row.split(',').collect::<Vec<_>>()[..] else {
            panic!("not a row of the table: {row}");
        };
        let (start, end) = (time(start), time(end));
        let request =
            RawRequest { start, end, count: count.parse().unwrap(), bounds: bounds.parse().unwrap() };
        let page = RawRead::new(request).unwrap().page(&mut archive, 100).unwrap();
        let name = |sample: &Sample| match sample.reading.quality().state {
            State::BoundNotFound if sample.time < oldest => "FIRST".to_owned(),
            State::BoundNotFound if sample.time > newest => "LAST".to_owned(),
            _ => sample.reading.value().map_or_else(|| format!("{sample:?}"), Value::to_string),
        };
        let found: Vec<_> = page.samples.iter().map(name).collect();
        assert_eq!(found.join(" "), expected.replace("NODATA", ""), "{row}");
        // With an open end we give no continuation point once the count is reached.
        assert_eq!(page.rest.is_some(), more == "true" && start.and(end).is_some(), "{row}");
        rows += 1;
    }
    assert!(rows > 0);
    println!("part11: {rows} of {rows}");
}
