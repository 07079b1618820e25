//! What can go wrong with a reply, and the choice of the replies that it happens to.

use std::collections::VecDeque;
use std::time::Duration;

/// A fault of one reply. The device has always executed the request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// No reply.
    Drop,
    /// The device is slow: later requests on the connection wait, so replies stay in order.
    Late(Duration),
    /// The reply pauses after `at` bytes, or after each of the first 300 if `at` is `None`.
    Split { at: Option<usize>, pause: Duration },
    /// RTU: a flipped bit, which fails the CRC. Modbus TCP: a wrong protocol id in the header.
    /// The converter's text protocol: a flipped bit in the first byte.
    Corrupt,
    /// A few junk bytes come before the reply.
    Noise,
    /// The reply comes twice.
    Duplicate,
    /// The connection closes. On a serial port this is [`Fault::Drop`].
    Reset,
    /// The connection stays open and never answers again. On a serial port this is
    /// [`Fault::Drop`].
    HalfOpen,
}

impl Fault {
    /// Every kind, with delays on both sides of a time-out of one second.
    pub(super) const MIX: [Fault; 10] = [
        Fault::Drop,
        Fault::Late(Duration::from_millis(300)),
        Fault::Late(Duration::from_millis(1500)),
        Fault::Split { at: Some(3), pause: Duration::from_millis(30) },
        Fault::Split { at: None, pause: Duration::from_millis(1) },
        Fault::Corrupt,
        Fault::Noise,
        Fault::Duplicate,
        Fault::Reset,
        Fault::HalfOpen,
    ];
}

pub(super) struct RandomFaults {
    pub rng: fastrand::Rng,
    pub rate: f64,
    pub kinds: Vec<Fault>,
}

#[derive(Default)]
pub(super) struct FaultPlan {
    /// Each with the function code that it waits for, if any.
    pub scripted: VecDeque<(Option<u8>, Fault)>,
    pub random: Option<RandomFaults>,
    pub applied: u64,
}

impl FaultPlan {
    /// The fault for the reply that is about to be sent. Scripted faults go first.
    pub fn next(&mut self, function: u8) -> Option<Fault> {
        let fault = self.next_scripted(function).or_else(|| self.next_random())?;
        self.applied += 1;
        Some(fault)
    }

    fn next_scripted(&mut self, function: u8) -> Option<Fault> {
        let due = |(only, _): &(Option<u8>, Fault)| only.is_none_or(|only| only == function);
        let position = self.scripted.iter().position(due)?;
        self.scripted.remove(position).map(|(_, fault)| fault)
    }

    fn next_random(&mut self) -> Option<Fault> {
        let RandomFaults { rng, rate, kinds } = self.random.as_mut()?;
        if rng.f64() < *rate { rng.choice(kinds.iter().copied()) } else { None }
    }
}
