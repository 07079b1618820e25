//! Values in text commands and device specs, with errors that say what was expected.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use jiff::SignedDuration;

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
