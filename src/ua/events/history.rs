//! The HistoryRead service for events.

use std::ops::ControlFlow;

use opcua::nodes::ParsedEventFilter;
use opcua::server::ContinuationPoint;
use opcua::server::node_manager::{HistoryNode, RequestContext};
use opcua::types::{
    BinaryEncodable, ContextOwned, HistoryEvent, HistoryEventFieldList, NodeId, ReadEventDetails, StatusCode,
};
use tokio::time::Instant;

use super::Scope;
use crate::history::store::EventQuery;
use crate::history::{Direction, Position};
use crate::model::{Role, UtcTime};
use crate::ua::history::reply_bytes;
use crate::ua::nodes::PATIENCE;
use crate::ua::workarounds::event_filter;
use crate::ua::{Space, convert};

/// Events are fetched from the store this many at a time, and filtered here.
const BATCH: usize = 500;

/// What a continuation point stands for.
#[derive(Clone)]
struct Resume {
    node: NodeId,
    query: EventQuery,
    /// With an open end, the count is the most in all; else the most in a page.
    remaining: usize,
    page_limit: usize,
    has_events: bool,
}

impl Resume {
    fn new(node: &NodeId, scope: &Scope, details: &ReadEventDetails) -> Result<Self, StatusCode> {
        let count =
            Some(details.num_values_per_node as usize).filter(|count| *count > 0).unwrap_or(usize::MAX);
        let (direction, from, until) =
            match (convert::utc_time(details.start_time), convert::utc_time(details.end_time)) {
                (None, None) if count == usize::MAX => return Err(StatusCode::BadHistoryOperationInvalid),
                (None, end) => (Direction::Backward, end.unwrap_or(UtcTime::MAX), None),
                (Some(start), Some(end)) if end < start => (Direction::Backward, start, Some(end)),
                // Equal times ask for the events of that one instant.
                (Some(start), end) => {
                    (Direction::Forward, start, end.map(|end| end.max(UtcTime(start.0 + 1))))
                }
            };
        let meter = if let Scope::Meter(name) = scope { Some(name.clone()) } else { None };
        let query = EventQuery { meter, with_audit: false, direction, from: direction.from(from), until };
        let (page_limit, remaining) = if until.is_some() { (count, usize::MAX) } else { (usize::MAX, count) };
        Ok(Self { node: node.clone(), query, remaining, page_limit, has_events: false })
    }
}

impl Space {
    pub async fn read_events(
        &self,
        context: &RequestContext,
        details: &ReadEventDetails,
        nodes: &mut [&mut HistoryNode],
    ) -> Result<(), StatusCode> {
        if details.filter.select_clauses.as_ref().is_none_or(Vec::is_empty) {
            return Err(StatusCode::BadEventFilterInvalid);
        }
        let filter =
            ParsedEventFilter::new(event_filter::rewrite(details.filter.clone()), &*context.type_tree.read())
                .1?;
        let (bytes, deadline) = (reply_bytes(context) / nodes.len().max(1), Instant::now() + PATIENCE);
        for node in nodes {
            let status = self.read_event_page(context, details, &filter, node, bytes, deadline).await;
            node.set_status(status.unwrap_or_else(|status| status));
        }
        Ok(())
    }

    async fn read_event_page(
        &self,
        context: &RequestContext,
        details: &ReadEventDetails,
        filter: &ParsedEventFilter,
        node: &mut HistoryNode,
        mut bytes: usize,
        deadline: Instant,
    ) -> Result<StatusCode, StatusCode> {
        let (id, caller) = (node.node_id().clone(), self.access.caller(&context.token));
        let unfit = if self.node(&id).is_some() {
            StatusCode::BadHistoryOperationUnsupported
        } else {
            StatusCode::BadNodeIdUnknown
        };
        let scope = self.scope(&id).ok_or(unfit)?;
        let mut resume = match node.continuation_point() {
            Some(point) => point
                .get::<Resume>()
                .filter(|resume| resume.node == id)
                .cloned()
                .ok_or(StatusCode::BadContinuationPointInvalid)?,
            None => Resume::new(&id, &scope, details)?,
        };
        resume.query.with_audit = caller.may(Role::Engineer);
        let (mut found, encoding) = (Vec::new(), ContextOwned::default());
        let meter = resume.query.meter.as_ref().and_then(|name| self.engine.meter(name));
        let mut finished = false;
        let ready = match meter {
            Some(meter) if node.continuation_point().is_none() || !resume.has_events => {
                meter.log_copied(deadline).await
            }
            _ => true,
        };

        while ready && !finished {
            let batch = self
                .engine
                .events(resume.query.clone(), BATCH)
                .await
                .map_err(|_| StatusCode::BadResourceUnavailable)?;
            let (last_batch, types) = (batch.len() < BATCH, context.type_tree.read());
            let flow = batch.iter().try_for_each(|(position, event): &(Position, _)| {
                let selected = scope
                    .shows(event, caller)
                    .then(|| filter.evaluate(&self.fields(event, caller), 0, &*types));
                if let Some(selected) = selected.flatten() {
                    let fields = HistoryEventFieldList { event_fields: selected.event_fields };
                    let size = fields.byte_len(&encoding.context());
                    if found.len() == resume.page_limit.min(resume.remaining)
                        || size > bytes && !found.is_empty()
                    {
                        return ControlFlow::Break(());
                    }
                    bytes = bytes.saturating_sub(size);
                    found.push(fields);
                }
                resume.query.from = resume.query.direction.past(*position);
                ControlFlow::Continue(())
            });
            finished = flow.is_continue() && last_batch || found.len() == resume.remaining;
            if flow.is_break() || Instant::now() > deadline {
                break;
            }
        }

        resume.remaining -= found.len();
        resume.has_events |= !found.is_empty();
        let status = if resume.has_events || !finished { StatusCode::Good } else { StatusCode::GoodNoData };
        node.set_result(HistoryEvent { events: Some(found) });
        node.set_next_continuation_point((!finished).then(|| ContinuationPoint::new(Box::new(resume))));
        Ok(status)
    }
}
