//! One transaction at a time over one connection, which is reopened whenever it must be.

mod im2318;
mod im2318_text;
mod rtu;
mod tcp;

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::native::{self, NativeRead, Transfer};
use super::request::Request;
use super::stream::{Connector, Stream};
use super::{LineError, LineSettings, Station};
use crate::model::{ConverterPort, Transport};
use rtu::Debt;

/// After a failure to open, every meter on the line gets the same answer for this long.
const REOPEN_PAUSE: Duration = Duration::from_millis(250);
/// A socket that stays mute through this many requests may be half-open, and is replaced.
const MUTE_LIMIT: u8 = 2;
/// Bytes that keep trickling in extend the wait to at most this many time-outs.
const MAX_TIMEOUTS_PER_REPLY: u32 = 5;

pub struct Port {
    name: String,
    transport: Transport,
    connector: Connector,
    timeout: Duration,
    stream: Option<Stream>,
    /// Counts the connections made.
    pub connection: u32,
    failed_open: Option<(Instant, LineError)>,
    mute_requests: u8,
    transaction: u16,
    debts: HashMap<u8, Debt>,
    echoes: bool,
    converter: Option<ConverterPort>,
    /// The connection on which the converter's port was chosen.
    port_chosen_on: u32,
    /// A text exchange has begun and not ended well.
    in_mid_text: bool,
    /// A unit sent a frame that answers nothing, so earlier replies may have been off by one.
    pub saw_stray: bool,
}

impl Port {
    pub fn new(
        &LineSettings { name, transport, timeout, converter, .. }: &LineSettings<'_>,
        connector: Connector,
    ) -> Self {
        Self {
            name: name.to_owned(),
            transport,
            connector,
            timeout,
            stream: None,
            connection: 0,
            failed_open: None,
            mute_requests: 0,
            transaction: 0,
            debts: HashMap::new(),
            echoes: false,
            converter,
            port_chosen_on: 0,
            in_mid_text: false,
            saw_stray: false,
        }
    }

    /// Gets ready to send to `station`: connected, and with no reply to an older request to come.
    pub async fn prepare(&mut self, station: &Station) -> Result<(), LineError> {
        if std::mem::take(&mut self.in_mid_text) {
            self.stream = None;
        }
        self.connect(station).await?;
        match self.transport {
            Transport::Serial | Transport::RtuOverTcp => self.fence(station).await,
            Transport::Im2318 => self.choose_port(station).await,
            Transport::Tcp | Transport::Im2318Text => Ok(()),
        }
    }

    /// Sends `request` once, after [`Self::prepare`], and returns the reply's PDU.
    pub async fn exchange(&mut self, station: &Station, request: &Request) -> Result<Vec<u8>, LineError> {
        let reply = if self.is_rtu() {
            self.exchange_rtu(station, request, true).await
        } else {
            self.exchange_tcp(station, request).await
        };
        self.judge(reply)
    }

    /// Sends a device's own read command through the converter, after [`Self::prepare`].
    pub async fn read_native(&mut self, station: &Station, read: NativeRead) -> Transfer {
        let mut transfer = Transfer::default();
        let result = if self.transport == Transport::Im2318Text {
            self.in_mid_text = true;
            let result = self.read_text(station, read, &mut transfer).await;
            self.end_text(result).await
        } else {
            self.read_frames(station, read, &mut transfer).await
        };
        Transfer { error: self.judge(result).err(), ..transfer }
    }

    /// Sends a device's own write command, adding the checksum to `data`.
    pub async fn write_native(
        &mut self,
        station: &Station,
        command: u8,
        data: &[u8],
    ) -> Result<(), LineError> {
        let block = [data, &[native::checksum(data)]].concat();
        if self.transport != Transport::Im2318Text {
            let written = self.write_frame(station, command, &block).await;
            return self.judge(written).map_err(LineError::of_write);
        }
        self.in_mid_text = true;
        let loaded = self.load_buffer(station, &block).await;
        let written =
            if loaded.is_ok() { self.write_text(command, block.len()).await } else { loaded.clone() };
        let written = self.end_text(written).await;
        loaded.and(self.judge(written).map_err(LineError::of_write))
    }

    async fn end_text(&mut self, result: Result<(), LineError>) -> Result<(), LineError> {
        match &result {
            Ok(()) => self.in_mid_text = false,
            Err(error) => self.take_leave(error).await,
        }
        result
    }

    /// For bytes that may hold a device's password, and so stay out of the trace.
    async fn send_secret(&mut self, bytes: &[u8]) -> Result<(), LineError> {
        log::trace!("{} > ({} bytes of a write)", self.name, bytes.len());
        self.stream.as_mut().ok_or_else(not_open)?.send(bytes, self.timeout).await
    }

    /// Function 102 counts blocks in one byte.
    pub fn max_blocks(transport: Transport) -> usize {
        if transport == Transport::Im2318Text { usize::MAX } else { u8::MAX.into() }
    }

    fn is_rtu(&self) -> bool {
        matches!(self.transport, Transport::Serial | Transport::RtuOverTcp)
    }

    /// Decides which failures end the connection.
    fn judge<T>(&mut self, result: Result<T, LineError>) -> Result<T, LineError> {
        let mute = matches!(result, Err(LineError::Timeout(_)));
        self.mute_requests = if mute { self.mute_requests.saturating_add(1) } else { 0 };
        let close = match &result {
            Err(LineError::Broken(_)) => true,
            Err(LineError::Garbled(_)) => !self.is_rtu(),
            _ => self.mute_requests >= MUTE_LIMIT && self.transport != Transport::Serial,
        };
        if close {
            self.stream = None;
        }
        result
    }

    async fn connect(&mut self, station: &Station) -> Result<(), LineError> {
        if let Some(stream) = &mut self.stream {
            match stream.catch_up().and_then(|()| stream.configure(station.serial)) {
                Ok(()) => return Ok(()),
                Err(error) => log::debug!("{}: reopening: {error}", self.name),
            }
            self.stream = None;
        }
        if let Some((at, error)) = &self.failed_open
            && at.elapsed() < REOPEN_PAUSE
        {
            return Err(error.clone());
        }
        let opened = Box::pin(self.connector.open(station.serial, self.timeout)).await;
        self.failed_open = opened.as_ref().err().map(|error| (Instant::now(), error.clone()));
        self.stream = Some(opened?);
        self.connection += 1;
        self.mute_requests = 0;
        // It may be another adapter, so a fence has to show anew whether it echoes.
        self.debts.values_mut().for_each(|debt| debt.settled = false);
        Ok(())
    }
}

fn not_open() -> LineError {
    LineError::Broken("not open".into())
}

struct Hex<'a>(&'a [u8]);

impl std::fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut bytes = self.0.iter();
        bytes.next().map_or(Ok(()), |first| write!(f, "{first:02X}"))?;
        bytes.try_for_each(|byte| write!(f, " {byte:02X}"))
    }
}
