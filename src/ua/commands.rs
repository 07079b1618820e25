//! The Write and Call services: checks a request, and has the meter carry it out.

use std::sync::Arc;

use opcua::server::node_manager::{MethodCall, ParsedWriteValue, RequestContext, WriteNode};
use opcua::types::{Array, AttributeId, DiagnosticInfo, NodeId, NumericRange, StatusCode, Variant};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::audit::Entry;
use super::auth::Caller;
use super::nodes::{Node, PATIENCE, Part};
use super::{Space, convert};
use crate::engine::Meter;
use crate::model::{Argument, Command, Failure, FailureKind, Keyword, Reply, Role, Value};

/// Why a request was not carried out, as the client is told.
#[derive(Debug, Clone)]
pub struct Refusal {
    pub status: StatusCode,
    pub reason: String,
    /// The input at fault, and what is wrong with it.
    argument: Option<(usize, StatusCode)>,
}

impl Refusal {
    pub fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        Self { status, reason: reason.into(), argument: None }
    }

    fn diagnostics(&self) -> DiagnosticInfo {
        DiagnosticInfo { additional_info: Some(self.reason.as_str().into()), ..DiagnosticInfo::null() }
    }

    fn of(Failure { kind, reason }: Failure, command: &Command) -> Self {
        let is_write = matches!(command, Command::Write { .. });
        let status = match kind {
            FailureKind::Argument(_) if is_write => StatusCode::BadOutOfRange,
            FailureKind::Argument(index) => {
                return Self {
                    status: StatusCode::BadInvalidArgument,
                    reason,
                    argument: Some((index, StatusCode::BadOutOfRange)),
                };
            }
            FailureKind::Incomplete => StatusCode::BadArgumentsMissing,
            FailureKind::State => StatusCode::BadInvalidState,
            FailureKind::NotConfigured => StatusCode::BadConfigurationError,
            FailureKind::Locked if is_write => StatusCode::BadNotWritable,
            FailureKind::Locked => StatusCode::BadRequestNotAllowed,
            FailureKind::Unsupported => StatusCode::BadNotSupported,
            FailureKind::Device => StatusCode::BadDeviceFailure,
            FailureKind::Unreachable => StatusCode::BadNoCommunication,
            FailureKind::Expired => StatusCode::BadTimeout,
            FailureKind::Overloaded => StatusCode::BadTooManyOperations,
            FailureKind::Unknown => StatusCode::BadCommunicationError,
        };
        Self::new(status, reason)
    }
}

impl From<StatusCode> for Refusal {
    fn from(status: StatusCode) -> Self {
        Self::new(status, status.sub_code().description())
    }
}

pub fn require(caller: Caller, role: Role) -> Result<(), Refusal> {
    if caller.may(role) {
        Ok(())
    } else {
        Err(Refusal::new(StatusCode::BadUserAccessDenied, format!("this needs the role {}", role.word())))
    }
}

/// A request that has passed every check of ours.
struct Order {
    meter: Arc<Meter>,
    command: Command,
    outputs: Vec<Argument>,
}

impl Space {
    async fn check_write(&self, caller: Caller, write: &ParsedWriteValue) -> Result<Order, Refusal> {
        let node = self.node_soon(&write.node_id, Instant::now() + PATIENCE).await?;
        let (Node::Part(view, Part::Variable(id)), AttributeId::Value) = (node, write.attribute_id) else {
            return Err(StatusCode::BadNotWritable.into());
        };
        let variable = &view.schema[id];
        require(caller, variable.writer().ok_or(StatusCode::BadNotWritable)?)?;
        // Clients add time stamps and a Good status unasked, so only a real status is refused.
        if write.index_range != NumericRange::None || !write.value.status().is_good() {
            return Err(StatusCode::BadWriteNotSupported.into());
        }
        let value =
            convert::value(write.value.value.as_ref().unwrap_or(&Variant::Empty), variable.channel.kind)?;
        let command = Command::Write { channel: variable.path.clone(), value };
        Ok(Order { meter: view.meter, command, outputs: Vec::new() })
    }

    async fn check_call(
        &self,
        caller: Caller,
        object: &NodeId,
        method: &NodeId,
        inputs: &[Variant],
    ) -> Result<Order, Refusal> {
        self.node_soon(object, Instant::now() + PATIENCE).await?;
        let Some(Node::Part(view, part @ Part::Method(index))) = self.node(method) else {
            return Err(StatusCode::BadMethodInvalid.into());
        };
        if part.parent(&view.schema).is_none_or(|parent| Node::Part(view.clone(), parent).id() != *object) {
            return Err(StatusCode::BadMethodInvalid.into());
        }
        let method = &view.schema.methods[index];
        require(caller, method.role)?;
        match inputs.len().cmp(&method.inputs.len()) {
            std::cmp::Ordering::Less => return Err(StatusCode::BadArgumentsMissing.into()),
            std::cmp::Ordering::Greater => return Err(StatusCode::BadTooManyArguments.into()),
            std::cmp::Ordering::Equal => {}
        }
        let convert = |(index, (input, declared)): (usize, (&Variant, &Argument))| {
            convert::value(input, declared.kind).map_err(|status| Refusal {
                status: StatusCode::BadInvalidArgument,
                reason: format!(
                    "{} must be a valid {:?}",
                    declared.name,
                    convert::scalar_type(declared.kind)
                ),
                argument: Some((index, status)),
            })
        };
        let arguments =
            inputs.iter().zip(&method.inputs).enumerate().map(convert).collect::<Result<_, _>>()?;
        let command = Command::Call { method: method.path.clone(), arguments };
        Ok(Order { meter: view.meter.clone(), command, outputs: method.outputs.clone() })
    }

    pub async fn write(&self, context: &RequestContext, request: &mut WriteNode) {
        let order = self.check_write(self.access.caller(&context.token), request.value()).await;
        match self.carry_out(order, self.audit_write(context, request.value())).await {
            Ok((status, _)) => request.set_status(status),
            Err(refusal) => {
                request.set_status(refusal.status);
                request.set_diagnostic_info(refusal.diagnostics());
            }
        }
    }

    pub async fn call(&self, context: &RequestContext, call: &mut MethodCall) {
        let caller = self.access.caller(&context.token);
        let order = self.check_call(caller, call.object_id(), call.method_id(), call.arguments()).await;
        let entry = self.audit_call(context, call);
        answer(call, self.carry_out(order, entry).await);
    }

    /// The library drops this future when the client's time-out passes. The command then is not
    /// begun, or else runs to its end on a task of its own. Either way it is audited.
    async fn carry_out(
        &self,
        order: Result<Order, Refusal>,
        entry: Entry,
    ) -> Result<(StatusCode, Vec<Variant>), Refusal> {
        let (abandoned, engine) = (CancellationToken::new(), self.engine.clone());
        let _guard = abandoned.clone().drop_guard();
        let work = async move {
            let Order { meter, command, outputs } = order?;
            let reply =
                meter.execute(&command, abandoned).await.map_err(|failure| Refusal::of(failure, &command))?;
            Ok(result(&reply, &outputs))
        };
        let task = self.engine.runtime().spawn(async move {
            let outcome = work.await;
            entry.finish(&engine, outcome.as_ref().map(|(status, _)| *status)).await;
            outcome
        });
        task.await.unwrap_or_else(|_| Err(StatusCode::BadInternalError.into()))
    }
}

pub fn answer(call: &mut MethodCall, result: Result<(StatusCode, Vec<Variant>), Refusal>) {
    match result {
        Ok((status, outputs)) => {
            call.set_status(status);
            call.set_outputs(outputs);
        }
        Err(refusal) => {
            call.set_status(refusal.status);
            call.set_diagnostic_info(refusal.diagnostics());
            if let Some((index, status)) = refusal.argument {
                let each =
                    (0..call.arguments().len()).map(|at| if at == index { status } else { StatusCode::Good });
                call.set_argument_error(each.collect());
            }
        }
    }
}

fn result(reply: &Reply, declared: &[Argument]) -> (StatusCode, Vec<Variant>) {
    let output = |(values, declared): (&Vec<Value>, &Argument)| {
        let mut values: Vec<_> = values.iter().map(convert::variant).collect();
        if declared.is_list {
            Array::new(convert::scalar_type(declared.kind), values).map_or(Variant::Empty, Variant::from)
        } else {
            values.pop().unwrap_or_default()
        }
    };
    let status = if reply.in_progress { StatusCode::GoodCompletesAsynchronously } else { StatusCode::Good };
    (status, reply.outputs.iter().zip(declared).map(output).collect())
}
