//! Stores events and passes them to the observer.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use super::Shared;
use crate::model::{Action, Audit, Event, EventKind, Text, Value};

/// Events wait in memory while the store cannot take them. Later ones are then only logged.
const MAX_UNSAVED: usize = 10_000;
const RETRY_EVERY: Duration = Duration::from_secs(2);

#[derive(Default, Clone)]
pub(super) struct Unsaved(Arc<Mutex<Vec<Event>>>);

impl Shared {
    pub fn raise(&self, event: Event) {
        self.announce(&event);
        self.save(event);
    }

    /// For an event that is stored already.
    pub fn announce(&self, event: &Event) {
        if let Some(observer) = self.observer() {
            observer.event(event);
        }
    }

    fn save(&self, event: Event) {
        let (unsaved, copy) = (self.unsaved.clone(), event.clone());
        self.store.post(
            move |db| db.add_event(&copy),
            move |result| {
                let mut unsaved = unsaved.0.lock();
                if result.is_err() && unsaved.len() < MAX_UNSAVED {
                    unsaved.push(event);
                }
            },
        );
    }

    /// Logs, raises and stores the record of a write or call.
    pub async fn audit(&self, meter: &str, source: &str, audit: Audit) {
        let show =
            |value: &Value| value.as_text().map_or_else(|| value.to_string(), |text| format!("{text:?}"));
        let Audit { user, target, result, .. } = &audit;
        let message = match &audit.action {
            Action::Write { value, .. } => {
                let what = format!("{target:?} = {}: {result}", show(value));
                Text::new(format!("{user} wrote {what}"), format!("{user}: запись {what}"))
            }
            Action::Call { arguments } => {
                let what = format!(
                    "{target:?} ({}): {result}",
                    arguments.iter().map(show).collect::<Vec<_>>().join(", ")
                );
                Text::new(format!("{user} called {what}"), format!("{user}: вызов {what}"))
            }
        };
        log::info!("audit: {}", message.en);
        self.raise(Event::new(
            meter,
            source,
            if audit.succeeded { 100 } else { 300 },
            message,
            EventKind::Audit(audit),
        ));
        // The store works in order, so the event is in once this is.
        let _ = self.store.write(|_| Ok(())).await;
    }
}

pub(super) async fn retry_unsaved(shared: Weak<Shared>) {
    loop {
        tokio::time::sleep(RETRY_EVERY).await;
        let Some(shared) = shared.upgrade() else { return };
        let events = std::mem::take(&mut *shared.unsaved.0.lock());
        events.into_iter().for_each(|event| shared.save(event));
    }
}
