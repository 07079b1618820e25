//! What the Server object says of us, where the library's answer would be untrue.

use opcua::types::{AttributeId, NodeId, ObjectId, VariableId, Variant};

/// The EventNotifier attribute of a notifier: it can be subscribed to, and has history.
pub const NOTIFIER: u8 = 1 | 4;

pub fn correction(id: &NodeId, attribute: AttributeId) -> Option<Variant> {
    Some(match attribute {
        AttributeId::EventNotifier if *id == ObjectId::Server => NOTIFIER.into(),
        AttributeId::Value => match id.as_variable_id().ok()? {
            VariableId::Server_Auditing => true.into(),
            _ => return None,
        },
        _ => return None,
    })
}
