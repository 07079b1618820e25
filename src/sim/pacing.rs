//! The time that exchanges take on a serial line, and the running total of it.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

/// An RTU frame is its PDU, an address and two CRC bytes.
const RTU_OVERHEAD: usize = 3;

/// The speed of a line and of the devices on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pacing {
    /// With `None`, bytes take no time.
    pub baud: Option<u32>,
    /// Start, data, parity and stop bits together: 11 for 8N2, 10 for 8N1.
    pub bits_per_char: u32,
    /// How long a device thinks before it answers.
    pub delay: Duration,
}

impl Default for Pacing {
    fn default() -> Self {
        Self { baud: None, bits_per_char: 11, delay: Duration::ZERO }
    }
}

impl Pacing {
    fn char_time(&self) -> Duration {
        let bits = Duration::from_secs(self.bits_per_char.into());
        self.baud.and_then(|baud| bits.checked_div(baud)).unwrap_or_default()
    }
}

/// The least time that the requests with one function code could have taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WireTime {
    pub requests: u64,
    /// Both frames, the 3.5-character gap after each, and the device's delay.
    pub needed: Duration,
}

/// When a reply is on the wire.
#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub start: Instant,
    pub char_time: Duration,
}

#[derive(Default)]
pub(super) struct Wire {
    pub pacing: Pacing,
    pub totals: BTreeMap<u8, WireTime>,
    free_at: Option<Instant>,
}

impl Wire {
    /// Ends the exchange in progress.
    pub fn free(&mut self) {
        self.free_at = None;
    }

    /// Reserves the line for an exchange, given its PDUs. All connections share the one line.
    pub fn book(&mut self, now: Instant, request: &[u8], reply: Option<&[u8]>) -> Timing {
        let char_time = self.pacing.char_time();
        let gap = char_time * 7 / 2;
        let frame = |pdu: &[u8]| char_time * (pdu.len() + RTU_OVERHEAD) as u32 + gap;
        let needed = frame(request) + reply.map_or(Duration::ZERO, |pdu| self.pacing.delay + frame(pdu));

        let begin = self.free_at.map_or(now, |free_at| free_at.max(now));
        self.free_at = (!char_time.is_zero()).then(|| begin + needed);
        if let Some(function) = request.first() {
            let total = self.totals.entry(*function).or_default();
            total.requests += 1;
            total.needed += needed;
        }
        Timing { start: begin + frame(request) + self.pacing.delay, char_time }
    }
}
