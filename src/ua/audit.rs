//! Turns each write and call, allowed or refused, into an audit record.

use opcua::server::node_manager::{MethodCall, ParsedWriteValue, RequestContext};
use opcua::types::{NodeId, StatusCode, Variant};

use super::auth::user_name;
use super::commands::Refusal;
use super::{Space, convert, nodes};
use crate::engine::Engine;
use crate::model::{Action, Audit, Value, ValueKind};

/// A refused request can be of any size; its record is not.
const LONGEST_TEXT: usize = 256;
const MAX_ARGUMENTS: usize = 16;

/// A request whose outcome is still to come.
pub struct Entry {
    meter: String,
    source: String,
    audit: Audit,
}

fn cut(text: &str) -> String {
    let mut kept: String = text.chars().take(LONGEST_TEXT).collect();
    kept.extend((kept.len() < text.len()).then_some('…'));
    kept
}

/// As its own kind where the model has that, and else as text.
fn recorded(variant: &Variant) -> Value {
    let kind = match variant {
        Variant::String(text) => return Value::text(cut(text.as_ref())),
        Variant::Array(array) => return Value::text(format!("an array of {}", array.values.len())),
        Variant::Boolean(_) => ValueKind::Boolean,
        Variant::Int32(_) => ValueKind::Int32,
        Variant::UInt32(_) => ValueKind::UInt32,
        Variant::Float(_) => ValueKind::Float,
        Variant::DateTime(_) => ValueKind::Time,
        _ => ValueKind::Double,
    };
    convert::value(variant, kind).unwrap_or_else(|_| Value::text(cut(&variant.to_string())))
}

impl Space {
    pub fn audit_write(&self, context: &RequestContext, write: &ParsedWriteValue) -> Entry {
        let value = recorded(write.value.value.as_ref().unwrap_or(&Variant::Empty));
        self.entry(context, &write.node_id, Action::Write { attribute: write.attribute_id as u32, value })
    }

    pub fn audit_call(&self, context: &RequestContext, call: &MethodCall) -> Entry {
        let arguments = call.arguments().iter().take(MAX_ARGUMENTS).map(recorded).collect();
        let mut entry = self.entry(context, call.object_id(), Action::Call { arguments });
        entry.audit.target = target(call.method_id());
        entry
    }

    fn entry(&self, context: &RequestContext, node: &NodeId, action: Action) -> Entry {
        let known = nodes::split(node).filter(|(meter, _)| self.engine.meter(meter).is_some());
        let (meter, source) =
            known.map(|(meter, path)| (meter.to_owned(), cut(path.unwrap_or_default()))).unwrap_or_default();
        let client = cut(context.session.read().application_description().application_uri.as_ref());
        let user = user_name(&context.token).to_owned();
        Entry {
            meter,
            source,
            audit: Audit {
                user,
                client,
                target: target(node),
                action,
                succeeded: false,
                result: String::new(),
            },
        }
    }
}

/// Ours by their identifier alone, and any other in the standard's notation.
fn target(id: &NodeId) -> String {
    match nodes::split(id) {
        Some((meter, Some(path))) => cut(&format!("{meter}.{path}")),
        _ => cut(&id.to_string()),
    }
}

impl Entry {
    /// Returns once the record is stored.
    pub async fn finish(self, engine: &Engine, outcome: Result<StatusCode, &Refusal>) {
        let (succeeded, result) = match outcome {
            Ok(status) => (status.is_good(), status.sub_code().name().to_owned()),
            Err(refusal) => (false, format!("{}: {}", refusal.status.sub_code().name(), refusal.reason)),
        };
        engine.audit(&self.meter, &self.source, Audit { succeeded, result, ..self.audit }).await;
    }
}
