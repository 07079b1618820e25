#![no_main]

use meterua_fuzz::{seeds, ua_frames};

libfuzzer_sys::fuzz_target!(init: seeds::write(seeds::frames), |bytes: &[u8]| ua_frames(bytes));
