//! One meter's conversation on a line: a poll, a discovery, a command or a page of an archive.

use std::sync::atomic::Ordering;

use std::time::Duration;

use tokio::sync::MutexGuard;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::native::{NativeRead, Stage, Transfer};
use super::port::Port;
use super::queue::Place;
use super::{LineError, Link, Priority, Registers, Request};

/// How often a read is tried. Silence twice running ends it sooner.
const ATTEMPTS: u32 = 3;

/// A converter is shared with other programs, and is asked this often while it says that it is busy.
const BUSY_ATTEMPTS: u32 = 12;
const BUSY_PAUSE: Duration = Duration::from_millis(250);

#[derive(Default)]
struct Tries {
    failed: u32,
    busy: u32,
    was_silent: bool,
}

impl Tries {
    /// Whether to try once more after `error`.
    async fn again(&mut self, error: &LineError, may_retry: bool) -> bool {
        if error.stage() == Some(Stage::Busy) {
            self.busy += 1;
            tokio::time::sleep(BUSY_PAUSE).await;
            return self.busy < BUSY_ATTEMPTS;
        }
        self.failed += 1;
        let silent_twice = std::mem::replace(&mut self.was_silent, error.is_silence()) && self.was_silent;
        let hopeless =
            error.device_answered() || matches!(error, LineError::Unreachable { .. } | LineError::Expired);
        may_retry && !hopeless && !silent_twice && self.failed < ATTEMPTS
    }
}

pub struct Turn<'a> {
    link: &'a Link,
    place: Place<'a>,
    retry: bool,
    interrupted: bool,
    out_of_step: bool,
    expiry: Option<(Instant, CancellationToken)>,
    writes: u32,
}

impl<'a> Turn<'a> {
    pub(super) fn new(link: &'a Link, priority: Priority) -> Self {
        let place = link.line.queue.place(priority);
        Self { link, place, retry: true, interrupted: false, out_of_step: false, expiry: None, writes: 0 }
    }

    /// For a meter that is probably absent: until it has answered, nothing is tried twice.
    #[must_use]
    pub fn probing(mut self) -> Self {
        self.retry = false;
        self
    }

    /// For a command: its first write is not sent after `deadline`, or once it is `abandoned`.
    #[must_use]
    pub fn expiring(mut self, deadline: Instant, abandoned: CancellationToken) -> Self {
        self.expiry = Some((deadline, abandoned));
        self
    }

    /// Whether, since this was last asked, the meter fell silent or the connection was remade.
    /// Another meter may be answering now.
    pub fn take_interrupted(&mut self) -> bool {
        std::mem::take(&mut self.interrupted)
    }

    /// Fails if a surplus frame showed that replies in this turn may belong to other requests.
    pub fn check_in_step(&mut self) -> Result<(), LineError> {
        if std::mem::take(&mut self.out_of_step) {
            return Err(LineError::Garbled("more replies than requests; is the unit id used twice?"));
        }
        Ok(())
    }

    /// The registers' bytes, high byte first.
    pub async fn read(&mut self, table: Registers, start: u16, count: u16) -> Result<Vec<u8>, LineError> {
        self.ask(&Request::read(table, start, count)).await
    }

    /// Sends a request that changes nothing, retrying as needed, and returns the reply's data.
    pub async fn ask(&mut self, request: &Request) -> Result<Vec<u8>, LineError> {
        let mut tries = Tries::default();
        loop {
            match self.attempt(request).await {
                Err(error) if tries.again(&error, self.retry).await => {}
                other => return other,
            }
        }
    }

    /// The most blocks that one native read can ask for on this line.
    pub fn max_blocks(&self) -> usize {
        Port::max_blocks(self.link.line.transport)
    }

    /// A native read through the converter. One that breaks off is retried only if it brought nothing.
    pub async fn read_blocks(&mut self, read: NativeRead) -> Transfer {
        let mut tries = Tries::default();
        loop {
            let transfer = match self.prepare().await {
                Ok(mut port) => {
                    let transfer = port.read_native(&self.link.station, read).await;
                    self.count(port.connection, transfer.error.as_ref());
                    transfer
                }
                Err(error) => Transfer { blocks: Vec::new(), error: Some(error) },
            };
            match &transfer.error {
                Some(error) if transfer.blocks.is_empty() && tries.again(error, self.retry).await => {}
                _ => return transfer,
            }
        }
    }

    pub async fn read_block(&mut self, command: u8, block_bytes: usize) -> Result<Vec<u8>, LineError> {
        let Transfer { mut blocks, error } =
            self.read_blocks(NativeRead { command, block_bytes, blocks: 1 }).await;
        error.map_or_else(|| Ok(blocks.pop().unwrap_or_default()), Err)
    }

    /// Like [`Self::write`], for a native command. `data` is made anew if the converter was busy.
    pub async fn write_block(&mut self, command: u8, data: impl Fn() -> Vec<u8>) -> Result<(), LineError> {
        let mut tries = Tries::default();
        loop {
            let mut port = self.prepare_write().await?;
            let written = port.write_native(&self.link.station, command, &data()).await;
            self.count(port.connection, written.as_ref().err());
            if !self.was_turned_away(&written, &mut tries).await {
                return written;
            }
        }
    }

    /// Like [`Self::ask`], for a read that moves the device on and so must not be repeated.
    pub async fn ask_once(&mut self, request: &Request) -> Result<Vec<u8>, LineError> {
        self.attempt(request).await
    }

    /// Sends a write exactly once. Only [`LineError::Unconfirmed`] leaves open whether it happened.
    pub async fn write(&mut self, request: &Request) -> Result<(), LineError> {
        let mut tries = Tries::default();
        loop {
            let mut port = self.prepare_write().await?;
            let written = self.exchange(&mut port, request).await.map(drop).map_err(LineError::of_write);
            if !self.was_turned_away(&written, &mut tries).await {
                return written;
            }
        }
    }

    async fn prepare_write(&mut self) -> Result<MutexGuard<'a, Port>, LineError> {
        let port = self.prepare().await?;
        self.check_expiry()?;
        self.writes += 1;
        Ok(port)
    }

    /// A busy converter has passed nothing on, so that write does not count, and can be tried again.
    async fn was_turned_away(&mut self, written: &Result<(), LineError>, tries: &mut Tries) -> bool {
        let Some(busy) = written.as_ref().err().filter(|error| error.stage() == Some(Stage::Busy)) else {
            return false;
        };
        self.writes -= 1;
        tries.again(busy, false).await
    }

    pub fn has_written(&self) -> bool {
        self.writes > 0
    }

    fn check_expiry(&self) -> Result<(), LineError> {
        let over = |(deadline, abandoned): &(Instant, CancellationToken)| {
            Instant::now() >= *deadline || abandoned.is_cancelled()
        };
        if !self.has_written() && self.expiry.as_ref().is_some_and(over) {
            Err(LineError::Expired)
        } else {
            Ok(())
        }
    }

    async fn attempt(&mut self, request: &Request) -> Result<Vec<u8>, LineError> {
        let mut port = self.prepare().await?;
        self.exchange(&mut port, request).await
    }

    /// Waits for the line, and gets it ready for a request.
    async fn prepare(&mut self) -> Result<MutexGuard<'a, Port>, LineError> {
        match self.expiry.as_ref().filter(|_| !self.has_written()) {
            None => self.place.wait().await,
            Some((deadline, abandoned)) => {
                let waited = timeout_at(*deadline, abandoned.run_until_cancelled(self.place.wait())).await;
                waited.ok().flatten().ok_or(LineError::Expired)?;
            }
        }
        let mut port = self.link.line.port.lock().await;
        let prepared = port.prepare(&self.link.station).await;
        prepared.inspect_err(|error| self.count(port.connection, Some(error)))?;
        Ok(port)
    }

    async fn exchange(&mut self, port: &mut Port, request: &Request) -> Result<Vec<u8>, LineError> {
        let reply = port.exchange(&self.link.station, request).await;
        let data = reply.and_then(|pdu| request.data(&pdu).map(<[u8]>::to_vec));
        self.out_of_step |= std::mem::take(&mut port.saw_stray);
        self.count(port.connection, data.as_ref().err());
        data
    }

    fn count(&mut self, connection: u32, error: Option<&LineError>) {
        self.link.requests.fetch_add(1, Ordering::Relaxed);
        if error.is_none_or(LineError::device_answered) {
            self.retry = true;
            let before = self.link.connection.swap(connection, Ordering::Relaxed);
            self.interrupted |= before != connection;
        } else {
            self.link.errors.fetch_add(1, Ordering::Relaxed);
            self.interrupted |= !matches!(error, Some(LineError::Garbled(_)));
        }
    }
}
