//! Modbus TCP framing, without I/O.

use super::LineError;

const HEADER: usize = 7;
/// Above Modbus's own 253, because some converters send longer frames.
const MAX_PDU: usize = 4096;

#[derive(Debug, PartialEq, Eq)]
pub struct Frame {
    pub transaction: u16,
    pub unit: u8,
    pub pdu: Vec<u8>,
}

pub fn frame(transaction: u16, unit: u8, pdu: &[u8]) -> Vec<u8> {
    let length = pdu.len() as u16 + 1;
    [&transaction.to_be_bytes()[..], &[0, 0], &length.to_be_bytes(), &[unit], pdu].concat()
}

/// Removes the first frame from `received`, once it is whole.
pub fn take(received: &mut Vec<u8>) -> Result<Option<Frame>, LineError> {
    let Some(&[t0, t1, p0, p1, l0, l1, unit]) = received.first_chunk() else { return Ok(None) };
    let length = usize::from(u16::from_be_bytes([l0, l1]));
    if [p0, p1] != [0, 0] || !(2..=MAX_PDU + 1).contains(&length) {
        return Err(LineError::Garbled("not a Modbus TCP frame; check the line's transport"));
    }
    let end = HEADER + length - 1;
    let Some(pdu) = received.get(HEADER..end).map(<[u8]>::to_vec) else { return Ok(None) };
    received.drain(..end);
    Ok(Some(Frame { transaction: u16::from_be_bytes([t0, t1]), unit, pdu }))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{hex, seeded};

    #[test]
    fn the_header_is_as_the_standard_lays_it_out() {
        assert_eq!(frame(0x1501, 0xFF, &hex("03 00 04 00 01")), hex("15 01 00 00 00 06 FF 03 00 04 00 01"));
        assert!(take(&mut hex("01 03 02 00 01 79 84")).is_err());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn frames_come_out_whole_however_the_stream_is_cut(
            pdus in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..900), 1..5),
            step in 1usize..50,
        ) {
            let stream: Vec<u8> = pdus.iter().flat_map(|pdu| frame(9, 1, pdu)).collect();
            let (mut received, mut found) = (Vec::new(), Vec::new());
            for piece in stream.chunks(step) {
                received.extend(piece);
                while let Some(frame) = take(&mut received).unwrap() {
                    found.push(frame.pdu);
                }
            }
            prop_assert_eq!(found, pdus);
        }
    }
}
