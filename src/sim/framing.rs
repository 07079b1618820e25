//! Finds requests in a stream of bytes and wraps replies, for Modbus RTU and Modbus TCP.

use std::io;

use crc::{CRC_16_MODBUS, Crc};

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

/// A function 16 request whose byte count is 255.
const LONGEST_RTU: usize = 264;
/// Transaction id, protocol id and length; the length counts the unit id and the PDU.
const TCP_HEADER: usize = 6;
/// The most that the length may be, in Modbus and for the converter.
const LONGEST_TCP: usize = 254;
const LONGEST_IM2318: usize = 4096;

/// How PDUs travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// Modbus TCP.
    Tcp,
    /// Modbus RTU, on a serial port or over TCP.
    Rtu,
    /// The IM2318LAN converter's Modbus TCP, with its own functions and its long frames.
    Im2318,
    /// The IM2318LAN converter's text protocol.
    Im2318Text,
}

/// A whole request, as it arrived.
#[derive(Debug)]
pub(super) struct Frame {
    framing: Framing,
    pub bytes: Vec<u8>,
}

impl Framing {
    /// Removes the first whole request from `buffer`, with any junk before it. A bad Modbus TCP
    /// header is an error, because nothing marks where the next frame starts.
    pub(super) fn take(self, buffer: &mut Vec<u8>) -> io::Result<Option<Frame>> {
        let bytes = match self {
            Framing::Tcp => take_tcp(buffer, LONGEST_TCP)?,
            Framing::Im2318 => take_tcp(buffer, LONGEST_IM2318)?,
            Framing::Im2318Text => return Err(io::Error::other("the text protocol has no frames")),
            Framing::Rtu => take_rtu(buffer),
        };
        Ok(bytes.map(|bytes| Frame { framing: self, bytes }))
    }

    /// Damages a reply in a way that the client can detect.
    pub(super) fn corrupt(self, reply: &mut [u8]) {
        match self {
            Framing::Tcp | Framing::Im2318 => reply[2] = 0xFF,
            Framing::Im2318Text => reply[0] ^= 0x40,
            // The last data byte: a client that skips the CRC gets a wrong value.
            Framing::Rtu => reply[reply.len() - 3] ^= 0x40,
        }
    }
}

impl Frame {
    pub fn unit(&self) -> u8 {
        match self.framing {
            Framing::Rtu => self.bytes[0],
            _ => self.bytes[TCP_HEADER],
        }
    }

    pub fn pdu(&self) -> &[u8] {
        match self.framing {
            Framing::Rtu => &self.bytes[1..self.bytes.len() - 2],
            _ => &self.bytes[TCP_HEADER + 1..],
        }
    }

    /// The frame that answers this one with `pdu`.
    pub fn reply(&self, pdu: &[u8]) -> Vec<u8> {
        match self.framing {
            Framing::Rtu => {
                let mut frame = [&[self.unit()], pdu].concat();
                frame.extend(CRC.checksum(&frame).to_le_bytes());
                frame
            }
            _ => {
                let length = (pdu.len() as u16 + 1).to_be_bytes();
                [&self.bytes[..4], &length, &[self.unit()], pdu].concat()
            }
        }
    }
}

fn take_tcp(buffer: &mut Vec<u8>, longest: usize) -> io::Result<Option<Vec<u8>>> {
    let length = match buffer[..] {
        [_, _, 0, 0, high, low, ..] if (2..=longest).contains(&u16::from_be_bytes([high, low]).into()) => {
            TCP_HEADER + usize::from(u16::from_be_bytes([high, low]))
        }
        _ if buffer.len() < TCP_HEADER => return Ok(None),
        _ => {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "not a Modbus TCP header"));
        }
    };
    Ok((buffer.len() >= length).then(|| buffer.drain(..length).collect()))
}

/// Sockets and ptys do not keep the silences that delimit RTU frames, so a frame is wherever the
/// length that its function implies ends in a correct CRC.
fn take_rtu(buffer: &mut Vec<u8>) -> Option<Vec<u8>> {
    let found = (0..buffer.len()).find_map(|start| {
        let rest = &buffer[start..];
        let frame = rest.get(..rtu_length(rest)?)?;
        let (body, crc) = frame.split_last_chunk()?;
        (CRC.checksum(body).to_le_bytes() == *crc).then_some((start, frame.len()))
    });
    let Some((start, length)) = found else {
        buffer.drain(..buffer.len().saturating_sub(LONGEST_RTU));
        return None;
    };
    Some(buffer.drain(..start + length).skip(start).collect())
}

/// The length of the request that would start these bytes, if they tell it yet.
fn rtu_length(bytes: &[u8]) -> Option<usize> {
    match *bytes.get(1)? {
        1..=6 | 8 => Some(8),
        7 | 17 => Some(4),
        15 | 16 => Some(9 + usize::from(*bytes.get(6)?)),
        // Request type 0 carries a record number, the others a date and time.
        65 => Some(if *bytes.get(6)? == 0 { 11 } else { 15 }),
        0 | 0x80.. => None,
        // Other functions are taken to be short and to end where the input does; longer guesses
        // would let old junk pass the CRC by chance and swallow a real request.
        _ => (4..=16).contains(&bytes.len()).then_some(bytes.len()),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const PDUS: &[&[u8]] = &[
        &[1, 0, 0, 0, 8],
        &[3, 0x80, 0x10, 0, 2],
        &[4, 0, 0, 0, 64],
        &[6, 0, 50, 0, 1],
        &[7],
        &[8, 0, 0, 0x12, 0x34],
        &[15, 0, 0, 0, 9, 2, 0xFF, 1],
        &[16, 0x80, 4, 0, 2, 4, 1, 2, 3, 4],
        &[17],
        &[65, 1, 0, 0, 1, 0, 0, 1],
        &[65, 1, 0, 0, 1, 1, 0, 0, 18, 5, 3, 24],
        &[65, 1, 0, 0, 1, 0x81, 0, 0, 18, 5, 3, 24],
    ];

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

        #[test]
        fn rtu_requests_are_found_after_junk_however_they_are_cut(
            junk in prop::collection::vec(any::<u8>(), 0..20),
            cut in 1..40_usize,
        ) {
            let mut stream = junk;
            for pdu in PDUS {
                stream.extend(Frame { framing: Framing::Rtu, bytes: vec![9] }.reply(pdu));
            }
            let (mut buffer, mut found) = (Vec::new(), Vec::new());
            for piece in stream.chunks(cut) {
                buffer.extend(piece);
                while let Some(frame) = Framing::Rtu.take(&mut buffer).unwrap() {
                    prop_assert_eq!(frame.unit(), 9);
                    found.push(frame.pdu().to_vec());
                }
            }
            prop_assert_eq!(found, PDUS);
        }

        #[test]
        fn junk_does_not_pile_up(mut junk in prop::collection::vec(any::<u8>(), 0..2000)) {
            while Framing::Rtu.take(&mut junk).unwrap().is_some() {}
            prop_assert!(junk.len() <= LONGEST_RTU);
        }
    }
}
