//! Why a client is turned away: what it is told, and what the administrator is told.

use opcua_types::StatusCode;
use tokio::time::Instant;

use crate::model::Text;
use crate::ua::pki::{Chain, Distrust};

#[derive(Debug, Clone)]
pub struct Failure {
    /// What the client is told.
    pub status: StatusCode,
    pub detail: Box<Detail>,
}

/// For the log, the status page and the audit trail. A stranger is not shown it.
#[derive(Debug, Clone)]
pub struct Detail {
    /// May be more exact than what the client is told.
    pub status: StatusCode,
    pub cause: Text,
    pub cure: Text,
    /// The certificate that the client showed, if one could be read.
    pub certificate: Option<Chain>,
    /// The security policy that it asked for, if it was opening a channel.
    pub opening: Option<String>,
    /// The refusal is recorded at once, but the client does not hear of it before this.
    pub told_at: Option<Instant>,
}

impl Failure {
    pub fn new(status: StatusCode, cause: Text, cure: Text) -> Self {
        Self {
            status,
            detail: Box::new(Detail { status, cause, cure, certificate: None, opening: None, told_at: None }),
        }
    }

    /// The client did something that no correct client does.
    pub fn protocol(status: StatusCode, what: &str) -> Self {
        Self::new(
            status,
            Text::new(format!("it broke the protocol: {what}"), format!("нарушение протокола: {what}")),
            Text::new(
                "check that it is an OPC UA client using opc.tcp, and that nothing on the way alters its data",
                "убедитесь, что это клиент OPC UA с протоколом opc.tcp и что данные не искажаются в пути",
            ),
        )
    }

    /// The client asked for a security policy or mode that the server does not offer.
    pub fn not_offered(status: StatusCode, what: &str) -> Self {
        Self::new(
            status,
            Text::new(
                format!("it asked for security {what}, which is not offered"),
                format!("запрошен режим защиты {what}, который не предлагается"),
            ),
            Text::new(
                "choose SignAndEncrypt with Basic256Sha256 or an Aes policy in the client; None and Sign need allow_unencrypted = true in [security]",
                "выберите в клиенте SignAndEncrypt с политикой Basic256Sha256 или Aes; для None и Sign нужно allow_unencrypted = true в [security]",
            ),
        )
    }

    #[must_use]
    pub fn by(mut self, certificate: Option<&Chain>) -> Self {
        self.detail.certificate = self.detail.certificate.or_else(|| certificate.cloned());
        self
    }
}

/// Part 4 keeps from a stranger what exactly is wrong with its certificate.
impl From<Distrust> for Failure {
    fn from(Distrust { status, cause, cure }: Distrust) -> Self {
        Self { status: StatusCode::BadSecurityChecksFailed, ..Self::new(status, cause, cure) }
    }
}

/// For a frame that cannot be decoded.
impl From<StatusCode> for Failure {
    fn from(status: StatusCode) -> Self {
        Self::protocol(status, "a frame cannot be decoded")
    }
}
