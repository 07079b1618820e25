//! One connection to a bus: reads requests, and writes replies with their pacing and faults.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

use super::framing::Frame;
use super::pacing::Timing;
use super::{Bus, Fault, Framing};

const NOISE: [u8; 5] = [0x00, 0xFF, 0xA5, 0x00, 0xFE];
/// Requests that may wait for a slow device before reading stops.
const QUEUE: usize = 32;
/// A paced reply arrives in pieces this far apart, as it does from a USB adapter.
const PIECE_TIME: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Link {
    Socket(Framing),
    /// Always RTU, and with no connection that could be reset.
    Port,
}

impl Link {
    fn framing(self) -> Framing {
        match self {
            Link::Socket(framing) => framing,
            Link::Port => Framing::Rtu,
        }
    }
}

/// Serves until the peer closes the stream or a fault does.
pub(super) async fn run(
    bus: &Bus,
    link: Link,
    reader: impl AsyncRead + Unpin,
    writer: impl AsyncWrite + Unpin,
) -> io::Result<()> {
    // Reading goes on while a reply is delayed, so that the log has true arrival times.
    let (queue, requests) = mpsc::channel(QUEUE);
    tokio::select! {
        Err(error) = receive(bus, link.framing(), reader, queue) => Err(error),
        result = answer(bus, link, requests, writer) => result,
    }
}

async fn receive(
    bus: &Bus,
    framing: Framing,
    mut reader: impl AsyncRead + Unpin,
    queue: mpsc::Sender<Frame>,
) -> io::Result<()> {
    let mut buffer = Vec::with_capacity(64);
    while reader.read_buf(&mut buffer).await? > 0 {
        while let Some(frame) = framing.take(&mut buffer)? {
            bus.log_arrival(frame.unit(), frame.pdu());
            if queue.send(frame).await.is_err() {
                return Ok(());
            }
        }
    }
    Ok(())
}

async fn answer(
    bus: &Bus,
    link: Link,
    mut requests: mpsc::Receiver<Frame>,
    mut writer: impl AsyncWrite + Unpin,
) -> io::Result<()> {
    let framing = link.framing();
    while let Some(request) = requests.recv().await {
        if framing == Framing::Rtu && bus.echoes() {
            writer.write_all(&request.bytes).await?;
        }
        let Some(reply) = bus.execute(request.unit(), request.pdu()) else {
            continue;
        };
        let (mut bytes, mut timing) = (request.reply(&reply.pdu), reply.timing);
        if framing == Framing::Tcp {
            // A gateway forwards the reply once it has all of it: address, PDU and CRC.
            timing.start += timing.char_time * (reply.pdu.len() as u32 + 3);
            timing.char_time = Duration::ZERO;
        }
        match reply.fault {
            None => {}
            Some(Fault::Drop) => continue,
            Some(Fault::Reset | Fault::HalfOpen) if link == Link::Port => continue,
            Some(Fault::Reset) => break,
            Some(Fault::HalfOpen) => {
                while requests.recv().await.is_some() {}
                break;
            }
            Some(Fault::Late(delay)) => timing.start += delay,
            Some(Fault::Corrupt) => framing.corrupt(&mut bytes),
            Some(Fault::Noise) => bytes = [&NOISE[..], &bytes].concat(),
            Some(Fault::Duplicate) => bytes.extend_from_within(..),
            Some(Fault::Split { at, pause }) => {
                let last = bytes.len() - 1;
                let (pieces, size) = at.map_or((last, 1), |at| (1, at.clamp(1, last)));
                for piece in bytes.chunks(size).take(pieces) {
                    send(&mut writer, piece, timing).await?;
                    sleep(pause).await;
                    timing.start = Instant::now();
                }
                bytes.drain(..pieces * size);
            }
        }
        send(&mut writer, &bytes, timing).await?;
    }
    Ok(())
}

/// Writes no byte before the moment that it would have left the wire.
async fn send(writer: &mut (impl AsyncWrite + Unpin), bytes: &[u8], timing: Timing) -> io::Result<()> {
    let per_piece = PIECE_TIME.as_nanos().checked_div(timing.char_time.as_nanos());
    let mut due = timing.start;
    for piece in bytes.chunks(per_piece.map_or(bytes.len(), |size| size as usize).max(1)) {
        due += timing.char_time * piece.len() as u32;
        // Even a timer that is already due can cost a millisecond.
        if due > Instant::now() {
            sleep_until(due).await;
        }
        writer.write_all(piece).await?;
    }
    Ok(())
}
