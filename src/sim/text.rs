//! Values in text commands and device specs, with errors that say what was expected.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use jiff::SignedDuration;
use jiff::tz::TimeZone;

/// The answer to a command that has nothing to report.
pub(super) const OK: &str = "ok";

const LONGEST: Duration = Duration::from_secs(24 * 3600);

pub(super) fn number<T>(what: &str, text: &str, range: RangeInclusive<T>) -> Result<T, String>
where
    T: FromStr + PartialOrd + Display,
{
    let value = text.parse().ok().filter(|value| range.contains(value));
    let (low, high) = range.into_inner();
    value.ok_or_else(|| format!("{what} must be a number from {low} to {high}, not {text:?}"))
}

pub(super) fn duration(what: &str, text: &str) -> Result<Duration, String> {
    text.parse::<SignedDuration>()
        .ok()
        .and_then(|signed| Duration::try_from(signed).ok())
        .filter(|duration| *duration <= LONGEST)
        .ok_or_else(|| format!("{what} must be a time up to 24h, like 200ms or 5s, not {text:?}"))
}

pub(super) fn choice<T: Copy>(what: &str, text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    found.map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        format!("{what} must be one of {}, not {text:?}", names.join(", "))
    })
}

pub(super) fn switch(what: &str, text: &str) -> Result<bool, String> {
    choice(what, text, &[("on", true), ("off", false)])
}

/// A whole number up to `most`, in decimal or, after `0x`, in hex.
pub(super) fn bits(what: &str, text: &str, most: u32) -> Result<u32, String> {
    let value = text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16));
    let value = value.ok().filter(|value| *value <= most);
    value.ok_or_else(|| format!("{what} must be a number from 0 to {most}, like 64 or 0x40, not {text:?}"))
}

/// Any number, NaN and infinity included.
pub(super) fn float(text: &str) -> Result<f64, String> {
    text.parse().map_err(|_| format!("the value must be a number or auto, not {text:?}"))
}

pub(super) fn zone(text: &str) -> Result<TimeZone, String> {
    TimeZone::get(text)
        .map_err(|_| format!("timezone must be an IANA name, like Europe/Moscow, not {text:?}"))
}
