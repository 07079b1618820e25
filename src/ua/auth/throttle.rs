//! Slows repeated failed log-ins for one user name, without touching any other.

use std::collections::HashMap;
use std::net::IpAddr;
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
struct Attempts {
    failures: u32,
    /// No attempt is looked at before this.
    barred_until: Option<Instant>,
}

#[derive(Default)]
pub struct Throttle(parking_lot::Mutex<HashMap<String, Arc<Mutex<Attempts>>>>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Right,
    /// The client should not be told before then.
    Wrong(Instant),
    /// Its turn did not come in time.
    Unchecked,
}

impl Throttle {
    /// Runs `check`, one at a time for each name.
    pub async fn attempt(&self, name: &str, address: IpAddr, check: impl Future<Output = bool>) -> Verdict {
        // Each address has one place in the name's queue, so none can keep the others out.
        let (place, record) = (self.record(&format!("{address} {name}")), self.record(name));
        let turn = timeout(LONGEST_WAIT, async { (place.lock().await, record.lock().await) });
        let Ok((_place, mut record)) = turn.await else { return Verdict::Unchecked };
        match record.barred_until {
            Some(until) if until + FORGET_AFTER < Instant::now() => *record = Attempts::default(),
            Some(until) => sleep_until(until).await,
            None => {}
        }
        if check.await {
            *record = Attempts::default();
            return Verdict::Right;
        }
        let until = Instant::now() + (FIRST_PAUSE * 2u32.pow(record.failures.min(8))).min(LONGEST_PAUSE);
        *record = Attempts { failures: record.failures.saturating_add(1), barred_until: Some(until) };
        Verdict::Wrong(until)
    }

    fn record(&self, name: &str) -> Arc<Mutex<Attempts>> {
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
    use std::net::Ipv4Addr;

    use futures_util::future::join_all;

    use super::*;

    const GUESSER: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 1));
    const OWNER: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 2));

    #[tokio::test(start_paused = true)]
    async fn guesses_are_slowed_even_in_parallel_and_other_names_are_not() {
        let (throttle, start) = (Throttle::default(), Instant::now());
        let guesses = join_all((0..7).map(|_| throttle.attempt("scada", GUESSER, async { false })));
        let other = async { (throttle.attempt("mes", GUESSER, async { true }).await, start.elapsed()) };
        let told = [125, 375, 875, 1875, 3875, 5875, 7875]
            .map(|millis| Verdict::Wrong(start + Duration::from_millis(millis)));
        assert_eq!(tokio::join!(guesses, other), (told.to_vec(), (Verdict::Right, Duration::ZERO)));
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_of_guesses_from_one_address_does_not_lock_the_user_out() {
        let throttle = Throttle::default();
        let guesses = join_all((0..50).map(|_| throttle.attempt("scada", GUESSER, async { false })));
        let owner = async {
            tokio::time::sleep(Duration::from_secs(5)).await;
            let began = Instant::now();
            (throttle.attempt("scada", OWNER, async { true }).await, began.elapsed() <= 2 * LONGEST_PAUSE)
        };
        assert_eq!(tokio::join!(guesses, owner).1, (Verdict::Right, true));
    }
}
