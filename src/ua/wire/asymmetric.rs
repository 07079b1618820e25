//! The chunks that open and renew a channel, which are secured with the two sides' certificates
//! (Part 6, 6.7.2).

use std::sync::Arc;

use opcua_crypto::SecurityPolicy;
use opcua_types::StatusCode;

use super::frame::HEADER_BYTES;
use super::symmetric::{pad, unpad};
use super::{Credentials, Failure, POLICIES, Reader, Security, Signer, Writer};
use crate::model::{Text, UtcTime};
use crate::ua::limits;
use crate::ua::pki::Chain;

/// Padding for a key of more bytes than this needs two bytes to state its length.
const SHORT_KEY_BYTES: usize = 256;
const POLICY_URI_BYTES: usize = 255;

/// An Open chunk as it arrived. Nothing in it can be believed yet.
pub struct Sealed<'a> {
    frame: &'a [u8],
    pub channel: u32,
    pub policy_uri: &'a str,
    certificate: &'a [u8],
    our_thumbprint: &'a [u8],
    secured: &'a [u8],
}

/// An Open chunk whose signature holds.
pub struct Unsealed {
    pub policy: SecurityPolicy,
    pub signer: Option<Arc<Signer>>,
    /// The sequence header and the request.
    pub contents: Vec<u8>,
}

impl<'a> Sealed<'a> {
    pub fn parse(frame: &'a [u8]) -> Result<Self, Failure> {
        let mut reader = Reader::new(&frame[HEADER_BYTES..]);
        let channel = reader.read()?;
        let mut field = || reader.bytes().map(Option::unwrap_or_default);
        let (uri, certificate, our_thumbprint) = (field()?, field()?, field()?);
        let policy_uri = str::from_utf8(uri).ok().filter(|uri| uri.len() <= POLICY_URI_BYTES).unwrap_or("?");
        Ok(Self { frame, channel, policy_uri, certificate, our_thumbprint, secured: reader.rest() })
    }

    /// Whether unsealing it takes RSA and a look at the trust store.
    pub fn is_secured(&self) -> bool {
        self.policy_uri != SecurityPolicy::None.to_uri()
    }

    /// `present` is the security of the channel that is being renewed, if one is.
    pub fn unseal(
        &self,
        credentials: &Credentials,
        present: Option<&Security>,
        now: UtcTime,
    ) -> Result<Unsealed, Failure> {
        let mut known = POLICIES.into_iter().chain([SecurityPolicy::None]);
        let Some(policy) = known.find(|policy| policy.to_uri() == self.policy_uri) else {
            let name = self.policy_uri.rsplit('#').next().unwrap_or_default();
            return Err(Failure::not_offered(StatusCode::BadSecurityPolicyRejected, &format!("{name:?}")));
        };
        if present.is_some_and(|present| present.policy != policy) {
            return Err(forged("a renewal changes the security policy"));
        }
        if policy == SecurityPolicy::None {
            return Ok(Unsealed { policy, signer: None, contents: self.secured.to_vec() });
        }
        let chain = Chain::parse(self.certificate)?;
        let unsealed = self.admit(chain.clone(), credentials, present, now).and_then(|signer| {
            let contents = self.decrypt(policy, &signer, credentials)?;
            Ok(Unsealed { policy, signer: Some(Arc::new(signer)), contents })
        });
        unsealed.map_err(|failure| failure.by(Some(&chain)))
    }

    /// For the client's end of a channel: the contents of the answer to an Open that asked for `wanted`.
    /// The signature has to be that of `wanted`'s signer, whatever certificate the chunk carries.
    pub fn unseal_answer(&self, wanted: &Security, credentials: &Credentials) -> Result<Vec<u8>, Failure> {
        if self.policy_uri != wanted.policy.to_uri() {
            return Err(forged("the answer has another security policy"));
        }
        match &wanted.signer {
            Some(signer) => self.decrypt(wanted.policy, signer, credentials),
            None => Ok(self.secured.to_vec()),
        }
    }

    /// Everything that can be checked before the server's key is used.
    fn admit(
        &self,
        chain: Chain,
        credentials: &Credentials,
        present: Option<&Security>,
        now: UtcTime,
    ) -> Result<Signer, Failure> {
        if present.is_some_and(|present| present.certificate() != Some(chain.leaf())) {
            return Err(forged("a renewal changes the certificate"));
        }
        let key = chain.public_key()?;
        if let Err(distrust) = credentials.check(&chain, now) {
            credentials.trust.iter().for_each(|trust| trust.keep_rejected(&chain, &distrust));
            return Err(distrust.into());
        }
        if self.our_thumbprint != credentials.identity.thumbprint() {
            return Err(Failure::new(
                StatusCode::BadSecurityChecksFailed,
                Text::new(
                    "it expects another certificate of the server",
                    "клиент ожидает другой сертификат сервера",
                ),
                Text::new(
                    "have the client fetch the endpoints again, and trust the server's present certificate",
                    "заново запросите в клиенте конечные точки и доверьте нынешний сертификат сервера",
                ),
            ));
        }
        Ok(Signer { chain, key })
    }

    /// One error for every failure, so that the answer tells nothing about the plain text.
    fn decrypt(
        &self,
        policy: SecurityPolicy,
        signer: &Signer,
        credentials: &Credentials,
    ) -> Result<Vec<u8>, Failure> {
        let own = &credentials.identity;
        let open = || {
            if self.secured.len() > limits::RSA_BLOCKS * own.size() {
                return None;
            }
            let plain = own.decrypt(policy, self.secured)?;
            let (padded, signature) = plain.split_at(plain.len().checked_sub(signer.key.size())?);
            let headers = &self.frame[..self.frame.len() - self.secured.len()];
            signer.key.verify(policy, &[headers, padded].concat(), signature).then_some(())?;
            unpad(padded, own.size() > SHORT_KEY_BYTES).map(<[u8]>::to_vec)
        };
        open().ok_or_else(|| {
            forged("its Open request does not decrypt, or is not signed with its certificate's key")
        })
    }
}

fn forged(what: &str) -> Failure {
    Failure::protocol(StatusCode::BadSecurityChecksFailed, what)
}

/// Makes an Open chunk. `contents` is the sequence header and the response or request.
pub fn seal(
    channel: u32,
    security: &Security,
    contents: &[u8],
    credentials: &Credentials,
) -> Option<Vec<u8>> {
    let (mut out, policy, own) = (Writer::default(), security.policy, &credentials.identity);
    let length = out.raw(b"OPNF").later();
    out.u32(channel).bytes(policy.to_uri().as_bytes());
    let Some(signer) = &security.signer else {
        out.null().null().raw(contents);
        out.fill(length, out.len());
        return Some(out.0);
    };
    let headers = out.bytes(own.certificate()).bytes(&signer.chain.thumbprint()).len();
    let block = signer.key.plain_block_size(policy);
    pad(out.raw(contents), contents.len() + own.size(), block, signer.key.size() > SHORT_KEY_BYTES);
    // The signature covers the length that the frame has once it is encrypted.
    let blocks = (out.len() - headers + own.size()) / block;
    out.fill(length, headers + blocks * signer.key.size());
    let signature = own.sign(policy, &out.0)?;
    let plain = [out.0.split_off(headers), signature].concat();
    out.raw(&signer.key.encrypt(policy, &plain)?);
    Some(out.0)
}
