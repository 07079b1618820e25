//! Lets things happen in a burst, and then at a steady rate.

use std::time::Duration;

use tokio::time::Instant;

pub struct Rate {
    burst: u32,
    /// One more is allowed after each such time.
    every: Duration,
    /// When everything allowed so far will have been earned.
    paid_until: Option<Instant>,
    refused: u64,
}

impl Rate {
    pub const fn new(burst: u32, every: Duration) -> Self {
        Self { burst, every, paid_until: None, refused: 0 }
    }

    /// If one more may happen now: how many were refused since the last that did.
    pub fn allow(&mut self, now: Instant) -> Option<u64> {
        let paid_until = self.paid_until.map_or(now, |until| until.max(now)) + self.every;
        if paid_until > now + self.every * self.burst {
            self.refused += 1;
            return None;
        }
        self.paid_until = Some(paid_until);
        Some(std::mem::take(&mut self.refused))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_a_burst_one_passes_each_period_and_counts_those_left_out() {
        let (second, start) = (Duration::from_secs(1), Instant::now());
        let mut rate = Rate::new(3, second);
        let burst: Vec<_> = (0..5).map(|_| rate.allow(start)).collect();
        assert_eq!(burst, [Some(0), Some(0), Some(0), None, None]);
        assert_eq!([rate.allow(start + second), rate.allow(start + second)], [Some(2), None]);
        assert_eq!((0..9).filter_map(|_| rate.allow(start + 60 * second)).count(), 3);
    }
}
