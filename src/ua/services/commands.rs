//! What Write and Call have in common: having a meter carry a command out, auditing it, and
//! telling the client the outcome.

use std::sync::Arc;

use opcua_types::{Array, BinaryEncodable, DiagnosticInfo, ObjectId, StatusCode, Variant};

use super::{Answer, Request};
use crate::engine::Meter;
use crate::model::{Argument, Command, Failure, FailureKind, Keyword, Reply, Role, Value};
use crate::ua::audit::PendingAudit;
use crate::ua::auth::Caller;
use crate::ua::convert;
use crate::ua::wire::Response;

pub type CommandResult = Result<Done, Refusal>;

#[derive(Default)]
pub struct Done {
    pub status: StatusCode,
    pub outputs: Vec<Variant>,
}

/// Why an operation was not carried out, as the client is told.
#[derive(Debug, Clone)]
pub struct Refusal {
    pub status: StatusCode,
    pub reason: String,
    /// The inputs at fault, each with what is wrong with it.
    pub arguments: Vec<(usize, StatusCode)>,
}

impl Refusal {
    pub fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        Self { status, reason: reason.into(), arguments: Vec::new() }
    }

    pub fn of_arguments(reason: String, arguments: Vec<(usize, StatusCode)>) -> Self {
        Self { status: StatusCode::BadInvalidArgument, reason, arguments }
    }

    fn of(Failure { kind, reason }: Failure, command: &Command) -> Self {
        let is_write = matches!(command, Command::Write { .. });
        let status = match kind {
            FailureKind::Argument(_) if is_write => StatusCode::BadOutOfRange,
            FailureKind::Argument(index) => {
                return Self::of_arguments(reason, vec![(index, StatusCode::BadOutOfRange)]);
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

/// An operation that has passed every check of ours.
pub struct Order {
    pub meter: Arc<Meter>,
    pub command: Command,
    pub outputs: Vec<Argument>,
}

pub fn status(outcome: &CommandResult) -> StatusCode {
    outcome.as_ref().map_or_else(|refusal| refusal.status, |done| done.status)
}

pub fn reason(outcome: &CommandResult) -> &str {
    outcome.as_ref().err().map_or("", |refusal| &refusal.reason)
}

impl Request<'_> {
    /// Puts on an audit record who made the request.
    pub(super) fn sign(&self, entry: PendingAudit) -> PendingAudit {
        entry.by(self.login.user.name(), self.session.application_uri(), &self.header.audit_entry)
    }
}

/// This future is dropped when the client's time-out passes or its connection ends. Then, as after
/// a Cancel, the command is not begun, or else runs to its end on a task of its own. Either way
/// it is audited.
pub async fn carry_out(
    request: &Request<'_>,
    order: Result<Order, Refusal>,
    entry: PendingAudit,
) -> CommandResult {
    let (auditor, entry) = (request.services.auditor.clone(), request.sign(entry));
    let order = if request.cancelled.is_cancelled() { Err(request.why_cancelled().into()) } else { order };
    let Order { meter, command, outputs } = match order {
        Ok(order) => order,
        Err(refusal) => {
            auditor.ineffective(entry, refusal.status, &refusal.reason).await;
            return Err(refusal);
        }
    };
    let (cancelled, abandoned) = (request.cancelled.clone(), request.cancelled.child_token());
    let _guard = abandoned.clone().drop_guard();
    let task = request.services.engine.spawn_command(async move {
        let reply = meter.execute(&command, abandoned).await;
        let was_held_back = reply
            .as_ref()
            .is_err_and(|failure| matches!(failure.kind, FailureKind::Overloaded | FailureKind::Unreachable));
        let outcome = reply.map(|reply| result(&reply, &outputs)).map_err(|failure| match failure.kind {
            FailureKind::Expired if cancelled.is_cancelled() => {
                StatusCode::BadRequestCancelledByClient.into()
            }
            _ => Refusal::of(failure, &command),
        });
        match was_held_back {
            true => auditor.ineffective(entry, status(&outcome), reason(&outcome)).await,
            false => auditor.command(entry, status(&outcome), reason(&outcome)).await,
        }
        outcome
    });
    task.await.unwrap_or_else(|_| Err(StatusCode::BadInternalError.into()))
}

/// A request counts as cancelled only if nothing of it was carried out.
pub fn respond<'a, T: BinaryEncodable>(
    request: &Request<'_>,
    encoding: ObjectId,
    outcomes: &'a [CommandResult],
    result: impl FnMut(&'a CommandResult) -> T,
) -> Answer {
    if outcomes.iter().all(|outcome| status(outcome) == StatusCode::BadRequestCancelledByClient) {
        return Err(request.why_cancelled());
    }
    let diagnose = |outcome: &CommandResult| DiagnosticInfo {
        additional_info: outcome.as_ref().err().map(|refusal| refusal.reason.as_str().into()),
        ..DiagnosticInfo::null()
    };
    let mut response = Response::new(encoding);
    response.list(&outcomes.iter().map(result).collect::<Vec<_>>());
    match request.header.wants_diagnostics() && outcomes.iter().any(Result::is_err) {
        true => response.list(&outcomes.iter().map(diagnose).collect::<Vec<_>>()),
        false => response.null(),
    };
    Ok(response)
}

fn result(reply: &Reply, declared: &[Argument]) -> Done {
    let output = |(values, declared): (&Vec<Value>, &Argument)| {
        let mut values: Vec<_> = values.iter().map(convert::variant).collect();
        if declared.is_list {
            Array::new(convert::scalar_type(declared.kind), values).map_or(Variant::Empty, Variant::from)
        } else {
            values.pop().unwrap_or_default()
        }
    };
    let status = if reply.in_progress { StatusCode::GoodCompletesAsynchronously } else { StatusCode::Good };
    Done { status, outputs: reply.outputs.iter().zip(declared).map(output).collect() }
}
