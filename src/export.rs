//! Stored history as CSV.

use std::io::Write;
use std::ops::RangeInclusive;

use anyhow::Context;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

use crate::config::MeterConfig;
use crate::engine::{self, REPEAT_EVERY};
use crate::history::store::{Column, Db, Row, Stream};
use crate::model::{Language, Quality, Reading, UtcTime, Value};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, clap::ValueEnum)]
pub enum Form {
    /// Commas, decimal points and ISO times
    #[default]
    Csv,
    /// For Excel in a Russian locale: a byte-order mark, semicolons, decimal commas, Russian headings
    ExcelRu,
}

pub struct Export {
    pub meter: MeterConfig,
    pub stream: Stream,
    pub period: RangeInclusive<UtcTime>,
    pub form: Form,
}

pub struct Summary {
    pub records: usize,
    /// False while older records may still be in the meter alone.
    pub fully_copied: bool,
}

/// A date, or a date and time, in `zone`; or an instant with its offset.
pub fn parse_time(text: &str, zone: &TimeZone) -> anyhow::Result<UtcTime> {
    if let Ok(instant) = text.parse::<jiff::Timestamp>() {
        return Ok(instant.into());
    }
    let day_first = ["%d.%m.%Y %H:%M:%S", "%d.%m.%Y %H:%M", "%d.%m.%Y"]
        .into_iter()
        .find_map(|form| DateTime::strptime(form, text).ok());
    let civil = text.parse().ok().or(day_first).filter(|civil: &DateTime| civil.year() >= 1970);
    let civil = civil.with_context(|| {
        format!("{text:?} is not a time such as 2026-11-01, \"2026-11-01 08:00\" or 01.11.2026")
    })?;
    Ok(zone.to_timestamp(civil)?.into())
}

/// Keeps a spreadsheet from running a name as a formula.
fn as_text(text: &str) -> String {
    let risky = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(char::is_control);
    if risky { format!("'{text}") } else { text.to_owned() }
}

impl Export {
    pub fn write(&self, db: &Db, mut out: impl Write) -> anyhow::Result<Summary> {
        let name = &self.meter.name;
        let unknown = || format!("the store has nothing of meter {name:?} yet");
        let serial_number = db.serial_number(name)?.with_context(unknown)?;
        // A poll's record holds only what changed, so start early enough to know every channel.
        let lead = if self.stream == Stream::Polls {
            REPEAT_EVERY + self.meter.poll * 2
        } else {
            Default::default()
        };
        let table = db
            .table(name, self.stream, self.period.start().minus(lead)..=*self.period.end())?
            .with_context(unknown)?;

        let excel = self.form == Form::ExcelRu;
        out.write_all(if excel { "\u{FEFF}" } else { "" }.as_bytes())?;
        let mut csv = csv::WriterBuilder::new()
            .delimiter(if excel { b';' } else { b',' })
            .terminator(csv::Terminator::CRLF)
            .from_writer(out);
        csv.write_record(self.headings(&table.columns)).map_err(std::io::Error::from)?;
        let (mut records, mut held) = (0, vec![None; table.columns.len()]);
        table.for_each(&serial_number, |mut row| {
            if self.stream == Stream::Polls {
                for (held, cell) in held.iter_mut().zip(&mut row.cells) {
                    *held = cell.take().or(held.take());
                    cell.clone_from(held);
                }
            }
            if self.period.contains(&row.time) {
                records += 1;
                csv.write_record(self.cells(&table.columns, &row)).map_err(std::io::Error::from)?;
            }
            anyhow::Ok(())
        })?;
        csv.flush()?;
        Ok(Summary {
            records,
            fully_copied: self.stream == Stream::Polls || engine::is_fully_copied(db, name, self.stream)?,
        })
    }

    fn headings(&self, columns: &[Column]) -> Vec<String> {
        let language = if self.form == Form::ExcelRu { Language::Russian } else { Language::English };
        let heading = |column: &Column| {
            let wish = self.meter.channels.iter().find(|wish| wish.path == column.path);
            let name = wish.and_then(|wish| wish.display_name.as_ref()).unwrap_or(&column.path);
            // The first column of a channel is its present one. Older units keep their own names.
            let present = columns.iter().find(|other| other.path == column.path) == Some(column);
            let unit = wish.filter(|_| present).and_then(|wish| wish.unit.as_ref()).or(column.unit.as_ref());
            as_text(&unit.map_or_else(|| name.clone(), |unit| format!("{name} [{}]", unit.symbol(language))))
        };
        let first = language.pick(
            ["Time", "UTC", "Meter's stamp", "Serial number"],
            ["Время", "UTC", "Метка прибора", "Заводской номер"],
        );
        first
            .map(String::from)
            .into_iter()
            .chain(columns.iter().map(heading))
            .chain([language.pick("Status", "Качество").into()])
            .collect()
    }

    fn cells(&self, columns: &[Column], row: &Row<'_>) -> Vec<String> {
        let excel = self.form == Form::ExcelRu;
        let civil = |time: DateTime| {
            time.strftime(if excel { "%d.%m.%Y %H:%M:%S" } else { "%Y-%m-%d %H:%M:%S" }).to_string()
        };
        let number = |reading: &Option<Reading>| match reading.as_ref().and_then(Reading::value) {
            None => String::new(),
            Some(Value::Boolean(on)) => u8::from(*on).to_string(),
            Some(value) if excel => value.to_string().replace('.', ","),
            Some(value) => value.to_string(),
        };
        let instant = row.time.timestamp();
        let first = [
            civil(self.meter.zone.to_datetime(instant)),
            if excel { civil(Offset::UTC.to_datetime(instant)) } else { instant.to_string() },
            row.stamp.map(|stamp| civil(stamp.civil())).unwrap_or_default(),
            as_text(row.serial_number),
        ];
        first
            .into_iter()
            .chain(row.cells.iter().map(number))
            .chain([as_text(&status(columns, row))])
            .collect()
    }
}

/// The one quality that all cells share, or else each that is not Good, by channel.
fn status(columns: &[Column], row: &Row<'_>) -> String {
    let all = columns
        .iter()
        .zip(&row.cells)
        .filter_map(|(column, cell)| Some((&column.path, cell.as_ref()?.quality())));
    let all: Vec<_> = all.collect();
    match all.first() {
        Some((_, first)) if all.iter().all(|(_, quality)| quality == first) => first.to_string(),
        _ => {
            let flagged = all.iter().filter(|(_, quality)| *quality != Quality::GOOD);
            flagged.map(|(path, quality)| format!("{path}: {quality}")).collect::<Vec<_>>().join(" | ")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_in_the_meters_zone_unless_they_say_otherwise() {
        let zone = TimeZone::get("Europe/Moscow").unwrap();
        for text in ["2026-11-01", "2026-11-01 00:00", "01.11.2026", "01.11.2026 00:00", "2026-10-31T21:00Z"]
        {
            assert_eq!(parse_time(text, &zone).unwrap().to_string(), "2026-10-31T21:00:00Z", "{text}");
        }
        assert!(["11/01/2026", "01.11.26"].iter().all(|text| parse_time(text, &zone).is_err()));
    }
}
