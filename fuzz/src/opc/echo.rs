//! A real connection task in memory, behind which is a server that only repeats each request.

use std::net::Ipv4Addr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use opcua_types::ObjectId;
use parking_lot::Mutex;
use tokio::io::DuplexStream;
use tokio::task::JoinHandle;

use super::keys;
use crate::model::UtcTime;
use crate::ua::limits;
use crate::ua::wire::connection::{self, Host};
use crate::ua::wire::{Connection, Credentials, Failure, Peer, Responder, Response};

pub const CHANNEL: u32 = 7;
/// A response's type and header, which is all that a ServiceFault has.
pub const FAULT_BYTES: usize = 28;

static CREDENTIALS: LazyLock<Arc<Credentials>> = LazyLock::new(|| Arc::new(keys::credentials()));

pub struct Echo {
    /// Each with its id.
    pub requests: Mutex<Vec<(u32, Vec<u8>)>>,
    /// For each unit of a request's second byte.
    delay: Duration,
}

/// What follows the response's header. The first byte asks for a length of up to a few chunks.
pub fn answer(request: &[u8]) -> Vec<u8> {
    let length = request.first().map_or(0, |first| usize::from(*first).pow(2) * 2);
    let mut answer = request.repeat(length / request.len().max(1) + 1);
    answer.truncate(length + request.len() % 32);
    answer
}

impl Host for Echo {
    fn credentials(&self) -> &Arc<Credentials> {
        &CREDENTIALS
    }

    fn serve(
        self: Arc<Self>,
        peer: Arc<Peer>,
        id: u32,
        request: Vec<u8>,
        is_busy: bool,
    ) -> BoxFuture<'static, ()> {
        self.requests.lock().push((id, request.clone()));
        Box::pin(async move {
            let delay = self.delay * request.get(1).map_or(0, |units| u32::from(*units));
            if !is_busy && !delay.is_zero() {
                tokio::time::sleep(delay).await;
            }
            let mut response = Response::new(ObjectId::ReadResponse_Encoding_DefaultBinary);
            response.raw(&answer(&request));
            Responder { limit: peer.response_bytes, peer, request_id: id, handle: 0 }
                .send(response, UtcTime::MIN);
        })
    }

    fn refused(&self, _: &Connection, failure: &Failure) {
        assert!(failure.status.is_bad() && !failure.detail.cause.en.is_empty());
    }

    fn closed(&self) {}
}

/// `room` is how many bytes can be on their way in each direction.
pub fn connect(
    room: usize,
    is_logged_in: bool,
    delay: Duration,
) -> (Arc<Echo>, DuplexStream, JoinHandle<()>) {
    let (host, (ours, theirs)) =
        (Arc::new(Echo { requests: Mutex::default(), delay }), tokio::io::duplex(room));
    let connection = Arc::new(Connection::new(CHANNEL, Ipv4Addr::LOCALHOST.into()));
    if is_logged_in {
        connection.add_session();
    }
    (host.clone(), ours, tokio::spawn(connection::run(host, connection, theirs, limits::HANDSHAKE)))
}

/// The clock moves only when every task waits for it, so a sleep lets the server finish its work.
pub fn paused(work: impl Future<Output = ()>) {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(work);
}
