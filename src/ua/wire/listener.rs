//! Takes connections, and keeps their number within the limit.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use opcua_types::StatusCode;
use parking_lot::Mutex;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};

use super::connection::{self, Host};
use super::{Connection, Failure};
use crate::model::Text;
use crate::ua::limits;

/// After this much silence, the system checks that the other end is still there.
const PROBE_AFTER: Duration = Duration::from_secs(30);
const PROBE_EVERY: Duration = Duration::from_secs(5);
/// The pause after a failed accept, which usually means that the process is out of sockets.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);

struct ConnectionTable {
    /// Oldest first.
    open: VecDeque<Arc<Connection>>,
    last_id: u32,
}

pub struct Connections(Mutex<ConnectionTable>);

impl Connections {
    pub fn new() -> Self {
        // Part 6 wants a channel's id to be unlikely to repeat after a restart.
        Self(Mutex::new(ConnectionTable { open: VecDeque::new(), last_id: fastrand::u32(..1 << 30) }))
    }

    /// Starts serving `socket`. The client has `patience` to open its channel.
    pub fn serve<H: Host>(
        &self,
        host: &Arc<H>,
        socket: TcpStream,
        patience: Duration,
    ) -> Option<Arc<Connection>> {
        let address = socket.peer_addr().ok()?.ip().to_canonical();
        // Without the first, the end of a response would wait for the client's acknowledgement.
        let _ = socket.set_nodelay(true);
        let _ = SockRef::from(&socket)
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER).with_interval(PROBE_EVERY));
        let (connection, displaced) = self.add(address);
        if let Some(displaced) = displaced {
            displaced.close(StatusCode::BadTcpServerTooBusy);
            host.refused(&displaced, &crowded());
        }
        tokio::spawn(connection::run(host.clone(), connection.clone(), socket, patience));
        Some(connection)
    }

    /// Also returns the connection that has to give way, if one has.
    fn add(&self, address: IpAddr) -> (Arc<Connection>, Option<Arc<Connection>>) {
        let mut table = self.0.lock();
        table.open.retain(|connection| !connection.is_closed());
        table.last_id = table.last_id.wrapping_add(1).max(1);
        let connection = Arc::new(Connection::new(table.last_id, address));
        table.open.push_back(connection.clone());
        let displaced =
            (table.open.len() > limits::CONNECTIONS).then(|| least_deserving(&table.open)).flatten();
        (connection, displaced)
    }

    pub fn close_all(&self, status: StatusCode) {
        self.0.lock().open.drain(..).for_each(|connection| connection.close(status));
    }
}

/// Of those that have not logged in, the oldest from the address that has the most.
fn least_deserving(open: &VecDeque<Arc<Connection>>) -> Option<Arc<Connection>> {
    let strangers = || open.iter().filter(|connection| !connection.is_logged_in());
    let mut counts = HashMap::<IpAddr, usize>::new();
    strangers().for_each(|connection| *counts.entry(connection.address).or_default() += 1);
    let most = counts.values().max()?;
    strangers().find(|connection| counts.get(&connection.address) == Some(most)).cloned()
}

fn crowded() -> Failure {
    let most = limits::CONNECTIONS;
    Failure::new(
        StatusCode::BadTcpServerTooBusy,
        Text::new(
            format!("it had not logged in, and gave way because {most} connections are open"),
            format!("клиент не вошёл и уступил место, так как открыто {most} соединений"),
        ),
        Text::new("find the program that opens so many", "найдите программу, которая открывает их так много"),
    )
}

pub async fn run<H: Host>(host: Arc<H>, connections: Arc<Connections>, listener: TcpListener) {
    let mut is_failing = false;
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                is_failing = false;
                connections.serve(&host, socket, limits::HANDSHAKE);
                // Lets one that gave way close its socket before the next is taken.
                tokio::task::yield_now().await;
            }
            Err(error) => {
                if !std::mem::replace(&mut is_failing, true) {
                    log::warn!("cannot take an OPC UA connection: {error}");
                }
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
