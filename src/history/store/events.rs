//! Stored events.

use rusqlite::params;

use super::{Db, Result};
use crate::history::{Direction, Position};
use crate::model::{Event, EventKind, UtcTime};

#[derive(Debug, Clone)]
pub struct EventQuery {
    /// None for all events.
    pub meter: Option<String>,
    pub with_audit: bool,
    pub direction: Direction,
    pub from: Position,
    /// Not included.
    pub until: Option<UtcTime>,
}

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

    pub fn events(&self, query: &EventQuery, limit: usize) -> Result<Vec<(Position, Event)>> {
        let (from, until, order, end) = match query.direction {
            Direction::Forward => (">=", "<", "ASC", UtcTime::MAX),
            Direction::Backward => ("<=", ">", "DESC", UtcTime::MIN),
        };
        let meter = if query.meter.is_some() { "meter = ?1" } else { "?1 IS NULL" };
        let mut select = self.0.prepare_cached(&format!(
            "SELECT time, id, json FROM events WHERE {meter} AND audit <= ?2 AND (time, id) {from} (?3, ?4)
             AND time {until} ?5 ORDER BY time {order}, id {order} LIMIT ?6"
        ))?;
        let until = query.until.unwrap_or(end).0;
        let mut rows = select.query(params![
            query.meter,
            query.with_audit,
            query.from.time.0,
            query.from.seq,
            until,
            limit as i64
        ])?;
        let mut events = Vec::new();
        while let Some(row) = rows.next()? {
            let position = Position { time: UtcTime(row.get(0)?), seq: row.get(1)? };
            events.push((position, serde_json::from_str(&row.get::<_, String>(2)?)?));
        }
        Ok(events)
    }
}
