//! OPC UA clients, connected and refused, as the status page shows them.

use super::{Text, UtcTime};

/// `application` and `session` are whatever the client chose to send.
#[derive(Debug, Clone)]
pub struct Client {
    pub application: String,
    pub session: String,
    pub user: String,
    pub is_encrypted: bool,
    pub since: UtcTime,
}

/// One client's refusals for one cause.
#[derive(Debug, Clone)]
pub struct RefusedClient {
    /// A certificate's subject, an application or a user: whatever the client chose to send.
    pub client: String,
    pub address: String,
    pub cause: Text,
    pub cure: Text,
    pub count: u64,
    pub last: UtcTime,
}
