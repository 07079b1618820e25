//! One connection to a bus: reads requests, and writes replies with their pacing and faults.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

use super::framing::Frame;
use super::pacing::Timing;
use super::{Bus, Fault, Framing, im2318};

const NOISE: [u8; 5] = [0x00, 0xFF, 0xA5, 0x00, 0xFE];
/// Requests that may wait for a slow device before reading stops.
const QUEUE: usize = 32;
/// A paced reply arrives in pieces this far apart, as it does from a USB adapter.
const PIECE_TIME: Duration = Duration::from_millis(10);
/// A pause after every byte of an archive would last for minutes.
const MOST_PAUSES: usize = 300;

pub(super) struct Outgoing {
    pub bytes: Vec<u8>,
    pub timing: Timing,
    /// The size of the frames, if each is held back until it is whole.
    pub frame: Option<usize>,
    pub fault: Option<Fault>,
}

/// What becomes of a connection after a reply.
pub(super) enum Delivery {
    Done,
    Close,
    /// It stays open and answers nothing more.
    Hang,
}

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
        let reply = match framing {
            Framing::Im2318 => converter_reply(bus, &request),
            _ => device_reply(bus, framing, &request),
        };
        let Some(reply) = reply else {
            continue;
        };
        match deliver(link, &mut writer, reply).await? {
            Delivery::Done => {}
            Delivery::Close => break,
            Delivery::Hang => {
                while requests.recv().await.is_some() {}
                break;
            }
        }
    }
    Ok(())
}

fn device_reply(bus: &Bus, framing: Framing, request: &Frame) -> Option<Outgoing> {
    let reply = bus.execute(request.unit(), request.pdu())?;
    let mut timing = reply.timing;
    if framing == Framing::Tcp {
        // A gateway forwards the reply once it has all of it: address, PDU and CRC.
        timing.start += timing.char_time * (reply.pdu.len() as u32 + 3);
        timing.char_time = Duration::ZERO;
    }
    Some(Outgoing { bytes: request.reply(&reply.pdu), timing, frame: None, fault: reply.fault })
}

fn converter_reply(bus: &Bus, request: &Frame) -> Option<Outgoing> {
    let now = Instant::now();
    let pdus = im2318::modbus::replies(bus, request.unit(), request.pdu());
    let frames: Vec<_> = pdus.iter().map(|pdu| request.reply(pdu)).collect();
    let bytes = frames.concat();
    let timing = bus.book(now, request.pdu(), Some(&bytes));
    let frame = Some(frames.first()?.len());
    Some(Outgoing { bytes, timing, frame, fault: bus.next_fault(*request.pdu().first()?) })
}

/// Writes a reply, as its fault leaves it.
pub(super) async fn deliver(
    link: Link,
    writer: &mut (impl AsyncWrite + Unpin),
    reply: Outgoing,
) -> io::Result<Delivery> {
    let Outgoing { mut bytes, mut timing, frame, fault } = reply;
    match fault {
        None => {}
        Some(Fault::Drop) => return Ok(Delivery::Done),
        Some(Fault::Reset | Fault::HalfOpen) if link == Link::Port => return Ok(Delivery::Done),
        Some(Fault::Reset) => return Ok(Delivery::Close),
        Some(Fault::HalfOpen) => return Ok(Delivery::Hang),
        Some(Fault::Late(delay)) => timing.start += delay,
        Some(Fault::Corrupt) => link.framing().corrupt(&mut bytes),
        Some(Fault::Noise) => bytes = [&NOISE[..], &bytes].concat(),
        Some(Fault::Duplicate) => bytes.extend_from_within(..),
        Some(Fault::Split { at, pause }) => {
            let last = bytes.len() - 1;
            let (pieces, size) = at.map_or((last.min(MOST_PAUSES), 1), |at| (1, at.clamp(1, last)));
            for piece in bytes.chunks(size).take(pieces) {
                send(writer, piece, timing, frame).await?;
                sleep(pause).await;
                timing.start = Instant::now();
            }
            bytes.drain(..pieces * size);
        }
    }
    send(writer, &bytes, timing, frame).await?;
    Ok(Delivery::Done)
}

/// Writes no byte before the moment that it would have left the wire.
async fn send(
    writer: &mut (impl AsyncWrite + Unpin),
    bytes: &[u8],
    timing: Timing,
    frame: Option<usize>,
) -> io::Result<()> {
    let per_piece = PIECE_TIME.as_nanos().checked_div(timing.char_time.as_nanos());
    let mut due = timing.start;
    for piece in bytes.chunks(per_piece.map_or(bytes.len(), |size| frame.unwrap_or(size as usize)).max(1)) {
        due += timing.char_time * piece.len() as u32;
        // Even a timer that is already due can cost a millisecond.
        if due > Instant::now() {
            sleep_until(due).await;
        }
        writer.write_all(piece).await?;
    }
    Ok(())
}
