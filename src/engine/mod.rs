//! Each meter's life: discover, poll, copy archives, and tell the observer what changed.

mod alarms;
mod clock_sync;
mod commands;
mod events;
mod history;
mod janitor;
mod meter;
mod mirror;
mod poller;
mod recorder;
mod schema;
mod snapshot;
mod walk;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::RwLock;
use tokio::task::JoinHandle;

pub use alarms::AcknowledgeError;
pub use history::{History, Outcome};
pub use meter::Meter;
pub use mirror::is_fully_copied;
pub use recorder::REPEAT_EVERY;
pub use schema::{Schema, Variable, VariableId};
pub use snapshot::Snapshot;

use crate::config::{Config, LineConfig};
use crate::history::Position;
use crate::history::store::{Db, EventQuery, Store, StoreError};
use crate::line::{Line, LineSettings};
use crate::model::{Audit, Event};

/// Hears of changes, on the task of the meter concerned. It must not block.
pub trait Observer: Send + Sync {
    /// Any of the meter's variables may have a new value or time.
    fn changed(&self, meter: &Meter);

    fn event(&self, event: &Event);
}

/// What all meters have in common.
struct Shared {
    store: Arc<Store>,
    schemas: schema::Schemas,
    observer: OnceLock<Weak<dyn Observer>>,
    unsaved: events::Unsaved,
}

impl Shared {
    fn observer(&self) -> Option<Arc<dyn Observer>> {
        self.observer.get().and_then(Weak::upgrade)
    }
}

struct Running {
    meter: Arc<Meter>,
    tasks: [JoinHandle<()>; 2],
}

impl Running {
    fn start(meter: Meter) -> Self {
        let meter = Arc::new(meter);
        Self {
            tasks: [tokio::spawn(poller::run(meter.clone())), tokio::spawn(mirror::run(meter.clone()))],
            meter,
        }
    }

    async fn stop(self) {
        self.tasks.iter().for_each(JoinHandle::abort);
        for task in self.tasks {
            let _ = task.await;
        }
    }
}

pub fn open_line(config: &LineConfig) -> Arc<Line> {
    let LineConfig { name, transport, target, timeout, converter, .. } = config;
    Line::new(&LineSettings { name, transport: *transport, target, timeout: *timeout, converter: *converter })
}

pub struct Engine {
    shared: Arc<Shared>,
    meters: RwLock<BTreeMap<String, Running>>,
}

impl Engine {
    /// Starts polling. Meters that were discovered before have their variables at once.
    pub async fn start(config: &Config, store: Arc<Store>) -> Result<Arc<Self>, StoreError> {
        let mut stored = store.read(Db::discoveries).await?;
        let shared = Arc::new(Shared {
            store,
            schemas: Default::default(),
            observer: OnceLock::new(),
            unsaved: Default::default(),
        });
        tokio::spawn(events::retry_unsaved(Arc::downgrade(&shared)));
        let lines: HashMap<_, _> = (config.lines.iter()).map(|line| (&line.name, open_line(line))).collect();
        let meters = config.meters.iter().filter_map(|config| {
            let known = stored.remove(&config.name).filter(|(model, _)| model == config.model.name);
            let line = lines.get(&config.line)?.clone();
            let meter = Meter::new(config.clone(), line, known.map(|known| known.1), shared.clone())?;
            Some((config.name.clone(), Running::start(meter)))
        });
        let engine = Arc::new(Self { meters: RwLock::new(meters.collect()), shared });
        tokio::spawn(janitor::run(Arc::downgrade(&engine), config.retention));
        Ok(engine)
    }

    /// Only the first observer is kept.
    pub fn observe(&self, observer: Weak<dyn Observer>) {
        let _ = self.shared.observer.set(observer);
    }

    pub fn meter(&self, name: &str) -> Option<Arc<Meter>> {
        self.meters.read().get(name).map(|running| running.meter.clone())
    }

    /// In order of name.
    pub fn meters(&self) -> Vec<Arc<Meter>> {
        self.meters.read().values().map(|running| running.meter.clone()).collect()
    }

    /// Returns once the record is stored. `meter` is empty if the request concerned none.
    pub async fn audit(&self, meter: &str, source: &str, audit: Audit) {
        self.shared.audit(meter, source, audit).await;
    }

    pub async fn events(
        &self,
        query: EventQuery,
        limit: usize,
    ) -> Result<Vec<(Position, Event)>, StoreError> {
        // What has been raised is then in the store.
        let _ = self.shared.store.write(|_| Ok(())).await;
        self.shared.store.read(move |db| db.events(&query, limit)).await
    }

    /// Stops every meter, and closes the store.
    pub async fn stop(&self) {
        let meters = std::mem::take(&mut *self.meters.write());
        futures_util::future::join_all(meters.into_values().map(Running::stop)).await;
        self.shared.store.close().await;
    }
}
