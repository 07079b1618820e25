#![no_main]

use meterua_fuzz::{seeds, ua_services};

libfuzzer_sys::fuzz_target!(init: seeds::write(seeds::services), |bytes: &[u8]| ua_services(bytes));
