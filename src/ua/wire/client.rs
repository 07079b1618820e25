//! The client's end of a channel (Part 6, 6.7), for a few small requests that need no session.
//!
//! It never renews its token and has no time limits of its own: the caller bounds its whole life.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use opcua_crypto::random;
use opcua_types::{ByteString, NodeId, ObjectId, StatusCode};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::Instant;

use super::asymmetric::{self, Sealed};
use super::channel::{ISSUE, NONCE_BYTES, follows, next};
use super::frame::{self, HEADER_BYTES, Header, Kind, PROTOCOL_VERSION, Piece, Sizes};
use super::symmetric::Tokens;
use super::variant::skip_diagnostics;
use super::{Credentials, Decode, Extension, Failure, Reader, Security, Writer, decodable};
use crate::model::UtcTime;
use crate::ua::limits;

/// Every server takes a chunk of the size that holds before Hello, and a request has to fit in one.
/// The largest response is a list of endpoints, each of which repeats the server's certificates.
const SIZES: Sizes =
    Sizes { receive: limits::CHUNK_BYTES, send: Sizes::BEFORE_HELLO.send, message: 1 << 20, chunks: 256 };
const TOKEN_LIFETIME: Duration = Duration::from_secs(60);

/// Why a request has no good response.
#[derive(Debug)]
pub enum Setback {
    Unreachable(io::Error),
    HungUp,
    /// The server sent this in an Error frame, which ends the connection.
    Ended(StatusCode),
    /// The service's result. The channel can still be used.
    Fault(StatusCode),
    /// The server sent what no correct one does.
    Broken(StatusCode),
    /// This side could not make the request.
    Unsent,
}

impl From<StatusCode> for Setback {
    fn from(status: StatusCode) -> Self {
        Self::Broken(status)
    }
}

impl From<Failure> for Setback {
    fn from(failure: Failure) -> Self {
        Self::Broken(failure.status)
    }
}

decodable! {
    struct OpenResponse {
        _version: u32,
        channel: u32,
        token: u32,
        _created: i64,
        _lifetime: u32,
        nonce: ByteString,
    }
}

pub struct Client {
    socket: TcpStream,
    tokens: Tokens,
    /// A request is one chunk, so this is also the id of the latest request.
    last_sent: u32,
    last_received: Option<u32>,
}

impl Client {
    /// Connects to `address`, a `host:port`. The caller has decided to trust the signer in `security`.
    pub async fn open(
        address: &str,
        security: &Security,
        credentials: &Arc<Credentials>,
    ) -> Result<Self, Setback> {
        let socket = TcpStream::connect(address).await.map_err(Setback::Unreachable)?;
        let mut client = Self { socket, tokens: Tokens::new(0, security), last_sent: 0, last_received: None };
        client.greet(address).await?;

        let nonce =
            if security.signer.is_some() { random::byte_string(NONCE_BYTES) } else { ByteString::null() };
        let (id, mut contents) = (next(&mut client.last_sent), Writer::default());
        begin(contents.u32(id).u32(id), ObjectId::OpenSecureChannelRequest_Encoding_DefaultBinary, id);
        contents.u32(PROTOCOL_VERSION).u32(ISSUE).u32(security.mode as u32).put(&nonce);
        contents.u32(TOKEN_LIFETIME.as_millis() as u32);
        let (wanted, own) = (security.clone(), credentials.clone());
        let chunk = credentials.offload(move || asymmetric::seal(0, &wanted, &contents.0, &own)).await;
        client.write(&chunk.flatten().ok_or(Setback::Unsent)?).await?;

        let (Kind::Open, chunk) = client.read_frame().await? else { return Err(out_of_place()) };
        let (wanted, own) = (security.clone(), credentials.clone());
        let contents = credentials.offload(move || unseal_open(&chunk, &wanted, &own)).await;
        let contents = contents.ok_or(Setback::Unsent)??;
        let body = client.take_sequence_header(&contents)?;
        let opened: OpenResponse =
            response(body, ObjectId::OpenSecureChannelResponse_Encoding_DefaultBinary)?;
        // With equal nonces both directions would have the same keys.
        if security.signer.is_some() && (opened.nonce.as_ref().len() != NONCE_BYTES || opened.nonce == nonce)
        {
            return Err(StatusCode::BadNonceInvalid.into());
        }
        client.tokens = Tokens::new(opened.channel, security);
        client.tokens.adopt(
            opened.token,
            nonce.as_ref(),
            opened.nonce.as_ref(),
            TOKEN_LIFETIME,
            Instant::now(),
        );
        Ok(client)
    }

    async fn greet(&mut self, address: &str) -> Result<(), Setback> {
        let mut hello = Writer::default();
        frame::write(&mut hello, b"HELF", |out| {
            out.u32(PROTOCOL_VERSION);
            // Both buffers are given one size, since node-opcua judges its own chunks by the second.
            for size in [SIZES.receive, SIZES.receive, SIZES.message, SIZES.chunks] {
                out.u32(size as u32);
            }
            out.bytes(format!("opc.tcp://{address}").as_bytes());
        });
        self.write(&hello.0).await?;
        let (Kind::Hello, _) = self.read_frame().await? else { return Err(out_of_place()) };
        Ok(())
    }

    /// `encodings` are the request's and the response's. `fields` and `T` are what follows their headers.
    pub async fn call<T: Decode>(&mut self, encodings: [ObjectId; 2], fields: &Writer) -> Result<T, Setback> {
        self.send(b"MSGF", encodings[0], fields).await?;
        let mut message = Vec::new();
        for _ in 0..SIZES.chunks {
            let (Kind::Message(piece), mut chunk) = self.read_frame().await? else {
                return Err(out_of_place());
            };
            let contents = self.tokens.unseal(&mut chunk, Instant::now())?;
            let body = self.take_sequence_header(contents)?;
            if message.len() + body.len() > SIZES.message {
                break;
            }
            message.extend_from_slice(body);
            match piece {
                Piece::More => {}
                Piece::Last => return response(&message, encodings[1]),
                Piece::Abort => return Err(Setback::Fault(Reader::new(body).read::<u32>()?.into())),
            }
        }
        Err(StatusCode::BadResponseTooLarge.into())
    }

    pub async fn close(mut self) {
        let request = ObjectId::CloseSecureChannelRequest_Encoding_DefaultBinary;
        // It has no response, and a server that misses it sees the socket close.
        let _ = self.send(b"CLOF", request, &Writer::default()).await;
    }

    async fn send(&mut self, tag: &[u8; 4], encoding: ObjectId, fields: &Writer) -> Result<(), Setback> {
        let (id, mut request, mut chunk) = (next(&mut self.last_sent), Writer::default(), Writer::default());
        begin(&mut request, encoding, id);
        if request.raw(&fields.0).len() > self.tokens.room(SIZES.send) {
            return Err(Setback::Unsent);
        }
        self.tokens.seal(tag, [id, id], &request.0, Instant::now(), &mut chunk).ok_or(Setback::Unsent)?;
        self.write(&chunk.0).await
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<(), Setback> {
        self.socket.write_all(bytes).await.map_err(|_| Setback::HungUp)
    }

    /// An Acknowledge is given as `Kind::Hello`, whose place it has in this direction.
    async fn read_frame(&mut self) -> Result<(Kind, Vec<u8>), Setback> {
        let mut first = [0; HEADER_BYTES];
        self.socket.read_exact(&mut first).await.map_err(|_| Setback::HungUp)?;
        match &first[..4] {
            b"ACKF" => first[..4].copy_from_slice(b"HELF"),
            b"HELF" => return Err(out_of_place()),
            _ => {}
        }
        let Header { kind, length } = Header::parse(&first, &SIZES)?;
        let mut frame = first.to_vec();
        frame.resize(length, 0);
        self.socket.read_exact(&mut frame[HEADER_BYTES..]).await.map_err(|_| Setback::HungUp)?;
        if kind == Kind::Error {
            return Err(Setback::Ended(Reader::new(&frame[HEADER_BYTES..]).read::<u32>()?.into()));
        }
        Ok((kind, frame))
    }

    fn take_sequence_header<'a>(&mut self, contents: &'a [u8]) -> Result<&'a [u8], Setback> {
        let mut reader = Reader::new(contents);
        let (number, request_id): (u32, u32) = (reader.read()?, reader.read()?);
        if !self.last_received.replace(number).is_none_or(|last| follows(last, number)) {
            return Err(StatusCode::BadSequenceNumberInvalid.into());
        }
        if request_id != self.last_sent {
            return Err(StatusCode::BadUnknownResponse.into());
        }
        Ok(reader.rest())
    }
}

fn out_of_place() -> Setback {
    StatusCode::BadTcpMessageTypeInvalid.into()
}

/// Writes a request's type and header: no session, diagnostics, audit entry, time limit or addition.
fn begin(out: &mut Writer, encoding: ObjectId, handle: u32) {
    out.put(&NodeId::from(encoding)).put(&NodeId::null()).time(UtcTime::now()).u32(handle);
    out.u32(0).null().u32(0).raw(&[0; 3]);
}

fn unseal_open(chunk: &[u8], wanted: &Security, credentials: &Credentials) -> Result<Vec<u8>, Setback> {
    let sealed = Sealed::parse(chunk)?;
    // Some servers refuse a certificate in an unsecured chunk. Only a refusal is taken from one.
    if wanted.signer.is_some() && !sealed.is_secured() {
        let contents = sealed.unseal_answer(&Security::NONE, credentials)?;
        let mut reader = Reader::new(&contents);
        let _sequence_header: u64 = reader.read()?;
        response::<Nothing>(reader.rest(), ObjectId::ServiceFault_Encoding_DefaultBinary)?;
    }
    Ok(sealed.unseal_answer(wanted, credentials)?)
}

/// For a response of which only the result matters.
pub struct Nothing;

impl Decode for Nothing {
    fn decode(_: &mut Reader<'_>) -> super::Decoded<Self> {
        Ok(Self)
    }
}

fn response<T: Decode>(message: &[u8], expected: ObjectId) -> Result<T, Setback> {
    let mut reader = Reader::new(message);
    let (encoding, _time, _handle): (NodeId, i64, u32) = (reader.read()?, reader.read()?, reader.read()?);
    let result = StatusCode::from(reader.read::<u32>()?);
    if result.is_bad() {
        return Err(Setback::Fault(result));
    }
    if encoding != expected {
        return Err(StatusCode::BadUnknownResponse.into());
    }
    skip_diagnostics(&mut reader)?;
    let (_strings, _additional): (Vec<String>, Extension) = (reader.read()?, reader.read()?);
    Ok(reader.read()?)
}
