//! One meter's conversation on a line: a poll, a discovery, a command or a page of an archive.

use std::sync::atomic::Ordering;

use tokio::sync::MutexGuard;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::port::Port;
use super::queue::Place;
use super::{LineError, Link, Priority, Registers, Request};

/// How often a read is tried. Silence twice running ends it sooner.
const ATTEMPTS: u32 = 3;

pub struct Turn<'a> {
    link: &'a Link,
    place: Place<'a>,
    retry: bool,
    interrupted: bool,
    out_of_step: bool,
    expiry: Option<(Instant, CancellationToken)>,
    has_written: bool,
}

impl<'a> Turn<'a> {
    pub(super) fn new(link: &'a Link, priority: Priority) -> Self {
        let place = link.line.queue.place(priority);
        Self {
            link,
            place,
            retry: true,
            interrupted: false,
            out_of_step: false,
            expiry: None,
            has_written: false,
        }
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
        let mut was_silent = false;
        let mut attempt = 0;
        loop {
            attempt += 1;
            let error = match self.attempt(request).await {
                Ok(data) => return Ok(data),
                Err(error) => error,
            };
            let silent = matches!(error, LineError::Timeout(_));
            let hopeless = error.device_answered()
                || matches!(error, LineError::Unreachable { .. } | LineError::Expired);
            if hopeless || !self.retry || attempt == ATTEMPTS || silent && was_silent {
                return Err(error);
            }
            was_silent = silent;
        }
    }

    /// Like [`Self::ask`], for a read that moves the device on and so must not be repeated.
    pub async fn ask_once(&mut self, request: &Request) -> Result<Vec<u8>, LineError> {
        self.attempt(request).await
    }

    /// Sends a write exactly once. Only [`LineError::Unconfirmed`] leaves open whether it happened.
    pub async fn write(&mut self, request: &Request) -> Result<(), LineError> {
        let mut port = self.prepare().await?;
        self.check_expiry()?;
        self.has_written = true;
        match self.exchange(&mut port, request).await {
            Err(error) if !matches!(error, LineError::Refused { .. }) || !error.device_answered() => {
                Err(error.unconfirmed())
            }
            other => other.map(drop),
        }
    }

    pub fn has_written(&self) -> bool {
        self.has_written
    }

    fn check_expiry(&self) -> Result<(), LineError> {
        let over = |(deadline, abandoned): &(Instant, CancellationToken)| {
            Instant::now() >= *deadline || abandoned.is_cancelled()
        };
        if !self.has_written && self.expiry.as_ref().is_some_and(over) {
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
        match self.expiry.as_ref().filter(|_| !self.has_written) {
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
