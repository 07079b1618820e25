//! Checks against published examples, which are not part of the project.
//!
//! `METERUA_VECTORS=FOLDER cargo test --test conformance -- --include-ignored --nocapture`
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "the other test binary uses the rest")]
#[path = "../server/harness.rs"]
mod harness;
mod part11;
mod part13;
mod rsg45;

fn vectors(name: &str) -> String {
    let folder = std::env::var("METERUA_VECTORS").expect("set METERUA_VECTORS to the folder of examples");
    std::fs::read_to_string(std::path::Path::new(&folder).join(name)).unwrap()
}
