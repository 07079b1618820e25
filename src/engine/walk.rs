//! Decides which records of an archive to read next. No I/O and no clock.
//!
//! A walk starts at the device's newest record and goes back. What has been copied is remembered
//! as runs of consecutive records, known by their contents and not by their numbers, which shift.
//! On meeting a run the walk jumps to its far end, checks that it landed right, and goes on.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::drivers::{Head, Page, Span};
use crate::history::store::NewRecord;
use crate::model::{Neighbours, Placed, Record, RecordKey, State, UtcTime, is_ambiguous, place};

/// Older runs than this many are forgotten, which costs reading them again and nothing else.
const MAX_RUNS: usize = 16;
/// No device's archive is this long. One that never ends is being answered the same again and again.
const MAX_DEPTH: usize = 65_000;

/// Records that lie next to each other in the device, all of them stored.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Run {
    newest: RecordKey,
    /// Two records in a row can be identical, so a run is recognised by its first two.
    second: Option<RecordKey>,
    oldest: RecordKey,
    /// The positions that it covers in the device.
    length: usize,
    /// Its earliest and latest trusted times.
    times: Option<(UtcTime, UtcTime)>,
    /// The device holds nothing older.
    complete: bool,
}

impl Run {
    fn widen(&mut self, times: Option<(UtcTime, UtcTime)>) {
        self.times = match (self.times, times) {
            (Some(a), Some(b)) => Some((a.0.min(b.0), a.1.max(b.1))),
            (a, b) => a.or(b),
        };
    }
}

/// What is stored between walks: the runs, newest first.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct Progress(Vec<Run>);

#[derive(Debug, Clone, Default)]
pub struct Walk {
    head: Option<Head>,
    /// The next position to read; None when this walk has ended.
    depth: Option<usize>,
    /// From the head down to what has been handed out for storing.
    current: Option<Run>,
    /// The depth of the current run's newest record.
    first_depth: usize,
    /// Read, but waiting for an older record that will tell what to make of them.
    held: Vec<(usize, Record)>,
    earlier: Vec<Run>,
    /// While a jump over the first earlier run awaits its check: the depth of that run's start.
    jumped_from: Option<usize>,
}

impl Walk {
    pub fn resume(progress: Progress) -> Self {
        Self { earlier: progress.0, ..Self::default() }
    }

    pub fn progress(&self) -> Progress {
        Progress(self.current.iter().chain(&self.earlier).take(MAX_RUNS).cloned().collect())
    }

    /// Starts again from the top if the device has written a record. True if it has.
    pub fn look_from(&mut self, head: Head) -> bool {
        let moved = self.head != Some(head);
        if moved {
            *self = Self { head: Some(head), depth: Some(0), ..Self::resume(self.progress()) };
        }
        moved
    }

    pub fn is_done(&self) -> bool {
        self.depth.is_none()
    }

    /// The newest trusted time among the stored records.
    pub fn newest(&self) -> Option<UtcTime> {
        self.current.iter().chain(&self.earlier).find_map(|run| run.times).map(|times| times.1)
    }

    /// The period in which the store lacks nothing that the device held at the last look.
    /// Its end is [`UtcTime::MAX`] once this walk has the newest record.
    pub fn complete_period(&self) -> Option<(UtcTime, UtcTime)> {
        if self.head.is_some() && self.is_done() {
            return Some((UtcTime::MIN, UtcTime::MAX));
        }
        let run = self.current.as_ref().or(self.earlier.first())?;
        let (from, until) = run.times?;
        Some((
            if run.complete { UtcTime::MIN } else { from },
            if self.current.is_some() { UtcTime::MAX } else { until },
        ))
    }

    /// Whether some walk has come to the archive's end, leaving no gap behind.
    pub fn reaches_the_oldest(&self) -> bool {
        self.complete_period().is_some_and(|(from, _)| from == UtcTime::MIN)
    }

    /// How many positions from the newest are known to be stored.
    pub fn copied(&self) -> usize {
        self.current.iter().chain(&self.earlier).map(|run| run.length).sum()
    }

    /// What to read next. `expected` is how many records the device should have added, if known.
    pub fn next(&self, expected: Option<usize>) -> Option<Span> {
        let depth = self.depth?;
        let wanted = match (self.earlier.is_empty(), self.jumped_from, expected) {
            (true, ..) | (_, Some(_), _) => usize::MAX,
            // Two more than are new, to recognise the run behind them.
            (_, _, Some(expected)) if expected + 2 > depth => expected + 2 - depth,
            _ => depth.max(3),
        };
        Some(Span { head: self.head?, depth, wanted })
    }

    /// Takes in the page that was read for [`Self::next`], and returns the records to store.
    pub fn feed(&mut self, page: Page, zone: &TimeZone, now: UtcTime) -> Vec<NewRecord> {
        if self.look_from(page.head) {
            return Vec::new();
        }
        let mut records = page.records;
        // A log that comes whole need not be in order, so all of it is offered to the store.
        if self.depth == Some(0)
            && page.next.is_none()
            && records.iter().any(|(_, record)| record.entry.is_some())
        {
            self.earlier.clear();
        }
        if let Some(start) = self.jumped_from.take() {
            let run = self.earlier.remove(0);
            match records.first() {
                Some((depth, record)) if *depth == start + run.length - 1 && record.key == run.oldest => {
                    records.remove(0);
                }
                // The ring has dropped the run's far end.
                None if page.next.is_none() => {}
                _ => {
                    self.depth = Some(start);
                    return Vec::new();
                }
            }
            self.absorb(run, start);
        }
        self.held.extend(records);
        self.depth = page.next.filter(|depth| *depth < MAX_DEPTH);

        let mut fresh = Vec::new();
        while let Some(at) = self.meeting_point() {
            fresh.extend(self.release(at, zone, now));
            let (start, run) = (self.held[0].0, &self.earlier[0]);
            let far_end = start + run.length - 1;
            if run.complete {
                let run = self.earlier.remove(0);
                self.absorb(run, start);
                (self.depth, self.held) = (None, Vec::new());
            } else if self.depth.is_some_and(|next| next <= far_end) {
                (self.depth, self.held, self.jumped_from) = (Some(far_end), Vec::new(), Some(start));
                return fresh;
            } else {
                // The page reaches past the run. Storing a record twice does nothing.
                self.earlier.remove(0);
            }
        }
        let awaits_older = |record: &Record| {
            is_ambiguous(record.stamp, zone)
                || self.earlier.first().is_some_and(|run| run.newest == record.key)
        };
        let settled = match self.depth {
            Some(_) => {
                self.held.iter().rposition(|(_, record)| !awaits_older(record)).map_or(0, |last| last + 1)
            }
            None => self.held.len(),
        };
        fresh.extend(self.release(settled, zone, now));
        if self.is_done() {
            self.finish();
        }
        fresh
    }

    /// Where among the held records the first earlier run begins.
    fn meeting_point(&self) -> Option<usize> {
        let run = self.earlier.first()?;
        (0..self.held.len()).find(|&at| {
            let second = self.held.get(at + 1).map(|(_, record)| record.key);
            self.held[at].1.key == run.newest
                && (run.second.is_none() || second == run.second || second.is_none() && self.is_done())
        })
    }

    /// Hands out the first `count` held records, and counts them into the current run.
    fn release(&mut self, count: usize, zone: &TimeZone, now: UtcTime) -> Vec<NewRecord> {
        let records: Vec<_> = self.held.drain(..count).collect();
        let around = Neighbours {
            newer: self.current.as_ref().and_then(|run| run.times).map(|times| times.0),
            older: self.earlier.iter().find_map(|run| run.times).map(|times| times.1),
        };
        let in_order =
            records.iter().map(|(_, record)| record).filter(|record| place_alone(record, zone).is_none());
        let stamps: Vec<_> = in_order.map(|record| record.stamp).collect();
        let mut in_order = place(&stamps, zone, around, now).into_iter();
        let hand_out = |(depth, record): (usize, Record)| {
            let placed = place_alone(&record, zone).or_else(|| in_order.next())?;
            let (key, times) = (record.key, (!placed.doubtful).then_some((placed.time, placed.time)));
            let one = Run { newest: key, second: None, oldest: key, length: 1, times, complete: false };
            self.absorb(one, depth);
            Some(NewRecord { placed, record })
        };
        records.into_iter().filter_map(hand_out).collect()
    }

    /// Joins `run`, which starts at depth `start`, to the end of the current one.
    fn absorb(&mut self, run: Run, start: usize) {
        match &mut self.current {
            None => (self.first_depth, self.current) = (start, Some(run)),
            Some(current) => {
                current.second = current.second.or(Some(run.newest));
                current.length = start + run.length - self.first_depth;
                current.oldest = run.oldest;
                current.widen(run.times);
            }
        }
    }

    /// The device holds nothing older, so runs that were not met are gone from it.
    fn finish(&mut self) {
        match &mut self.current {
            Some(current) => {
                current.complete = true;
                self.earlier.clear();
            }
            // An emptied archive: its next records must still come after the stored ones.
            None => self.earlier.truncate(1),
        }
    }
}

/// The time of a record that says nothing about its neighbours' order; None for any other.
fn place_alone(record: &Record, zone: &TimeZone) -> Option<Placed> {
    let corrupt = record.readings.first().is_some_and(|reading| reading.quality().state == State::DataLost);
    (corrupt || record.entry.is_some())
        .then(|| Placed { time: record.stamp.nearest(zone, UtcTime::MIN), doubtful: corrupt })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::{DeviceTime, Reading, Value};
    use crate::testing::seeded;

    const START: i64 = 1_767_225_600;

    /// A ring of (hour, value), newest first, and a store that keeps each record once.
    #[derive(Default)]
    struct Rig {
        ring: Vec<(i64, u32)>,
        written: u16,
        walk: Walk,
        stored: Vec<NewRecord>,
        reads: usize,
    }

    impl Rig {
        fn write(&mut self, hour: i64, value: u32, capacity: usize) {
            self.ring.insert(0, (hour, value));
            self.ring.truncate(capacity);
            self.written += 1;
        }

        fn head(&self) -> Head {
            Head { key: RecordKey::of(&[]), index: self.written }
        }

        /// One page. `race` runs between choosing the page and reading it.
        fn step(&mut self, size: usize, race: impl FnOnce(&mut Self)) {
            self.walk.look_from(self.head());
            let Some(span) = self.walk.next(None) else { return };
            race(self);
            let end = span.depth + span.wanted.min(size);
            let record = |(depth, &(hour, value)): (usize, &(i64, u32))| {
                let key = RecordKey::of(format!("{hour} {value}").as_bytes());
                (
                    depth,
                    Record {
                        key,
                        stamp: DeviceTime(START + hour * 3600),
                        readings: vec![Reading::good(Value::UInt32(value))],
                        entry: None,
                    },
                )
            };
            let records: Vec<_> =
                self.ring.iter().enumerate().take(end).skip(span.depth).map(record).collect();
            self.reads += records.len();
            let page = Page { head: self.head(), records, next: (end <= self.ring.len()).then_some(end) };
            let zone = TimeZone::get("Europe/Berlin").unwrap();
            for record in self.walk.feed(page, &zone, UtcTime::from_seconds(START + 400 * 86_400)) {
                if !self
                    .stored
                    .iter()
                    .any(|old| old.placed.time == record.placed.time && old.record == record.record)
                {
                    self.stored.push(record);
                }
            }
        }

        fn catch_up(&mut self, size: usize) {
            for _ in 0..1000 {
                self.step(size, |_| {});
            }
            assert!(self.walk.is_done());
        }

        fn restart(&mut self) {
            self.walk = Walk::resume(self.walk.progress());
        }
    }

    #[test]
    fn a_restart_in_mid_copy_does_not_read_it_all_again() {
        let mut rig = Rig::default();
        (0..200).for_each(|hour| rig.write(hour, 0, 500));
        (0..10).for_each(|_| rig.step(16, |_| {}));
        rig.restart();
        rig.write(200, 0, 500);
        rig.catch_up(16);
        assert_eq!((rig.stored.len(), rig.reads), (201, 204));
    }

    #[test]
    fn identical_records_in_the_repeated_hour_are_both_kept() {
        // 2026-10-25 02:00.
        let fold = 297 * 24 + 2;
        let mut rig = Rig::default();
        for hour in [fold - 2, fold - 1, fold, fold, fold + 1, fold + 2] {
            rig.write(hour, 7, 500);
        }
        rig.catch_up(1);
        let hours: Vec<_> =
            rig.stored.iter().map(|r| (r.placed.time.millis() / 3_600_000 % 24, r.placed.doubtful)).collect();
        assert_eq!(hours, [3, 2, 1, 0, 23, 22].map(|hour| (hour, false)));
    }

    #[test]
    fn after_a_clearing_records_that_repeat_stored_times_are_doubtful() {
        let mut rig = Rig::default();
        (0..5).for_each(|hour| rig.write(hour, 1, 500));
        rig.catch_up(4);
        (rig.ring, rig.written) = (Vec::new(), 100);
        rig.catch_up(4);
        (4..6).for_each(|hour| rig.write(hour, 2, 500));
        rig.catch_up(4);
        assert_eq!(rig.stored[5..].iter().map(|r| r.placed.doubtful).collect::<Vec<_>>(), [false, true]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 1000, ..seeded() })]

        #[test]
        fn whatever_happens_during_the_copy_nothing_that_the_device_holds_is_missed(
            initial in 0i64..60,
            capacity in 1usize..80,
            events in prop::collection::vec((0u8..10, 1usize..12), 0..40),
        ) {
            let mut rig = Rig::default();
            let mut hours = 0..;
            hours.by_ref().take(initial as usize).for_each(|hour| rig.write(hour, 0, capacity));
            for (event, size) in events {
                let mut write = |rig: &mut Rig| rig.write(hours.next().unwrap(), 0, capacity);
                match event {
                    0 => rig.restart(),
                    1 => (0..size).for_each(|_| write(&mut rig)),
                    2 | 3 => rig.step(size, write),
                    _ => rig.step(size, |_| {}),
                }
                // Whatever is called complete must be so.
                if let Some((from, until)) = rig.walk.complete_period().filter(|_| rig.walk.head == Some(rig.head())) {
                    for time in rig.ring.iter().map(|(hour, _)| UtcTime::from_seconds(START + (hour - 1) * 3600)) {
                        prop_assert!(time < from || time > until || rig.stored.iter().any(|r| r.placed.time == time));
                    }
                }
            }
            rig.catch_up(5);
            for (hour, _) in &rig.ring {
                let copies: Vec<_> = rig.stored.iter().filter(|r| r.record.stamp.0 == START + hour * 3600).collect();
                prop_assert!(copies.len() == 1 && !copies[0].placed.doubtful, "hour {hour}: {copies:?}");
            }
        }
    }
}
