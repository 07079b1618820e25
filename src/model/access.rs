//! The audit record of a client's coming and going. It is stored as JSON, so a name never changes.

use serde::{Deserialize, Serialize};

use super::text::shorten;

/// A client chooses these texts before it has logged in, so it must not choose their size.
const LONGEST_TEXT: usize = 256;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AccessAudit {
    pub step: AccessStep,
    pub succeeded: bool,
    /// The bits of an OPC UA status code.
    pub status: u32,
    pub user: String,
    /// How the user was to be proved, in a log-in that came so far.
    pub proof: Option<Proof>,
    /// The client application's URI.
    pub client: String,
    /// 0 if there is none.
    pub session: u32,
    pub channel: u32,
    /// Of the client's certificate.
    pub thumbprint: String,
    /// In DER, for those who are listening. Only its thumbprint is stored.
    #[serde(skip)]
    pub certificate: Option<Vec<u8>>,
    /// What the client called the request in its own audit log.
    pub audit_entry: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum AccessStep {
    OpenChannel { policy: String },
    Certificate,
    CreateSession { timeout_ms: f64 },
    ActivateSession,
    CloseSession,
    SessionTimeout,
    SessionEnded,
    Cancel { request_handle: u32 },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Proof {
    Anonymous,
    Password,
    Certificate,
}

impl AccessAudit {
    pub(super) fn make_storable(&mut self) {
        for text in [&mut self.user, &mut self.client, &mut self.thumbprint, &mut self.audit_entry] {
            shorten(text, LONGEST_TEXT);
        }
        match &mut self.step {
            AccessStep::OpenChannel { policy } => shorten(policy, LONGEST_TEXT),
            // JSON has no way to write these, and the record could not be read back.
            AccessStep::CreateSession { timeout_ms } if !timeout_ms.is_finite() => *timeout_ms = 0.0,
            _ => {}
        }
    }
}
