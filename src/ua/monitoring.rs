//! Keeps track of which client watches which node, and passes changes on.
//!
//! The library's own index keeps the items of deleted subscriptions for ever, so we do not use it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use opcua::server::node_manager::{MonitoredItemRef, RequestContext};
use opcua::server::{CreateMonitoredItem, MonitoredItemHandle, Subscription, SubscriptionState};
use opcua::types::{AttributeId, DataValue, DateTime, NodeId, NumericRange, StatusCode, Variant};
use parking_lot::{Mutex, RwLock};
use tokio::time::Instant;

use super::auth::Caller;
use super::nodes::{self, Node, Part, View};
use super::workarounds::delivery::{Delivery, Sent};
use super::{Space, attributes, convert};
use crate::engine::{Meter, Observer, Schema, VariableId};
use crate::model::{Event, Reading, Sample, State, UtcTime};

/// How often changes that had to wait are tried again.
pub const RETRY_EVERY: Duration = Duration::from_millis(100);

/// Where an item is in the library. A transfer moves it to another session without telling us.
#[derive(Debug, Clone, Copy)]
pub struct Address {
    pub session: u32,
    pub handle: MonitoredItemHandle,
}

enum Target {
    Value(VariableId),
    /// Anything that changes only with the schema, and values whose variable has gone.
    Other(Box<Other>),
}

struct Other {
    id: NodeId,
    attribute: AttributeId,
    caller: Caller,
    outdated: bool,
}

struct Item {
    address: Address,
    target: Target,
    sent: Sent,
}

/// The items on one meter.
struct Watch {
    /// What the items' variable ids refer to; None while the meter is not configured.
    schema: Option<Arc<Schema>>,
    /// Those of one subscription lie together.
    items: Vec<Item>,
}

#[derive(Default)]
pub struct Watches {
    by_meter: RwLock<HashMap<String, Arc<Mutex<Watch>>>>,
    /// Meters with changes that had to wait.
    held: Mutex<HashSet<String>>,
}

impl Observer for Space {
    fn changed(&self, meter: &Meter) {
        self.publish(meter.name(), Some(meter));
    }

    fn removed(&self, name: &str) {
        self.publish(name, None);
    }

    fn event(&self, event: &Event) {
        self.deliver(event);
    }
}

impl Space {
    pub fn monitor(
        &self,
        context: &RequestContext,
        node: &Node,
        request: &mut CreateMonitoredItem,
    ) -> Result<(), StatusCode> {
        let (id, attribute) =
            (request.item_to_monitor().node_id.clone(), request.item_to_monitor().attribute_id);
        if attribute == AttributeId::EventNotifier {
            return self.listen(context, request);
        }
        let caller = self.access.caller(&context.token);
        attributes::read(node, attribute, &request.item_to_monitor().index_range, caller)?;
        let initial = attributes::read(node, attribute, &NumericRange::None, caller)?;
        let Node::Part(View { meter, .. }, _) = node else {
            request.set_initial_value(initial);
            return Ok(());
        };

        let new_watch = || Arc::new(Mutex::new(Watch { schema: None, items: Vec::new() }));
        let watch =
            self.watches.by_meter.write().entry(meter.name().to_owned()).or_insert_with(new_watch).clone();
        let mut watch = watch.lock();
        let snapshot = meter.snapshot();
        watch.follow(meter.name(), Some(&snapshot.schema), caller);
        let target = target(&snapshot.schema, Other { id, attribute, caller, outdated: false });
        let sample = match target {
            Target::Value(variable) => snapshot.sample(variable),
            Target::Other(_) => Sample { time: UtcTime::now(), reading: Reading::bad(State::Waiting) },
        };
        request.set_initial_value(if matches!(target, Target::Value(_)) {
            convert::data_value(&sample)
        } else {
            initial
        });

        // The library does not export its filter's type, only how it prints.
        let every_poll = format!("{:?}", request.filter()).contains("StatusValueTimestamp");
        let address = Address { session: context.session_id, handle: request.handle() };
        let at = watch
            .items
            .partition_point(|item| item.address.handle.subscription_id <= address.handle.subscription_id);
        watch.items.insert(at, Item { address, target, sent: Sent::initially(&sample, every_poll) });
        Ok(())
    }

    fn watch(&self, meter: &str) -> Option<Arc<Mutex<Watch>>> {
        self.watches.by_meter.read().get(meter).cloned()
    }

    /// Applies `change` to an item's record of what was sent, and looks at it again soon.
    pub fn revise(&self, id: &NodeId, handle: MonitoredItemHandle, change: impl FnOnce(&mut Sent)) {
        let Some((meter, watch)) = nodes::split(id).and_then(|(meter, _)| Some((meter, self.watch(meter)?)))
        else {
            return;
        };
        if let Some(item) = watch.lock().items.iter_mut().find(|item| item.address.handle == handle) {
            change(&mut item.sent);
        }
        self.watches.held.lock().insert(meter.to_owned());
    }

    pub fn unmonitor(&self, items: &[&MonitoredItemRef]) {
        self.stop_listening(items);
        let handles: HashSet<_> = items.iter().map(|item| item.handle()).collect();
        let meters: HashSet<_> =
            items.iter().filter_map(|item| Some(nodes::split(item.node_id())?.0)).collect();
        for watch in meters.into_iter().filter_map(|meter| self.watch(meter)) {
            watch.lock().items.retain(|item| !handles.contains(&item.address.handle));
        }
    }

    /// Tells each of the session's items that it gets nothing more.
    pub fn unmonitor_session(&self, session: u32) {
        let watches: Vec<_> = self.watches.by_meter.read().values().cloned().collect();
        let now = DateTime::now();
        for watch in watches {
            watch.lock().items.retain(|Item { address, .. }| {
                if self.with_subscription(*address, |_| ()) != Some(session) {
                    return true;
                }
                self.notify(*address, &failure(StatusCode::BadUserAccessDenied, now), &now);
                false
            });
        }
    }

    fn notify(&self, address: Address, value: &DataValue, now: &DateTime) {
        self.with_subscription(address, |subscription| {
            subscription.notify_data_value(&address.handle.monitored_item_id, value.clone(), now);
        });
    }

    pub fn retry_held(&self) {
        self.retry_events();
        let held = std::mem::take(&mut *self.watches.held.lock());
        for name in held {
            self.publish(&name, self.engine.meter(&name).as_deref());
        }
    }

    /// Runs `work` on a subscription, wherever it is by now. Returns its session; None if it has ended.
    pub fn with_subscription(
        &self,
        address: Address,
        mut work: impl FnMut(&mut Subscription),
    ) -> Option<u32> {
        let mut found_in = |session: &u32| {
            let subscriptions = self.library.subscriptions.get_session_subscriptions(*session);
            subscriptions.is_some_and(|all| {
                // The library keeps an expired one until its client hears of it, which may be never.
                let is_alive = |found: &&mut Subscription| found.state() != SubscriptionState::Closed;
                all.lock().get_mut(address.handle.subscription_id).filter(is_alive).map(&mut work).is_some()
            })
        };
        // Twice round, in case it is being transferred during the first.
        let others = (0..2).flat_map(|_| self.clients.session_ids());
        std::iter::once(address.session).chain(others).find(&mut found_in)
    }

    /// `meter` is None if the configuration no longer has it.
    pub fn publish(&self, name: &str, meter: Option<&Meter>) {
        let Some(watch) = self.watch(name) else { return };
        let mut watch = watch.lock();
        let snapshot = meter.map(Meter::snapshot);
        watch.follow(name, snapshot.as_ref().map(|snapshot| &snapshot.schema), self.access.nobody());
        let (now, wall, poll) =
            (Instant::now(), DateTime::now(), meter.map(|meter| meter.config.poll).unwrap_or_default());
        let (mut held, mut ended, mut outdated) = (false, Vec::new(), Vec::new());

        let same_subscription =
            |a: &Item, b: &Item| a.address.handle.subscription_id == b.address.handle.subscription_id;
        for items in watch.items.chunk_by_mut(same_subscription) {
            let first = items[0].address;
            let session = self.with_subscription(first, |subscription| {
                for item in items.iter_mut() {
                    let id = item.address.handle.monitored_item_id;
                    match (&mut item.target, &snapshot) {
                        (Target::Value(variable), Some(snapshot)) => {
                            let sample = snapshot.sample(*variable);
                            held |= !item.sent.is_current(&sample)
                                && item.sent.offer(subscription, id, sample, poll, (now, &wall))
                                    == Delivery::Held;
                        }
                        (Target::Other(other), _) if other.outdated => {
                            other.outdated = false;
                            outdated.push((item.address, other.id.clone(), other.attribute, other.caller));
                        }
                        _ => {}
                    }
                }
            });
            match session {
                Some(session) => items.iter_mut().for_each(|item| item.address.session = session),
                None => ended.push(first.handle.subscription_id),
            }
        }
        if !ended.is_empty() {
            watch.items.retain(|item| !ended.contains(&item.address.handle.subscription_id));
            watch.items.shrink_to_fit();
        }
        drop((snapshot, watch));
        if held {
            self.watches.held.lock().insert(name.to_owned());
        }
        for (address, id, attribute, caller) in outdated {
            let node = self.node(&id).ok_or(StatusCode::BadNodeIdUnknown);
            let value =
                match node.and_then(|node| attributes::read(&node, attribute, &NumericRange::None, caller)) {
                    Ok(value) => DataValue { source_timestamp: None, ..value },
                    Err(status) => failure(status, wall),
                };
            self.notify(address, &value, &wall);
        }
    }
}

fn failure(status: StatusCode, now: DateTime) -> DataValue {
    DataValue {
        value: Some(Variant::Empty),
        status: Some(status),
        server_timestamp: Some(now),
        ..DataValue::null()
    }
}

fn target(schema: &Schema, other: Other) -> Target {
    let part = nodes::split(&other.id).and_then(|(_, path)| Part::find(schema, path?));
    match part {
        Some(Part::Variable(variable)) if other.attribute == AttributeId::Value => Target::Value(variable),
        _ => Target::Other(Box::new(other)),
    }
}

impl Watch {
    /// Points the items at the same paths in a new schema.
    fn follow(&mut self, meter: &str, schema: Option<&Arc<Schema>>, caller: Caller) {
        if self.schema.as_ref().map(Arc::as_ptr) == schema.map(Arc::as_ptr) {
            return;
        }
        let old = std::mem::replace(&mut self.schema, schema.cloned());
        for item in &mut self.items {
            let (before, other) = match (&item.target, &old) {
                (Target::Value(variable), Some(old)) => {
                    let id = nodes::node_id(meter, &old[*variable].path);
                    (
                        Some(&old[*variable].channel),
                        Other { id, attribute: AttributeId::Value, caller, outdated: true },
                    )
                }
                (Target::Other(other), _) => {
                    (None, Other { id: other.id.clone(), outdated: true, ..**other })
                }
                (Target::Value(_), None) => continue,
            };
            item.target = match schema {
                Some(schema) => target(schema, other),
                None => Target::Other(Box::new(other)),
            };
            match (before, &item.target, schema) {
                (Some(before), Target::Value(variable), Some(schema)) => {
                    let after = &schema[*variable].channel;
                    item.sent.new_meaning |= (&before.unit, before.range) != (&after.unit, after.range);
                }
                _ => item.sent.forget(),
            }
        }
    }
}
