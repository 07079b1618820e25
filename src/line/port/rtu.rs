//! A transaction in Modbus RTU, on a serial port or over a socket.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::{Hex, MAX_TIMEOUTS_PER_REPLY, Port, not_open};
use crate::line::{LineError, Request, Station, rtu};
use crate::model::Transport;

/// How long a line must be quiet after a bad CRC before we stop hoping for a sound frame.
const QUIET_AFTER_CORRUPTION: Duration = Duration::from_millis(50);
/// More than any run of RTU frames that one request can bring.
const MAX_RTU_BYTES: usize = 4096;

/// What an RTU unit may still send us. A unit that is not listed has never been heard.
#[derive(Default)]
pub struct Debt {
    /// Every request to the unit has had its reply.
    pub settled: bool,
    /// Fences sent since it was last settled.
    fences: usize,
    /// A request of this process is unanswered, so an exception may belong to it.
    unanswered: bool,
}

impl Port {
    /// Flushes out any reply that the unit may still owe.
    pub(super) async fn fence(&mut self, station: &Station) -> Result<(), LineError> {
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

    /// The time that `bytes` take on a serial line, and nothing on a socket.
    fn wire_time(&self, station: &Station, bytes: f64) -> Duration {
        if self.transport != Transport::Serial {
            return Duration::ZERO;
        }
        let bits = bytes * f64::from(station.serial.bits_per_character());
        Duration::from_secs_f64(bits / f64::from(station.serial.baud))
    }

    pub(super) async fn exchange_rtu(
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
}
