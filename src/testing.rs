//! Small aids shared by the unit tests.

use proptest::test_runner::{Config, RngSeed};

pub fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// Property tests see the same cases on every run.
pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(2300), failure_persistence: None, ..Config::default() }
}

/// A block of zeros with some bytes written out, each run at its offset.
pub fn block(length: usize, runs: &[(usize, &str)]) -> Vec<u8> {
    let mut block = vec![0; length];
    for (at, bytes) in runs.iter().map(|(at, text)| (*at, hex(text))) {
        block[at..at + bytes.len()].copy_from_slice(&bytes);
    }
    block
}

pub fn numbers(readings: &[crate::model::Reading]) -> Vec<f64> {
    readings.iter().filter_map(|reading| reading.value()?.number()).collect()
}
