//! Stored events.

use rusqlite::params;

use super::{Db, Result};
use crate::model::Event;

impl Db {
    pub fn add_event(&self, event: &Event) -> Result<()> {
        let mut insert =
            self.0.prepare_cached("INSERT INTO events (time, meter, audit, json) VALUES (?, ?, ?, ?)")?;
        insert.execute(params![event.time.0, event.meter, false, serde_json::to_string(event)?])?;
        Ok(())
    }
}
