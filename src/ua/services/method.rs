//! The Method service set (Part 4, 5.12): a meter's methods, a condition's, and the Server object's.

use opcua_types::{
    CallMethodResult, MethodId, NodeClass, NodeId, ObjectId, ObjectTypeId, StatusCode, Variant,
    VariantScalarTypeId,
};
use tokio::time::Instant;

use super::commands::{self, CommandResult, Done, Order, Refusal};
use super::{Answer, Request};
use crate::engine::{ConditionCommand, ConditionError};
use crate::model::{Argument, Command, Role};
use crate::ua::audit::PendingAudit;
use crate::ua::space::server_object::array;
use crate::ua::space::{Node, PATIENCE, Part, Space, View};
use crate::ua::subscription::Subscription;
use crate::ua::wire::{Operations, decodable};
use crate::ua::{convert, ids, limits};

const LONGEST_COMMENT: usize = 1000;

decodable! {
    pub struct Call {
        object: NodeId,
        method: NodeId,
        inputs: Vec<Variant>,
    }
}

/// What a call is for, once it is known to be allowed.
enum Callee {
    /// An index into the meter's methods.
    Meter(View, usize),
    /// An index into the meter's conditions.
    Condition(View, usize, MethodId),
    Subscription(MethodId),
}

/// In the order given, as one may depend on another.
pub async fn call(request: &Request<'_>, calls: Operations<Call, { limits::METHODS_PER_CALL }>) -> Answer {
    let (mut outcomes, deadline) = (Vec::new(), request.patience(PATIENCE));
    for call in &calls.0 {
        outcomes.push(call_one(request, call, deadline).await);
    }
    let mut counts = calls.0.iter().map(|call| call.inputs.len());
    commands::respond(request, ObjectId::CallResponse_Encoding_DefaultBinary, &outcomes, |outcome| {
        let mut each = vec![StatusCode::Good; counts.next().unwrap_or(0)];
        let at_fault = outcome.as_ref().err().map(|refusal| &refusal.arguments[..]).unwrap_or_default();
        for (index, status) in at_fault {
            each.get_mut(*index).into_iter().for_each(|result| *result = *status);
        }
        CallMethodResult {
            status_code: commands::status(outcome),
            input_argument_results: (!at_fault.is_empty()).then_some(each),
            input_argument_diagnostic_infos: None,
            output_arguments: outcome.as_ref().ok().map(|done| done.outputs.clone()),
        }
    })
}

async fn call_one(request: &Request<'_>, call: &Call, deadline: Instant) -> CommandResult {
    let (space, auditor) = (request.services.space(), &request.services.auditor);
    let callee = resolve(request, call, deadline).await;
    let entry = PendingAudit::call(space.engine, &call.object, &recorded_method(space, call), &call.inputs);
    let (outcome, has_changed) = match callee {
        Err(refusal) => return commands::carry_out(request, Err(refusal), entry).await,
        Ok(Callee::Meter(view, index)) => {
            return commands::carry_out(request, order(view, index, &call.inputs), entry).await;
        }
        Ok(Callee::Subscription(method)) => (on_subscription(request, method, &call.inputs).await, false),
        Ok(Callee::Condition(view, index, method)) => {
            let outcome = on_condition(request, &view, index, method, &call.inputs);
            let has_changed = outcome.is_ok();
            (outcome, has_changed)
        }
    };
    let (entry, status, reason) =
        (request.sign(entry), commands::status(&outcome), commands::reason(&outcome));
    match has_changed {
        true => auditor.command(entry, status, reason).await,
        false => auditor.ineffective(entry, status, reason).await,
    }
    outcome
}

/// A condition's method is recorded under the condition's own node for it, by whichever id it is called.
fn recorded_method(space: Space<'_>, call: &Call) -> NodeId {
    match (space.node(&call.object), space.node(&call.method), ids::split(&call.object)) {
        (
            Some(Node::Part(_, Part::Condition(_))),
            Some(method @ Node::Fixed(_)),
            Some((meter, Some(path))),
        ) => ids::node_id(meter, &format!("{path}.{}", method.name().1)),
        _ => call.method.clone(),
    }
}

async fn resolve(request: &Request<'_>, call: &Call, deadline: Instant) -> Result<Callee, Refusal> {
    use MethodId::*;
    let space = request.services.space();
    space.settle(&call.object, deadline).await;
    if request.cancelled.is_cancelled() {
        return Err(request.why_cancelled().into());
    }
    commands::require(request.caller(), Role::Viewer)?;
    let object = space.node(&call.object).ok_or(StatusCode::BadNodeIdUnknown)?;
    if !matches!(object.class(), NodeClass::Object | NodeClass::ObjectType) {
        return Err(StatusCode::BadNodeIdInvalid.into());
    }
    let method = space
        .node(&call.method)
        .filter(|node| node.class() == NodeClass::Method)
        .ok_or(StatusCode::BadMethodInvalid)?;
    // A method can also be named by its node in the object's type.
    let is_objects =
        [&call.object, &object.type_definition()].iter().any(|owner| space.is_member(&method, owner));
    let callee = match (object, &method, method.standard_method()) {
        (_, Node::Part(view, Part::Method(index)), _) if is_objects => Callee::Meter(view.clone(), *index),
        (
            _,
            _,
            Some(
                own @ (Server_GetMonitoredItems
                | Server_ResendData
                | ConditionType_ConditionRefresh
                | ConditionType_ConditionRefresh2),
            ),
        ) => (is_objects && call.object != ObjectTypeId::ServerType)
            .then_some(Callee::Subscription(own))
            .ok_or(StatusCode::BadMethodInvalid)?,
        (Node::Part(view, Part::Condition(index)), _, Some(own))
            if is_objects || matches!(method, Node::Fixed(_)) =>
        {
            Callee::Condition(view, index, own)
        }
        // Part 9: a condition's method, called on its type or on something that is no condition.
        (_, Node::Fixed(_), Some(_)) => return Err(StatusCode::BadNodeIdInvalid.into()),
        _ if is_objects => return Err(StatusCode::BadNotExecutable.into()),
        _ => return Err(StatusCode::BadMethodInvalid.into()),
    };
    commands::require(request.caller(), method.least_caller().ok_or(StatusCode::BadNotExecutable)?)?;
    Ok(callee)
}

fn check_count(inputs: &[Variant], declared: usize) -> Result<(), Refusal> {
    match inputs.len().cmp(&declared) {
        std::cmp::Ordering::Less => Err(StatusCode::BadArgumentsMissing.into()),
        std::cmp::Ordering::Greater => Err(StatusCode::BadTooManyArguments.into()),
        std::cmp::Ordering::Equal => Ok(()),
    }
}

/// Fails if any input has a fault. `needs` says what the input at an index has to be.
fn check_inputs(
    faults: impl IntoIterator<Item = Option<StatusCode>>,
    needs: impl Fn(usize) -> String,
) -> Result<(), Refusal> {
    let at_fault: Vec<_> =
        faults.into_iter().enumerate().filter_map(|(index, fault)| Some((index, fault?))).collect();
    match at_fault.first() {
        Some((first, _)) => Err(Refusal::of_arguments(needs(*first), at_fault)),
        None => Ok(()),
    }
}

fn order(view: View, index: usize, inputs: &[Variant]) -> Result<Order, Refusal> {
    let method = &view.schema.methods[index];
    check_count(inputs, method.inputs.len())?;
    let values: Vec<_> = inputs
        .iter()
        .zip(&method.inputs)
        .map(|(input, declared)| convert::value(input, declared.kind))
        .collect();
    check_inputs(values.iter().map(|value| value.as_ref().err().copied()), |index| {
        let Argument { name, kind, .. } = &method.inputs[index];
        format!("{name} must be a valid {:?}", convert::scalar_type(*kind))
    })?;
    let command =
        Command::Call { method: method.path.clone(), arguments: values.into_iter().flatten().collect() };
    Ok(Order { command, outputs: method.outputs.clone(), meter: view.meter })
}

fn on_condition(
    request: &Request<'_>,
    view: &View,
    index: usize,
    method: MethodId,
    inputs: &[Variant],
) -> CommandResult {
    let command =
        match method {
            MethodId::ConditionType_Enable => check_count(inputs, 0).map(|()| ConditionCommand::Enable),
            MethodId::ConditionType_Disable => check_count(inputs, 0).map(|()| ConditionCommand::Disable),
            MethodId::ConditionType_AddComment => event_and_comment(inputs)
                .map(|(event, comment)| ConditionCommand::AddComment { event, comment }),
            _ => event_and_comment(inputs)
                .map(|(event, comment)| ConditionCommand::Acknowledge { event, comment }),
        }?;
    if !request.services.auditor.has_room_for_condition() {
        return Err(Refusal::new(
            StatusCode::BadTooManyOperations,
            "more than the audit trail takes in this time",
        ));
    }
    let operated =
        view.meter.operate(&view.schema.conditions[index].name, command, request.login.user.name());
    operated.map(|()| Done::default()).map_err(|error| {
        Refusal::from(match error {
            ConditionError::Unknown => StatusCode::BadNodeIdUnknown,
            ConditionError::UnknownEvent => StatusCode::BadEventIdUnknown,
            ConditionError::AlreadyAcknowledged => StatusCode::BadConditionBranchAlreadyAcked,
            ConditionError::AlreadyEnabled => StatusCode::BadConditionAlreadyEnabled,
            ConditionError::AlreadyDisabled => StatusCode::BadConditionAlreadyDisabled,
            ConditionError::Disabled => StatusCode::BadConditionDisabled,
        })
    })
}

/// A comment with neither text nor locale leaves the present one as it is.
fn event_and_comment(inputs: &[Variant]) -> Result<(Vec<u8>, Option<String>), Refusal> {
    check_count(inputs, 2)?;
    let event = match &inputs[0] {
        Variant::ByteString(event) => Ok(event.as_ref().to_vec()),
        Variant::Empty => Ok(Vec::new()),
        _ => Err(StatusCode::BadTypeMismatch),
    };
    let comment = match &inputs[1] {
        Variant::LocalizedText(words) if words.text.as_ref().chars().count() > LONGEST_COMMENT => {
            Err(StatusCode::BadOutOfRange)
        }
        Variant::LocalizedText(words) if words.text.is_empty() && words.locale.is_empty() => Ok(None),
        Variant::LocalizedText(words) => Ok(Some(words.text.as_ref().to_owned())),
        Variant::Empty => Ok(None),
        _ => Err(StatusCode::BadTypeMismatch),
    };
    check_inputs([event.as_ref().err().copied(), comment.as_ref().err().copied()], |index| match index {
        0 => "EventId must be a ByteString".into(),
        _ => format!("Comment must be a LocalizedText of at most {LONGEST_COMMENT} characters"),
    })?;
    Ok((event?, comment?))
}

async fn on_subscription(request: &Request<'_>, method: MethodId, inputs: &[Variant]) -> CommandResult {
    let services = request.services;
    check_count(inputs, if method == MethodId::ConditionType_ConditionRefresh2 { 2 } else { 1 })?;
    let numbers: Vec<_> =
        inputs.iter().map(|input| if let Variant::UInt32(id) = input { Some(*id) } else { None }).collect();
    let faults = numbers.iter().map(|number| number.is_none().then_some(StatusCode::BadTypeMismatch));
    check_inputs(faults, |_| "an id must be a UInt32".into())?;
    let (id, item) = (numbers[0].unwrap_or_default(), numbers.get(1).copied().flatten());

    let outputs = services.monitoring.with(|subscriptions, _| {
        if subscriptions.get(id).is_some_and(|found| found.session != request.session.number) {
            return Err(StatusCode::BadUserAccessDenied);
        }
        let subscription = subscriptions.own(request.session.number, id)?;
        if method == MethodId::Server_ResendData {
            subscription.resend();
        }
        Ok(if method == MethodId::Server_GetMonitoredItems { handles(subscription) } else { Vec::new() })
    })?;
    if matches!(method, MethodId::ConditionType_ConditionRefresh | MethodId::ConditionType_ConditionRefresh2)
    {
        services.monitoring.refresh(services.space(), id, item).await?;
    }
    Ok(Done { status: StatusCode::Good, outputs })
}

/// The server's ids of its items, and the client's.
fn handles(subscription: &Subscription) -> Vec<Variant> {
    let both =
        subscription.items.iter().map(|item| (Variant::UInt32(item.id), Variant::UInt32(item.client_handle)));
    let (ours, clients) = both.unzip();
    [ours, clients].map(|list| array(VariantScalarTypeId::UInt32, list)).into()
}
