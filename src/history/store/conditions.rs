//! The present state of each alarm that has been raised or operated on.

use std::collections::HashMap;

use rusqlite::params;

use super::{Db, Result};
use crate::model::{Condition, UtcTime};

impl Db {
    /// By meter. One that cannot be read is left out: its alarm is then raised anew.
    pub(crate) fn conditions(&self) -> Result<HashMap<String, Vec<Condition>>> {
        let mut all: HashMap<String, Vec<Condition>> = HashMap::new();
        let mut select = self.0.prepare("SELECT meter, json FROM conditions")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            let meter: String = row.get(0)?;
            match serde_json::from_str(&row.get::<_, String>(1)?) {
                Ok(condition) => all.entry(meter).or_default().push(condition),
                Err(error) => log::warn!("{meter}: the stored state of an alarm cannot be read: {error}"),
            }
        }
        Ok(all)
    }

    /// None forgets it.
    pub(crate) fn set_condition(&self, meter: &str, name: &str, state: Option<&Condition>) -> Result<()> {
        match state {
            Some(state) => self
                .0
                .prepare_cached("INSERT OR REPLACE INTO conditions (meter, name, json) VALUES (?, ?, ?)")?
                .execute(params![meter, name, serde_json::to_string(state)?])?,
            None => self
                .0
                .prepare_cached("DELETE FROM conditions WHERE meter = ? AND name = ?")?
                .execute([meter, name])?,
        };
        Ok(())
    }

    /// When this store began to keep the state of alarms.
    pub(crate) fn conditions_since(&self) -> Result<UtcTime> {
        let seconds = self.0.query_row("SELECT seconds FROM conditions_since", [], |row| row.get(0))?;
        Ok(UtcTime::from_seconds(seconds))
    }
}
