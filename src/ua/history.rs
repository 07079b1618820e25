//! The HistoryRead service for data.

use futures_util::future::join_all;
use opcua::server::ContinuationPoint;
use opcua::server::node_manager::{HistoryNode, RequestContext};
use opcua::types::{
    DataValue, HistoryData, NodeId, NumericRange, ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};
use tokio::time::Instant;

use super::nodes::{self, Node, PATIENCE};
use super::{Space, convert};
use crate::engine::{History, Outcome};
use crate::history::raw::{RawRead, RawRequest};
use crate::history::{ReadError, Samples};

/// A reply's size for a client that states no limit. Its transport may still have one, and we
/// are not told; this is below the smallest that is common.
const DEFAULT_REPLY_BYTES: usize = 256 << 10;
const MAX_REPLY_BYTES: usize = 2 << 20;
/// A Double with its status and both time stamps, and room for the framing around it.
const BYTES_PER_VALUE: usize = 32;
const BYTES_PER_NODE: usize = 32;
const BYTES_PER_REPLY: usize = 512;

/// A read of any kind, as far as it has come.
#[derive(Clone)]
pub enum Read {
    Raw(RawRead),
}

struct Page {
    values: Vec<DataValue>,
    rest: Option<Read>,
}

impl Read {
    pub fn raw(details: &ReadRawModifiedDetails) -> Result<Self, StatusCode> {
        if details.is_read_modified {
            return Err(StatusCode::BadHistoryOperationUnsupported);
        }
        let request = RawRequest {
            start: convert::utc_time(details.start_time),
            end: convert::utc_time(details.end_time),
            count: details.num_values_per_node as usize,
            bounds: details.return_bounds,
        };
        RawRead::new(request).map(Self::Raw).ok_or(StatusCode::BadHistoryOperationInvalid)
    }

    fn page(&self, samples: &mut dyn Samples, room: usize) -> Result<Page, ReadError> {
        match self {
            Self::Raw(read) => {
                let page = read.page(samples, room)?;
                Ok(Page {
                    values: page.samples.iter().map(convert::data_value).collect(),
                    rest: page.rest.map(Self::Raw),
                })
            }
        }
    }
}

/// What a continuation point stands for.
#[derive(Clone)]
struct Resume {
    node: NodeId,
    read: Read,
    began: Instant,
    has_values: bool,
}

/// The bytes that one reply may take.
pub fn reply_bytes(context: &RequestContext) -> usize {
    match context.session.read().max_response_message_size() as usize {
        0 => DEFAULT_REPLY_BYTES,
        limit => limit.min(MAX_REPLY_BYTES).saturating_sub(BYTES_PER_REPLY),
    }
}

impl Space {
    /// `start` makes the read for the node at an index, unless that node is continuing one.
    pub async fn read_history(
        &self,
        context: &RequestContext,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
        start: impl Fn(usize) -> Result<Read, StatusCode>,
    ) -> Result<(), StatusCode> {
        if matches!(timestamps, TimestampsToReturn::Neither | TimestampsToReturn::Invalid) {
            return Err(StatusCode::BadTimestampsToReturnInvalid);
        }
        let room =
            (reply_bytes(context) / nodes.len().max(1)).saturating_sub(BYTES_PER_NODE) / BYTES_PER_VALUE;
        let began = Instant::now();
        let reads = nodes.iter_mut().enumerate().map(|(index, node)| {
            let resume = match node.continuation_point() {
                Some(point) => {
                    let resume = point.get::<Resume>().filter(|resume| resume.node == *node.node_id());
                    resume.cloned().ok_or(StatusCode::BadContinuationPointInvalid)
                }
                None if *node.index_range() != NumericRange::None => Err(StatusCode::BadIndexRangeNoData),
                None => start(index).map(|read| Resume {
                    node: node.node_id().clone(),
                    read,
                    began,
                    has_values: false,
                }),
            };
            async move {
                let page = async { self.read_page(resume?, room, began + PATIENCE).await };
                match page.await {
                    Ok((status, values, rest)) => {
                        let values =
                            values.into_iter().map(|value| convert::keep_timestamps(value, timestamps));
                        node.set_result(HistoryData { data_values: Some(values.collect()) });
                        node.set_next_continuation_point(
                            rest.map(|rest| ContinuationPoint::new(Box::new(rest))),
                        );
                        node.set_status(status);
                    }
                    Err(status) => node.set_status(status),
                }
            }
        });
        join_all(reads.collect::<Vec<_>>()).await;
        Ok(())
    }

    async fn read_page(
        &self,
        resume: Resume,
        room: usize,
        deadline: Instant,
    ) -> Result<(StatusCode, Vec<DataValue>, Option<Resume>), StatusCode> {
        let not_yet = |resume| Ok((StatusCode::Good, Vec::new(), Some(resume)));
        if !self.settle(&resume.node, deadline).await {
            return not_yet(resume);
        }
        let history = match (
            self.node(&resume.node).ok_or(StatusCode::BadNodeIdUnknown)?,
            nodes::split(&resume.node),
        ) {
            (Node::Part(view, _), Some((_, Some(path)))) => History::of(&view.meter, path, resume.began),
            _ => None,
        };
        let history = history.ok_or(StatusCode::BadHistoryOperationUnsupported)?;
        let read = resume.read.clone();
        let (page, offline) = match history.read(deadline, move |samples| read.page(samples, room)).await {
            Outcome::Complete(page) => (page, false),
            Outcome::MeterOffline(page) => (page, true),
            Outcome::Pending => return not_yet(resume),
            Outcome::ArchiveUnreadable => return Err(StatusCode::BadDeviceFailure),
            Outcome::Store(error) => {
                log::debug!("history read failed: {error}");
                return Err(StatusCode::BadResourceUnavailable);
            }
        };
        let has_values = resume.has_values || !page.values.is_empty();
        let status = match (has_values, offline) {
            (true, false) => StatusCode::Good,
            (true, true) => StatusCode::GoodResultsMayBeIncomplete,
            (false, false) => StatusCode::GoodNoData,
            (false, true) => return Err(StatusCode::BadNoCommunication),
        };
        Ok((status, page.values, page.rest.map(|read| Resume { read, has_values, ..resume })))
    }
}
