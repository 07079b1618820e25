//! What the meter measures: pure functions of its serial number, a channel and the time.
//!
//! Every analog value follows one daily wave, and a counter is the integral of its flow.

use std::f64::consts::TAU;

use jiff::Timestamp;

use super::channel::{self, Behaviour, Channel};
use super::config::{Config, Timers};

/// Counters start on 2020-01-01: recent enough for a float to resolve a minute of `ts`.
const COMMISSIONED_MS: i64 = 1_577_836_800_000;
/// The daily wave's height, as a share of the mean.
const SWING: f64 = 0.08;
/// A sawtooth on analog values makes any two reads differ, unless they are a whole period apart.
/// The period is no round number, so that polls are not.
const RIPPLE: f64 = 0.004;
const RIPPLE_PERIOD_MS: i64 = 7_309;

/// A channel's value in wire form. With `since`, counters and timers give their increase.
pub(super) fn value(config: &Config, channel: Channel, at: Timestamp, since: Option<Timestamp>) -> f32 {
    let measure = |at| measure(config, channel, at);
    let increase = || measure(at) - since.map_or(0.0, measure);
    (match (channel.behaviour(), config.timers) {
        (Behaviour::Unused | Behaviour::Analog, _) => measure(at),
        (Behaviour::Counter, _) | (Behaviour::Timer, Timers::Hours) => increase(),
        (Behaviour::Timer, Timers::HoursMinutes) => {
            let minutes = (increase() * 60.0).round();
            (minutes / 60.0).floor() + minutes % 60.0 / 100.0
        }
    }) as f32
}

fn measure(config: &Config, channel: Channel, at: Timestamp) -> f64 {
    let [first, second] = config.serial.letters.map(u32::from);
    let identity = (first * 26 + second) * 1000 + u32::from(config.serial.number);
    // Multiples of the golden ratio spread neighbouring serial numbers over 0 to 1.
    let seed = (f64::from(identity) * 0.618_033_988_749_895).fract();

    let elapsed = at.as_millisecond() - COMMISSIONED_MS;
    let hours = elapsed.max(0) as f64 / 3_600_000.0;
    let mean = mean(channel) * (0.9 + 0.2 * seed);
    let angle = TAU * (hours / 24.0 + seed);
    match channel.behaviour() {
        Behaviour::Unused => 0.0,
        Behaviour::Analog => {
            let ripple = elapsed.rem_euclid(RIPPLE_PERIOD_MS) as f64 / RIPPLE_PERIOD_MS as f64;
            mean * (1.0 + SWING * angle.cos() + RIPPLE * (ripple - 0.5))
        }
        Behaviour::Counter => mean * (hours + SWING * 24.0 / TAU * (1.0 + angle.sin())),
        Behaviour::Timer => {
            // The meter (`ts`) has run for longer than it has been metering (`tm`).
            let lead = if channel.name == channel::TS { 120.0 } else { 0.0 };
            let minutes = (elapsed.max(0) / 60_000) as f64 + (seed * 6000.0).floor();
            minutes / 60.0 + lead + f64::from(channel.ordinal)
        }
    }
}

/// An analog channel's mean, or a counter's mean increase in an hour.
fn mean(channel: Channel) -> f64 {
    let first = match (channel.name, channel.ordinal) {
        (channel::T, 2) => return 55.0,
        (channel::P, 2) => return 0.4,
        (channel::T, _) => 85.0,
        (channel::DT, _) => 30.0,
        (channel::P, _) => 0.6,
        (channel::QO, _) => 12.4,
        (channel::QM | channel::GM, _) => 12.0,
        (channel::WT | channel::QT, _) => 0.36,
        (other, _) => f64::from(other) / 4.0,
    };
    first / (0.99 + 0.01 * f64::from(channel.ordinal))
}
