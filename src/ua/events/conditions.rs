//! The methods of OPC UA Part 9: ConditionRefresh and Acknowledge.

use std::sync::Arc;

use opcua::server::node_manager::{MethodCall, RequestContext};
use opcua::types::{MethodId, NodeId, ObjectTypeId, StatusCode, Variant};

use super::Scope;
use crate::engine::AcknowledgeError;
use crate::model::{Event, EventKind, Role, Text};
use crate::ua::auth::user_name;
use crate::ua::commands::{Refusal, require};
use crate::ua::{Space, nodes};

/// Conditions have ids below this name, though they are not nodes.
const ALARMS: &str = "Alarms.";
const LONGEST_COMMENT: usize = 1000;

pub fn condition_id(meter: &str, name: &str) -> NodeId {
    nodes::node_id(meter, &format!("{ALARMS}{name}"))
}

/// The meter's and the condition's name, if `id` has the form of a condition's.
pub fn split_condition(id: &NodeId) -> Option<(&str, &str)> {
    let (meter, path) = nodes::split(id)?;
    Some((meter, path?.strip_prefix(ALARMS)?))
}

impl Space {
    /// None if the method is not one of these.
    pub fn call_condition(&self, context: &RequestContext, call: &MethodCall) -> Option<Result<(), Refusal>> {
        let on_type = *call.object_id() == ObjectTypeId::ConditionType;
        Some(match (call.method_id().as_method_id().ok()?, call.arguments()) {
            (MethodId::ConditionType_ConditionRefresh | MethodId::ConditionType_ConditionRefresh2, _)
                if !on_type =>
            {
                Err(StatusCode::BadMethodInvalid.into())
            }
            (MethodId::ConditionType_ConditionRefresh, [Variant::UInt32(subscription)]) => {
                self.refresh(context, *subscription, None)
            }
            (
                MethodId::ConditionType_ConditionRefresh2,
                [Variant::UInt32(subscription), Variant::UInt32(item)],
            ) => self.refresh(context, *subscription, Some(*item)),
            (MethodId::AcknowledgeableConditionType_Acknowledge, arguments) => {
                self.acknowledge(context, call.object_id(), arguments)
            }
            (MethodId::ConditionType_ConditionRefresh | MethodId::ConditionType_ConditionRefresh2, _) => {
                Err(StatusCode::BadInvalidArgument.into())
            }
            _ => return None,
        })
    }

    fn refresh(&self, context: &RequestContext, subscription: u32, item: Option<u32>) -> Result<(), Refusal> {
        let caller = self.access.caller(&context.token);
        require(caller, Role::Viewer)?;
        let own = self.library.subscriptions.get_session_subscriptions(context.session_id);
        if !own.is_some_and(|own| own.lock().contains(subscription)) {
            return Err(StatusCode::BadSubscriptionIdInvalid.into());
        }
        // Held throughout, so that no newer event gets ahead of the state that it replaces.
        let mut listeners = self.listeners.0.lock();
        let marker =
            |kind| Event::new("", "", 1, Text::new("Condition refresh", "Обновление состояний"), kind);
        let mut found = item.is_none();
        for listener in listeners.iter_mut() {
            let handle = listener.address.handle;
            if handle.subscription_id != subscription
                || item.is_some_and(|item| item != handle.monitored_item_id)
            {
                continue;
            }
            found = true;
            let meters = match &listener.scope {
                Scope::Meter(name) => self.engine.meter(name).into_iter().collect(),
                Scope::Server | Scope::Meters => self.engine.meters(),
            };
            let alarms = meters.iter().flat_map(|meter| meter.alarms());
            let all = [marker(EventKind::RefreshStart)]
                .into_iter()
                .chain(alarms)
                .chain([marker(EventKind::RefreshEnd)]);
            all.for_each(|event| listener.queue(Arc::new(event)));
            self.flush(listener);
        }
        if found { Ok(()) } else { Err(StatusCode::BadMonitoredItemIdInvalid.into()) }
    }

    fn acknowledge(
        &self,
        context: &RequestContext,
        condition: &NodeId,
        arguments: &[Variant],
    ) -> Result<(), Refusal> {
        require(self.access.caller(&context.token), Role::Operator)?;
        let (event, comment) = match arguments {
            [Variant::ByteString(event), Variant::LocalizedText(comment)] => (event, comment.text.as_ref()),
            [Variant::ByteString(event), Variant::Empty] => (event, ""),
            _ => return Err(StatusCode::BadInvalidArgument.into()),
        };
        if comment.chars().count() > LONGEST_COMMENT {
            return Err(Refusal::new(
                StatusCode::BadInvalidArgument,
                format!("a comment has at most {LONGEST_COMMENT} characters"),
            ));
        }
        let found =
            split_condition(condition).and_then(|(meter, name)| Some((self.engine.meter(meter)?, name)));
        let (meter, name) = found.ok_or(StatusCode::BadNodeIdInvalid)?;
        meter.acknowledge(name, event.as_ref(), user_name(&context.token), comment).map_err(|error| {
            match error {
                AcknowledgeError::UnknownEvent => StatusCode::BadEventIdUnknown.into(),
                AcknowledgeError::AlreadyAcknowledged => StatusCode::BadConditionBranchAlreadyAcked.into(),
            }
        })
    }
}
