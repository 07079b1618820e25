//! The values that come with a status: universal and maths channels, and all the totals.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use jiff::Timestamp;

pub(super) const GOOD: u16 = 0x80;
const UNCERTAIN: u16 = 0x40;
const NO_VALUE: u16 = 0x08;
const INVALID: u16 = 0x04;
/// 2025-01-01, from which the totals count.
const COMMISSIONED: f64 = 1_735_689_600.0;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Group {
    Universal,
    UniversalTotal,
    Math,
    MathTotal,
    DigitalTotal,
}

impl Group {
    pub fn channels(self) -> usize {
        match self {
            Group::Universal | Group::UniversalTotal => 40,
            Group::Math | Group::MathTotal => 12,
            Group::DigitalTotal => 20,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Reading {
    /// Violated limits in the high byte, the value's status in the low one.
    pub status: u16,
    pub value: f64,
}

/// Channels are indexed from 0.
#[derive(Clone)]
pub(super) struct Channels {
    pub pinned: BTreeMap<(Group, usize), Reading>,
    /// The universal channels whose signal is set to Modbus.
    pub modbus_inputs: BTreeSet<usize>,
    written: BTreeMap<usize, (Reading, Instant)>,
    /// How long a written value stays valid.
    pub timeout: Option<Duration>,
}

impl Channels {
    pub fn new() -> Self {
        Self { pinned: BTreeMap::new(), modbus_inputs: [5].into(), written: BTreeMap::new(), timeout: None }
    }

    pub fn read(&self, group: Group, index: usize, now: Timestamp) -> Reading {
        if let Some(pinned) = self.pinned.get(&(group, index)) {
            return *pinned;
        }
        if group == Group::Universal && self.modbus_inputs.contains(&index) {
            return match self.written.get(&index) {
                Some((reading, at)) if self.timeout.is_some_and(|timeout| at.elapsed() >= timeout) => {
                    Reading { status: INVALID, ..*reading }
                }
                Some((reading, _)) => *reading,
                None => Reading { status: GOOD, value: 0.0 },
            };
        }
        let (seconds, number) = (now.as_duration().as_secs_f64() - COMMISSIONED, index as f64 + 1.0);
        let wave = (seconds / 20.0 + number).sin();
        let value = match (group, index) {
            (Group::Universal, 0..4) => 20.0 * number + 2.0 * wave,
            (Group::UniversalTotal, 0..4) => 20.0 * number * seconds / 3600.0,
            (Group::Math, 0..2) => 500.0 * number + 10.0 * wave,
            (Group::MathTotal, 0..2) => 500.0 * number * seconds / 3600.0,
            (Group::DigitalTotal, 0..2) => (seconds / number).floor(),
            _ => return Reading { status: NO_VALUE, value: 0.0 },
        };
        Reading { status: GOOD, value }
    }

    /// A channel that is not a Modbus input ignores the value.
    pub fn write(&mut self, index: usize, status: u8, value: f64) {
        let status = match status {
            0x00..0x40 => INVALID,
            0x40..0x80 => UNCERTAIN,
            0x80.. => GOOD,
        };
        if self.modbus_inputs.contains(&index) {
            self.pinned.remove(&(Group::Universal, index));
            self.written.insert(index, (Reading { status, value }, Instant::now()));
        }
    }
}
