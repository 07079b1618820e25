//! A connected OPC UA client, as the status page shows it.

use super::UtcTime;

/// `application` and `session` are whatever the client chose to send.
#[derive(Debug, Clone)]
pub struct Client {
    pub application: String,
    pub session: String,
    pub user: String,
    pub is_encrypted: bool,
    pub since: UtcTime,
}
