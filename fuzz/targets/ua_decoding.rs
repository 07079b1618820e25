#![no_main]

use meterua_fuzz::{seeds, ua_decoding};

libfuzzer_sys::fuzz_target!(init: seeds::write(seeds::decoding), |bytes: &[u8]| ua_decoding(bytes));
