//! One connection's secure channel (Part 6, 6.7): frames come in, and requests and frames go out.

use std::sync::Arc;

use opcua_crypto::{SecurityPolicy, random};
use opcua_types::{ByteString, MessageSecurityMode, ObjectId, StatusCode};
use tokio::time::Instant;

use super::asymmetric::{self, Sealed, Unsealed};
use super::frame::{self, HEADER_BYTES, Header, Kind, Piece, Sizes};
use super::symmetric::Tokens;
use super::{Credentials, Failure, Reader, RequestHeader, Response, Security, Writer, decodable};
use crate::ua::limits;
use crate::ua::time::{self, Now};

pub const NONCE_BYTES: usize = 32;
/// A sequence number starts again below 1024, once it is within as much of its largest value.
const SEQUENCE_MARGIN: u32 = 1024;
pub const ISSUE: u32 = 0;
const RENEW: u32 = 1;

decodable! {
    struct OpenRequest {
        header: RequestHeader,
        _version: u32,
        request_type: u32,
        mode: u32,
        nonce: ByteString,
        lifetime: u32,
    }
}

/// What a frame has brought about.
pub enum Received {
    Nothing,
    Opened {
        security: Security,
        response_bytes: usize,
    },
    Request {
        id: u32,
        body: Vec<u8>,
    },
    Closed,
    /// The client hangs up, and says why.
    Error(StatusCode),
}

struct Opened {
    security: Security,
    tokens: Tokens,
    client_nonce: ByteString,
}

/// A request of which more chunks are to come.
struct Partial {
    id: u32,
    body: Vec<u8>,
    chunks: usize,
}

pub struct Channel {
    id: u32,
    credentials: Arc<Credentials>,
    /// None until Hello.
    sizes: Option<Sizes>,
    opened: Option<Opened>,
    last_received: Option<u32>,
    last_sent: u32,
    partial: Option<Partial>,
    /// Only then may a request be large.
    pub is_logged_in: bool,
}

impl Channel {
    pub fn new(id: u32, credentials: Arc<Credentials>) -> Self {
        let (sizes, opened, last_received, partial) = (None, None, None, None);
        Self { id, credentials, sizes, opened, last_received, last_sent: 0, partial, is_logged_in: false }
    }

    /// The header of the frame that `input` begins with; None until enough of it is there.
    pub fn header(&self, input: &[u8]) -> Result<Option<Header>, Failure> {
        let sizes = self.sizes.unwrap_or(Sizes::BEFORE_HELLO);
        input.first_chunk::<HEADER_BYTES>().map(|bytes| Header::parse(bytes, &sizes)).transpose()
    }

    /// Whether receiving this frame takes RSA and a look at the trust store.
    pub fn is_slow(kind: Kind, frame: &[u8]) -> bool {
        kind == Kind::Open && Sealed::parse(frame).is_ok_and(|sealed| sealed.is_secured())
    }

    /// When the channel ends unless it is renewed; None until it is open.
    pub fn deadline(&self) -> Option<Instant> {
        self.opened.as_ref()?.tokens.deadline()
    }

    /// Takes one whole frame. After a failure, the connection has to be closed.
    pub fn receive(
        &mut self,
        kind: Kind,
        frame: &mut [u8],
        now: Now,
        out: &mut Writer,
    ) -> Result<Received, Failure> {
        let received = match (kind, self.sizes) {
            (Kind::Error, _) => Ok(Received::Error(frame::status_of_error(frame))),
            (Kind::Hello, None) => frame::acknowledge(frame, out).map(|sizes| {
                self.sizes = Some(sizes);
                Received::Nothing
            }),
            (Kind::Hello, _) | (_, None) => Err(Failure::protocol(
                StatusCode::BadTcpMessageTypeInvalid,
                "Hello has to come first, and once",
            )),
            (Kind::Open, Some(sizes)) => Sealed::parse(frame).and_then(|sealed| {
                self.open(&sealed, sizes, now, out).map_err(|mut failure| {
                    failure.detail.opening = Some(sealed.policy_uri.to_owned());
                    failure
                })
            }),
            (Kind::Message(piece), _) => {
                self.unseal(frame, now).and_then(|(id, body)| self.gather(piece, id, body))
            }
            (Kind::Close, _) => self.unseal(frame, now).map(|_| Received::Closed),
        };
        received
            .map_err(|failure| failure.by(self.opened.as_ref().and_then(|opened| opened.security.chain())))
    }

    fn open(
        &mut self,
        sealed: &Sealed<'_>,
        sizes: Sizes,
        now: Now,
        out: &mut Writer,
    ) -> Result<Received, Failure> {
        let present = self.opened.as_ref().map(|opened| &opened.security);
        if present.is_some() && sealed.channel != self.id {
            return Err(Failure::protocol(
                StatusCode::BadTcpSecureChannelUnknown,
                "a renewal names another channel",
            ));
        }
        let Unsealed { policy, signer, contents } = sealed.unseal(&self.credentials, present, now.utc)?;
        let (request_id, body) = self.take_sequence_header(&contents)?;
        let request: OpenRequest = Reader::new(body).read()?;
        let mode = self
            .check_open(&request, policy)
            .map_err(|failure| failure.by(signer.as_ref().map(|signer| &signer.chain)))?;

        let security = Security { policy, mode, signer };
        let nonce =
            if security.signer.is_some() { random::byte_string(NONCE_BYTES) } else { ByteString::null() };
        let lifetime = match request.lifetime {
            0 => limits::LONGEST_TOKEN,
            millis => time::revise(millis.into(), limits::SHORTEST_TOKEN, limits::LONGEST_TOKEN),
        };
        let is_new = self.opened.is_none();
        let opened = self.opened.get_or_insert_with(|| Opened {
            tokens: Tokens::new(self.id, &security),
            security: security.clone(),
            client_nonce: ByteString::null(),
        });
        let token = opened.tokens.issue(request.nonce.as_ref(), nonce.as_ref(), lifetime, now.instant);
        opened.client_nonce = request.nonce;
        let response_bytes = sizes.message.min(opened.tokens.room(sizes.send).saturating_mul(sizes.chunks));

        let mut response = Response::new(ObjectId::OpenSecureChannelResponse_Encoding_DefaultBinary);
        response.u32(0).u32(self.id).u32(token).time(now.utc).u32(lifetime.as_millis() as u32).put(&nonce);
        let mut contents = Writer::default();
        contents.u32(next(&mut self.last_sent)).u32(request_id);
        contents.raw(&response.finish(request.header.handle, StatusCode::Good, now.utc));
        let chunk = asymmetric::seal(self.id, &security, &contents.0, &self.credentials);
        out.raw(&chunk.ok_or(StatusCode::BadSecurityChecksFailed)?);
        Ok(if is_new { Received::Opened { security, response_bytes } } else { Received::Nothing })
    }

    /// Returns the mode that the channel is to have.
    fn check_open(
        &self,
        request: &OpenRequest,
        policy: SecurityPolicy,
    ) -> Result<MessageSecurityMode, Failure> {
        if request.header.encoding != ObjectId::OpenSecureChannelRequest_Encoding_DefaultBinary {
            return Err(StatusCode::BadDecodingError.into());
        }
        if request.request_type != if self.opened.is_some() { RENEW } else { ISSUE } {
            let what = "a channel is issued once on a connection, and renewed only there";
            return Err(Failure::protocol(StatusCode::BadRequestTypeInvalid, what));
        }
        // Without security a channel can always be opened, for discovery.
        let mut offers = self.credentials.offers().chain([(SecurityPolicy::None, MessageSecurityMode::None)]);
        let Some((_, mode)) = offers.find(|offer| (offer.0, offer.1 as u32) == (policy, request.mode)) else {
            let mode = ["Invalid", "None", "Sign", "SignAndEncrypt"]
                .get(request.mode as usize)
                .unwrap_or(&"Invalid");
            return Err(Failure::not_offered(
                StatusCode::BadSecurityModeRejected,
                &format!("{policy} {mode}"),
            ));
        };
        if self.opened.as_ref().is_some_and(|opened| opened.security.mode != mode) {
            return Err(Failure::protocol(
                StatusCode::BadSecurityChecksFailed,
                "a renewal changes the security mode",
            ));
        }
        let is_repeated = self.opened.as_ref().is_some_and(|opened| opened.client_nonce == request.nonce);
        if policy != SecurityPolicy::None && (request.nonce.as_ref().len() != NONCE_BYTES || is_repeated) {
            return Err(Failure::protocol(
                StatusCode::BadNonceInvalid,
                "a nonce has to be 32 bytes, and fresh",
            ));
        }
        Ok(mode)
    }

    /// Verifies a chunk. Returns its request's id and its body.
    fn unseal<'a>(&mut self, chunk: &'a mut [u8], now: Now) -> Result<(u32, &'a [u8]), Failure> {
        let Some(opened) = &mut self.opened else {
            return Err(Failure::protocol(
                StatusCode::BadTcpSecureChannelUnknown,
                "a message came before Open",
            ));
        };
        let contents = opened.tokens.unseal(chunk, now.instant)?;
        self.take_sequence_header(contents)
    }

    fn take_sequence_header<'a>(&mut self, contents: &'a [u8]) -> Result<(u32, &'a [u8]), Failure> {
        let mut reader = Reader::new(contents);
        let (number, request_id): (u32, u32) = (reader.read()?, reader.read()?);
        if !self.last_received.replace(number).is_none_or(|last| follows(last, number)) {
            return Err(Failure::protocol(
                StatusCode::BadSequenceNumberInvalid,
                "a chunk is repeated or missing",
            ));
        }
        Ok((request_id, reader.rest()))
    }

    fn gather(&mut self, piece: Piece, id: u32, body: &[u8]) -> Result<Received, Failure> {
        let mut partial = self.partial.take().unwrap_or(Partial { id, body: Vec::new(), chunks: 0 });
        if partial.id != id {
            return Err(Failure::protocol(
                StatusCode::BadDecodingError,
                "the chunks of two requests are mixed",
            ));
        }
        if piece == Piece::Abort {
            return Ok(Received::Nothing);
        }
        let most = if self.is_logged_in { limits::MESSAGE_BYTES } else { limits::MESSAGE_BYTES_BEFORE_LOGIN };
        partial.chunks += 1;
        if partial.body.len() + body.len() > most || partial.chunks > limits::CHUNKS {
            let what = format!("a request has more than {most} bytes or {} chunks", limits::CHUNKS);
            return Err(Failure::protocol(StatusCode::BadRequestTooLarge, &what));
        }
        partial.body.extend_from_slice(body);
        if piece == Piece::Last {
            return Ok(Received::Request { id, body: partial.body });
        }
        self.partial = Some(partial);
        Ok(Received::Nothing)
    }

    /// Appends a response as chunks.
    pub fn send(
        &mut self,
        request_id: u32,
        response: &[u8],
        now: Instant,
        out: &mut Writer,
    ) -> Result<(), Failure> {
        let (Some(opened), Some(sizes)) = (&self.opened, self.sizes) else { return Ok(()) };
        let mut pieces = response.chunks(opened.tokens.room(sizes.send)).peekable();
        while let Some(piece) = pieces.next() {
            let (tag, start) = (if pieces.peek().is_some() { b"MSGC" } else { b"MSGF" }, out.len());
            if opened.tokens.seal(tag, [next(&mut self.last_sent), request_id], piece, now, out).is_none() {
                // It may still be plain text.
                out.0.truncate(start);
                return Err(StatusCode::BadSecurityChecksFailed.into());
            }
        }
        Ok(())
    }
}

pub fn follows(last: u32, number: u32) -> bool {
    last.checked_add(1) == Some(number) || last >= u32::MAX - SEQUENCE_MARGIN && number < SEQUENCE_MARGIN
}

pub fn next(sequence_number: &mut u32) -> u32 {
    *sequence_number = if *sequence_number > u32::MAX - SEQUENCE_MARGIN { 1 } else { *sequence_number + 1 };
    *sequence_number
}
