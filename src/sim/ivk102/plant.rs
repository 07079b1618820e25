//! What the meter measures: functions of its serial number and the time. Flow 1 stands still.

use std::f64::consts::TAU;

const STANDING_TOTAL: f64 = 987_654_321.75;
/// In litres a second. Counted from 1970, the total keeps to nine digits until 2038.
const MEAN_FLOW: f64 = 0.4;
const FLOW_SWING: f64 = 0.1;
/// Radians a second. The periods divide no archive's interval, so neighbouring records differ.
const FLOW_PACE: f64 = TAU / 437.0;
const PRESSURE_PACE: f64 = TAU / 1013.0;
/// Cubic metres an hour in a litre a second.
pub(super) const FLOW_UNIT: f64 = 3.6;

pub(super) struct Plant {
    serial: u32,
    /// Added to each total, in litres.
    bias: [f64; 2],
    pub pinned_totals: [Option<f64>; 2],
    pub pinned_flows: [Option<f64>; 2],
    pub pinned_pressure: Option<f64>,
    /// Whether a total crosses a whole litre as soon as one of its two parts has been read.
    pub ticking: [bool; 2],
}

impl Plant {
    pub fn new(serial: u32) -> Self {
        Self {
            serial,
            bias: [STANDING_TOTAL, f64::from(serial % 1000) * 1000.0 + 100.0],
            pinned_totals: [None; 2],
            pinned_flows: [None; 2],
            pinned_pressure: None,
            ticking: [false; 2],
        }
    }

    fn wave(&self, pace: f64, time: f64) -> f64 {
        pace * time + f64::from(self.serial)
    }

    /// In kPa, whether or not the live value is pinned.
    pub fn pressure(&self, time: f64) -> f64 {
        600.0 + 80.0 * self.wave(PRESSURE_PACE, time).sin()
    }

    /// In m³/h.
    pub fn flow(&self, input: usize, time: f64) -> f64 {
        let flowing = (MEAN_FLOW + FLOW_SWING * self.wave(FLOW_PACE, time).cos()) * FLOW_UNIT;
        self.pinned_flows[input].unwrap_or([0.0, flowing][input])
    }

    /// The integral of the unpinned flow, in litres.
    fn passed(&self, input: usize, time: f64) -> f64 {
        [0.0, MEAN_FLOW * time + FLOW_SWING / FLOW_PACE * self.wave(FLOW_PACE, time).sin()][input]
    }

    /// In litres.
    pub fn total(&self, input: usize, time: f64) -> f64 {
        self.pinned_totals[input].unwrap_or(self.bias[input] + self.passed(input, time))
    }

    /// Gives a total a new value, from which it goes on counting unless it is pinned.
    pub fn set_total(&mut self, input: usize, time: f64, litres: f64) {
        let passed = self.passed(input, time);
        match &mut self.pinned_totals[input] {
            Some(pinned) => *pinned = litres,
            None => self.bias[input] = litres - passed,
        }
    }

    /// Keeps the totals level over a step of the clock.
    pub fn carry_over(&mut self, from: f64, to: f64) {
        for input in 0..2 {
            self.bias[input] += self.passed(input, from) - self.passed(input, to);
        }
    }

    /// The new fraction is smaller than the old, so either mix of old and new parts is wrong.
    pub fn tick(&mut self, input: usize, time: f64) {
        if std::mem::take(&mut self.ticking[input]) {
            let total = self.total(input, time);
            self.set_total(input, time, total.floor() + 1.0 + total.fract() / 3.0);
        }
    }

    /// A record's time counter, below `limit`. The counters follow no fault: they differ from each
    /// other so that a reader that swaps two of them shows.
    pub fn minutes(&self, end: u32, counter: u32, limit: u32) -> u16 {
        ((end / 3600 + self.serial % 1000 + counter * 37) % limit) as u16
    }
}
