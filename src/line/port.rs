//! One transaction at a time over one connection, which is reopened whenever it must be.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::request::Request;
use super::stream::{Connector, Stream};
use super::{LineError, Station, mbap, rtu};
use crate::model::Transport;

/// After a failure to open, every meter on the line gets the same answer for this long.
const REOPEN_PAUSE: Duration = Duration::from_millis(250);
/// A socket that stays mute through this many requests may be half-open, and is replaced.
const MUTE_LIMIT: u8 = 2;
/// How long a line must be quiet after a bad CRC before we stop hoping for a sound frame.
const QUIET_AFTER_CORRUPTION: Duration = Duration::from_millis(50);
/// More than any run of RTU frames that one request can bring.
const MAX_RTU_BYTES: usize = 4096;
/// Bytes that keep trickling in extend the wait to at most this many time-outs.
const MAX_TIMEOUTS_PER_REPLY: u32 = 5;

/// What an RTU unit may still send us. A unit that is not listed has never been heard.
#[derive(Default)]
struct Debt {
    /// Every request to the unit has had its reply.
    settled: bool,
    /// Fences sent since it was last settled.
    fences: usize,
    /// A request of this process is unanswered, so an exception may belong to it.
    unanswered: bool,
}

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
    /// A unit sent a frame that answers nothing, so earlier replies may have been off by one.
    pub saw_stray: bool,
}

impl Port {
    pub fn new(name: &str, transport: Transport, connector: Connector, timeout: Duration) -> Self {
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
            saw_stray: false,
        }
    }

    /// Gets ready to send to `station`: connected, and with no reply to an older request to come.
    pub async fn prepare(&mut self, station: &Station) -> Result<(), LineError> {
        self.connect(station).await?;
        if !self.is_rtu() {
            return Ok(());
        }
        let debt = self.debts.entry(station.unit).or_default();
        if debt.settled {
            return Ok(());
        }
        let (fence, exceptions) = (station.fence.request(debt.fences), !debt.unanswered);
        debt.fences += 1;
        let fenced = self.exchange_rtu(station, &fence, exceptions).await;
        self.saw_stray = false;
        self.judge(fenced).map(drop)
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

    /// The time that `bytes` take on a serial line, and nothing on a socket.
    fn wire_time(&self, station: &Station, bytes: f64) -> Duration {
        if self.transport != Transport::Serial {
            return Duration::ZERO;
        }
        let bits = bytes * f64::from(station.serial.bits_per_character());
        Duration::from_secs_f64(bits / f64::from(station.serial.baud))
    }

    async fn exchange_rtu(
        &mut self,
        station: &Station,
        request: &Request,
        exceptions: bool,
    ) -> Result<Vec<u8>, LineError> {
        let sent = rtu::frame(station.unit, &request.pdu);
        // Frames are 3.5 characters apart, and 1.75 ms at the least.
        let gap = self.wire_time(station, 3.5);
        let sending = self.wire_time(station, sent.len() as f64);
        let longest = self.wire_time(station, 256.0) + self.timeout * MAX_TIMEOUTS_PER_REPLY;
        let stream = self.stream.as_mut().ok_or_else(not_open)?;
        if !gap.is_zero() {
            sleep_until(stream.last_byte + gap.max(Duration::from_micros(1750))).await;
            stream.catch_up()?;
        }
        let expect = rtu::Expect { exceptions, echo: self.echoes };
        let stale = rtu::scan(&stream.received, &sent, request, expect);
        self.saw_stray |= stale.stray || stale.reply.is_some();
        stream.received.clear();

        // Set before sending, so that it also holds if this future is dropped.
        let debt = self.debts.entry(station.unit).or_default();
        (debt.settled, debt.unanswered) = (false, true);
        log::trace!("{} > {}", self.name, Hex(&sent));
        stream.send(&sent, self.timeout).await?;

        let start = Instant::now() + sending;
        let mut deadline = start + self.timeout;
        let mut scan = rtu::Scan::default();
        while scan.reply.is_none()
            && stream.received.len() < MAX_RTU_BYTES
            && stream.receive(deadline).await?
        {
            scan = rtu::scan(&stream.received, &sent, request, expect);
            let wait = if scan.corrupt { QUIET_AFTER_CORRUPTION + gap } else { self.timeout };
            deadline = (Instant::now().max(start) + wait).min(start + longest);
        }
        if !stream.received.is_empty() {
            log::trace!("{} < {}", self.name, Hex(&stream.received));
        }
        stream.received.clear();
        self.saw_stray |= scan.stray;
        match scan.reply {
            Some(pdu) => {
                self.echoes = scan.echo;
                *debt = Debt { settled: true, ..Debt::default() };
                Ok(pdu)
            }
            // A device that refuses the fence itself, and then says no more, has nothing left to say.
            None if scan.stray_exception => {
                *debt = Debt { settled: true, ..Debt::default() };
                Ok(Vec::new())
            }
            None if scan.corrupt || scan.noise => Err(LineError::Garbled("bad CRC")),
            None if scan.stray => Err(LineError::Garbled("it answers another request")),
            None => Err(LineError::Timeout(self.timeout)),
        }
    }

    async fn exchange_tcp(&mut self, station: &Station, request: &Request) -> Result<Vec<u8>, LineError> {
        self.send_tcp(station, &request.pdu).await?;
        self.receive_tcp(station, self.timeout).await
    }

    async fn send_tcp(&mut self, station: &Station, pdu: &[u8]) -> Result<(), LineError> {
        self.transaction = self.transaction.wrapping_add(1);
        let sent = mbap::frame(self.transaction, station.unit, pdu);
        log::trace!("{} > {}", self.name, Hex(&sent));
        self.stream.as_mut().ok_or_else(not_open)?.send(&sent, self.timeout).await
    }

    /// The next frame of the current transaction. Frames of earlier ones are dropped.
    async fn receive_tcp(&mut self, station: &Station, patience: Duration) -> Result<Vec<u8>, LineError> {
        let stream = self.stream.as_mut().ok_or_else(not_open)?;
        let start = Instant::now();
        let mut deadline = start + patience;
        loop {
            while let Some(frame) = mbap::take(&mut stream.received)? {
                log::trace!(
                    "{} < {}",
                    self.name,
                    Hex(&mbap::frame(frame.transaction, frame.unit, &frame.pdu))
                );
                if frame.transaction == self.transaction && frame.unit == station.unit {
                    return Ok(frame.pdu);
                }
            }
            if Instant::now() > deadline || !stream.receive(deadline).await? {
                // Half a frame would put every later frame out of step.
                let cut_short = !stream.received.is_empty();
                return Err(if cut_short {
                    LineError::Garbled("cut short")
                } else {
                    LineError::Timeout(patience)
                });
            }
            deadline = (Instant::now() + patience).min(start + patience * MAX_TIMEOUTS_PER_REPLY);
        }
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
