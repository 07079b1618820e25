//! The audit trail: sessions, refused log-ins, writes and calls, each at a bounded rate.

mod access;
mod commands;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

pub use access::Attempt;
pub use commands::Entry;

use super::rate::Rate;
use crate::engine::Engine;

const LOG_EVERY: Duration = Duration::from_secs(5);

/// Each kind of record has a rate of its own, so that a flood of one cannot hide another.
/// A command that goes to a meter has none: it is always recorded, and the line limits its rate.
#[derive(Clone, Copy)]
enum Kind {
    /// Whoever reaches the port can cause these two.
    Refusal,
    UnactivatedSession,
    Session,
    /// A write or call that was refused, or that changes nothing.
    Ineffective,
    /// A condition's methods. Beyond the rate they are refused, so none goes unrecorded.
    Condition,
}

pub struct Auditor {
    engine: Arc<Engine>,
    /// By [`Kind`].
    rates: Mutex<[Rate; 5]>,
    /// Records that were left out, and that the log has not been told of.
    left_out: AtomicU64,
}

impl Auditor {
    pub fn new(engine: Arc<Engine>) -> Self {
        let rate = |burst, millis| Rate::new(burst, Duration::from_millis(millis));
        let rates = [rate(100, 1000), rate(100, 1000), rate(1000, 100), rate(1000, 100), rate(20_000, 10)];
        Self { engine, rates: Mutex::new(rates), left_out: AtomicU64::new(0) }
    }

    /// If one more may be recorded: how many were left out before it.
    fn allow(&self, kind: Kind) -> Option<u64> {
        let allowed = self.rates.lock()[kind as usize].allow(Instant::now());
        self.left_out.fetch_add(allowed.is_none().into(), Ordering::Relaxed);
        allowed
    }

    /// Never returns.
    pub async fn log_what_is_left_out(&self) {
        loop {
            tokio::time::sleep(LOG_EVERY).await;
            if let count @ 1.. = self.left_out.swap(0, Ordering::Relaxed) {
                log::warn!(
                    "the audit trail lacks {count} sessions, refusals or calls without effect, which came too fast"
                );
            }
        }
    }

    /// Whether one more method of a condition may be carried out.
    pub fn has_room_for_condition(&self) -> bool {
        self.rates.lock()[Kind::Condition as usize].allow(Instant::now()).is_some()
    }
}
