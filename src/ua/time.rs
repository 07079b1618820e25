//! The present, for the parts that have no clock of their own, and intervals as clients state them.

use std::time::Duration;

use parking_lot::Mutex;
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

/// When a timer that was due at `due` is due next. Beats that a stalled server has missed are skipped.
pub fn next_beat(due: Instant, interval: Duration, now: Instant) -> Instant {
    if due + interval > now { due + interval } else { now + interval }
}

/// Keeps long work from having the server's one thread to itself.
pub struct TimeSlice(Mutex<std::time::Instant>);

impl TimeSlice {
    const TURN: Duration = Duration::from_millis(5);

    pub fn new() -> Self {
        Self(Mutex::new(std::time::Instant::now()))
    }

    /// To be called between steps. Once a turn is used up, other tasks run first.
    pub async fn step(&self) {
        if self.0.lock().elapsed() > Self::TURN {
            tokio::task::yield_now().await;
            *self.0.lock() = std::time::Instant::now();
        }
    }
}

/// A client's milliseconds, rounded up and brought within bounds. NaN gives the shortest.
pub fn revise(millis: f64, shortest: Duration, longest: Duration) -> Duration {
    Duration::from_millis(millis.ceil() as u64).min(longest).max(shortest)
}

pub fn millis(span: Duration) -> f64 {
    span.as_micros() as f64 / 1000.0
}
