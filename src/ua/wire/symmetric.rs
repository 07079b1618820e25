//! A channel's tokens, and the chunks that are secured with their keys (Part 6, 6.7.2).

use std::collections::VecDeque;
use std::time::Duration;

use opcua_crypto::{AesDerivedKeys, SecurityPolicy};
use opcua_types::{MessageSecurityMode, StatusCode};
use tokio::time::Instant;

use super::{Failure, Reader, Security, Writer, frame};

/// The frame's header, the channel's id and the token's id, which are never encrypted.
const CLEAR_BYTES: usize = 16;
const SEQUENCE_BYTES: usize = 8;
/// Both are the same for every policy that we offer.
const SIGNATURE_BYTES: usize = 32;
const BLOCK_BYTES: usize = 16;
/// A client that renews again and again without using the new tokens loses those in between.
const MOST_TOKENS: usize = 4;

struct Keys {
    client: AesDerivedKeys,
    server: AesDerivedKeys,
}

struct Token {
    id: u32,
    /// We send under it until then.
    expires: Instant,
    /// Part 4 has it accepted for a quarter of its lifetime longer, for messages on their way.
    accepted_until: Instant,
    keys: Option<Keys>,
}

pub struct Tokens {
    channel: u32,
    policy: SecurityPolicy,
    is_encrypted: bool,
    /// The first is the latest that the client has used; any others were issued after it.
    tokens: VecDeque<Token>,
}

impl Tokens {
    pub fn new(channel: u32, security: &Security) -> Self {
        let is_encrypted = security.mode == MessageSecurityMode::SignAndEncrypt;
        Self { channel, policy: security.policy, is_encrypted, tokens: VecDeque::new() }
    }

    /// Returns the new token's id.
    pub fn issue(
        &mut self,
        client_nonce: &[u8],
        server_nonce: &[u8],
        lifetime: Duration,
        now: Instant,
    ) -> u32 {
        let id = self.tokens.back().map_or(1, |latest| latest.id.wrapping_add(1).max(1));
        let keys = (self.policy != SecurityPolicy::None).then(|| Keys {
            client: self.policy.make_secure_channel_keys(server_nonce, client_nonce),
            server: self.policy.make_secure_channel_keys(client_nonce, server_nonce),
        });
        if self.tokens.len() == MOST_TOKENS {
            self.tokens.remove(1);
        }
        self.tokens.push_back(Token {
            id,
            expires: now + lifetime,
            accepted_until: now + lifetime * 5 / 4,
            keys,
        });
        id
    }

    /// For the client's end of a channel: takes the token that the server has issued. With the
    /// nonces exchanged, chunks are sealed with the client's keys and verified with the server's.
    pub fn adopt(
        &mut self,
        id: u32,
        own_nonce: &[u8],
        server_nonce: &[u8],
        lifetime: Duration,
        now: Instant,
    ) {
        self.issue(server_nonce, own_nonce, lifetime, now);
        if let Some(token) = self.tokens.back_mut() {
            token.id = id;
        }
    }

    /// When the last token runs out, and the channel with it.
    pub fn deadline(&self) -> Option<Instant> {
        self.tokens.iter().map(|token| token.accepted_until).max()
    }

    /// How much of a response fits in a chunk of `chunk_bytes`.
    pub fn room(&self, chunk_bytes: usize) -> usize {
        let secured = chunk_bytes - CLEAR_BYTES;
        match (self.policy, self.is_encrypted) {
            (SecurityPolicy::None, _) => secured - SEQUENCE_BYTES,
            (_, false) => secured - SEQUENCE_BYTES - SIGNATURE_BYTES,
            (_, true) => secured / BLOCK_BYTES * BLOCK_BYTES - SEQUENCE_BYTES - SIGNATURE_BYTES - 1,
        }
    }

    /// Verifies a chunk, decrypting it in place. Returns its sequence header and its body.
    pub fn unseal<'a>(&mut self, chunk: &'a mut [u8], now: Instant) -> Result<&'a [u8], Failure> {
        let mut ids = Reader::new(&chunk[frame::HEADER_BYTES..]);
        let (channel, token): (u32, u32) = (ids.read()?, ids.read()?);
        if channel != self.channel {
            return Err(Failure::protocol(
                StatusCode::BadTcpSecureChannelUnknown,
                "a chunk names another channel",
            ));
        }
        let Some(place) =
            self.tokens.iter().position(|known| known.id == token && now <= known.accepted_until)
        else {
            return Err(Failure::protocol(
                StatusCode::BadSecureChannelTokenUnknown,
                "a token is unknown or expired",
            ));
        };
        let contents = match &self.tokens[place].keys {
            None => Some(&chunk[CLEAR_BYTES..]),
            Some(keys) => self.verify(&keys.client, chunk),
        };
        let contents = contents.ok_or_else(|| {
            Failure::protocol(StatusCode::BadSecurityChecksFailed, "a chunk's signature is wrong")
        })?;
        self.tokens.drain(..place);
        Ok(contents)
    }

    fn verify<'a>(&self, keys: &AesDerivedKeys, chunk: &'a mut [u8]) -> Option<&'a [u8]> {
        if self.is_encrypted {
            self.cipher(&mut chunk[CLEAR_BYTES..], |policy, from, to| {
                policy.symmetric_decrypt(keys, from, to)
            })?;
        }
        let (signed, signature) = chunk.split_at(chunk.len().checked_sub(SIGNATURE_BYTES)?);
        self.policy.symmetric_verify_signature(keys, signed, signature).ok()?;
        let contents = signed.get(CLEAR_BYTES..)?;
        if self.is_encrypted { unpad(contents, false) } else { Some(contents) }
    }

    /// Appends one chunk of a response. None if the cryptography fails.
    pub fn seal(
        &self,
        tag: &[u8; 4],
        sequence: [u32; 2],
        body: &[u8],
        now: Instant,
        out: &mut Writer,
    ) -> Option<()> {
        let token = self.tokens.iter().find(|token| now < token.expires).or(self.tokens.back())?;
        let start = out.len();
        frame::write(out, tag, |out| {
            out.u32(self.channel).u32(token.id).u32(sequence[0]).u32(sequence[1]).raw(body);
            if self.is_encrypted {
                pad(out, SEQUENCE_BYTES + body.len() + SIGNATURE_BYTES, BLOCK_BYTES, false);
            }
            if token.keys.is_some() {
                out.raw(&[0; SIGNATURE_BYTES]);
            }
        });
        let Some(Keys { server: keys, .. }) = &token.keys else { return Some(()) };
        let chunk = &mut out.0[start..];
        let (signed, signature) = chunk.split_at_mut(chunk.len() - SIGNATURE_BYTES);
        self.policy.symmetric_sign(keys, signed, signature).ok()?;
        if self.is_encrypted {
            self.cipher(&mut chunk[CLEAR_BYTES..], |policy, from, to| {
                policy.symmetric_encrypt(keys, from, to)
            })?;
        }
        Some(())
    }

    /// The library's ciphers do not work in place, and want a spare block of room.
    fn cipher<E>(
        &self,
        data: &mut [u8],
        apply: impl FnOnce(SecurityPolicy, &[u8], &mut [u8]) -> Result<usize, E>,
    ) -> Option<()> {
        let mut result = vec![0; data.len() + BLOCK_BYTES];
        apply(self.policy, data, &mut result).ok()?;
        data.copy_from_slice(&result[..data.len()]);
        Some(())
    }
}

/// Appends the chunk's PaddingSize, Padding and ExtraPaddingSize fields, so that they and
/// `other_bytes` make whole blocks.
pub fn pad(out: &mut Writer, other_bytes: usize, block: usize, is_wide: bool) {
    let filled = other_bytes + 1 + usize::from(is_wide);
    let padding = filled.next_multiple_of(block) - filled;
    out.0.resize(out.len() + 1 + padding, padding as u8);
    if is_wide {
        out.u8((padding >> 8) as u8);
    }
}

/// What comes before those fields; None if they are not well formed.
pub fn unpad(padded: &[u8], is_wide: bool) -> Option<&[u8]> {
    let (high, padded) = if is_wide { padded.split_last()? } else { (&0, padded) };
    let low = *padded.last()?;
    let padding = usize::from(u16::from_be_bytes([*high, low]));
    let (contents, fields) = padded.split_at(padded.len().checked_sub(padding + 1)?);
    fields.iter().all(|byte| *byte == low).then_some(contents)
}
