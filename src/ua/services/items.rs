//! The MonitoredItem service set (Part 4, 5.13).

use std::time::Duration;

use opcua_types::{
    AttributeId, DataTypeId, EventFilterResult, ExtensionObject, ObjectId, StatusCode, Variant,
};

use super::monitoring_parameters::{Parameters, Revised};
use super::{Answer, Request};
use crate::ua::range::IndexRange;
use crate::ua::space::{Attribute, Node, PATIENCE, Part};
use crate::ua::subscription::{DataQueue, EventQueue, Item, ItemKey, ItemQueue, Mode, Source, Target};
use crate::ua::time::Now;
use crate::ua::wire::{Operations, Response, Stamps, Writer, decodable};
use crate::ua::{ids, limits};

type Many<T> = Operations<T, { limits::ITEMS_PER_CALL }>;

/// A result without a filter's report.
const RESULT_BYTES: usize = 23;
const UNKNOWN: StatusCode = StatusCode::BadMonitoredItemIdInvalid;

decodable! {
    struct NewItem {
        attribute: Attribute,
        mode: u32,
        parameters: Parameters,
    }

    pub struct Create {
        subscription: u32,
        timestamps: u32,
        items: Many<NewItem>,
    }

    struct Change {
        item: u32,
        parameters: Parameters,
    }

    pub struct Modify {
        subscription: u32,
        timestamps: u32,
        changes: Many<Change>,
    }

    pub struct SetMode {
        subscription: u32,
        mode: u32,
        items: Many<u32>,
    }

    pub struct SetTriggering {
        subscription: u32,
        trigger: u32,
        to_add: Vec<u32>,
        to_remove: Vec<u32>,
    }

    pub struct Delete {
        subscription: u32,
        items: Many<u32>,
    }
}

/// What the items of one request have in common.
#[derive(Clone, Copy)]
struct ItemContext<'a> {
    request: &'a Request<'a>,
    subscription: u32,
    stamps: Stamps,
    publishing: Duration,
}

impl<'a> ItemContext<'a> {
    fn new(
        request: &'a Request<'a>,
        subscription: u32,
        timestamps: u32,
        count: usize,
    ) -> Result<Self, StatusCode> {
        let publishing = request
            .services
            .monitoring
            .with(|all, _| all.own(request.session.number, subscription).map(|own| own.settings.interval))?;
        // Items whose ids could not be told to the client must not be made.
        if count * RESULT_BYTES > request.limit {
            return Err(StatusCode::BadResponseTooLarge);
        }
        Ok(Self { request, subscription, stamps: Stamps::of(timestamps)?, publishing })
    }

    fn create(
        self,
        node: &Node,
        new: &NewItem,
        report: &mut Option<EventFilterResult>,
    ) -> Result<(u32, (f64, u32)), StatusCode> {
        let (attribute, range) = new.attribute.check(node)?;
        let mode = Mode::of(new.mode)?;
        self.check_readable(node, attribute, range.as_ref())?;
        let revised = match attribute {
            AttributeId::EventNotifier => new.parameters.for_events(report)?,
            _ => new.parameters.for_data(node, attribute, self.stamps, self.publishing)?,
        };
        let (summary, target) =
            (revised.summary(), || Target { node: new.attribute.node.clone(), attribute });
        let (queue, source) = match revised {
            Revised::Events(settings) => {
                let scope = node.scope().ok_or(StatusCode::BadNotReadable)?;
                (ItemQueue::Events(Box::new(EventQueue::new(settings))), Source::Events(scope))
            }
            Revised::Data(settings, sampling) => {
                let source = match (attribute, node) {
                    (AttributeId::Value, Node::Part(view, Part::Variable(id))) => {
                        Source::Poll(view.schema[*id].path.clone())
                    }
                    (AttributeId::Value, _) if node.is_timed() => Source::Timer(target(), sampling),
                    _ => Source::Change(target()),
                };
                (ItemQueue::Data(DataQueue::new(settings, range)), source)
            }
        };
        let meter = if matches!(node, Node::Part(..)) {
            ids::split(&new.attribute.node).map(|(meter, _)| meter)
        } else {
            None
        };
        let services = self.request.services;
        services.monitoring.with(|all, feeds| {
            if !all.own(self.request.session.number, self.subscription)?.items.has_room()
                || !feeds.has_room(&source, all)
            {
                return Err(StatusCode::BadTooManyMonitoredItems);
            }
            let feed = feeds.name(meter.unwrap_or_default());
            let item = Item::new(new.parameters.client_handle, feed.clone(), queue, mode);
            let item = all.own(self.request.session.number, self.subscription)?.items.add(item)?;
            // It is looked up under the lock, so that word of its removal cannot slip between.
            let meter = meter.and_then(|name| services.engine.meter(name));
            feeds.add(
                ItemKey { subscription: self.subscription, item },
                feed,
                source,
                meter.as_deref(),
                all,
                Now::read(),
            );
            Ok((item, summary))
        })
    }

    /// Refuses what could never give a value. Any other fault is reported as the item's status.
    fn check_readable(
        self,
        node: &Node,
        attribute: AttributeId,
        range: Option<&IndexRange>,
    ) -> Result<(), StatusCode> {
        if !node.has(attribute, self.request.caller()) {
            return Err(StatusCode::BadAttributeIdInvalid);
        }
        if attribute == AttributeId::EventNotifier && node.scope().is_none() {
            return Err(StatusCode::BadNotReadable);
        }
        if range.is_some() && node.is_table() {
            // Each such item would need a copy of its own, every second.
            return Err(StatusCode::BadNotSupported);
        }
        let can_have_parts = || {
            let is_text = attribute == AttributeId::Value
                && (node.holds(DataTypeId::String) || node.holds(DataTypeId::ByteString));
            is_text
                || node
                    .read(attribute, self.request.reading())
                    .is_ok_and(|found| matches!(found.value, Variant::Array(_)))
        };
        if range.is_some() && !can_have_parts() { Err(StatusCode::BadIndexRangeNoData) } else { Ok(()) }
    }

    fn modify(
        self,
        change: &Change,
        report: &mut Option<EventFilterResult>,
    ) -> Result<(f64, u32), StatusCode> {
        let (services, key) =
            (self.request.services, ItemKey { subscription: self.subscription, item: change.item });
        let target = services
            .monitoring
            .with(|all, feeds| feeds.target(key, &all.get(key.subscription)?.items.get(key.item)?.feed));
        let Target { node, attribute } = target.ok_or(UNKNOWN)?;
        let revised = match attribute {
            AttributeId::EventNotifier => change.parameters.for_events(report)?,
            _ => {
                let node = services.space().node(&node).ok_or(StatusCode::BadNodeIdUnknown)?;
                change.parameters.for_data(&node, attribute, self.stamps, self.publishing)?
            }
        };
        let summary = revised.summary();
        services.monitoring.with(|all, feeds| {
            let apply = |item: &mut Item| {
                item.client_handle = change.parameters.client_handle;
                match (&mut item.queue, revised) {
                    (ItemQueue::Events(queue), Revised::Events(settings)) => queue.modify(settings),
                    (ItemQueue::Data(queue), Revised::Data(settings, sampling)) => {
                        queue.modify(settings);
                        feeds.set_interval(key, sampling, Now::read().instant);
                    }
                    _ => {}
                }
                item.feed.clone()
            };
            let feed = all
                .own(self.request.session.number, key.subscription)?
                .items
                .update(key.item, apply)
                .ok_or(UNKNOWN)?;
            all.outdated.insert(feed);
            Ok(summary)
        })
    }
}

/// What a created and a modified item's results end with.
fn write_revised(
    response: &mut Writer,
    (sampling, queue_size): (f64, u32),
    report: Option<EventFilterResult>,
) {
    response
        .put(&sampling)
        .u32(queue_size)
        .put(&report.map_or_else(ExtensionObject::null, ExtensionObject::from_message));
}

pub async fn create(request: &Request<'_>, create: Create) -> Answer {
    let items = &create.items.0;
    let batch = ItemContext::new(request, create.subscription, create.timestamps, items.len())?;
    let deadline = request.patience(PATIENCE);
    let mut response = Response::new(ObjectId::CreateMonitoredItemsResponse_Encoding_DefaultBinary);
    response.u32(items.len() as u32);
    let mut made = Unreported { batch, items: Vec::new() };
    for new in items {
        let node = request.services.space().node_soon(&new.attribute.node, deadline).await;
        let mut report = None;
        let created = node.and_then(|node| batch.create(&node, new, &mut report));
        made.items.extend(created.map(|(id, _)| id));
        let (id, summary) = created.unwrap_or_default();
        write_revised(response.put(&created.err().unwrap_or_default()).u32(id), summary, report);
        request.proceed(&response).await?;
    }
    request.proceed(response.null()).await?;
    made.items.clear();
    Ok(response)
}

/// Deletes the items of a request that is cancelled or fails, whose ids the client never learns.
struct Unreported<'a> {
    batch: ItemContext<'a>,
    items: Vec<u32>,
}

impl Drop for Unreported<'_> {
    fn drop(&mut self) {
        if !self.items.is_empty() {
            let _ = remove(self.batch.request, self.batch.subscription, &self.items);
        }
    }
}

pub async fn modify(request: &Request<'_>, modify: Modify) -> Answer {
    let changes = &modify.changes.0;
    let batch = ItemContext::new(request, modify.subscription, modify.timestamps, changes.len())?;
    let mut response = Response::new(ObjectId::ModifyMonitoredItemsResponse_Encoding_DefaultBinary);
    response.u32(changes.len() as u32);
    for change in changes {
        request.proceed(&response).await?;
        let mut report = None;
        let modified = batch.modify(change, &mut report);
        write_revised(
            response.put(&modified.err().unwrap_or_default()),
            modified.unwrap_or_default(),
            report,
        );
    }
    response.null();
    Ok(response)
}

pub fn set_mode(request: &Request<'_>, set: SetMode) -> Answer {
    let results = request.services.monitoring.with(|all, _| {
        let items = &mut all.own(request.session.number, set.subscription)?.items;
        let (mode, mut enabled) = (Mode::of(set.mode)?, Vec::new());
        let mut set_one = |item: &mut Item| {
            enabled.extend((item.mode == Mode::Disabled).then(|| item.feed.clone()));
            item.set_mode(mode);
            StatusCode::Good
        };
        let results: Vec<_> =
            set.items.0.iter().map(|id| items.update(*id, &mut set_one).unwrap_or(UNKNOWN)).collect();
        all.outdated.extend(enabled);
        Ok::<_, StatusCode>(results)
    })?;
    Ok(Response::of(ObjectId::SetMonitoringModeResponse_Encoding_DefaultBinary, &results))
}

pub fn set_triggering(request: &Request<'_>, set: SetTriggering) -> Answer {
    request.services.monitoring.with(|all, _| {
        let links: usize = all.iter().map(|subscription| subscription.items.link_count()).sum();
        let items = &mut all.own(request.session.number, set.subscription)?.items;
        match set.to_add.len() + set.to_remove.len() {
            0 => return Err(StatusCode::BadNothingToDo),
            count if count > limits::ITEMS_PER_CALL => return Err(StatusCode::BadTooManyOperations),
            _ if !set.to_add.is_empty() && links + set.to_add.len() > limits::TRIGGERING_LINKS => {
                return Err(StatusCode::BadTooManyOperations);
            }
            _ => items.get(set.trigger).ok_or(UNKNOWN)?,
        };
        // Part 4 has the removals done first.
        let removed: Vec<_> = set.to_remove.iter().map(|to| items.unlink(set.trigger, *to)).collect();
        let added: Vec<_> = set.to_add.iter().map(|to| items.link(set.trigger, *to)).collect();
        let mut response = Response::of(ObjectId::SetTriggeringResponse_Encoding_DefaultBinary, &added);
        response.list(&removed).null();
        Ok(response)
    })
}

pub fn delete(request: &Request<'_>, delete: Delete) -> Answer {
    let results = remove(request, delete.subscription, &delete.items.0)?;
    Ok(Response::of(ObjectId::DeleteMonitoredItemsResponse_Encoding_DefaultBinary, &results))
}

fn remove(request: &Request<'_>, subscription: u32, items: &[u32]) -> Result<Vec<StatusCode>, StatusCode> {
    request.services.monitoring.with(|all, feeds| {
        let removed = all.own(request.session.number, subscription)?.items.remove(items);
        let mut results = Vec::new();
        for (item, feed) in items.iter().zip(removed) {
            results.push(if feed.is_some() { StatusCode::Good } else { UNKNOWN });
            if let Some(feed) = feed {
                feeds.remove(ItemKey { subscription, item: *item }, &feed);
            }
        }
        Ok(results)
    })
}
