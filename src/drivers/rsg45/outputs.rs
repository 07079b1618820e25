//! Writes to universal inputs, digital inputs and relays.

use std::time::Duration;

use super::channels::{Form, RELAYS, UNIVERSAL, VALUE_REGISTERS, decode};
use super::numbered;
use crate::drivers::{Outcome, Result, confirm, maybe_written};
use crate::line::{Registers, Request, Turn};
use crate::model::{Failure, FailureKind, Value};

const DIGITAL_INPUTS: u16 = 1200;
const STATUS_GOOD: [u8; 2] = [0x00, 0x80];
/// A written value shows only after the recorder's next measuring cycle.
const READ_BACKS: u32 = 5;
const CYCLE: Duration = Duration::from_millis(100);

/// Reads until `shows` is true of the registers, or the recorder has had time enough.
pub async fn read_back(
    turn: &mut Turn<'_>,
    start: u16,
    count: usize,
    shows: impl Fn(&[u8]) -> bool,
) -> Result<bool> {
    for attempt in 0..READ_BACKS {
        if attempt > 0 {
            tokio::time::sleep(CYCLE).await;
        }
        if shows(&turn.read(Registers::Holding, start, count as u16).await?) {
            return Ok(true);
        }
    }
    Ok(false)
}

pub async fn write(turn: &mut Turn<'_>, channel: &str, value: &Value) -> Outcome<()> {
    let index = |prefix| numbered(channel, prefix).map(|number| u16::from(number - 1));
    // Where to write what, and which cell of what is read from there shows it.
    let (register, bytes, form, cell, setting) =
        match (value, index("Universal"), index("Digital"), index("Relay")) {
            (Value::Double(number), Some(n), ..) => (
                UNIVERSAL + n * VALUE_REGISTERS as u16,
                [&STATUS_GOOD[..], &number.to_be_bytes()].concat(),
                Form::Values,
                0,
                "Modbus Slave",
            ),
            (Value::Boolean(on), _, Some(n), _) => {
                (DIGITAL_INPUTS + n, vec![0, u8::from(*on)], Form::Bits, 0, "Modbus Slave")
            }
            (Value::Boolean(on), .., Some(n)) => {
                (RELAYS, vec![n as u8 + 1, u8::from(*on)], Form::Bits, usize::from(n), "Remote")
            }
            _ => return Err(Failure::unsupported()),
        };
    let written = maybe_written(turn.write(&Request::write(register, &bytes)).await)?;
    // The recorder may keep a value in 32 bits.
    let single = |value: &Value| value.number().map(|number| number as f32);
    let shows = |read: &[u8]| {
        decode(form, read).get(cell).and_then(|cell| single(cell.reading.value()?)) == single(value)
    };
    let took = read_back(turn, register, bytes.len() / 2, shows).await;
    confirm(written, took, || {
        Failure::new(
            FailureKind::NotConfigured,
            format!("the recorder ignored the write; is {channel} set to \"{setting}\" there?"),
        )
    })
}
