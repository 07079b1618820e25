//! The audit trail: sessions, refused log-ins, writes and calls, each at a bounded rate.

mod access;
mod commands;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

pub use access::Attempt;
pub use commands::Entry;

use super::rate::Rate;
use crate::engine::Engine;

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
}

impl Auditor {
    pub fn new(engine: Arc<Engine>) -> Self {
        let rate = |burst, millis| Rate::new(burst, Duration::from_millis(millis));
        let rates = [rate(100, 1000), rate(100, 1000), rate(1000, 100), rate(1000, 100), rate(20_000, 10)];
        Self { engine, rates: Mutex::new(rates) }
    }

    /// If one more may be recorded: how many were left out before it.
    fn allow(&self, kind: Kind) -> Option<u64> {
        self.rates.lock()[kind as usize].allow(Instant::now())
    }

    /// Whether one more method of a condition may be carried out.
    pub fn has_room_for_condition(&self) -> bool {
        self.allow(Kind::Condition).is_some()
    }
}
