//! Stored events.

use rusqlite::params;

use super::{Db, Result};
use crate::model::{Event, EventKind};

impl Db {
    pub fn add_event(&self, event: &Event) -> Result<()> {
        let mut insert =
            self.0.prepare_cached("INSERT INTO events (time, meter, audit, json) VALUES (?, ?, ?, ?)")?;
        insert.execute(params![
            event.time.0,
            event.meter,
            matches!(event.kind, EventKind::Audit(_)),
            serde_json::to_string(event)?
        ])?;
        Ok(())
    }
}
