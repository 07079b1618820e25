//! A connected client as the services see it, and the way back to it.

use std::net::IpAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use opcua_types::{ObjectId, StatusCode};
use tokio::sync::{Semaphore, SetOnce, mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::{Response, Security};
use crate::model::UtcTime;
use crate::ua::limits;

/// A response, and the id of the request that it answers.
pub type Outgoing = (u32, Vec<u8>);

/// What other tasks know of a connection, from the moment that it is made.
pub struct Connection {
    /// Also its channel's id.
    pub id: u32,
    pub address: IpAddr,
    /// Set once its channel is open.
    pub(super) opened: SetOnce<()>,
    /// The client is behind in reading its responses.
    pub(super) is_backed_up: watch::Sender<bool>,
    /// Only a request that has one of these may take much memory.
    pub large_requests: Arc<Semaphore>,
    pub(super) closing: CancellationToken,
    pub(super) farewell: OnceLock<StatusCode>,
    /// What the client said in an Error, as it left.
    pub(super) complaint: OnceLock<StatusCode>,
    sessions: AtomicUsize,
}

impl Connection {
    pub fn new(id: u32, address: IpAddr) -> Self {
        Self {
            id,
            address,
            opened: SetOnce::new(),
            is_backed_up: watch::Sender::new(false),
            large_requests: Arc::new(Semaphore::new(limits::LARGE_REQUESTS)),
            closing: CancellationToken::new(),
            farewell: OnceLock::new(),
            complaint: OnceLock::new(),
            sessions: AtomicUsize::new(0),
        }
    }

    /// Waits until the client has read most of what it has been sent.
    pub async fn has_caught_up(&self) {
        let _ = self.is_backed_up.subscribe().wait_for(|is_backed_up| !is_backed_up).await;
    }

    /// Has its task tell the client `status`, and hang up.
    pub fn close(&self, status: StatusCode) {
        self.farewell.get_or_init(|| status);
        self.closing.cancel();
    }

    pub fn is_closed(&self) -> bool {
        self.closing.is_cancelled()
    }

    /// Whether an activated session uses it.
    pub fn is_logged_in(&self) -> bool {
        self.sessions.load(Ordering::Relaxed) > 0
    }

    pub fn add_session(&self) {
        self.sessions.fetch_add(1, Ordering::Relaxed);
    }

    pub fn remove_session(&self) {
        self.sessions.fetch_sub(1, Ordering::Relaxed);
    }
}

/// A connection whose channel is open.
pub struct Peer {
    pub connection: Arc<Connection>,
    pub security: Security,
    /// The largest response that its Hello allows.
    pub response_bytes: usize,
    /// Unbounded, but only requests fill it, and none is read while it is backed up.
    pub outbox: mpsc::UnboundedSender<Outgoing>,
}

/// Answers one request.
pub struct Responder {
    pub peer: Arc<Peer>,
    pub request_id: u32,
    /// The client's own name for the request.
    pub handle: u32,
    /// The largest response that the channel and the session allow.
    pub limit: usize,
}

impl Responder {
    pub fn send(self, response: Response, now: UtcTime) {
        if response.len() > self.limit {
            return self.fault(StatusCode::BadResponseTooLarge, now);
        }
        self.finish(response, StatusCode::Good, now);
    }

    pub fn fault(self, status: StatusCode, now: UtcTime) {
        self.finish(Response::new(ObjectId::ServiceFault_Encoding_DefaultBinary), status, now);
    }

    fn finish(self, response: Response, status: StatusCode, now: UtcTime) {
        // If the connection has gone, there is nobody to tell.
        let _ = self.peer.outbox.send((self.request_id, response.finish(self.handle, status, now)));
    }
}
