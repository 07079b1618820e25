//! The Endress+Hauser Memograph M RSG45 recorder: its state and the options of its device spec.

mod batches;
mod channels;
mod commands;
mod limits;
mod modbus;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use super::spec::Spec;
use super::{Bus, Device, pdu, text};
use batches::Batches;
use channels::Channels;
use limits::Limits;

#[derive(Clone)]
struct Rsg45 {
    channels: Channels,
    /// Bit 0 is channel 1.
    digitals: u32,
    math_states: u32,
    relays: u32,
    /// The newest texts for the event log, oldest first.
    texts: VecDeque<String>,
    batches: Batches,
    limits: Limits,
    has_batches: bool,
    has_maths: bool,
    refused: Option<RangeInclusive<u16>>,
}

pub(super) fn add_from_spec(bus: &Bus, spec: &Spec) -> Result<(), String> {
    let mut recorder = Rsg45 {
        channels: Channels::new(),
        digitals: 0,
        math_states: 0,
        relays: 0,
        texts: VecDeque::new(),
        batches: Batches::new(),
        limits: Limits::new(),
        has_batches: true,
        has_maths: true,
        refused: None,
    };
    for &(key, value) in &spec.options {
        match key {
            "users" => recorder.batches.users = text::switch(key, value)?,
            "batches" => recorder.has_batches = text::switch(key, value)?,
            "maths" => recorder.has_maths = text::switch(key, value)?,
            "timeout" => recorder.channels.timeout = Some(text::duration(key, value)?),
            _ => return Err(format!("unknown key {key:?}: an RSG45 takes users, batches, maths, timeout")),
        }
    }
    for unit in spec.units.clone() {
        bus.add(unit, recorder.clone());
    }
    Ok(())
}

/// A text without the space that pads it, if it is printable ASCII and not too long.
fn ascii(bytes: &[u8], longest: usize) -> Option<&str> {
    let bytes = bytes.strip_suffix(b" ").unwrap_or(bytes);
    let valid = bytes.len() <= longest && bytes.iter().all(|byte| (b' '..=b'~').contains(byte));
    str::from_utf8(bytes).ok().filter(|_| valid)
}

fn set_bit(bits: &mut u32, index: usize, on: bool) {
    *bits = *bits & !(1 << index) | u32::from(on) << index;
}

impl Device for Rsg45 {
    fn handle(&mut self, pdu: &[u8]) -> Option<Vec<u8>> {
        let (&function, data) = pdu.split_first()?;
        Some(pdu::reply(function, self.answer(function, data)))
    }

    fn control(&mut self, words: &[&str]) -> Result<String, String> {
        self.command(words)
    }
}
