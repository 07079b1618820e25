//! Things that happened. They are stored as JSON, so a field's name never changes.

use serde::{Deserialize, Serialize};

use super::{Text, UtcTime, Value};

/// Random, so that it stays unique across restarts and steps of the clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct EventId(pub [u64; 2]);

impl EventId {
    pub fn random() -> Self {
        Self([fastrand::u64(..), fastrand::u64(..)])
    }

    pub fn bytes(self) -> Vec<u8> {
        self.0.map(u64::to_be_bytes).concat()
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub id: EventId,
    pub time: UtcTime,
    /// Empty for an event of the server itself.
    pub meter: String,
    /// The path within the meter of what it concerns; empty for the meter itself.
    pub source: String,
    /// From 1 to 1000.
    pub severity: u16,
    pub message: Text,
    pub kind: EventKind,
}

impl Event {
    pub fn new(meter: &str, source: &str, severity: u16, message: Text, kind: EventKind) -> Self {
        Self {
            id: EventId::random(),
            time: UtcTime::now(),
            meter: meter.into(),
            source: source.into(),
            severity,
            message,
            kind,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum EventKind {
    /// An entry of the meter's own log.
    DeviceLog,
    Audit(Audit),
    /// An alarm's new state.
    Alarm(Alarm),
    Batch {
        running: bool,
    },
    /// By path within the meter; an empty path is the meter itself.
    ModelChange {
        added: Vec<String>,
        removed: Vec<String>,
    },
    /// These two enclose a repetition of the present alarms for one client, and are never stored.
    RefreshStart,
    RefreshEnd,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum AlarmKind {
    Lost,
    ClockDrift,
    Channel,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    pub kind: AlarmKind,
    pub active: bool,
    pub acknowledged: bool,
    /// Who acknowledged it, and with which words.
    pub user: String,
    pub comment: String,
}

impl Alarm {
    /// Unique within its meter. `source` is its event's.
    pub fn name<'a>(&self, source: &'a str) -> &'a str {
        match self.kind {
            AlarmKind::Lost => "Lost",
            AlarmKind::ClockDrift => "ClockDrift",
            AlarmKind::Channel => source,
        }
    }

    /// Whether it still needs someone's attention.
    pub fn is_retained(&self) -> bool {
        self.active || !self.acknowledged
    }
}

/// A write or a call, and what came of it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Audit {
    pub user: String,
    /// The client application's URI.
    pub client: String,
    /// The variable or method.
    pub target: String,
    pub action: Action,
    pub succeeded: bool,
    pub result: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Action {
    Write { attribute: u32, value: Value },
    Call { arguments: Vec<Value> },
}
