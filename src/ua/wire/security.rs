//! The security that the server offers, and the security that a channel has.

use std::sync::Arc;

use opcua_crypto::SecurityPolicy;
use opcua_types::MessageSecurityMode;
use tokio::sync::Semaphore;

use crate::model::UtcTime;
use crate::ua::pki::{Chain, Distrust, Identity, PeerKey, TrustStore};

/// Those that sign and encrypt, weakest first.
pub const POLICIES: [SecurityPolicy; 3] =
    [SecurityPolicy::Aes128Sha256RsaOaep, SecurityPolicy::Basic256Sha256, SecurityPolicy::Aes256Sha256RsaPss];

/// The server's side of every handshake.
pub struct Credentials {
    pub identity: Identity,
    /// None lets any certificate in, as the demo does.
    pub trust: Option<TrustStore>,
    pub allow_unencrypted: bool,
    /// Handshakes take turns, so that a flood of them leaves the other cores to the polls.
    turn: Arc<Semaphore>,
}

impl Credentials {
    pub fn new(identity: Identity, trust: Option<TrustStore>, allow_unencrypted: bool) -> Self {
        Self { identity, trust, allow_unencrypted, turn: Arc::new(Semaphore::new(1)) }
    }

    /// The policy and mode of each endpoint.
    pub fn offers(&self) -> impl Iterator<Item = (SecurityPolicy, MessageSecurityMode)> + use<> {
        let encrypted = POLICIES.map(|policy| (policy, MessageSecurityMode::SignAndEncrypt));
        let signed = POLICIES.map(|policy| (policy, MessageSecurityMode::Sign));
        let unencrypted = signed.into_iter().chain([(SecurityPolicy::None, MessageSecurityMode::None)]);
        encrypted.into_iter().chain(self.allow_unencrypted.then_some(unencrypted).into_iter().flatten())
    }

    /// It reads files.
    pub fn check(&self, chain: &Chain, now: UtcTime) -> Result<(), Distrust> {
        self.trust.as_ref().map_or(Ok(()), |trust| trust.check(chain, now))
    }

    pub fn check_again(&self, chain: &Chain, now: UtcTime) -> Result<(), Distrust> {
        self.trust.as_ref().map_or(Ok(()), |trust| trust.check_again(chain, now))
    }

    /// A user's certificate is trusted by being in the configuration, unless it is rejected or revoked.
    pub fn check_user(&self, chain: &Chain) -> Result<(), Distrust> {
        self.trust.as_ref().map_or(Ok(()), |trust| trust.check_not_withdrawn(chain))
    }

    /// Runs work that uses RSA or the trust store, off the threads that serve and poll. None if
    /// the server is stopping.
    pub async fn offload<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        let turn = self.turn.clone().acquire_owned().await;
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work()
        });
        task.await.ok()
    }
}

/// A client that has shown a certificate.
pub struct Signer {
    pub chain: Chain,
    pub key: PeerKey,
}

#[derive(Clone)]
pub struct Security {
    pub policy: SecurityPolicy,
    pub mode: MessageSecurityMode,
    /// None with the policy None.
    pub signer: Option<Arc<Signer>>,
}

impl Security {
    pub const NONE: Self =
        Self { policy: SecurityPolicy::None, mode: MessageSecurityMode::None, signer: None };

    pub fn is_encrypted(&self) -> bool {
        self.mode == MessageSecurityMode::SignAndEncrypt
    }

    pub fn certificate(&self) -> Option<&[u8]> {
        self.chain().map(Chain::leaf)
    }

    pub fn chain(&self) -> Option<&Chain> {
        self.signer.as_ref().map(|signer| &signer.chain)
    }
}

impl PartialEq for Security {
    fn eq(&self, other: &Self) -> bool {
        (self.policy, self.mode, self.certificate()) == (other.policy, other.mode, other.certificate())
    }
}
