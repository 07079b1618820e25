//! Small aids shared by the unit tests.

use proptest::test_runner::{Config, RngSeed};

pub fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// Property tests see the same cases on every run.
pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(2300), failure_persistence: None, ..Config::default() }
}
