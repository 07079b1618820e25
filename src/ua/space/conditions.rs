//! The nodes below a condition, and their values.

use std::sync::LazyLock;

use opcua_types::{AttributeId, ObjectTypeId, StatusCode, Variant};

use super::members::{Member, Members};
use crate::model::{Event, EventKind, Language};
use crate::ua::events::Fields;

pub static MEMBERS: LazyLock<Members> = LazyLock::new(|| Members::of(ObjectTypeId::AlarmConditionType));

/// What Part 9 keeps readable while a condition is disabled, and what never changes.
const SHOWN_WHILE_DISABLED: [&str; 9] = [
    "EventId",
    "EventType",
    "SourceNode",
    "SourceName",
    "Time",
    "EnabledState",
    "ConditionName",
    "ConditionClassId",
    "ConditionClassName",
];

/// The status that goes with a variable's value.
pub fn status(member: &Member, latest: &Event) -> StatusCode {
    match &latest.kind {
        EventKind::Alarm(alarm)
            if alarm.stale && matches!(&*member.path, "ActiveState" | "ActiveState.Id") =>
        {
            StatusCode::UncertainNoCommunicationLastUsableValue
        }
        _ => StatusCode::Good,
    }
}

/// A variable's value, given the condition's latest event.
pub fn value(member: &Member, latest: &Event, language: Language) -> Result<Variant, StatusCode> {
    let path: Vec<_> = member.path.split('.').collect();
    let Some(value) = Fields::new(latest, language, "").value(&path) else {
        // A method's arguments.
        return Ok(member.declaration.attribute(AttributeId::Value).cloned().unwrap_or_default());
    };
    let is_disabled = matches!(&latest.kind, EventKind::Alarm(alarm) if !alarm.enabled);
    if is_disabled && !SHOWN_WHILE_DISABLED.contains(&path[0]) {
        return Err(StatusCode::BadConditionDisabled);
    }
    Ok(value)
}
