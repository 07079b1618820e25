//! The HistoryRead service for data.

use std::time::Duration;

use futures_util::future::join_all;
use opcua::server::ContinuationPoint;
use opcua::server::node_manager::{HistoryNode, RequestContext};
use opcua::types::{
    DataValue, HistoryData, NodeId, NumericRange, ObjectId, ReadAtTimeDetails, ReadProcessedDetails,
    ReadRawModifiedDetails, StatusCode, StatusCodeInfoType, StatusCodeValueType, TimestampsToReturn,
};
use tokio::time::Instant;

use super::nodes::{self, Node, PATIENCE};
use super::{Space, convert};
use crate::engine::{History, Outcome};
use crate::history::derived::{
    self, Aggregate, AtTimeRead, Bounds, Datum, Derived, Origin, ProcessedRead, ProcessedRequest, Refusal,
    Settings,
};
use crate::history::raw::{RawRead, RawRequest};
use crate::history::{ReadError, Samples};
use crate::model::UtcTime;

/// A reply's size for a client that states no limit. Its transport may still have one, and we
/// are not told; this is below the smallest that is common.
const DEFAULT_REPLY_BYTES: usize = 256 << 10;
const MAX_REPLY_BYTES: usize = 2 << 20;
/// A Double with its status and both time stamps, and room for the framing around it.
const BYTES_PER_VALUE: usize = 32;
const BYTES_PER_NODE: usize = 32;
const BYTES_PER_REPLY: usize = 512;
/// The most values that one node gets in one reply.
pub const MAX_VALUES: usize = (MAX_REPLY_BYTES - BYTES_PER_REPLY - BYTES_PER_NODE) / BYTES_PER_VALUE;

/// A read of any kind, as far as it has come.
#[derive(Clone)]
pub enum Read {
    Raw(RawRead),
    AtTime(AtTimeRead),
    Processed(ProcessedRead),
}

struct Page {
    values: Vec<DataValue>,
    rest: Option<Read>,
}

impl Page {
    fn derived<R>(page: derived::Page<R>, read: fn(R) -> Read) -> Self {
        Self { values: page.values.iter().map(data_value).collect(), rest: page.rest.map(read) }
    }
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

    pub fn at_time(details: &ReadAtTimeDetails) -> Self {
        let times =
            details.req_times.iter().flatten().map(|time| convert::utc_time(*time).unwrap_or(UtcTime::MIN));
        let bounds = if details.use_simple_bounds { Bounds::Simple } else { Bounds::Interpolated };
        Self::AtTime(AtTimeRead::new(times.collect(), bounds))
    }

    pub fn processed(details: &ReadProcessedDetails, aggregate: &NodeId) -> Result<Self, StatusCode> {
        let time = |time| convert::utc_time(time).ok_or(StatusCode::BadInvalidTimestampArgument);
        let known = Aggregate::ALL.into_iter().find(|known| *aggregate == aggregate_id(*known));
        // Rounded to OPC UA's 100 ns, so that an error in the last digit does not build up.
        let interval = match details.processing_interval {
            0.0 => Duration::ZERO,
            millis if millis > 0.0 && millis.is_finite() => {
                UtcTime(((millis * 1e4).round() as i64).max(1)).since(UtcTime(0))
            }
            _ => return Err(StatusCode::BadInvalidArgument),
        };
        let own = &details.aggregate_configuration;
        let settings = if own.use_server_capabilities_defaults {
            Settings::DEFAULT
        } else {
            Settings {
                uncertain_is_bad: own.treat_uncertain_as_bad,
                percent_bad: own.percent_data_bad,
                percent_good: own.percent_data_good,
                sloped_extrapolation: own.use_sloped_extrapolation,
            }
        };
        let request = ProcessedRequest {
            start: time(details.start_time)?,
            end: time(details.end_time)?,
            interval,
            aggregate: known.ok_or(StatusCode::BadAggregateNotSupported)?,
            settings,
        };
        ProcessedRead::new(request).map(Self::Processed).map_err(|refusal| match refusal {
            Refusal::Times => StatusCode::BadInvalidArgument,
            Refusal::Settings => StatusCode::BadAggregateInvalidInputs,
        })
    }

    fn page(&self, samples: &mut dyn Samples, history: &History, room: usize) -> Result<Page, ReadError> {
        match self {
            Self::Raw(read) => {
                let page = read.page(samples, room)?;
                Ok(Page {
                    values: page.samples.iter().map(convert::data_value).collect(),
                    rest: page.rest.map(Self::Raw),
                })
            }
            Self::AtTime(read) => {
                let recording = history.recording(samples)?;
                Ok(Page::derived(read.page(samples, recording, room)?, Self::AtTime))
            }
            Self::Processed(read) => {
                let recording = history.recording(samples)?;
                Ok(Page::derived(read.page(samples, recording, room)?, Self::Processed))
            }
        }
    }
}

pub fn aggregate_id(aggregate: Aggregate) -> ObjectId {
    match aggregate {
        Aggregate::Interpolative => ObjectId::AggregateFunction_Interpolative,
        Aggregate::Average => ObjectId::AggregateFunction_Average,
        Aggregate::TimeAverage => ObjectId::AggregateFunction_TimeAverage,
        Aggregate::Total => ObjectId::AggregateFunction_Total,
        Aggregate::Minimum => ObjectId::AggregateFunction_Minimum,
        Aggregate::Maximum => ObjectId::AggregateFunction_Maximum,
        Aggregate::MinimumActualTime => ObjectId::AggregateFunction_MinimumActualTime,
        Aggregate::MaximumActualTime => ObjectId::AggregateFunction_MaximumActualTime,
        Aggregate::Range => ObjectId::AggregateFunction_Range,
        Aggregate::Count => ObjectId::AggregateFunction_Count,
        Aggregate::Start => ObjectId::AggregateFunction_Start,
        Aggregate::End => ObjectId::AggregateFunction_End,
        Aggregate::Delta => ObjectId::AggregateFunction_Delta,
        Aggregate::StartBound => ObjectId::AggregateFunction_StartBound,
        Aggregate::EndBound => ObjectId::AggregateFunction_EndBound,
        Aggregate::DeltaBounds => ObjectId::AggregateFunction_DeltaBounds,
        Aggregate::DurationGood => ObjectId::AggregateFunction_DurationGood,
        Aggregate::DurationBad => ObjectId::AggregateFunction_DurationBad,
        Aggregate::PercentGood => ObjectId::AggregateFunction_PercentGood,
        Aggregate::PercentBad => ObjectId::AggregateFunction_PercentBad,
        Aggregate::WorstQuality => ObjectId::AggregateFunction_WorstQuality,
    }
}

/// An aggregate for each of the `nodes` that we were handed.
///
/// The library keeps back other managers' nodes and invalid continuation points, and may reorder the
/// rest. Then we cannot tell whose aggregate is whose, which is harmless only if they are all the same.
pub fn aggregates_for(details: &ReadProcessedDetails, nodes: usize) -> Result<&[NodeId], StatusCode> {
    let list = details.aggregate_type.as_deref().unwrap_or_default();
    let usable = list.len() == nodes || list.len() > nodes && list.iter().all(|id| *id == list[0]);
    if usable { Ok(list) } else { Err(StatusCode::BadAggregateListMismatch) }
}

fn data_value(result: &Derived) -> DataValue {
    let mut status = convert::status(result.quality);
    if result.origin != Origin::Raw || result.partial || result.multiple {
        let origin = match result.origin {
            Origin::Raw => StatusCodeValueType::Raw,
            Origin::Calculated => StatusCodeValueType::Calculated,
            Origin::Interpolated => StatusCodeValueType::Interpolated,
        };
        status = status
            .set_info_type(StatusCodeInfoType::DataValue)
            .set_value_type(origin)
            .set_partial(result.partial)
            .set_multi_value(result.multiple);
    }
    let value = result.datum.as_ref().map(|datum| match datum {
        Datum::Value(value) => convert::variant(value),
        Datum::Quality(quality) => convert::status(*quality).into(),
    });
    let time = Some(convert::date_time(result.time));
    DataValue {
        value,
        status: Some(status),
        source_timestamp: time,
        server_timestamp: time,
        ..DataValue::null()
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
        if matches!(&resume.read, Read::Processed(read) if !read.aggregate().applies_to(history.kind())) {
            return Err(StatusCode::BadAggregateInvalidInputs);
        }
        let (read, source) = (resume.read.clone(), history.clone());
        let (page, offline) =
            match history.read(deadline, move |samples| read.page(samples, &source, room)).await {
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
