//! The task that copies a meter's archives into the store, in the line's spare time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::Meter;
use super::meter::Stored;
use super::walk::Walk;
use crate::drivers::Device;
use crate::history::store::{Db, NewRecord, Series, StoreError, Stream};
use crate::line::{LineError, Priority, Turn};
use crate::model::{Archive, ArchiveKind, Event, EventKind, State, UtcTime};

/// How often an archive is looked at when a record may be due, and when none is.
const LOOK_EVERY: Duration = Duration::from_secs(30);
const LOOK_ANYWAY_EVERY: Duration = Duration::from_secs(600);
/// Between two looks passes at least this many times what one takes.
const LOOKS_SHARE: u32 = 100;
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// A turn on the line ends once it has this many records to store.
const RECORDS_PER_TURN: usize = 16;
/// ... or has read this many pages that held none.
const PAGES_PER_TURN: usize = 8;

/// Fewer records than this fill too few pages to be worth repacking.
const REPACK_ABOVE: usize = 100;

const LOG_SEVERITY: u16 = 200;

/// How the copying of one archive stands.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Coverage {
    /// Whether the progress has been read from the store yet.
    pub loaded: bool,
    /// See [`Walk::complete_period`].
    pub complete: Option<(UtcTime, UtcTime)>,
    pub newest: Option<UtcTime>,
    pub copied: usize,
    /// When the device's newest record was last asked for.
    pub looked: Option<Instant>,
    /// Until when a client is taken to be waiting, and since when it needs a look.
    pub demand: Option<Demand>,
    /// Turns in a row that failed.
    pub failures: u32,
    pub store_failing: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Demand {
    pub look_since: Instant,
    pub until: Instant,
}

/// What the mirror shares with history reads.
#[derive(Default)]
pub struct Copying {
    coverage: Mutex<[Coverage; ArchiveKind::COUNT]>,
    awaited: Arc<AtomicBool>,
    wake: Notify,
    /// The store would not take the meter's discovery, so nothing can be copied.
    pub unstored: AtomicBool,
}

impl Copying {
    pub fn coverage(&self, kind: ArchiveKind) -> Coverage {
        self.coverage.lock()[kind as usize].clone()
    }

    pub fn reset(&self) {
        *self.coverage.lock() = Default::default();
    }

    /// Moves the archive to the front, for a client that is waiting for it.
    pub fn hurry(&self, kind: ArchiveKind, demand: Demand) {
        self.coverage.lock()[kind as usize].demand = Some(demand);
        self.awaited.store(true, Ordering::Relaxed);
        self.wake.notify_one();
    }
}

/// Whether the store had all of an archive when the meter was last asked.
pub fn is_fully_copied(db: &Db, meter: &str, stream: Stream) -> Result<bool, StoreError> {
    Ok(Walk::resume(db.progress(meter, stream)?).reaches_the_oldest())
}

pub async fn run(meter: Arc<Meter>) {
    let mut attachments = meter.attachment.subscribe();
    loop {
        let attachment = attachments.borrow_and_update().clone();
        let work = async {
            if let Some(stored) = attachment.stored {
                Box::pin(mirror(&meter, &stored, attachment.device.as_deref())).await;
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            _ = attachments.changed() => {}
            () = work => {}
        }
    }
}

async fn mirror(meter: &Meter, stored: &Stored, device: Option<&dyn Device>) {
    let mut copies = Vec::new();
    for (archive, series) in stored.layout.archives.iter().zip(&stored.registration.archives) {
        let mut copy =
            ArchiveCopy { meter, stored, archive, series, walk: Walk::default(), due: Instant::now() };
        while copy.load().await.is_err() {
            copy.report(|coverage| coverage.store_failing = true);
            tokio::time::sleep(RETRY_AFTER).await;
        }
        copies.push(copy);
    }
    let Some(device) = device else { return };
    // The meter was discovered a moment ago.
    let mut verified = Some(Instant::now());
    loop {
        // What a client waits for goes first; then the archives take turns.
        let now = Instant::now();
        let next = copies.iter_mut().map(|copy| (copy.when(now), copy));
        let Some(((due, background), copy)) =
            next.min_by_key(|((due, background), _)| (*due > now, *background && *due <= now, *due))
        else {
            return;
        };
        meter.copying.awaited.store(!background, Ordering::Relaxed);
        if due > now {
            tokio::select! {
                () = sleep_until(due) => {}
                () = meter.copying.wake.notified() => {}
            }
        } else {
            Box::pin(copy.step(device, &mut verified)).await;
        }
    }
}

struct ArchiveCopy<'a> {
    meter: &'a Meter,
    stored: &'a Stored,
    archive: &'a Archive,
    series: &'a Series,
    /// Never ahead of the store.
    walk: Walk,
    due: Instant,
}

impl ArchiveCopy<'_> {
    async fn load(&mut self) -> Result<(), StoreError> {
        let (series, name, stream) =
            (self.series.clone(), self.meter.name().to_owned(), Stream::Archive(self.archive.kind));
        let read = self
            .meter
            .shared
            .store
            .read(move |db| Ok::<_, StoreError>((db.progress(&name, stream)?, db.newest(&series)?)));
        let (progress, newest) = read.await?;
        self.walk = Walk::resume(progress);
        let kind = self.archive.kind as usize;
        self.meter.update(|snapshot| snapshot.newest[kind] = newest.ok_or(State::Waiting));
        self.report(|coverage| {
            *coverage = Coverage { loaded: true, demand: coverage.demand, ..Coverage::default() }
        });
        Ok(())
    }

    fn report(&self, change: impl FnOnce(&mut Coverage)) {
        {
            let coverage = &mut self.meter.copying.coverage.lock()[self.archive.kind as usize];
            change(coverage);
            coverage.complete = self.walk.complete_period();
            (coverage.newest, coverage.copied) = (self.walk.newest(), self.walk.copied());
        }
        self.meter.updated.notify_waiters();
    }

    /// When to work on this archive next, and whether that is for nobody in particular.
    fn when(&self, now: Instant) -> (Instant, bool) {
        let coverage = self.meter.copying.coverage(self.archive.kind);
        match coverage.demand.filter(|demand| demand.until > now) {
            Some(_) if coverage.failures > 0 => (self.due, false),
            Some(demand) if !self.walk.is_done() || coverage.looked < Some(demand.look_since) => {
                (self.due.min(now), false)
            }
            _ => (self.due, true),
        }
    }

    /// The time by the meter's own clock, which decides when it writes a record.
    fn device_now(&self) -> UtcTime {
        let drift = self.meter.snapshot().drift().unwrap_or(0.0);
        UtcTime::from_millis(UtcTime::now().millis() + drift as i64 * 1000)
    }

    /// The time since the newest stored record, and the shortest time between records, if known.
    fn age(&self) -> Option<(Duration, Duration)> {
        let interval = self.archive.interval.filter(|interval| !interval.is_zero())?;
        // Months differ in length, and a day can lose an hour.
        let shortest = if interval.as_secs() >= 86_400 { interval * 9 / 10 } else { interval };
        Some((self.device_now().since(self.walk.newest()?), shortest))
    }

    async fn step(&mut self, device: &dyn Device, verified: &mut Option<Instant>) {
        let looked = Instant::now();
        let (mut walk, mut records) = (self.walk.clone(), Vec::new());
        let mut turn = self.meter.link.turn(Priority::Archive(self.meter.copying.awaited.clone()));
        let read = self.read(device, &mut turn, &mut walk, &mut records, verified).await;
        drop(turn);
        verified.take_if(|_| read.is_err());

        let looked_only = records.is_empty();
        let stored = self.store(walk, records).await;
        let failed = read.is_err() || stored.is_err();
        let failures = if failed { self.meter.copying.coverage(self.archive.kind).failures + 1 } else { 0 };
        self.due = Instant::now()
            + match self.age() {
                _ if failed => (RETRY_AFTER * (failures - 1)).min(LOOK_EVERY),
                _ if !self.walk.is_done() => Duration::ZERO,
                Some((age, interval)) if age < interval => {
                    (interval - age + RETRY_AFTER * 3).min(LOOK_ANYWAY_EVERY)
                }
                // A look is dear on a converter, or on a full line.
                _ if looked_only => (looked.elapsed() * LOOKS_SHARE).clamp(LOOK_EVERY, LOOK_ANYWAY_EVERY),
                _ => LOOK_EVERY,
            };
        self.report(|coverage| {
            (coverage.failures, coverage.store_failing) = (failures, stored.is_err());
            coverage.looked = if failed { coverage.looked } else { Some(looked) };
        });
        match read {
            Err(LineError::Changed) => self.meter.request_discovery(),
            Err(error) => {
                let message = format!("{:?} archive: {error}", self.archive.kind);
                if failures == super::history::MAX_FAILURES {
                    log::warn!("{}: {message}; still trying", self.meter.name());
                }
                self.meter.update(|snapshot| snapshot.last_error = message);
                // If the meter has gone, the poller should find out now.
                if !error.device_answered() {
                    self.meter.poll_now.notify_one();
                }
            }
            Ok(()) => {}
        }
    }

    /// Moves `walk` on. If it fails, `walk` and `records` still agree with each other.
    async fn read(
        &self,
        device: &dyn Device,
        turn: &mut Turn<'_>,
        walk: &mut Walk,
        records: &mut Vec<NewRecord>,
        verified: &mut Option<Instant>,
    ) -> Result<(), LineError> {
        let kind = self.archive.kind;
        let head = device.head(turn, kind).await?;
        // New records are where a swap between two polls would do harm.
        if walk.look_from(head) {
            verified.take_if(|at| at.elapsed() > Duration::from_secs(1));
        }
        let expected = self.age().map(|(age, interval)| age.div_duration_f64(interval) as usize);
        for _ in 0..PAGES_PER_TURN {
            let span = walk.next(expected).filter(|_| records.len() < RECORDS_PER_TURN);
            let page = match span {
                Some(span) => Some(device.records(turn, kind, span).await?),
                None => None,
            };
            if turn.take_interrupted() || verified.is_none() {
                device.verify(turn).await?;
                *verified = Some(Instant::now());
            }
            turn.check_in_step()?;
            let Some(page) = page else { break };
            records.extend(walk.feed(page, &self.meter.config.zone, UtcTime::now()));
        }
        Ok(())
    }

    async fn store(&mut self, walk: Walk, records: Vec<NewRecord>) -> Result<(), StoreError> {
        let kind = self.archive.kind as usize;
        let progress = walk.progress();
        if !records.is_empty() || progress != self.walk.progress() {
            let (series, foreign_until) = (self.series.clone(), self.stored.registration.foreign_until);
            let name = self.meter.name().to_owned();
            let written = self.meter.shared.store.write(move |db| {
                let mut events = Vec::new();
                for record in records.into_iter().rev() {
                    if let (true, Some(entry)) =
                        (db.add_record(&series, &record, foreign_until)?, record.record.entry)
                    {
                        let event = Event::new(&name, "", LOG_SEVERITY, entry, EventKind::DeviceLog);
                        events.push(Event { time: record.placed.time, ..event });
                    }
                }
                events.iter().try_for_each(|event| db.add_event(event))?;
                db.set_progress(&series, &progress)?;
                Ok((db.newest(&series)?.ok_or(State::NoData), events))
            });
            let (newest, events) = written.await?;
            // The first copy of a log is old news.
            if self.walk.reaches_the_oldest() {
                events.iter().for_each(|event| self.meter.shared.announce(event));
            } else if walk.reaches_the_oldest() && walk.copied() > REPACK_ABOVE {
                let (series, copied) = (self.series.clone(), walk.copied());
                // If it fails, only room is lost.
                self.meter.shared.store.post(move |db| db.repack(&series, copied), drop);
            }
            if self.meter.snapshot().newest[kind] != newest {
                self.meter.update(|snapshot| snapshot.newest[kind] = newest);
            }
        } else if walk.is_done() && self.meter.snapshot().newest[kind] == Err(State::Waiting) {
            self.meter.update(|snapshot| snapshot.newest[kind] = Err(State::NoData));
        }
        self.walk = walk;
        Ok(())
    }
}
