//! Stored events.
//!
//! Anyone who can reach the port can cause access events, so those have a table of their own, of
//! bounded size. A read merges the two.

use rusqlite::params;

use super::{Db, Result};
use crate::history::{Direction, Position};
use crate::model::{Event, EventKind, UtcTime};

const MAX_ACCESS_EVENTS: i64 = 100_000;
/// Events of one millisecond are read in the order they were stored, whichever table has them.
/// For that, a row of `events` has its id times this as its `seq`, and access events take the odd
/// numbers in between.
const SEQ_STEP: i64 = 1 << 20;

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
        if matches!(event.kind, EventKind::Access(_)) {
            return self.add_access_event(event);
        }
        let mut insert =
            self.0.prepare_cached("INSERT INTO events (time, meter, audit, json) VALUES (?, ?, ?, ?)")?;
        insert.execute(params![
            event.time.0,
            event.meter,
            event.kind.is_audit(),
            serde_json::to_string(event)?
        ])?;
        Ok(())
    }

    fn add_access_event(&self, event: &Event) -> Result<()> {
        let mut insert = self.0.prepare_cached(
            "INSERT INTO access_events (time, json, seq) VALUES (?, ?, max(
                 ifnull((SELECT max(id) FROM events), 0) * ? + 1,
                 ifnull((SELECT seq FROM access_events ORDER BY id DESC LIMIT 1), 1) + 2))",
        )?;
        let id = insert.insert(params![event.time.0, serde_json::to_string(event)?, SEQ_STEP])?;
        self.0
            .prepare_cached("DELETE FROM access_events WHERE id <= ?")?
            .execute([id - MAX_ACCESS_EVENTS])?;
        Ok(())
    }

    pub fn events(&self, query: &EventQuery, limit: usize) -> Result<Vec<(Position, Event)>> {
        let (from, until, order, end) = match query.direction {
            Direction::Forward => (">=", "<", "ASC", UtcTime::MAX),
            Direction::Backward => ("<=", ">", "DESC", UtcTime::MIN),
        };
        let meter = if query.meter.is_some() { "meter = ?1" } else { "?1 IS NULL" };
        let wanted = format!("time {from} ?3 AND time {until} ?5 AND (time != ?3 OR seq {from} ?4)");
        let access = match query.with_audit && query.meter.is_none() {
            true => format!("UNION ALL SELECT time, seq, json FROM access_events WHERE {wanted}"),
            false => String::new(),
        };
        let mut select = self.0.prepare_cached(&format!(
            "SELECT time, id * {SEQ_STEP} AS seq, json FROM events WHERE {meter} AND audit <= ?2 AND {wanted}
             {access} ORDER BY time {order}, seq {order} LIMIT ?6"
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
