//! Joins the subscriptions to the meters and to the clock.
//!
//! A poll's values are queued on the poll's own thread, under one short lock. All that can take
//! longer, such as reading attributes and filtering events, is done by one task, outside that lock.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use opcua_types::StatusCode;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::timeout_at;

use super::{Entry, Feeds, ItemKey, Mode, Queue, Subscriptions};
use crate::engine::{Meter, Observer};
use crate::model::{Event, EventKind, Text};
use crate::ua::auth::Caller;
use crate::ua::events::filter::Filter;
use crate::ua::events::{self, Fields, Scope};
use crate::ua::space::{ReadBy, Space, catalog};
use crate::ua::time::Now;

/// Timers that expire closer together than this are served together.
const SHORTEST_SLEEP: Duration = Duration::from_millis(4);
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
/// Attributes read, or filters evaluated, before other work gets a turn.
const BATCH: usize = 1000;
/// Events that have been raised and not yet filtered. Beyond this, subscribers are told of a loss.
const MOST_UNDELIVERED: usize = 100_000;

struct State {
    subscriptions: Subscriptions,
    feeds: Feeds,
}

#[derive(Default)]
struct Undelivered {
    events: VecDeque<Arc<Event>>,
    has_lost: bool,
}

pub struct Monitoring {
    state: Mutex<State>,
    undelivered: Mutex<Undelivered>,
    wake: Notify,
}

impl Observer for Monitoring {
    fn changed(&self, meter: &Meter) {
        self.with(|subscriptions, feeds| feeds.feed(meter.name(), Some(meter), subscriptions));
    }

    fn removed(&self, name: &str) {
        self.with(|subscriptions, feeds| feeds.feed(name, None, subscriptions));
    }

    fn event(&self, event: &Event) {
        let mut undelivered = self.undelivered.lock();
        if undelivered.events.len() < MOST_UNDELIVERED {
            undelivered.events.push_back(Arc::new(event.clone()));
        } else {
            undelivered.has_lost = true;
        }
        self.wake.notify_one();
    }
}

/// An event item, as much of it as filtering needs.
struct Listener {
    key: ItemKey,
    filter: Arc<Filter>,
    caller: Caller,
}

impl Listener {
    /// None if it is no event item, or is disabled.
    fn of(key: ItemKey, subscriptions: &Subscriptions) -> Option<Self> {
        let subscription = subscriptions.get(key.subscription)?;
        let item = subscription.items.get(key.item).filter(|item| item.mode != Mode::Disabled)?;
        let Queue::Events(queue) = &item.queue else { return None };
        Some(Self { key, filter: queue.settings.filter.clone(), caller: subscription.caller })
    }

    fn wants(&self, event: &Event, server_uri: &str) -> bool {
        events::is_visible(event, self.caller)
            && self.filter.passes(&Fields::new(event, self.caller.language, server_uri), catalog())
    }
}

impl Monitoring {
    pub fn new(server_uri: &str) -> Self {
        let subscriptions = Subscriptions::new(server_uri, fastrand::u32(..1 << 30));
        Self {
            state: Mutex::new(State { subscriptions, feeds: Feeds::default() }),
            undelivered: Mutex::default(),
            wake: Notify::new(),
        }
    }

    /// Polls wait while `work` runs, so it has to be brief.
    pub fn with<T>(&self, work: impl FnOnce(&mut Subscriptions, &mut Feeds) -> T) -> T {
        let State { subscriptions, feeds } = &mut *self.state.lock();
        let planned = subscriptions.next_tick;
        let result = work(subscriptions, feeds);
        feeds.forget_removed(subscriptions);
        let is_sooner =
            subscriptions.next_tick.is_some_and(|next| planned.is_none_or(|planned| next < planned));
        if is_sooner || feeds.has_unread() || !subscriptions.outdated.is_empty() {
            self.wake.notify_one();
        }
        result
    }

    /// Has every item offered its present value, as a reload can change any.
    pub fn read_all_again(&self) {
        self.with(|subscriptions, feeds| subscriptions.outdated.extend(feeds.names()));
    }

    pub async fn run(&self, space: Space<'_>) {
        loop {
            self.feed_outdated(space);
            let is_behind = !self.deliver_events(space.server.uri()) | !self.read_attributes(space);
            let now = Now::read();
            let next = self.with(|subscriptions, feeds| {
                subscriptions.tick(now);
                subscriptions.next_tick.into_iter().chain(feeds.next_timer()).min()
            });
            if is_behind {
                tokio::task::yield_now().await;
            } else {
                let next = next.unwrap_or(now.instant + LONGEST_SLEEP).max(now.instant + SHORTEST_SLEEP);
                let _ = timeout_at(next, self.wake.notified()).await;
            }
        }
    }

    fn feed_outdated(&self, space: Space<'_>) {
        for name in self.with(|subscriptions, _| std::mem::take(&mut subscriptions.outdated)) {
            // The meter is looked up under the lock, so that word of its removal cannot slip between.
            self.with(|subscriptions, feeds| {
                feeds.feed(&name, space.engine.meter(&name).as_deref(), subscriptions);
                feeds.read_again(&name);
            });
        }
    }

    /// False if more are waiting.
    fn read_attributes(&self, space: Space<'_>) -> bool {
        let now = Now::read();
        let (due, is_all) = self.with(|subscriptions, feeds| {
            let with_caller = |(key, target): (ItemKey, _)| {
                Some((key, target, subscriptions.get(key.subscription)?.caller))
            };
            let due: Vec<_> =
                feeds.take_unread(BATCH, now.instant).into_iter().filter_map(with_caller).collect();
            (due, !feeds.has_unread())
        });
        // Many items can be on one large value, such as the table of subscriptions.
        let mut known = HashMap::new();
        let read = due.into_iter().map(|(key, target, caller)| {
            let entry = known.entry((target.clone(), caller)).or_insert_with(|| {
                let node = space.node(&target.node).ok_or(StatusCode::BadNodeIdUnknown);
                let reading = ReadBy { server: space.server, caller, now: now.utc };
                Entry::of_read(node.and_then(|node| node.read(target.attribute, reading)), now.utc)
            });
            (key, entry.clone())
        });
        let entries: Vec<_> = read.collect();
        self.with(|subscriptions, _| {
            for (key, entry) in entries {
                if let Some(mut intake) = subscriptions.intake(key.subscription) {
                    intake.offer(key.item, entry, now.instant);
                }
            }
        });
        is_all
    }

    /// False if more are waiting.
    fn deliver_events(&self, server_uri: &str) -> bool {
        let mut work = 0;
        while work < BATCH {
            let Some(event) = self.undelivered.lock().events.pop_front() else {
                if std::mem::take(&mut self.undelivered.lock().has_lost) {
                    self.tell_of_loss();
                }
                return true;
            };
            work += 1 + self.deliver(&event, server_uri);
        }
        false
    }

    /// Returns how many filters it took.
    fn deliver(&self, event: &Arc<Event>, server_uri: &str) -> usize {
        let mut listeners: Vec<_> = self.with(|subscriptions, feeds| {
            if matches!(event.kind, EventKind::Alarm(_)) {
                feeds.read_again(&event.meter);
            }
            feeds.listeners(event).into_iter().filter_map(|key| Listener::of(key, subscriptions)).collect()
        });
        let count = listeners.len();
        listeners.retain(|listener| listener.wants(event, server_uri));
        self.with(|subscriptions, _| {
            for Listener { key, .. } in listeners {
                let Some(mut intake) = subscriptions.intake(key.subscription) else { continue };
                intake.feed(key.item, |queue, is_crowded| {
                    queue.events().map(|queue| queue.push(event.clone(), is_crowded)).is_some()
                });
            }
        });
        count
    }

    fn tell_of_loss(&self) {
        self.with(|subscriptions, _| {
            for id in subscriptions.iter().map(|subscription| subscription.id).collect::<Vec<_>>() {
                let Some(intake) = &mut subscriptions.intake(id) else { continue };
                intake.subscription.items.update_all(|item| {
                    if let (Queue::Events(queue), false) = (&mut item.queue, item.mode == Mode::Disabled) {
                        queue.note_loss();
                    }
                });
            }
        });
    }

    /// ConditionRefresh (Part 9, 5.5.7), for one item of a subscription or for all.
    pub async fn refresh(
        &self,
        space: Space<'_>,
        subscription: u32,
        only: Option<u32>,
    ) -> Result<(), StatusCode> {
        let server_uri = space.server.uri();
        let items =
            self.with(|subscriptions, feeds| refreshable(subscriptions, feeds, subscription, only))?;
        let marker = |kind| {
            Arc::new(Event::new("", "", 1, Text::new("Condition refresh", "Обновление состояний"), kind))
        };
        let markers = [marker(EventKind::RefreshStart), marker(EventKind::RefreshEnd)];
        // Events raised before the states are looked up must not come after them.
        while !self.deliver_events(server_uri) {
            tokio::task::yield_now().await;
        }
        let mut present: HashMap<Option<String>, Vec<Arc<Event>>> = HashMap::new();
        for (listener, scope) in items {
            let meter = if let Scope::Meter(name) = scope { Some(name) } else { None };
            let alarms = present.entry(meter).or_insert_with_key(|meter| {
                let meters = meter
                    .as_ref()
                    .map_or_else(|| space.engine.meters(), |name| Vec::from_iter(space.engine.meter(name)));
                meters.iter().flat_map(|meter| meter.alarms()).map(Arc::new).collect()
            });
            let wanted = alarms.iter().filter(|alarm| listener.wants(alarm, server_uri)).cloned().collect();
            self.with(|subscriptions, _| {
                let Some(mut intake) = subscriptions.intake(subscription) else { return };
                intake.feed(listener.key.item, |queue, _| {
                    queue.events().map(|queue| queue.refresh(&markers, wanted)).is_some()
                });
            });
        }
        Ok(())
    }
}

/// The items that a refresh is for.
fn refreshable(
    subscriptions: &Subscriptions,
    feeds: &Feeds,
    subscription: u32,
    only: Option<u32>,
) -> Result<Vec<(Listener, Scope)>, StatusCode> {
    let items = &subscriptions.get(subscription).ok_or(StatusCode::BadSubscriptionIdInvalid)?.items;
    let (mut found, mut is_any) = (Vec::new(), false);
    for item in items.iter().filter(|item| only.is_none_or(|only| only == item.id)) {
        let (Queue::Events(queue), key) = (&item.queue, ItemKey { subscription, item: item.id }) else {
            continue;
        };
        is_any = true;
        match queue.is_refreshing() {
            true if item.mode == Mode::Reporting => return Err(StatusCode::BadRefreshInProgress),
            true => {}
            false => found.extend(
                Listener::of(key, subscriptions).map(|listener| (listener, feeds.scope(key, &item.feed))),
            ),
        }
    }
    match only {
        _ if is_any => Ok(found),
        Some(_) => Err(StatusCode::BadMonitoredItemIdInvalid),
        None => Err(StatusCode::BadNothingToDo),
    }
}
