//! A transaction in Modbus TCP.

use std::time::Duration;

use tokio::time::Instant;

use super::{Hex, MAX_TIMEOUTS_PER_REPLY, Port, not_open};
use crate::line::{LineError, Request, Station, mbap, native};
use crate::model::Transport;

fn trace(line: &str, frame: &mbap::Frame) {
    log::trace!("{line} < {}", Hex(&mbap::frame(frame.transaction, frame.unit, &frame.pdu)));
}

impl Port {
    pub(super) async fn exchange_tcp(
        &mut self,
        station: &Station,
        request: &Request,
    ) -> Result<Vec<u8>, LineError> {
        self.send_tcp(station, &request.pdu).await?;
        // A converter has to ask the device first.
        let fetching =
            if self.transport == Transport::Im2318 { native::device_time(256) } else { Duration::ZERO };
        self.receive_tcp(station, self.timeout + fetching).await
    }

    pub(super) async fn send_tcp(&mut self, station: &Station, pdu: &[u8]) -> Result<(), LineError> {
        let stream = self.stream.as_mut().ok_or_else(not_open)?;
        // What has already come, whole or in part, cannot be the reply, whatever number it bears.
        while let Ok(Some(early)) = mbap::take(&mut stream.received) {
            trace(&self.name, &early);
        }
        self.transaction = self.transaction.wrapping_add(1);
        if stream.received.starts_with(&self.transaction.to_be_bytes()) {
            self.transaction = self.transaction.wrapping_add(1);
        }
        let sent = mbap::frame(self.transaction, station.unit, pdu);
        log::trace!("{} > {}", self.name, Hex(&sent));
        stream.send(&sent, self.timeout).await
    }

    /// The next frame of the current transaction. Frames of earlier ones are dropped.
    pub(super) async fn receive_tcp(
        &mut self,
        station: &Station,
        patience: Duration,
    ) -> Result<Vec<u8>, LineError> {
        let stream = self.stream.as_mut().ok_or_else(not_open)?;
        let start = Instant::now();
        let mut deadline = start + patience;
        loop {
            while let Some(frame) = mbap::take(&mut stream.received)? {
                trace(&self.name, &frame);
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
