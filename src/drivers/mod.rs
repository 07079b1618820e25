//! One folder for each model of meter, behind one interface.

mod im2300;

use async_trait::async_trait;

use crate::line::{Fence, LineError, Turn};
use crate::model::{
    ArchiveKind, DeviceOptions, DeviceTime, Discovery, ModelInfo, Reading, Record, RecordKey,
};

static DRIVERS: &[&dyn Driver] = &[&im2300::Modbus];

pub fn models() -> Vec<&'static ModelInfo> {
    DRIVERS.iter().map(|driver| driver.info()).collect()
}

/// The driver behind one of [`models`].
pub fn driver_for(model: &ModelInfo) -> Option<&'static dyn Driver> {
    DRIVERS.iter().copied().find(|driver| driver.info() == model)
}

pub type Result<T> = std::result::Result<T, LineError>;

/// Knows a model, but no particular meter.
#[async_trait]
pub trait Driver: Sync {
    fn info(&self) -> &ModelInfo;

    fn fence(&self) -> Fence;

    /// Learns what the meter is, by reads alone. The first request should be a short one: it is
    /// all that a silent meter costs. `known` is the previous discovery, for whatever the meter
    /// cannot tell just now.
    async fn discover(
        &self,
        turn: &mut Turn<'_>,
        options: &DeviceOptions,
        known: Option<&Discovery>,
    ) -> Result<(Discovery, Box<dyn Device>)>;
}

/// One discovered meter. Any method may return [`LineError::Changed`] to be discovered afresh.
#[async_trait]
pub trait Device: Send + Sync {
    /// Checks, as cheaply as it can, that this is still the same meter with the same programming.
    async fn verify(&self, turn: &mut Turn<'_>) -> Result<()>;

    async fn poll(&self, turn: &mut Turn<'_>) -> Result<Poll>;

    /// Where the archive's newest record is now.
    async fn head(&self, _turn: &mut Turn<'_>, _kind: ArchiveKind) -> Result<Head> {
        Err(LineError::Changed)
    }

    /// Reads at least one position of the archive, going back in time from `span.depth`.
    async fn records(&self, _turn: &mut Turn<'_>, _kind: ArchiveKind, _span: Span) -> Result<Page> {
        Err(LineError::Changed)
    }
}

pub struct Poll {
    /// One for each channel of the layout, up to the last one that is polled.
    pub readings: Vec<Reading>,
    pub clock: Option<DeviceTime>,
    /// Why some of the readings are missing, if the device refused part of the poll.
    pub problem: Option<LineError>,
}

/// Stands for an archive's newest record: it changes whenever a record is added.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Head {
    pub key: RecordKey,
    /// The record's place in the device's ring, on devices that tell it.
    pub index: u16,
}

#[derive(Debug, Clone, Copy)]
pub struct Span {
    pub head: Head,
    /// How many positions behind `head` to start: 0 is the newest record.
    pub depth: usize,
    /// How many records are probably missing from there. The driver may return more or fewer.
    pub wanted: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Page {
    /// What the depths count from. If it is not the span's, they may have shifted in mid-read.
    pub head: Head,
    /// Each record with its depth, newest first. Empty positions are left out.
    pub records: Vec<(usize, Record)>,
    /// The depth to go on from; None at the archive's end.
    pub next: Option<usize>,
}

/// Turns "the device has no such thing" into None, and leaves real failures as they are.
fn optional<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is_absent() => Ok(None),
        other => other.map(Some),
    }
}

/// The 16-bit registers in a reply.
fn registers(bytes: &[u8]) -> impl Iterator<Item = u16> {
    bytes.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair))
}
