//! Delivers events to the clients that subscribe to a meter, to the meters' folder or to the server.
//!
//! The library would not pass an event up to its notifiers, so we keep the subscribers ourselves.

mod conditions;
mod fields;
mod history;

use std::collections::VecDeque;
use std::sync::Arc;

use opcua::server::CreateMonitoredItem;
use opcua::server::authenticator::UserToken;
use opcua::server::node_manager::{MonitoredItemRef, RequestContext};
use opcua::types::{NodeId, ObjectId, StatusCode};
use parking_lot::Mutex;

use super::Space;
use super::auth::Caller;
use super::monitoring::Address;
use super::nodes::{Node, Part};
use crate::model::{Event, EventKind, Role};
pub use conditions::split_condition;
use fields::Fields;

/// For each subscriber. Beyond it the oldest are dropped; they are still in the history.
const MAX_WAITING: usize = 20_000;

/// Which events a notifier has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Scope {
    Server,
    Meters,
    Meter(String),
}

impl Scope {
    fn shows(&self, event: &Event, caller: Caller) -> bool {
        let inside = match self {
            Self::Server => true,
            Self::Meters => !event.meter.is_empty(),
            Self::Meter(name) => *name == event.meter,
        };
        inside
            && caller.may(if matches!(event.kind, EventKind::Audit(_)) {
                Role::Engineer
            } else {
                Role::Viewer
            })
    }
}

struct Listener {
    address: Address,
    scope: Scope,
    user: UserToken,
    /// The library gives a queue of one to a client that asks for the default, so events wait here.
    waiting: VecDeque<Arc<Event>>,
    /// At most this many notifications are in the library's queue.
    queued: usize,
}

impl Listener {
    fn queue(&mut self, event: Arc<Event>) {
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(event);
    }
}

#[derive(Default)]
pub struct Listeners(Mutex<Vec<Listener>>);

impl Space {
    /// None if the node is no event notifier.
    pub fn scope(&self, id: &NodeId) -> Option<Scope> {
        if *id == ObjectId::Server {
            return Some(Scope::Server);
        }
        match self.node(id)? {
            Node::Folder => Some(Scope::Meters),
            Node::Part(view, Part::Meter) => Some(Scope::Meter(view.meter.name().to_owned())),
            Node::Part(..) => None,
        }
    }

    pub fn listen(&self, context: &RequestContext, request: &CreateMonitoredItem) -> Result<(), StatusCode> {
        let scope = self.scope(&request.item_to_monitor().node_id).ok_or(StatusCode::BadNotReadable)?;
        let address = Address { session: context.session_id, handle: request.handle() };
        // The library starts even an event item with one data change.
        let listener =
            Listener { address, scope, user: context.token.clone(), waiting: VecDeque::new(), queued: 1 };
        self.listeners.0.lock().push(listener);
        Ok(())
    }

    pub fn stop_listening(&self, items: &[&MonitoredItemRef]) {
        self.listeners
            .0
            .lock()
            .retain(|listener| items.iter().all(|item| item.handle() != listener.address.handle));
    }

    pub fn deliver(&self, event: &Event) {
        let mut shared = None;
        self.listeners.0.lock().retain_mut(|listener| {
            if !listener.scope.shows(event, self.access.caller(&listener.user)) {
                return true;
            }
            listener.queue(shared.get_or_insert_with(|| Arc::new(event.clone())).clone());
            self.flush(listener)
        });
    }

    pub fn retry_events(&self) {
        self.listeners.0.lock().retain_mut(|listener| listener.waiting.is_empty() || self.flush(listener));
    }

    fn fields<'a>(&'a self, event: &'a Event, caller: Caller) -> Fields<'a> {
        Fields::new(event, caller.language, self.library.info.application_uri.as_ref())
    }

    /// Passes on as many events as the item's queue has room for. False if its subscription has ended.
    fn flush(&self, listener: &mut Listener) -> bool {
        let (types, caller) = (self.library.type_tree.read_recursive(), self.access.caller(&listener.user));
        let id = listener.address.handle.monitored_item_id;
        let session = self.with_subscription(listener.address, |subscription| {
            while let Some(item) = subscription.get(&id) {
                listener.queued = if item.has_notifications() { listener.queued } else { 0 };
                let has_room = listener.queued < item.queue_size() || !item.is_reporting();
                let Some(event) = listener.waiting.pop_front_if(|_| has_room) else { break };
                subscription.notify_event(&id, &self.fields(&event, caller), &*types);
                listener.queued += 1;
            }
        });
        session.map(|session| listener.address.session = session).is_some()
    }
}
