#![no_main]

use meterua_fuzz::{seeds, ua_channel};

libfuzzer_sys::fuzz_target!(init: seeds::write(seeds::channel), |bytes: &[u8]| ua_channel(bytes));
