//! What every request begins with.

use std::time::Duration;

use opcua_types::NodeId;

use super::{Extension, Reader, decodable};

/// The bits of ReturnDiagnostics that ask about operations.
const OPERATION_DIAGNOSTICS: u32 = 0x3E0;

decodable! {
    pub struct RequestHeader {
        /// The request's type, as the id of its binary encoding.
        pub encoding: NodeId,
        pub token: NodeId,
        _timestamp: i64,
        pub handle: u32,
        return_diagnostics: u32,
        pub audit_entry: String,
        timeout_hint: u32,
        _additional: Extension,
    }
}

impl RequestHeader {
    /// The handle of a request whose header cannot be decoded whole; 0 if not even that far.
    pub fn handle_of(request: &[u8]) -> u32 {
        let mut reader = Reader::new(request);
        let before = reader.read::<NodeId>().and(reader.read::<NodeId>()).and(reader.read::<i64>());
        before.and(reader.read()).unwrap_or(0)
    }

    /// How long the client will wait for the response; None for ever.
    pub fn timeout(&self) -> Option<Duration> {
        (self.timeout_hint > 0).then(|| Duration::from_millis(self.timeout_hint.into()))
    }

    pub fn wants_diagnostics(&self) -> bool {
        self.return_diagnostics & OPERATION_DIAGNOSTICS != 0
    }
}
