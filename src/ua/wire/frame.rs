//! The frames of Part 6, 7.1: their header, Hello and its answer, Error, and ReverseHello.

use opcua_types::StatusCode;

use super::{Failure, Reader, Writer};
use crate::ua::limits;

pub const HEADER_BYTES: usize = 8;
pub const PROTOCOL_VERSION: u32 = 0;
const SMALLEST_BUFFER: usize = 8192;
const URL_BYTES: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Hello,
    /// A client sends one to turn down a reverse connection.
    Error,
    Open,
    Message(Piece),
    Close,
}

/// Where a chunk stands in its message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Piece {
    More,
    Last,
    Abort,
}

#[derive(Debug, Clone, Copy)]
pub struct Header {
    pub kind: Kind,
    /// Of the whole frame.
    pub length: usize,
}

impl Header {
    /// Judges a frame by its first bytes, before any more of it is waited for.
    pub fn parse(bytes: &[u8; HEADER_BYTES], sizes: &Sizes) -> Result<Self, Failure> {
        let [tag @ .., a, b, c, d] = *bytes;
        let kind = match &tag {
            b"HELF" => Kind::Hello,
            b"ERRF" => Kind::Error,
            b"OPNF" => Kind::Open,
            b"MSGC" => Kind::Message(Piece::More),
            b"MSGF" => Kind::Message(Piece::Last),
            b"MSGA" => Kind::Message(Piece::Abort),
            b"CLOF" => Kind::Close,
            _ => {
                return Err(Failure::protocol(
                    StatusCode::BadTcpMessageTypeInvalid,
                    "a frame of no known type",
                ));
            }
        };
        match u32::from_le_bytes([a, b, c, d]) as usize {
            ..HEADER_BYTES => Err(StatusCode::BadDecodingError.into()),
            length if length > sizes.receive => {
                Err(Failure::protocol(StatusCode::BadTcpMessageTooLarge, "a frame is larger than the buffer"))
            }
            length => Ok(Self { kind, length }),
        }
    }
}

/// The sizes agreed in Hello and Acknowledge.
#[derive(Debug, Clone, Copy)]
pub struct Sizes {
    /// The largest chunk that we take, and the largest that we send.
    pub receive: usize,
    pub send: usize,
    /// What the client takes in one response.
    pub message: usize,
    pub chunks: usize,
}

impl Sizes {
    pub const BEFORE_HELLO: Self =
        Self { receive: SMALLEST_BUFFER, send: SMALLEST_BUFFER, message: 0, chunks: 0 };
}

/// Answers a Hello.
pub fn acknowledge(frame: &[u8], out: &mut Writer) -> Result<Sizes, Failure> {
    let mut reader = Reader::new(&frame[HEADER_BYTES..]);
    let mut number = || reader.read::<u32>().map(|number| number as usize);
    // Any version will do: a later client falls back to ours.
    let [_version, receives, sends, message, chunks] =
        [number()?, number()?, number()?, number()?, number()?];
    if !reader.bytes().is_ok_and(|url| url.unwrap_or_default().len() <= URL_BYTES) {
        return Err(Failure::protocol(StatusCode::BadTcpEndpointUrlInvalid, "Hello's URL is too long"));
    }
    if receives.min(sends) < SMALLEST_BUFFER {
        return Err(Failure::protocol(
            StatusCode::BadConnectionRejected,
            "Hello's buffers are below 8192 bytes",
        ));
    }
    let or_any = |limit| if limit == 0 { usize::MAX } else { limit };
    let sizes = Sizes {
        receive: sends.min(limits::CHUNK_BYTES),
        send: receives.min(limits::CHUNK_BYTES),
        message: or_any(message).min(limits::MESSAGE_BYTES),
        chunks: or_any(chunks),
    };
    write(out, b"ACKF", |out| {
        out.u32(PROTOCOL_VERSION);
        for size in [sizes.receive, sizes.send, limits::MESSAGE_BYTES, limits::CHUNKS] {
            out.u32(size as u32);
        }
    });
    Ok(sizes)
}

pub fn status_of_error(frame: &[u8]) -> StatusCode {
    let code = frame.get(HEADER_BYTES..).and_then(<[u8]>::first_chunk);
    code.map_or(StatusCode::Bad, |code| u32::from_le_bytes(*code).into())
}

pub fn error(status: StatusCode, out: &mut Writer) {
    write(out, b"ERRF", |out| {
        out.u32(status.bits()).bytes(status.sub_code().description().as_bytes());
    });
}

pub fn reverse_hello(server_uri: &str, endpoint_url: &str, out: &mut Writer) {
    write(out, b"RHEF", |out| {
        out.bytes(server_uri.as_bytes()).bytes(endpoint_url.as_bytes());
    });
}

pub fn write(out: &mut Writer, tag: &[u8; 4], body: impl FnOnce(&mut Writer)) {
    let start = out.len();
    let length = out.raw(tag).later();
    body(out);
    out.fill(length, out.len() - start);
}
