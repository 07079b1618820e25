//! The two kinds of time: UTC instants, and the wall time that a meter keeps.

use std::fmt;
use std::time::{Duration, SystemTime};

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

pub const TICKS_PER_SECOND: i64 = 10_000_000;
const TICKS_PER_MILLI: i64 = 10_000;

/// An instant, in 100 ns ticks since 1970: OPC UA's resolution, so a client's times stay exact.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct UtcTime(pub i64);

impl UtcTime {
    /// Before and after every real time, yet far enough from overflow to subtract.
    pub const MIN: Self = Self(i64::MIN / 2);
    pub const MAX: Self = Self(i64::MAX / 2);

    /// The host's clock, to the millisecond.
    pub fn now() -> Self {
        let since = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self::from_millis(since.as_millis() as i64)
    }

    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(TICKS_PER_SECOND))
    }

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(TICKS_PER_MILLI))
    }

    /// Whole milliseconds since 1970, rounded down.
    pub const fn millis(self) -> i64 {
        self.0.div_euclid(TICKS_PER_MILLI)
    }

    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(ticks(span)))
    }

    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(ticks(span)))
    }

    /// Negative when `earlier` is in fact later.
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / TICKS_PER_SECOND as f64
    }

    /// Zero when `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        let ticks = self.0.saturating_sub(earlier.0).max(0);
        Duration::new((ticks / TICKS_PER_SECOND) as u64, (ticks % TICKS_PER_SECOND) as u32 * 100)
    }

    pub fn timestamp(self) -> Timestamp {
        let (min, max) = (Timestamp::MIN.as_nanosecond(), Timestamp::MAX.as_nanosecond());
        Timestamp::from_nanosecond((i128::from(self.0) * 100).clamp(min, max)).unwrap_or_default()
    }
}

fn ticks(span: Duration) -> i64 {
    i64::try_from(span.as_nanos() / 100).unwrap_or(i64::MAX)
}

impl From<Timestamp> for UtcTime {
    fn from(time: Timestamp) -> Self {
        Self((time.as_nanosecond() / 100) as i64)
    }
}

impl fmt::Display for UtcTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.timestamp().fmt(f)
    }
}

impl fmt::Debug for UtcTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What a meter's clock shows: seconds since 1970-01-01 00:00 of local wall time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DeviceTime(pub i64);

impl DeviceTime {
    /// Seconds from 1970 to 2000, the epoch of some devices.
    pub const YEAR_2000: i64 = 946_684_800;

    pub fn since_2000(seconds: u32) -> Self {
        Self(Self::YEAR_2000 + i64::from(seconds))
    }

    pub fn from_civil(time: DateTime) -> Self {
        Self(time.duration_since(jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0)).as_secs())
    }

    pub fn civil(self) -> DateTime {
        jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0).saturating_add(SignedDuration::from_secs(self.0))
    }

    /// What a correct clock in `zone` shows at `time`, to the nearest second.
    pub fn at(time: UtcTime, zone: &TimeZone) -> Self {
        let seconds = (time.millis() + 500).div_euclid(1000);
        let offset = zone.to_offset(UtcTime::from_seconds(seconds).timestamp());
        Self(seconds + i64::from(offset.seconds()))
    }

    /// The instants at which clocks in `zone` show this time, earliest first:
    /// two in the repeated autumn hour, none in the missing spring hour.
    pub fn instants(self, zone: &TimeZone) -> Vec<UtcTime> {
        match zone.to_ambiguous_timestamp(self.civil()).offset() {
            AmbiguousOffset::Unambiguous { offset } => vec![self.with(offset)],
            AmbiguousOffset::Fold { before, after } => vec![self.with(before), self.with(after)],
            AmbiguousOffset::Gap { .. } => Vec::new(),
        }
    }

    /// The instant closest to `near`. A clock in the missing hour has not been moved forward yet.
    pub fn nearest(self, zone: &TimeZone, near: UtcTime) -> UtcTime {
        match zone.to_ambiguous_timestamp(self.civil()).offset() {
            AmbiguousOffset::Unambiguous { offset } | AmbiguousOffset::Gap { before: offset, .. } => {
                self.with(offset)
            }
            AmbiguousOffset::Fold { before, after } => {
                std::cmp::min_by_key(self.with(before), self.with(after), |t| t.0.abs_diff(near.0))
            }
        }
    }

    fn with(self, offset: Offset) -> UtcTime {
        UtcTime::from_seconds(self.0 - i64::from(offset.seconds()))
    }
}

impl fmt::Display for DeviceTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.civil().strftime("%Y-%m-%d %H:%M:%S").fmt(f)
    }
}
