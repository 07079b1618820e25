//! Reverse connect (Part 6, 7.1.3): the server calls a client, and keeps one unused socket open to it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use opcua_types::StatusCode;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use super::connection::Host;
use super::listener::Connections;
use super::{Connection, Writer, frame};
use crate::ua::limits;

/// An unused socket is replaced after this long, in case a firewall has forgotten it.
const UNUSED_FOR: Duration = Duration::from_secs(300);
const PAUSE_AFTER_USE: Duration = Duration::from_millis(100);
/// After a failure. It doubles with each further one.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// To one client.
const MOST_CONNECTIONS: usize = 16;

/// Whom to call, and who is calling.
pub struct ReverseClient {
    pub address: String,
    pub server_uri: String,
    pub endpoint_url: String,
}

/// The connections made to one client. They end when it is no longer to be called.
#[derive(Default)]
struct Calls(Vec<Arc<Connection>>);

impl Drop for Calls {
    fn drop(&mut self) {
        self.0.iter().for_each(|connection| connection.close(StatusCode::BadConnectionClosed));
    }
}

pub async fn run<H: Host>(host: Arc<H>, connections: Arc<Connections>, callee: ReverseClient) {
    let (mut calls, mut pause, mut is_failing) = (Calls::default(), FIRST_PAUSE, false);
    let (address, mut last_complaint) = (&callee.address, None);
    loop {
        calls.0.retain(|connection| !connection.is_closed());
        if calls.0.len() >= MOST_CONNECTIONS {
            sleep(FIRST_PAUSE).await;
            continue;
        }
        let was_used = match dial(&callee).await {
            Ok(socket) => {
                if std::mem::take(&mut is_failing) {
                    log::info!("reverse connect: {address} answers again");
                }
                let connection = connections.serve(&host, socket, UNUSED_FOR);
                calls.0.extend(connection.clone());
                let was_used = match &connection {
                    Some(connection) => is_taken_up(connection).await,
                    None => false,
                };
                let complaint = connection.and_then(|connection| connection.complaint.get().copied());
                if let Some(status) = complaint.filter(|_| complaint != last_complaint) {
                    log::warn!(
                        "reverse connect: {address} declines with {status}; check that the client \
                         expects the server {}",
                        callee.server_uri
                    );
                }
                last_complaint = complaint;
                was_used
            }
            Err(error) => {
                if !std::mem::replace(&mut is_failing, true) {
                    log::warn!(
                        "reverse connect: cannot reach {address}: {error}; check that the client listens there. \
                         It is called again every few seconds"
                    );
                }
                false
            }
        };
        sleep(if was_used { PAUSE_AFTER_USE } else { pause }).await;
        pause = if was_used { FIRST_PAUSE } else { (pause * 2).min(LONGEST_PAUSE) };
    }
}

async fn dial(callee: &ReverseClient) -> io::Result<TcpStream> {
    let mut socket = timeout(limits::HANDSHAKE, TcpStream::connect(&callee.address)).await??;
    let mut hello = Writer::default();
    frame::reverse_hello(&callee.server_uri, &callee.endpoint_url, &mut hello);
    socket.write_all(&hello.0).await?;
    Ok(socket)
}

/// Waits until the client opens a channel on the connection, or it ends.
async fn is_taken_up(connection: &Connection) -> bool {
    connection.closing.run_until_cancelled(connection.opened.wait()).await;
    connection.opened.initialized()
}
