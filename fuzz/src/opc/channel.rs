//! A client that holds the keys, and sends what the input says: chunks, aborts and renewals, sound
//! or spoilt. It keeps its own account of the channel. A request has to come out of the server if
//! its chunks were secured and in sequence, and only then, and it has to be what was sent.

use std::sync::Arc;
use std::time::Duration;

use opcua_crypto::AesDerivedKeys;
use opcua_types::{MessageSecurityMode, OpenSecureChannelRequest, SecurityTokenRequestType};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep, timeout};

use super::echo::{self, CHANNEL, Echo, FAULT_BYTES};
use super::number;
use super::sealing::{self, Suite};
use crate::input::Input;
use crate::ua::limits;
use crate::ua::wire::POLICIES;

const STEPS: usize = 64;
/// The step that renews a secured channel. It is rare, as it takes six uses of a private key.
const SECURED_RENEWAL: u8 = 6;
const SECURED_TOKENS: usize = 3;
const TICK: Duration = Duration::from_millis(1);
const WRAP: u32 = u32::MAX - 1024;

struct Token {
    id: u32,
    accepted_until: Instant,
    ours: Option<AesDerivedKeys>,
    theirs: Option<AesDerivedKeys>,
}

struct Client {
    host: Arc<Echo>,
    socket: DuplexStream,
    suite: Suite,
    buffer: usize,
    is_logged_in: bool,
    started: Instant,
    tokens: Vec<Token>,
    /// The newest token that it has used. Those before it are void.
    used: usize,
    sent: u32,
    received: Option<u32>,
    partial: Option<(u32, Vec<u8>)>,
    last_chunk: Vec<u8>,
    has_ended: bool,
}

pub fn ua_channel(bytes: &[u8]) {
    let mut input = Input::new(bytes);
    let modes = [MessageSecurityMode::Sign, MessageSecurityMode::SignAndEncrypt];
    let suite = match usize::from(input.byte()) {
        choice @ 250.. => Suite { policy: POLICIES[choice % 3], mode: modes[choice % 2] },
        _ => Suite::NONE,
    };
    let (buffer, is_logged_in) = (input.pick(&[8192, 8193, 8207, 20_000, 65_535]), input.below(2) == 0);
    let sent = input.pick(&[0, 50, u32::MAX, u32::MAX - 3, WRAP - 3, WRAP]);
    echo::paused(async {
        let (host, socket, _) = echo::connect(1 << 24, is_logged_in, Duration::ZERO);
        let (tokens, used, received, partial, last_chunk, has_ended) = Default::default();
        let started = Instant::now();
        #[rustfmt::skip]
        let mut client = Client {
            host, socket, suite, buffer, is_logged_in, started, tokens, used, sent, received, partial,
            last_chunk, has_ended,
        };
        let acknowledge = client.exchange(&sealing::hello([buffer as u32, buffer as u32, 0, 0])).await;
        assert!(acknowledge[0].starts_with(b"ACKF"));
        client.open(&mut input).await;
        for _ in 0..STEPS {
            let step = input.byte();
            match step % 8 {
                _ if client.has_ended || input.is_spent() => break,
                6 if !suite.is_signed()
                    || step == SECURED_RENEWAL && client.tokens.len() < SECURED_TOKENS =>
                {
                    client.open(&mut input).await;
                }
                7 => sleep(TICK * input.pick(&[1, 10, 250, 20_000]) * input.byte().into()).await,
                _ => client.chunk(&mut input).await,
            }
        }
    });
}

/// Changes one byte, counted from either end.
fn spoil(bytes: &mut [u8], input: &mut Input) {
    let (place, length) = (input.word(), bytes.len());
    let at = if place % 2 == 0 { place / 2 % length } else { length - 1 - place / 2 % length };
    bytes[at] ^= input.byte().max(1);
}

impl Client {
    /// Returns the frames that come back, less an Error.
    async fn exchange(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        // The server may have hung up, which the read shows.
        let _ = self.socket.write_all(bytes).await;
        let (mut heard, mut frames) = (Vec::new(), Vec::new());
        self.has_ended = timeout(TICK, self.socket.read_to_end(&mut heard)).await.is_ok();
        while !heard.is_empty() {
            let length = number(&heard, 4) as usize;
            assert!((8..=self.buffer).contains(&length), "a frame of {length} bytes");
            frames.push(heard.drain(..length).collect::<Vec<_>>());
        }
        assert!(frames.pop_if(|last| last.starts_with(b"ERRF")).is_none() || self.has_ended);
        frames
    }

    /// Sends what the server has to refuse, or what ends the channel.
    async fn offend(&mut self, bytes: &[u8]) {
        assert!(self.exchange(bytes).await.is_empty(), "it was answered");
        // A length that was made longer has the server wait for the rest.
        let missing = (number(bytes, 4) as usize).saturating_sub(bytes.len());
        if !self.has_ended && missing > 0 {
            assert!(self.exchange(&vec![0; missing]).await.is_empty(), "it was answered");
        }
        assert!(self.host.requests.lock().is_empty(), "a request came of it");
        assert!(self.has_ended, "the channel is still open");
    }

    /// Whether the server has no cause to hang up on a client that is using this token.
    fn is_in_time(&self, token: &Token) -> bool {
        let soon = Instant::now() + TICK * 2;
        soon < token.accepted_until && (self.is_logged_in || soon < self.started + limits::IDLE_BEFORE_LOGIN)
    }

    fn next_number(&self, input: &mut Input) -> u32 {
        match input.byte() {
            ..250 => self.sent.wrapping_add(1),
            250..253 => input.word() as u32 % 1100,
            _ => self.sent.wrapping_add_signed((input.byte() as i8).into()),
        }
    }

    fn follows(&self, sequence: u32) -> bool {
        u64::from(sequence) == u64::from(self.sent) + 1 || self.sent >= WRAP && sequence < 1024
    }

    fn note_received(&mut self, sequence: u32) {
        assert!(self.received.replace(sequence).is_none_or(|last| last + 1 == sequence));
    }

    async fn open(&mut self, input: &mut Input) {
        let (is_first, is_signed) = (self.tokens.is_empty(), self.suite.is_signed());
        let types = [SecurityTokenRequestType::Renew, SecurityTokenRequestType::Issue];
        let nonce = |count: usize| vec![count as u8; 32];
        let mut request = OpenSecureChannelRequest {
            request_type: types[usize::from(is_first)],
            security_mode: self.suite.mode,
            client_nonce: nonce(self.tokens.len()).into(),
            requested_lifetime: input.pick(&[60_000, 0, 1, 1000, 2500, u32::MAX]),
            ..Default::default()
        };
        let (mut suite, mut channel, sequence) = (self.suite, CHANNEL, self.next_number(input));
        let (fault, mut is_faulty) = (input.byte(), true);
        match fault {
            255 => request.request_type = types[usize::from(!is_first)],
            254 => request.security_mode = MessageSecurityMode::Invalid,
            253 if is_signed => request.client_nonce = vec![1; input.below(32)].into(),
            252 if is_signed && !is_first => request.client_nonce = nonce(self.tokens.len() - 1).into(),
            251 if !is_first => channel += 1,
            250 if is_signed && !is_first => (suite, request.security_mode) = (Suite::NONE, Suite::NONE.mode),
            249 if is_signed && !is_first => {
                request.security_mode = match suite.mode {
                    MessageSecurityMode::Sign => MessageSecurityMode::SignAndEncrypt,
                    _ => MessageSecurityMode::Sign,
                }
            }
            248 if is_signed => {}
            247 => {
                // Most bytes of a request may have any value, so nothing is known of the outcome.
                self.exchange(&suite.seal_open(channel, sequence, &request, |plain| spoil(plain, input)))
                    .await;
                self.has_ended = true;
                return assert!(self.host.requests.lock().is_empty());
            }
            _ => is_faulty = !is_first && !self.follows(sequence),
        }
        let mut chunk = suite.seal_open(channel, sequence, &request, |_| {});
        if fault == 248 && is_signed {
            spoil(&mut chunk, input);
        }
        if is_faulty {
            return self.offend(&chunk).await;
        }

        let (now, is_due) = (Instant::now(), self.tokens.last().is_none_or(|token| self.is_in_time(token)));
        let answer = self.exchange(&chunk).await;
        let [answer] = &answer[..] else {
            return assert!(!is_due && self.has_ended, "Open was not answered");
        };
        let (received, response) = suite.unseal_open(answer);
        self.note_received(received);
        let (id, lifetime) = (response.security_token.token_id, response.security_token.revised_lifetime);
        assert!(self.tokens.iter().all(|token| token.id != id), "a token is issued twice");
        let keys = |secret, seed| is_signed.then(|| suite.policy.make_secure_channel_keys(secret, seed));
        let (ours, theirs) = (request.client_nonce.as_ref(), response.server_nonce.as_ref());
        let accepted_until = now + TICK * lifetime * 5 / 4;
        self.tokens.push(Token { id, accepted_until, ours: keys(theirs, ours), theirs: keys(ours, theirs) });
        self.sent = sequence;
    }

    async fn chunk(&mut self, input: &mut Input) {
        let tag = input.pick(&[b"MSGF", b"MSGC", b"MSGF", b"MSGC", b"MSGF", b"MSGC", b"MSGA", b"CLOF"]);
        let place = match input.below(4) {
            0 | 1 => self.tokens.len() - 1,
            2 => self.used,
            _ => input.below(self.tokens.len()),
        };
        let id = match (&self.partial, input.byte()) {
            (Some((id, _)), ..250) => *id,
            (_, any) => any.into(),
        };
        let length = match input.below(4) {
            0 | 1 => input.byte().into(),
            2 => input.word() % self.buffer,
            _ => self.buffer - input.below(100),
        };
        let (token, sequence) = (&self.tokens[place], self.next_number(input));
        let mut plain = self.suite.lay_out(tag, [CHANNEL, token.id, sequence, id], &input.block(length));
        let (fault, is_signed) = (input.byte(), self.suite.is_signed());
        if let 240..248 = fault {
            let length = number(&plain, 4);
            spoil(&mut plain, input);
            sealing::set_length(&mut plain, length as usize);
        }
        let mut chunk = self.suite.seal(token.ours.as_ref(), &plain);
        match fault {
            255 if !self.last_chunk.is_empty() => chunk = self.last_chunk.clone(),
            254 if is_signed => chunk = self.suite.seal(token.theirs.as_ref(), &plain),
            253 if is_signed => {
                let length = 8 + input.word() % (chunk.len() + 32);
                chunk.resize(length + usize::from(length == chunk.len()), 0);
                let length = chunk.len();
                sealing::set_length(&mut chunk, length);
            }
            248..253 if is_signed => spoil(&mut chunk, input),
            _ => return self.judge(&plain, place, chunk).await,
        }
        self.offend(&chunk).await;
    }

    /// Sends a chunk that was secured with the keys of the token at `signer`, as `plain` stood.
    async fn judge(&mut self, plain: &[u8], signer: usize, chunk: Vec<u8>) {
        let [channel, token, sequence, id] = [8, 12, 16, 20].map(|at| number(plain, at));
        let place = self.tokens.iter().position(|known| known.id == token).filter(|place| {
            (*place == signer || !self.suite.is_signed())
                && *place >= self.used
                && Instant::now() <= self.tokens[*place].accepted_until
        });
        let (first_id, mut request) = self.partial.take().unwrap_or((id, Vec::new()));
        let (Some(place), Some(body), [b'M', b'S', b'G', piece @ (b'F' | b'C' | b'A')]) =
            (place, self.suite.body(plain), &plain[..4])
        else {
            return self.offend(&chunk).await;
        };
        request.extend(body);
        let is_too_large = chunk.len() > self.buffer
            || *piece != b'A' && !self.is_logged_in && request.len() > limits::MESSAGE_BYTES_BEFORE_LOGIN;
        if channel != CHANNEL || !self.follows(sequence) || id != first_id || is_too_large {
            return self.offend(&chunk).await;
        }

        // A token that was passed over for a later renewal may have been forgotten.
        let is_kept = place == self.used || place == self.tokens.len() - 1;
        let is_due = is_kept && self.is_in_time(&self.tokens[place]);
        let answer = self.exchange(&chunk).await;
        let came = std::mem::take(&mut *self.host.requests.lock());
        assert!(!(is_due && self.has_ended), "a sound chunk was refused");
        if self.has_ended && came.is_empty() {
            return;
        }
        (self.used, self.sent, self.last_chunk) = (place, sequence, chunk);
        if *piece == b'F' {
            self.check_response(&answer, id, &echo::answer(&request));
            assert!(came == [(id, request)], "what came out is not what was sent");
        } else {
            assert!(came.is_empty() && answer.is_empty(), "a request came out before its last chunk");
            self.partial = (*piece == b'C').then_some((id, request));
        }
    }

    fn check_response(&mut self, chunks: &[Vec<u8>], id: u32, expected: &[u8]) {
        let mut response = Vec::new();
        for (index, chunk) in chunks.iter().enumerate() {
            assert_eq!(&chunk[..4], if index + 1 == chunks.len() { b"MSGF" } else { b"MSGC" });
            let token = self.tokens[self.used..].iter().find(|token| token.id == number(chunk, 12));
            let plain = self.suite.unseal(token.expect("its token is in force").theirs.as_ref(), chunk);
            assert_eq!([number(&plain, 8), number(&plain, 20)], [CHANNEL, id]);
            self.note_received(number(&plain, 16));
            response.extend_from_slice(self.suite.body(&plain).expect("it is padded"));
        }
        assert!(response.get(FAULT_BYTES..) == Some(expected), "the response is not what the server made");
    }
}
