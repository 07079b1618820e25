//! The envelope that certificates and revocation lists share, and the check of its signature.

use rsa::pkcs1::RsaPssParamsOwned;
use rsa::sha2::digest::FixedOutputReset;
use rsa::sha2::{Digest, Sha256, Sha384, Sha512};
use rsa::{Pss, PublicKey};
use sha1::Sha1;
use x509_cert::der::asn1::{AnyRef, BitString};
use x509_cert::der::oid::db::rfc5912 as oid;
use x509_cert::der::{self, Decode, Encode, Tag};
use x509_cert::spki::AlgorithmIdentifierOwned;

/// SHA-256 of an encoding, to know it by.
pub type Fingerprint = [u8; 32];

pub fn fingerprint(bytes: &[u8]) -> Fingerprint {
    Sha256::digest(bytes).into()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Strength {
    /// RSA with SHA-256 or better.
    Strong,
    /// SHA-1 or MD5, for which two documents can be made to share a signature.
    Weak,
    Unsupported,
}

#[derive(Clone, Copy)]
enum Scheme {
    Pkcs1(Hash),
    Pss { hash: Hash, salt: usize },
}

#[derive(Clone, Copy)]
enum Hash {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

pub struct Signed {
    /// Of the whole envelope.
    pub fingerprint: Fingerprint,
    /// The signed part, exactly as it came.
    pub body: Vec<u8>,
    pub algorithm: AlgorithmIdentifierOwned,
    signature: BitString,
}

impl Signed {
    pub fn parse(der: &[u8]) -> der::Result<Self> {
        let [body, algorithm, signature] = Vec::<AnyRef>::from_der(der)?[..] else {
            return Err(Tag::Sequence.value_error());
        };
        Ok(Self {
            fingerprint: fingerprint(der),
            body: body.to_der()?,
            algorithm: algorithm.decode_as()?,
            signature: signature.decode_as()?,
        })
    }

    pub fn strength(&self) -> Strength {
        match self.scheme() {
            Some(Scheme::Pkcs1(Hash::Sha1) | Scheme::Pss { hash: Hash::Sha1, .. }) => Strength::Weak,
            Some(_) => Strength::Strong,
            None if self.algorithm.oid == oid::MD_5_WITH_RSA_ENCRYPTION => Strength::Weak,
            None => Strength::Unsupported,
        }
    }

    pub fn can_be_checked(&self) -> bool {
        self.scheme().is_some()
    }

    pub fn is_signed_with(&self, key: &PublicKey) -> bool {
        let (Some(scheme), Some(signature)) = (self.scheme(), self.signature.as_bytes()) else {
            return false;
        };
        let body = &self.body;
        let outcome = match scheme {
            Scheme::Pkcs1(Hash::Sha1) => key.pkcs1v15_verify::<Sha1>(body, signature),
            Scheme::Pkcs1(Hash::Sha256) => key.pkcs1v15_verify::<Sha256>(body, signature),
            Scheme::Pkcs1(Hash::Sha384) => key.pkcs1v15_verify::<Sha384>(body, signature),
            Scheme::Pkcs1(Hash::Sha512) => key.pkcs1v15_verify::<Sha512>(body, signature),
            Scheme::Pss { hash: Hash::Sha1, salt } => verify_pss::<Sha1>(key, salt, body, signature),
            Scheme::Pss { hash: Hash::Sha256, salt } => verify_pss::<Sha256>(key, salt, body, signature),
            Scheme::Pss { hash: Hash::Sha384, salt } => verify_pss::<Sha384>(key, salt, body, signature),
            Scheme::Pss { hash: Hash::Sha512, salt } => verify_pss::<Sha512>(key, salt, body, signature),
        };
        outcome.is_ok()
    }

    fn scheme(&self) -> Option<Scheme> {
        match self.algorithm.oid {
            oid::SHA_1_WITH_RSA_ENCRYPTION => Some(Scheme::Pkcs1(Hash::Sha1)),
            oid::SHA_256_WITH_RSA_ENCRYPTION => Some(Scheme::Pkcs1(Hash::Sha256)),
            oid::SHA_384_WITH_RSA_ENCRYPTION => Some(Scheme::Pkcs1(Hash::Sha384)),
            oid::SHA_512_WITH_RSA_ENCRYPTION => Some(Scheme::Pkcs1(Hash::Sha512)),
            oid::ID_RSASSA_PSS => self.pss_scheme(),
            _ => None,
        }
    }

    fn pss_scheme(&self) -> Option<Scheme> {
        let encoded = self.algorithm.parameters.as_ref()?.to_der().ok()?;
        let parameters = RsaPssParamsOwned::try_from(encoded.as_slice()).ok()?;
        // The crate makes the mask with the message's hash.
        if parameters.mask_gen.parameters?.oid != parameters.hash.oid {
            return None;
        }
        let hashes = [
            (oid::ID_SHA_1, Hash::Sha1),
            (oid::ID_SHA_256, Hash::Sha256),
            (oid::ID_SHA_384, Hash::Sha384),
            (oid::ID_SHA_512, Hash::Sha512),
        ];
        let named = parameters.hash.oid;
        let (_, hash) = hashes.into_iter().find(|(id, _)| id.as_bytes() == named.as_bytes())?;
        Some(Scheme::Pss { hash, salt: parameters.salt_len.into() })
    }
}

fn verify_pss<D: Digest + FixedOutputReset>(
    key: &PublicKey,
    salt: usize,
    body: &[u8],
    signature: &[u8],
) -> rsa::Result<()> {
    key.verify(Pss::<D>::new_with_salt(salt), &D::digest(body), signature)
}
