//! The `[retention]` table.

use std::time::Duration;

use super::ConfigError;
use super::section::{self, Section};

const DAY: Duration = Duration::from_secs(86_400);

/// How long each kind of history is kept; None is for ever.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Retention {
    pub archives: Option<Duration>,
    pub polls: Option<Duration>,
    pub events: Option<Duration>,
    pub audit: Option<Duration>,
}

impl Retention {
    pub(super) fn read(table: Section) -> Result<Self, ConfigError> {
        table.allow(&["archives", "polls", "events", "audit"])?;
        let period = |value: &str| match value.trim().eq_ignore_ascii_case("forever") {
            true => Ok(None),
            false => section::duration(Duration::from_secs(1)..=DAY * 36_525)(value).map(Some),
        };
        Ok(Self {
            archives: table.get("archives", period)?.flatten(),
            polls: table.get("polls", period)?.unwrap_or(Some(DAY * 90)),
            events: table.get("events", period)?.flatten(),
            audit: table.get("audit", period)?.flatten(),
        })
    }
}
