//! The nodes below a condition: whatever AlarmConditionType and its supertypes make mandatory.

use std::sync::LazyLock;

use opcua_types::{ObjectId, ObjectTypeId, ReferenceTypeId, StatusCode, Variant};

use super::catalog::{Fixed, catalog};
use crate::model::{Event, EventKind, Language};
use crate::ua::events::Fields;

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

pub struct Member {
    /// Below the condition, such as `ActiveState.Id`.
    pub path: String,
    /// A place in [`MEMBERS`]; None for one directly below the condition.
    pub parent: Option<usize>,
    pub held_by: ReferenceTypeId,
    /// Its counterpart in the type.
    pub declaration: &'static Fixed,
}

pub static MEMBERS: LazyLock<Vec<Member>> = LazyLock::new(|| {
    let mut members = Vec::new();
    for condition_type in catalog().ancestry(&ObjectTypeId::AlarmConditionType.into()) {
        add_mandatory(condition_type, None, &mut members);
    }
    members
});

/// A subtype's declaration comes first, and overrides its supertype's.
fn add_mandatory(holder: &'static Fixed, parent: Option<usize>, members: &mut Vec<Member>) {
    for (held_by, declaration) in catalog().members(holder) {
        let mut rules = catalog().follow(declaration, ReferenceTypeId::HasModellingRule);
        if !rules.any(|rule| rule.id == ObjectId::ModellingRule_Mandatory) {
            continue;
        }
        let name = &declaration.name.name;
        let path =
            parent.map_or_else(|| name.to_string(), |parent| format!("{}.{name}", members[parent].path));
        let place = members.iter().position(|known| known.path == path).unwrap_or_else(|| {
            members.push(Member { path, parent, held_by, declaration });
            members.len() - 1
        });
        add_mandatory(declaration, Some(place), members);
    }
}

impl Member {
    /// A variable's value, given the condition's latest event.
    pub fn value(&self, latest: &Event, language: Language) -> Result<Variant, StatusCode> {
        let path: Vec<_> = self.path.split('.').collect();
        let Some(value) = Fields::new(latest, language, "").value(&path) else {
            // A method's arguments.
            return Ok(self
                .declaration
                .attribute(opcua_types::AttributeId::Value)
                .cloned()
                .unwrap_or_default());
        };
        let is_disabled = matches!(&latest.kind, EventKind::Alarm(alarm) if !alarm.enabled);
        if is_disabled && !SHOWN_WHILE_DISABLED.contains(&path[0]) {
            return Err(StatusCode::BadConditionDisabled);
        }
        Ok(value)
    }
}
