//! What a client can ask a meter to do, and the ways in which that can fail.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::{DeviceTime, Role, Text, UtcTime, Value, ValueKind};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Argument {
    pub name: String,
    pub kind: ValueKind,
    pub is_list: bool,
    pub description: Text,
}

impl Argument {
    pub fn new(name: &str, kind: ValueKind, en: &str, ru: &str) -> Self {
        Self { name: name.into(), kind, is_list: false, description: Text::new(en, ru) }
    }

    /// For outputs only.
    #[must_use]
    pub fn list(self) -> Self {
        Self { is_list: true, ..self }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Method {
    /// `PushText`, or `Batch2.Start` for a method of a group.
    pub path: String,
    pub description: Text,
    /// The least role that may call it.
    pub role: Role,
    pub inputs: Vec<Argument>,
    pub outputs: Vec<Argument>,
}

impl Method {
    pub fn new(path: impl Into<String>, role: Role, description: Text, inputs: Vec<Argument>) -> Self {
        Self { path: path.into(), description, role, inputs, outputs: Vec::new() }
    }

    pub fn name(&self) -> &str {
        self.path.rsplit('.').next().unwrap_or_default()
    }

    pub fn group(&self) -> Option<&str> {
        self.path.split_once('.').map(|(group, _)| group)
    }
}

/// The values have the kinds that the channel or the method declares.
#[derive(Debug, Clone, PartialEq)]
pub enum Command {
    Write { channel: String, value: Value },
    Call { method: String, arguments: Vec<Value> },
}

impl Command {
    /// The channel or method.
    pub fn path(&self) -> &str {
        match self {
            Self::Write { channel: path, .. } | Self::Call { method: path, .. } => path,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Reply {
    /// The values of each output argument: one, unless it is a list.
    pub outputs: Vec<Vec<Value>>,
    /// The device has accepted the command and is still carrying it out.
    pub in_progress: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FailureKind {
    /// The input at this index cannot be sent as it is. For a write, the value.
    Argument(usize),
    /// The device lacks data that it requires.
    Incomplete,
    /// The device's present state rules it out.
    State,
    NotConfigured,
    /// The device's own access control forbids it.
    Locked,
    Unsupported,
    Device,
    /// Nothing was changed: the meter could not be reached.
    Unreachable,
    /// Nothing was sent: the line was not free in time.
    Expired,
    Overloaded,
    /// It was sent, and nobody knows whether it was carried out.
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Failure {
    pub kind: FailureKind,
    pub reason: String,
}

impl Failure {
    pub fn new(kind: FailureKind, reason: impl Into<String>) -> Self {
        Self { kind, reason: reason.into() }
    }

    pub fn unsupported() -> Self {
        Self::new(FailureKind::Unsupported, "the meter does not support this")
    }
}

/// A time to set a clock to. It runs on while the command waits for the line.
#[derive(Debug, Clone)]
pub struct ClockTarget {
    zone: TimeZone,
    /// Ticks ahead of the server's clock.
    lead: i64,
}

impl ClockTarget {
    pub fn new(zone: TimeZone, time: Option<UtcTime>) -> Self {
        Self { zone, lead: time.map_or(0, |time| time.0 - UtcTime::now().0) }
    }

    pub fn now(&self) -> DeviceTime {
        DeviceTime::at(UtcTime(UtcTime::now().0 + self.lead), &self.zone)
    }

    /// Whether `clock`, just read back, shows the target within `seconds`.
    pub fn is_met(&self, clock: DeviceTime, seconds: u64) -> bool {
        clock.0.abs_diff(self.now().0) <= seconds
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClockChange {
    Set,
    /// The device is moving its clock there gradually.
    Slewing,
}
