//! Events as OPC UA has them: their types and fields, who sees which, and clients' filters.

mod audit_fields;
mod fields;
pub mod filter;
mod request;

pub use fields::Fields;

use super::auth::Caller;
use crate::model::{Event, Role};

/// Which events a notifier has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Scope {
    Server,
    Meters,
    Meter(String),
}

impl Scope {
    pub fn includes(&self, event: &Event) -> bool {
        match self {
            Self::Server => true,
            Self::Meters => !event.meter.is_empty(),
            Self::Meter(name) => *name == event.meter,
        }
    }
}

pub fn is_visible(event: &Event, caller: Caller) -> bool {
    caller.may(if event.kind.is_audit() { Role::Engineer } else { Role::Viewer })
}
