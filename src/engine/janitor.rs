//! The task that deletes history once its retention has run out.

use std::sync::Weak;
use std::time::Duration;

use tokio::time::Instant;

use super::Engine;
use crate::config::Retention;
use crate::history::store::{Db, Result, Store};
use crate::model::{ArchiveKind, UtcTime};

/// A changed retention is noticed this soon.
const TICK: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

pub async fn run(engine: Weak<Engine>) {
    let (started, started_at) = (Instant::now(), UtcTime::now());
    let mut last: Option<(Retention, Instant)> = None;
    loop {
        tokio::time::sleep(TICK).await;
        let Some(engine) = engine.upgrade() else { return };
        let retention = *engine.retention.lock();
        let periods = [retention.archives, retention.polls, retention.events, retention.audit];
        let pause = periods.into_iter().flatten().fold(LONGEST_PAUSE, |pause, period| pause.min(period / 2));
        if last.is_none_or(|(applied, at)| applied != retention || at.elapsed() >= pause) {
            // A host clock that jumps ahead must not age the history.
            sweep(&engine, retention, UtcTime::now().min(started_at.plus(started.elapsed()))).await;
            last = Some((retention, Instant::now()));
        }
    }
}

async fn sweep(engine: &Engine, retention: Retention, now: UtcTime) {
    let store = &engine.shared.store;
    for (audit, period) in [(false, retention.events), (true, retention.audit)] {
        if let Some(period) = period {
            repeat(store, move |db| db.prune_events(audit, now.minus(period))).await;
        }
    }
    for meter in engine.meters() {
        let Some(stored) = meter.attachment.borrow().stored.clone() else { continue };
        let archives = stored.layout.archives.iter().zip(&stored.registration.archives);
        // A log's rows are how its entries are known to have been copied.
        let archives = archives.filter(|(archive, _)| archive.kind != ArchiveKind::Log);
        let mut all: Vec<_> = archives.map(|(_, series)| (series.clone(), retention.archives)).collect();
        all.push((stored.registration.polls.clone(), retention.polls));
        for (series, period) in all {
            if let Some(period) = period {
                repeat(store, move |db| db.prune_records(&series, now.minus(period))).await;
            }
        }
    }
}

async fn repeat(store: &Store, prune: impl FnOnce(&Db) -> Result<bool> + Clone + Send + 'static) {
    while store.write(prune.clone()).await.is_ok_and(|more| more) {}
}
