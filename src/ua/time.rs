//! The present, for the parts that have no clock of their own, and intervals as clients state them.

use std::time::Duration;

use tokio::time::Instant;

use crate::model::UtcTime;

#[derive(Debug, Clone, Copy)]
pub struct Now {
    /// For deadlines, which a step of the host's clock must not move.
    pub instant: Instant,
    pub utc: UtcTime,
}

impl Now {
    pub fn read() -> Self {
        Self { instant: Instant::now(), utc: UtcTime::now() }
    }
}

/// A client's milliseconds, rounded up and brought within bounds. NaN gives the shortest.
pub fn revise(millis: f64, shortest: Duration, longest: Duration) -> Duration {
    Duration::from_millis(millis.ceil() as u64).min(longest).max(shortest)
}

pub fn millis(span: Duration) -> f64 {
    span.as_micros() as f64 / 1000.0
}
