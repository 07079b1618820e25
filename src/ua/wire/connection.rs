//! The task that joins a channel to its socket, and runs its requests.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use opcua_types::StatusCode;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::channel::{Channel, Received};
use super::frame::{self, Header};
use super::peer::Outgoing;
use super::{Connection, Credentials, Failure, Peer, Writer};
use crate::model::Text;
use crate::ua::limits;
use crate::ua::time::Now;

/// While more than this is unsent, no further request is begun, and none makes a large response.
const BACKED_UP_BYTES: usize = 512 << 10;
/// An emptied buffer keeps no more room than this.
const SPARE_BYTES: usize = 64 << 10;
const READ_BYTES: usize = 4096;
/// Another task can end the last session, and so bring the deadline forward unnoticed.
const LOOK_AGAIN: Duration = Duration::from_secs(30);
/// How long a client gets to read the Error that ends its connection.
const PARTING: Duration = Duration::from_millis(500);

/// The server, as a connection sees it.
pub trait Host: Send + Sync + 'static {
    fn credentials(&self) -> &Arc<Credentials>;

    /// Answers a request through the peer's outbox. With `is_busy`, it takes on nothing that waits.
    fn serve(
        self: Arc<Self>,
        peer: Arc<Peer>,
        id: u32,
        request: Vec<u8>,
        is_busy: bool,
    ) -> BoxFuture<'static, ()>;

    fn refused(&self, connection: &Connection, failure: &Failure);

    /// A connection has ended, and `Connection::is_closed` says so.
    fn closed(&self);
}

enum End {
    /// The client has left, or the socket has failed.
    Gone,
    Told(StatusCode),
    Refused(Failure),
}

impl From<Failure> for End {
    fn from(failure: Failure) -> Self {
        Self::Refused(failure)
    }
}

struct Task<H> {
    host: Arc<H>,
    connection: Arc<Connection>,
    peer: Option<Arc<Peer>>,
    outbox: mpsc::UnboundedSender<Outgoing>,
    input: Vec<u8>,
    /// How much of `input` has been dealt with, and how much of `output` has been sent.
    taken: usize,
    output: Writer,
    sent: usize,
    /// The requests that wait for something. Each has a task of its own, as it may be handed a turn
    /// that other clients queue for, and must then go on however this client behaves. Each gives
    /// its size as it ends.
    running: JoinSet<usize>,
    running_bytes: usize,
    open_by: Instant,
    last_request: Instant,
    /// When the output last was empty or moved.
    last_progress: Instant,
}

/// Serves a connection until it ends. The client has `patience` to open its channel.
pub async fn run<H: Host>(
    host: Arc<H>,
    connection: Arc<Connection>,
    mut socket: impl AsyncRead + AsyncWrite + Unpin,
    patience: Duration,
) {
    let ((outbox, responses), now) = (mpsc::unbounded_channel(), Instant::now());
    let mut task = Task {
        host: host.clone(),
        connection: connection.clone(),
        peer: None,
        outbox,
        input: Vec::new(),
        taken: 0,
        output: Writer::default(),
        sent: 0,
        running: JoinSet::new(),
        running_bytes: 0,
        open_by: now + patience,
        last_request: now,
        last_progress: now,
    };
    // Also if a request panics, the sessions must learn that the connection has gone.
    let ending = Ending(&*host, &connection);
    let Err(end) = task.serve(&mut socket, responses).await;
    task.running.shutdown().await;
    drop(ending);
    let status = match end {
        End::Gone => return,
        End::Told(status) => status,
        End::Refused(failure) => {
            host.refused(&connection, &failure);
            failure.status
        }
    };
    frame::error(status, &mut task.output);
    let _ = timeout(PARTING, part(socket, &task.output.0[task.sent..], status)).await;
}

struct Ending<'a, H: Host>(&'a H, &'a Connection);

impl<H: Host> Drop for Ending<'_, H> {
    fn drop(&mut self) {
        self.1.closing.cancel();
        self.0.closed();
    }
}

async fn part(
    mut socket: impl AsyncRead + AsyncWrite + Unpin,
    last: &[u8],
    status: StatusCode,
) -> std::io::Result<()> {
    socket.write_all(last).await?;
    socket.shutdown().await?;
    // Closing a socket with unread data resets it, and the Error may be lost. One that gives way
    // to another has to go at once all the same.
    if status != StatusCode::BadTcpServerTooBusy {
        tokio::io::copy(&mut socket.take(limits::MESSAGE_BYTES_BEFORE_LOGIN as u64), &mut tokio::io::sink())
            .await?;
    }
    Ok(())
}

impl<H: Host> Task<H> {
    async fn serve(
        &mut self,
        socket: impl AsyncRead + AsyncWrite,
        mut responses: mpsc::UnboundedReceiver<Outgoing>,
    ) -> Result<std::convert::Infallible, End> {
        let (mut reader, mut writer) = tokio::io::split(socket);
        let mut channel = Channel::new(self.connection.id, self.host.credentials().clone());
        let connection = self.connection.clone();
        let mut closing = std::pin::pin!(connection.closing.cancelled());
        let mut alarm = std::pin::pin!(sleep_until(self.open_by));
        loop {
            let has_room = self.output.len() - self.sent < BACKED_UP_BYTES;
            connection.is_backed_up.send_if_modified(|flag| std::mem::replace(flag, !has_room) == has_room);
            let header = channel.header(&self.input[self.taken..])?;
            let whole = header.filter(|header| self.taken + header.length <= self.input.len());
            if whole.is_none() {
                self.make_room_to_read(header);
            }
            // Moving a timer costs something, so one that is early is left to ring in vain.
            let deadline = self.deadline(&channel).0.min(Instant::now() + LOOK_AGAIN);
            if deadline < alarm.deadline() || alarm.is_elapsed() {
                alarm.as_mut().reset(deadline);
            }
            // In this order, requests begin in the order of their arrival, and each response is on
            // its way before the next request is looked at.
            tokio::select! {
                biased;
                () = &mut closing => return Err(connection.farewell.get().map_or(End::Gone, |status| End::Told(*status))),
                () = &mut alarm => self.check_deadline(&channel)?,
                Some((id, response)) = responses.recv(), if has_room => {
                    let now = Instant::now();
                    if self.output.0.is_empty() {
                        self.last_progress = now;
                    }
                    channel.send(id, &response, now, &mut self.output)?;
                }
                written = writer.write(&self.output.0[self.sent..]), if !self.output.0.is_empty() => {
                    self.note_sent(written.ok().filter(|count| *count > 0).ok_or(End::Gone)?);
                }
                Some(ended) = self.running.join_next() => {
                    self.running_bytes -= ended.map_err(|_| End::Told(StatusCode::BadInternalError))?;
                }
                Some(header) = async { whole }, if has_room => channel = self.receive(channel, header).await?,
                read = reader.read_buf(&mut self.input), if whole.is_none() => {
                    read.ok().filter(|count| *count > 0).ok_or(End::Gone)?;
                }
            }
        }
    }

    fn make_room_to_read(&mut self, header: Option<Header>) {
        self.input.drain(..std::mem::take(&mut self.taken));
        let missing = header.map_or(0, |header| header.length - self.input.len());
        self.input.reserve_exact(missing.max(READ_BYTES));
    }

    fn note_sent(&mut self, count: usize) {
        (self.sent, self.last_progress) = (self.sent + count, Instant::now());
        if self.sent * 2 >= self.output.len() {
            self.output.0.drain(..std::mem::take(&mut self.sent));
        }
        if self.output.0.is_empty() {
            self.output.0.shrink_to(SPARE_BYTES);
        }
    }

    /// The next time at which the connection is to be ended, and what the client is then told.
    fn deadline(&self, channel: &Channel) -> (Instant, StatusCode) {
        let Some(expiry) = channel.deadline() else { return (self.open_by, StatusCode::BadTimeout) };
        let idle = (!self.connection.is_logged_in()).then(|| self.last_request + limits::IDLE_BEFORE_LOGIN);
        let stalled = (!self.output.0.is_empty()).then(|| self.last_progress + limits::STALLED);
        match idle.into_iter().chain(stalled).min() {
            Some(sooner) if sooner < expiry => (sooner, StatusCode::BadTimeout),
            _ => (expiry, StatusCode::BadSecureChannelClosed),
        }
    }

    fn check_deadline(&self, channel: &Channel) -> Result<(), End> {
        let (deadline, status) = self.deadline(channel);
        match &self.peer {
            _ if Instant::now() < deadline => Ok(()),
            Some(_) if !self.connection.is_logged_in() => Err(End::Told(status)),
            Some(_) if status == StatusCode::BadTimeout => Err(End::Refused(Failure::new(
                status,
                Text::new("it has stopped reading its responses", "клиент перестал читать ответы"),
                Text::new("check the client and the network", "проверьте клиент и сеть"),
            ))),
            Some(_) => Err(End::Refused(Failure::new(
                status,
                Text::new("it did not renew its channel in time", "клиент не обновил канал вовремя"),
                Text::new("check the client and the network", "проверьте клиент и сеть"),
            ))),
            // A reverse connection that the client had no use for.
            None if self.open_by > self.last_request + limits::HANDSHAKE => Err(End::Gone),
            None => Err(End::Refused(Failure::new(
                status,
                Text::new(
                    "it connected, but opened no channel in time",
                    "клиент подключился, но не открыл канал вовремя",
                ),
                Text::new("check that it is an OPC UA client", "убедитесь, что это клиент OPC UA"),
            ))),
        }
    }

    /// Takes the channel and gives it back, because opening it happens on another thread.
    async fn receive(
        &mut self,
        mut channel: Channel,
        Header { kind, length }: Header,
    ) -> Result<Channel, End> {
        let frame = &mut self.input[self.taken..self.taken + length];
        self.taken += length;
        channel.is_logged_in = self.connection.is_logged_in();
        if self.output.0.is_empty() {
            self.last_progress = Instant::now();
        }
        let received = if Channel::is_slow(kind, frame) {
            let mut frame = frame.to_vec();
            let opening = self.host.credentials().offload(move || {
                let mut answer = Writer::default();
                let received = channel.receive(kind, &mut frame, Now::read(), &mut answer);
                (channel, answer, received)
            });
            let opened = self.connection.closing.run_until_cancelled(opening).await.flatten();
            let (same, answer, received) = opened.ok_or(End::Gone)?;
            channel = same;
            self.output.raw(&answer.0);
            received
        } else {
            channel.receive(kind, frame, Now::read(), &mut self.output)
        };
        match received? {
            Received::Nothing => {}
            Received::Closed => return Err(End::Gone),
            Received::Error(status) => {
                let _ = self.connection.complaint.set(status);
                return Err(End::Gone);
            }
            Received::Opened { security, response_bytes } => {
                let (connection, outbox) = (self.connection.clone(), self.outbox.clone());
                self.peer = Some(Arc::new(Peer { connection, security, response_bytes, outbox }));
                self.last_request = Instant::now();
                let _ = self.connection.opened.set(());
            }
            Received::Request { id, body } => self.begin(id, body),
        }
        Ok(channel)
    }

    fn begin(&mut self, id: u32, request: Vec<u8>) {
        let Some(peer) = self.peer.clone() else { return };
        let most = match self.connection.is_logged_in() {
            true => limits::RUNNING_REQUESTS,
            false => limits::RUNNING_REQUESTS_BEFORE_LOGIN,
        };
        let bytes = request.len();
        self.last_request = Instant::now();
        let is_busy = self.running.len() >= most || self.running_bytes + bytes > limits::RUNNING_BYTES;
        let mut work = self.host.clone().serve(peer, id, request, is_busy);
        // Most requests are answered on the spot.
        if (&mut work).now_or_never().is_none() {
            self.running_bytes += bytes;
            self.running.spawn(work.map(move |()| bytes));
        }
    }
}
