//! What was discovered about each meter, and what follows when that changes.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use jiff::tz::TimeZone;
use rusqlite::{OptionalExtension, params};

use super::formats::{STREAMS_PER_METER, columns};
use super::{Db, Result, Series, Stream};
use crate::model::{ArchiveKind, Discovery, Layout, Nameplate, UtcTime};

const MAIN: Stream = Stream::Archive(ArchiveKind::Main);

/// A meter's place in the store, under its present discovery.
#[derive(Debug, Clone)]
pub struct Registration {
    pub polls: Series,
    /// In the order of the layout's archives.
    pub archives: Vec<Series>,
    /// Records that the meter wrote up to this time predate its installation or its programming.
    pub foreign_until: Option<UtcTime>,
}

#[derive(PartialEq)]
struct Row {
    model: String,
    zone: String,
    nameplate: String,
    layout: i64,
    foreign_until: Option<i64>,
}

impl Db {
    /// Each stored meter's model and discovery, by name.
    pub fn discoveries(&self) -> Result<HashMap<String, (String, Discovery)>> {
        let mut layouts: HashMap<i64, Arc<Layout>> = HashMap::new();
        let mut all = HashMap::new();
        let mut query = self.0.prepare("SELECT name, model, nameplate, layout FROM meters")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            let layout = match layouts.entry(row.get(3)?) {
                Entry::Occupied(known) => known.get().clone(),
                Entry::Vacant(new) => {
                    let layout = self.document(*new.key())?;
                    new.insert(Arc::new(layout)).clone()
                }
            };
            let nameplate = serde_json::from_str(&row.get::<_, String>(2)?)?;
            all.insert(row.get(0)?, (row.get(1)?, Discovery { nameplate, layout }));
        }
        Ok(all)
    }

    pub(super) fn meter_id(&self, name: &str) -> Result<Option<i64>> {
        let mut find = self.0.prepare_cached("SELECT id FROM meters WHERE name = ?")?;
        Ok(find.query_row([name], |row| row.get(0)).optional()?)
    }

    /// That of the meter last seen under this name.
    pub fn serial_number(&self, name: &str) -> Result<Option<String>> {
        let find = "SELECT nameplate ->> 'serial_number' FROM meters WHERE name = ?";
        Ok(self.0.query_row(find, [name], |row| row.get(0)).optional()?)
    }

    /// Stores a discovery. It writes nothing if nothing changed.
    pub fn register(
        &self,
        name: &str,
        model: &str,
        zone: &TimeZone,
        discovery: &Discovery,
        now: UtcTime,
    ) -> Result<Registration> {
        let mut new = Row {
            model: model.to_owned(),
            zone: zone.iana_name().unwrap_or("host").to_owned(),
            nameplate: serde_json::to_string(&discovery.nameplate)?,
            layout: self.document_id(&*discovery.layout)?,
            foreign_until: None,
        };
        let old = self
            .0
            .prepare_cached(
                "SELECT id, model, zone, nameplate, layout, foreign_until FROM meters WHERE name = ?",
            )?
            .query_row([name], |row| {
                let (model, zone, nameplate) = (row.get(1)?, row.get(2)?, row.get(3)?);
                Ok((
                    row.get(0)?,
                    Row { model, zone, nameplate, layout: row.get(4)?, foreign_until: row.get(5)? },
                ))
            })
            .optional()?;
        if let Some((id, old)) = &old {
            new.foreign_until = old.foreign_until.max(self.note_change(*id, old, &new, discovery, now)?);
            if old.zone != new.zone {
                self.restamp(*id, zone, now)?;
            }
        }
        if old.as_ref().is_none_or(|(_, old)| *old != new) {
            self.0
                .prepare_cached(
                    "INSERT INTO meters (name, model, zone, nameplate, layout, foreign_until)
                     VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (name)
                     DO UPDATE SET model = ?2, zone = ?3, nameplate = ?4, layout = ?5, foreign_until = ?6",
                )?
                .execute(params![name, new.model, new.zone, new.nameplate, new.layout, new.foreign_until])?;
        }
        let id = old.map_or_else(|| self.0.last_insert_rowid(), |(id, _)| id);
        let archives = discovery.layout.archives.iter();
        Ok(Registration {
            polls: self.series(id, discovery, Stream::Polls)?,
            archives: archives
                .map(|a| self.series(id, discovery, Stream::Archive(a.kind)))
                .collect::<Result<_>>()?,
            foreign_until: new.foreign_until.map(UtcTime),
        })
    }

    /// Up to which time the records that are still to be copied cannot be taken at face value.
    fn note_change(
        &self,
        id: i64,
        old: &Row,
        new: &Row,
        discovery: &Discovery,
        now: UtcTime,
    ) -> Result<Option<i64>> {
        let before: Nameplate = serde_json::from_str(&old.nameplate)?;
        if old.model != new.model || before.serial_number != discovery.nameplate.serial_number {
            // While the old meter was still recording here, the new one was somewhere else.
            self.0.execute("DELETE FROM progress WHERE series / ? = ?", [STREAMS_PER_METER, id])?;
            let newest = "SELECT time FROM records WHERE series = ? AND flags = 0 ORDER BY time DESC LIMIT 1";
            return Ok(self.0.query_row(newest, [MAIN.of(id)], |row| row.get(0)).optional()?);
        }
        if old.layout == new.layout {
            return Ok(None);
        }
        // The meter does not say when it was reprogrammed, so it may have been a moment ago.
        let (before, after): (Layout, _) = (self.document(old.layout)?, &discovery.layout);
        let reprogrammed =
            before.channels != after.channels && columns(&before, MAIN) != columns(after, MAIN);
        Ok(reprogrammed.then_some(now.0))
    }
}
