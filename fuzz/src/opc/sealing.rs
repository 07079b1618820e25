//! A client's side of Part 6, 6.7.2: it lays out, signs and encrypts chunks, and opens the server's.

use opcua_crypto::{AesDerivedKeys, SecurityPolicy};
use opcua_types::{
    ByteString, MessageSecurityMode, OpenSecureChannelRequest, OpenSecureChannelResponse, UAString,
};

use super::keys::{CLIENT, SERVER};
use super::{library, number};

/// Of a symmetric chunk.
const SIGNATURE: usize = 32;
const BLOCK: usize = 16;
const CLEAR: usize = 16;

pub fn frame(tag: &[u8; 4], numbers: &[u32], rest: &[u8]) -> Vec<u8> {
    let numbers: Vec<u8> = numbers.iter().flat_map(|number| number.to_le_bytes()).collect();
    let length = (8 + numbers.len() + rest.len()) as u32;
    [&tag[..], &length.to_le_bytes(), &numbers, rest].concat()
}

pub fn set_length(frame: &mut [u8], length: usize) {
    frame[4..8].copy_from_slice(&(length as u32).to_le_bytes());
}

/// `sizes` are the two buffers, the largest response and its most chunks.
pub fn hello(sizes: [u32; 4]) -> Vec<u8> {
    frame(b"HELF", &[&[0], &sizes[..]].concat(), &library::encode(&UAString::from("opc.tcp://localhost")))
}

fn pad(bytes: &mut Vec<u8>, secured: usize, block: usize) {
    let padding = (block - (secured + 1) % block) % block;
    bytes.extend(std::iter::repeat_n(padding as u8, padding + 1));
}

fn unpad(bytes: &[u8]) -> Option<&[u8]> {
    let size = *bytes.last()?;
    bytes.strip_suffix(&vec![size; usize::from(size) + 1][..])
}

#[derive(Clone, Copy)]
pub struct Suite {
    pub policy: SecurityPolicy,
    pub mode: MessageSecurityMode,
}

impl Suite {
    pub const NONE: Self = Self { policy: SecurityPolicy::None, mode: MessageSecurityMode::None };

    pub fn is_signed(self) -> bool {
        self.policy != SecurityPolicy::None
    }

    fn is_encrypted(self) -> bool {
        self.mode == MessageSecurityMode::SignAndEncrypt
    }

    /// A chunk that lacks only its signature and encryption. `ids` are the channel, the token, the
    /// sequence number and the request.
    pub fn lay_out(self, tag: &[u8; 4], ids: [u32; 4], body: &[u8]) -> Vec<u8> {
        let mut plain = frame(tag, &ids, body);
        if self.is_encrypted() {
            pad(&mut plain, 8 + body.len() + SIGNATURE, BLOCK);
        }
        let length = plain.len() + if self.is_signed() { SIGNATURE } else { 0 };
        set_length(&mut plain, length);
        plain
    }

    /// The body of such a chunk; None if its padding is wrong.
    pub fn body(self, plain: &[u8]) -> Option<&[u8]> {
        if self.is_encrypted() { unpad(&plain[CLEAR..])?.get(8..) } else { plain.get(CLEAR + 8..) }
    }

    pub fn seal(self, keys: Option<&AesDerivedKeys>, plain: &[u8]) -> Vec<u8> {
        let Some(keys) = keys else { return plain.to_vec() };
        let mut signature = [0; SIGNATURE];
        self.policy.symmetric_sign(keys, plain, &mut signature).unwrap();
        let mut chunk = [plain, &signature].concat();
        if self.is_encrypted() {
            let mut cipher = vec![0; chunk.len()];
            self.policy.symmetric_encrypt(keys, &chunk[CLEAR..], &mut cipher).unwrap();
            chunk[CLEAR..].copy_from_slice(&cipher[..plain.len() + SIGNATURE - CLEAR]);
        }
        chunk
    }

    /// The reverse of `seal`, for a chunk that has to be sound.
    pub fn unseal(self, keys: Option<&AesDerivedKeys>, chunk: &[u8]) -> Vec<u8> {
        let mut plain = chunk.to_vec();
        let Some(keys) = keys else { return plain };
        if self.is_encrypted() {
            let mut clear = vec![0; chunk.len()];
            self.policy.symmetric_decrypt(keys, &chunk[CLEAR..], &mut clear).unwrap();
            plain[CLEAR..].copy_from_slice(&clear[..chunk.len() - CLEAR]);
        }
        let signature = plain.split_off(chunk.len() - SIGNATURE);
        self.policy
            .symmetric_verify_signature(keys, &plain, &signature)
            .expect("the server's signature holds");
        plain
    }

    /// `spoil` gets the sequence header, the request and the padding before they are signed.
    pub fn seal_open(
        self,
        channel: u32,
        sequence: u32,
        request: &OpenSecureChannelRequest,
        spoil: impl FnOnce(&mut [u8]),
    ) -> Vec<u8> {
        let shown = |bytes: &[u8]| ByteString { value: self.is_signed().then(|| bytes.to_vec()) };
        let (certificate, thumbprint) = (shown(CLIENT.chain.leaf()), shown(&SERVER.chain.thumbprint()));
        let fields = [ByteString::from(self.policy.to_uri().as_bytes().to_vec()), certificate, thumbprint];
        let mut headers = frame(b"OPNF", &[channel], &fields.map(|field| library::encode(&field)).concat());
        let mut contents = [&sequence.to_le_bytes()[..], &[1, 0, 0, 0], &library::message(request)].concat();
        let mut length = contents.len();
        if self.is_signed() {
            let (block, signature) = (SERVER.key.plain_block_size(self.policy), CLIENT.key.size());
            pad(&mut contents, length + signature, block);
            length = (contents.len() + signature) / block * SERVER.key.size();
        }
        length += headers.len();
        set_length(&mut headers, length);
        spoil(&mut contents);
        if self.is_signed() {
            contents.extend(CLIENT.identity.sign(self.policy, &[&headers[..], &contents].concat()).unwrap());
            contents = SERVER.key.encrypt(self.policy, &contents).unwrap();
        }
        [headers, contents].concat()
    }

    /// Also returns the chunk's sequence number.
    pub fn unseal_open(self, chunk: &[u8]) -> (u32, OpenSecureChannelResponse) {
        let mut rest = &chunk[12..];
        let [policy, ..] = [(); 3].map(|()| library::decode::<ByteString>(&mut rest));
        assert_eq!(policy.as_ref(), self.policy.to_uri().as_bytes());
        let mut contents = rest.to_vec();
        if self.is_signed() {
            contents = CLIENT.identity.decrypt(self.policy, rest).expect("it is encrypted for the client");
            let signature = contents.split_off(contents.len() - SERVER.key.size());
            let signed = [&chunk[..chunk.len() - rest.len()], &contents].concat();
            assert!(SERVER.key.verify(self.policy, &signed, &signature));
            contents = unpad(&contents).expect("it is padded").to_vec();
        }
        (number(&contents, 0), *library::whole(&contents[8..]).into_inner_as().unwrap())
    }
}
