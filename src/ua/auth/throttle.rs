//! Slows repeated failed log-ins for one user name, without touching any other.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until, timeout};

/// The pause after the first failure. It doubles with each further one.
const FIRST_PAUSE: Duration = Duration::from_millis(125);
/// Short enough that the rightful user's client does not time out.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const FORGET_AFTER: Duration = Duration::from_secs(600);
const LONGEST_WAIT: Duration = Duration::from_secs(15);
/// Beyond this many names, those that nobody is trying just now are forgotten, the harmless first.
const MAX_NAMES: usize = 4096;

#[derive(Default)]
struct Record {
    failures: u32,
    /// No attempt is looked at before this.
    barred_until: Option<Instant>,
}

#[derive(Default)]
pub struct Throttle(parking_lot::Mutex<HashMap<String, Arc<Mutex<Record>>>>);

impl Throttle {
    /// Runs `check`, one at a time for each name. None if its turn did not come in time.
    pub async fn attempt(&self, name: &str, check: impl Future<Output = bool>) -> Option<bool> {
        let record = self.record(name);
        let mut record = timeout(LONGEST_WAIT, record.lock()).await.ok()?;
        match record.barred_until {
            Some(until) if until + FORGET_AFTER < Instant::now() => *record = Record::default(),
            // Matters only if the client that failed last has hung up instead of waiting.
            Some(until) => sleep_until(until).await,
            None => {}
        }
        if check.await {
            *record = Record::default();
            return Some(true);
        }
        let until = Instant::now() + (FIRST_PAUSE * 2u32.pow(record.failures.min(8))).min(LONGEST_PAUSE);
        *record = Record { failures: record.failures.saturating_add(1), barred_until: Some(until) };
        sleep_until(until).await;
        Some(false)
    }

    fn record(&self, name: &str) -> Arc<Mutex<Record>> {
        let mut all = self.0.lock();
        for harmless in [2, u32::MAX] {
            if all.len() >= MAX_NAMES {
                all.retain(|_, record| record.try_lock().map_or(true, |record| record.failures > harmless));
            }
        }
        all.entry(name.to_owned()).or_default().clone()
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn guesses_are_slowed_even_in_parallel_and_nobody_is_locked_out() {
        let (throttle, start) = (Throttle::default(), Instant::now());
        let guesses = join_all((0..7).map(|_| throttle.attempt("scada", async { false })));
        let other = async {
            assert_eq!(throttle.attempt("mes", async { true }).await, Some(true));
            start.elapsed()
        };
        assert_eq!(tokio::join!(guesses, other), (vec![Some(false); 7], Duration::ZERO));
        assert_eq!(start.elapsed(), Duration::from_millis(125 + 250 + 500 + 1000 + 3 * 2000));
        assert_eq!(throttle.attempt("scada", async { true }).await, Some(true));
    }
}
