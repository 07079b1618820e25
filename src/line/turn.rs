//! One meter's conversation on a line: a poll, a discovery, a command or a page of an archive.

use std::sync::atomic::Ordering;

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
}

impl<'a> Turn<'a> {
    pub(super) fn new(link: &'a Link, priority: Priority) -> Self {
        let place = link.line.queue.place(priority);
        Self { link, place, retry: true, interrupted: false, out_of_step: false }
    }

    /// For a meter that is probably absent: until it has answered, nothing is tried twice.
    #[must_use]
    pub fn probing(mut self) -> Self {
        self.retry = false;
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
            let hopeless = error.device_answered() || matches!(error, LineError::Unreachable { .. });
            if hopeless || !self.retry || attempt == ATTEMPTS || silent && was_silent {
                return Err(error);
            }
            was_silent = silent;
        }
    }

    async fn attempt(&mut self, request: &Request) -> Result<Vec<u8>, LineError> {
        let Link { line, station, .. } = self.link;
        self.place.wait().await;
        let mut port = line.port.lock().await;
        let reply = match port.prepare(station).await {
            Ok(()) => port.exchange(station, request).await,
            Err(error) => Err(error),
        };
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
