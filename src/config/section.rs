//! One table of the configuration, and typed access to it with errors that name file and line.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::ConfigError;
use crate::model::Keyword;

pub const BACKSLASH_HINT: &str =
    r"; in double quotes a backslash starts an escape, so put a path in single quotes: 'C:\data'";
const MAX_NAME_CHARS: usize = 64;

/// Scalars are all held as text, so `unit = "1"` means the same as `unit = 1`.
pub enum Raw {
    Text(String),
    List(Vec<Raw>),
    Table(Section),
}

pub struct Entry {
    pub key: String,
    pub line: usize,
    pub value: Raw,
}

pub struct Section {
    file: Arc<Path>,
    line: Option<usize>,
    entries: Vec<Entry>,
}

type Result<T> = std::result::Result<T, ConfigError>;
pub type Parsed<T> = std::result::Result<T, String>;

impl Section {
    pub fn new(file: Arc<Path>, line: Option<usize>, mut entries: Vec<Entry>) -> Self {
        entries.sort_by_key(|entry| entry.line);
        Self { file, line, entries }
    }

    fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.key == key)
    }

    pub fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    pub fn error(&self, cause: impl Into<String>) -> ConfigError {
        ConfigError { file: self.file.to_path_buf(), line: self.line, cause: cause.into() }
    }

    pub fn error_at(&self, key: &str, cause: impl Into<String>) -> ConfigError {
        ConfigError { line: self.entry(key).map(|entry| entry.line).or(self.line), ..self.error(cause) }
    }

    /// Refuses any key but these. Call it first, so that a misspelt key is not reported as missing.
    pub fn allow(&self, keys: &[&str]) -> Result<()> {
        match self.entries.iter().find(|entry| !keys.contains(&entry.key.as_str())) {
            Some(Entry { key, .. }) => Err(self.error_at(key, unknown("key", key, keys.iter().copied()))),
            None => Ok(()),
        }
    }

    pub fn get<T>(&self, key: &str, parse: impl FnOnce(&str) -> Parsed<T>) -> Result<Option<T>> {
        let parsed = match self.entry(key).map(|entry| &entry.value) {
            None => return Ok(None),
            Some(Raw::Text(text)) => parse(text),
            Some(_) => Err("takes one value, not a list or table".to_owned()),
        };
        parsed.map(Some).map_err(|cause| self.error_at(key, format!("{key}: {cause}")))
    }

    pub fn require<T>(&self, key: &str, parse: impl FnOnce(&str) -> Parsed<T>) -> Result<T> {
        self.get(key, parse)?.ok_or_else(|| self.error(format!("`{key}` is missing")))
    }

    pub fn list<T>(&self, key: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<Option<Vec<T>>> {
        let item = |raw: &Raw| match raw {
            Raw::Text(text) => parse(text),
            _ => Err("takes a plain list".to_owned()),
        };
        let parsed = match self.entry(key).map(|entry| &entry.value) {
            None => return Ok(None),
            Some(Raw::List(items)) => items.iter().map(item).collect(),
            Some(_) => Err("takes a list in square brackets".to_owned()),
        };
        parsed.map(Some).map_err(|cause| self.error_at(key, format!("{key}: {cause}")))
    }

    fn take(&mut self, key: &str) -> Option<Raw> {
        let entry = self.entries.iter_mut().find(|entry| entry.key == key)?;
        Some(std::mem::replace(&mut entry.value, Raw::List(Vec::new())))
    }

    /// The table `[key]`; an empty one where the file has none.
    pub fn table(&mut self, key: &str) -> Result<Section> {
        match self.take(key) {
            None => Ok(Self::new(self.file.clone(), None, Vec::new())),
            Some(Raw::Table(table)) => Ok(table),
            Some(_) => Err(self.error_at(key, format!("{key:?} must be a table, in single brackets"))),
        }
    }

    /// The tables `[[key]]`.
    pub fn tables(&mut self, key: &str) -> Result<Vec<Section>> {
        let tables = match self.take(key) {
            None => Some(Vec::new()),
            Some(Raw::List(items)) => items
                .into_iter()
                .map(|item| if let Raw::Table(table) = item { Some(table) } else { None })
                .collect(),
            Some(_) => None,
        };
        tables.ok_or_else(|| {
            self.error_at(key, format!("write [[{key}]], with double brackets, above each {key}"))
        })
    }

    /// Every key of this table, each of which must hold a table.
    pub fn into_named_tables(mut self) -> Result<Vec<(String, Section)>> {
        let keys: Vec<_> = self.entries.iter().map(|entry| entry.key.clone()).collect();
        keys.into_iter().map(|key| self.table(&key).map(|table| (key, table))).collect()
    }
}

/// Remembers where each value was first used, to refuse a second use.
#[derive(Default)]
pub struct Unique(HashMap<String, (Arc<Path>, Option<usize>)>);

impl Unique {
    /// `what` names the value in the message, as in `meter name "heat1"`.
    pub fn claim(&mut self, what: String, section: &Section, key: &str) -> Result<()> {
        let here = (section.file.clone(), section.entry(key).map(|entry| entry.line));
        let Some((file, line)) = self.0.insert(what.clone(), here) else { return Ok(()) };
        let file = if file == section.file { String::new() } else { format!(" of {}", file.display()) };
        let cause = format!("duplicate {what}: it is already used on line {}{file}", line.unwrap_or(1));
        Err(section.error_at(key, cause))
    }
}

/// Says that `word` is unknown, and offers the nearest of `known`, or else all of them.
pub fn unknown<'a>(what: &str, word: &str, known: impl Iterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.collect();
    let typed: String = word.to_lowercase().chars().take(MAX_NAME_CHARS).collect();
    let distance = |candidate: &&&str| strsim::osa_distance(&typed, &candidate.to_lowercase());
    match known.iter().min_by_key(distance).filter(|best| distance(best) <= 1 + typed.chars().count() / 4) {
        Some(best) => format!("unknown {what} {word:?}; did you mean {best:?}?"),
        None if (1..=24).contains(&known.len()) => {
            format!("unknown {what} {word:?}; known: {}", known.join(", "))
        }
        None => format!("unknown {what} {word:?}"),
    }
}

pub fn text(value: &str) -> Parsed<String> {
    if value.chars().any(char::is_control) {
        return Err(format!("{value:?} holds a control character{BACKSLASH_HINT}"));
    }
    if value.trim().is_empty() {
        return Err("is empty".into());
    }
    Ok(value.trim().to_owned())
}

pub fn name(value: &str) -> Parsed<String> {
    let name = text(value)?;
    if name.chars().count() > MAX_NAME_CHARS {
        return Err(format!("is longer than {MAX_NAME_CHARS} characters"));
    }
    Ok(name)
}

pub fn path(folder: &Path) -> impl Fn(&str) -> Parsed<PathBuf> {
    move |value| Ok(folder.join(text(value)?))
}

pub fn keyword<T: Keyword>(value: &str) -> Parsed<T> {
    T::from_word(value)
}

pub fn flag(value: &str) -> Parsed<bool> {
    match value.trim().to_lowercase().as_str() {
        "true" | "yes" | "1" | "истина" | "да" => Ok(true),
        "false" | "no" | "0" | "ложь" | "нет" => Ok(false),
        _ => Err(format!("{value:?} is neither true nor false")),
    }
}

pub fn integer<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Parsed<T>
where
    T: std::str::FromStr + PartialOrd + std::fmt::Display,
{
    move |value| {
        // A spreadsheet may write 1 as 1,00. With three zeros it could be a thousand.
        let whole =
            value.trim().split_once(['.', ',']).filter(|(_, fraction)| ["0", "00"].contains(fraction));
        let number = whole
            .map_or(value.trim(), |(whole, _)| whole)
            .parse()
            .ok()
            .filter(|number| range.contains(number));
        number.ok_or_else(|| {
            format!("{value:?} is not a whole number from {} to {}", range.start(), range.end())
        })
    }
}

pub fn number(value: &str) -> Parsed<f64> {
    value.trim().parse().map_err(|_| format!("{value:?} is not a number"))
}

/// Without decimal commas or Russian units.
fn plain_duration(value: &str) -> Parsed<String> {
    const UNITS: [(&str, &str); 6] =
        [("мс", "ms"), ("мин", "min"), ("сут", "d"), ("сек", "s"), ("с", "s"), ("ч", "h")];
    if let Some((whole, rest)) = value.trim().split_once(',')
        && whole != "0"
        && rest.chars().take_while(char::is_ascii_digit).count() == 3
    {
        return Err(format!("the comma in {value:?} could mark thousands or decimals; write it without one"));
    }
    Ok(UNITS
        .iter()
        .fold(value.trim().replace(',', ".").replace('\u{A0}', " "), |text, (russian, english)| {
            text.replace(russian, english)
        }))
}

pub fn duration(range: RangeInclusive<Duration>) -> impl Fn(&str) -> Parsed<Duration> {
    move |value| {
        let span = humantime::parse_duration(&plain_duration(value)?).map_err(|_| {
            format!("{value:?} is not a time with a unit, such as \"500ms\", \"5s\" or \"30d\"")
        })?;
        let [low, high] = [range.start(), range.end()].map(|end| humantime::format_duration(*end));
        range
            .contains(&span)
            .then_some(span)
            .ok_or_else(|| format!("{value:?} is not between {low} and {high}"))
    }
}

pub fn zone(value: &str) -> Parsed<TimeZone> {
    TimeZone::get(value.trim()).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        let names: Vec<_> = jiff::tz::db().available().map(|name| name.as_str().to_owned()).collect();
        let hint = unknown("time zone", value, names.iter().map(String::as_str));
        format!("{hint} (use an IANA name such as \"Europe/Moscow\")")
    })
}

/// `host:port`, with an IPv6 address in square brackets.
pub fn address(value: &str) -> Parsed<String> {
    let address = text(value)?;
    let sound = |(host, port): (&str, &str)| {
        let plain = |c: char| c.is_alphanumeric() || "-._".contains(c);
        port.parse::<u16>().is_ok() && !host.is_empty() && host.chars().all(plain)
    };
    if address.parse::<std::net::SocketAddr>().is_ok() || address.rsplit_once(':').is_some_and(sound) {
        Ok(address)
    } else {
        Err(format!("{value:?} is not of the form host:port"))
    }
}
