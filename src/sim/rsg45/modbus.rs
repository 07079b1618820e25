//! The RSG45's register map. A request must stay within one block, or it gets exception 2.

use jiff::Timestamp;

use super::channels::Group::{self, DigitalTotal, Math, MathTotal, Universal, UniversalTotal};
use super::channels::Reading;
use super::{Rsg45, ascii, set_bit};
use crate::sim::pdu::{self, Answer, Exception, WRITE_MANY, WRITE_ONE};

const MOST_REGISTERS: u16 = 123;
/// The relays from 1 to this one are set to remote control.
const LAST_REMOTE_RELAY: u8 = 6;
const TEXTS_KEPT: usize = 1000;

/// What a block sends for each channel.
#[derive(Clone, Copy)]
enum Format {
    StatusSingle,
    StatusDouble,
    Single,
    Double,
    Status,
}

#[derive(Clone, Copy)]
enum Block {
    Values(Group, Format),
    EachDigital,
    AllDigitals,
    MathStates,
    Text,
    Batches,
    Relays,
    Limits,
}

/// The first register of each block, and how many it has.
const BLOCKS: [(u16, u16, Block); 23] = [
    (200, 120, Block::Values(Universal, Format::StatusSingle)),
    (800, 120, Block::Values(UniversalTotal, Format::StatusSingle)),
    (1200, 20, Block::EachDigital),
    (1240, 2, Block::AllDigitals),
    (1300, 60, Block::Values(DigitalTotal, Format::StatusSingle)),
    (1500, 36, Block::Values(Math, Format::StatusSingle)),
    (1700, 36, Block::Values(MathTotal, Format::StatusSingle)),
    (1800, 1, Block::MathStates),
    (3024, 20, Block::Text),
    (3088, 40, Block::Batches),
    (3152, 1, Block::Relays),
    // The manual's overview gives it 10 registers, too few for its own 30-character reason.
    (3216, 40, Block::Limits),
    (4000, 80, Block::Values(Universal, Format::Single)),
    (4200, 24, Block::Values(Math, Format::Single)),
    (5200, 200, Block::Values(Universal, Format::StatusDouble)),
    (5800, 200, Block::Values(UniversalTotal, Format::StatusDouble)),
    (6300, 100, Block::Values(DigitalTotal, Format::StatusDouble)),
    (6500, 60, Block::Values(Math, Format::StatusDouble)),
    (6700, 60, Block::Values(MathTotal, Format::StatusDouble)),
    (6800, 40, Block::Values(Universal, Format::Status)),
    (6900, 12, Block::Values(Math, Format::Status)),
    (8000, 160, Block::Values(Universal, Format::Double)),
    (8400, 48, Block::Values(Math, Format::Double)),
];

impl Format {
    fn encode(self, reading: Reading) -> Vec<u8> {
        let status = reading.status.to_be_bytes();
        let (single, double) = ((reading.value as f32).to_be_bytes(), reading.value.to_be_bytes());
        match self {
            Format::StatusSingle => [&status[..], &single].concat(),
            Format::StatusDouble => [&status[..], &double].concat(),
            Format::Single => single.into(),
            Format::Double => double.into(),
            Format::Status => status.into(),
        }
    }
}

impl Rsg45 {
    pub(super) fn answer(&mut self, function: u8, data: &[u8]) -> Answer {
        match function {
            3 => {
                let (first, count) = pdu::span(data, MOST_REGISTERS)?;
                self.read(first, count)
            }
            WRITE_ONE | WRITE_MANY => {
                let (first, bytes) = pdu::written(function, data, MOST_REGISTERS)?;
                self.write(function, first, bytes)?;
                Ok(data[..4].to_vec())
            }
            _ => Err(Exception::Function),
        }
    }

    /// The block that holds these registers, and the offset of the first within it.
    fn locate(&self, first: u16, count: u16) -> Result<(Block, usize), Exception> {
        let last = first + (count - 1);
        if self.refused.as_ref().is_some_and(|refused| (first..=last).any(|at| refused.contains(&at))) {
            return Err(Exception::Failure);
        }
        let found = BLOCKS.iter().find(|(start, length, _)| *start <= first && last < start + length);
        let &(start, _, block) = found.ok_or(Exception::Address)?;
        let fitted = match block {
            Block::Values(Math | MathTotal, _) | Block::MathStates => self.has_maths,
            Block::Batches => self.has_batches,
            _ => true,
        };
        fitted.then_some((block, usize::from(first - start))).ok_or(Exception::Address)
    }

    fn read(&mut self, first: u16, count: u16) -> Answer {
        let (block, offset) = self.locate(first, count)?;
        let word = |bits: u32| (bits as u16).to_be_bytes();
        let mut bytes = match block {
            Block::Values(group, format) => {
                let now = Timestamp::now();
                (0..group.channels())
                    .flat_map(|index| format.encode(self.channels.read(group, index, now)))
                    .collect()
            }
            Block::EachDigital => (0..20).flat_map(|index| word(self.digitals >> index & 1)).collect(),
            Block::AllDigitals => [word(self.digitals), word(self.digitals >> 16)].concat(),
            Block::MathStates => word(self.math_states).into(),
            Block::Relays => word(self.relays).into(),
            Block::Batches => self.batches.read(),
            Block::Limits if offset == 0 => self.limits.read(count),
            Block::Limits | Block::Text => return Err(Exception::Address),
        };
        bytes.resize((offset + usize::from(count)) * 2, 0);
        Ok(pdu::counted(&bytes[offset * 2..]))
    }

    fn write(&mut self, function: u8, first: u16, bytes: &[u8]) -> Result<(), Exception> {
        let (block, offset) = self.locate(first, bytes.len() as u16 / 2)?;
        let words = bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair));
        match (block, offset, bytes) {
            (Block::AllDigitals | Block::Text | Block::Batches, ..) if function == WRITE_ONE => {
                return Err(Exception::Function);
            }
            (Block::Values(Universal, Format::StatusSingle), ..) => {
                self.write_universals(offset, bytes, |[_, status, value @ ..]: [u8; 6]| {
                    (status, f32::from_be_bytes(value).into())
                })?;
            }
            (Block::Values(Universal, Format::StatusDouble), ..) => {
                self.write_universals(offset, bytes, |[_, status, value @ ..]: [u8; 10]| {
                    (status, f64::from_be_bytes(value))
                })?;
            }
            (Block::EachDigital, ..) if words.clone().any(|word| word > 1) => return Err(Exception::Value),
            (Block::EachDigital, ..) => {
                words.zip(offset..).for_each(|(word, index)| set_bit(&mut self.digitals, index, word == 1));
            }
            (Block::AllDigitals, ..) => {
                let bits = words.flat_map(|word| (0..16).map(move |bit| word >> bit & 1 == 1));
                bits.zip(offset * 16..20).for_each(|(on, index)| set_bit(&mut self.digitals, index, on));
            }
            (Block::Relays, _, &[relay @ 1..=12, state @ 0..=1]) => {
                if relay <= LAST_REMOTE_RELAY {
                    set_bit(&mut self.relays, usize::from(relay - 1), state == 1);
                }
            }
            (Block::Relays, ..) => return Err(Exception::Value),
            (Block::Text, 0, _) => {
                self.texts.push_back(ascii(bytes, 40).ok_or(Exception::Value)?.into());
                if self.texts.len() > TEXTS_KEPT {
                    self.texts.pop_front();
                }
            }
            (Block::Batches, 0, [command, number, text @ ..]) => self.batches.write(*command, *number, text),
            (Block::Limits, 0, [command, number, text @ ..]) => self.limits.write(*command, *number, text),
            _ => return Err(Exception::Address),
        }
        Ok(())
    }

    /// Takes only whole channels, of `BYTES` each.
    fn write_universals<const BYTES: usize>(
        &mut self,
        offset: usize,
        bytes: &[u8],
        decode: fn([u8; BYTES]) -> (u8, f64),
    ) -> Result<(), Exception> {
        let (channels, rest) = bytes.as_chunks();
        if !rest.is_empty() || !(offset * 2).is_multiple_of(BYTES) {
            return Err(Exception::Address);
        }
        for (channel, index) in channels.iter().zip(offset * 2 / BYTES..) {
            let (status, value) = decode(*channel);
            self.channels.write(index, status, value);
        }
        Ok(())
    }
}
