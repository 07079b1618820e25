//! Delivers events to the clients that subscribe to a meter, to the meters' folder or to the server.
//!
//! The library would not pass an event up to its notifiers, so we keep the subscribers ourselves.

mod fields;
mod history;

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
use fields::Fields;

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
        self.listeners.0.lock().push(Listener { address, scope, user: context.token.clone() });
        Ok(())
    }

    pub fn stop_listening(&self, items: &[&MonitoredItemRef]) {
        self.listeners
            .0
            .lock()
            .retain(|listener| items.iter().all(|item| item.handle() != listener.address.handle));
    }

    pub fn deliver(&self, event: &Event) {
        self.listeners.0.lock().retain_mut(|listener| {
            let caller = self.access.caller(&listener.user);
            !listener.scope.shows(event, caller) || self.send(listener, &self.fields(event, caller))
        });
    }

    fn fields<'a>(&'a self, event: &'a Event, caller: Caller) -> Fields<'a> {
        Fields::new(event, caller.language, self.library.info.application_uri.as_ref())
    }

    /// False if the listener's subscription has ended.
    fn send(&self, listener: &mut Listener, event: &dyn opcua::nodes::Event) -> bool {
        let (types, item) =
            (self.library.type_tree.read_recursive(), listener.address.handle.monitored_item_id);
        let session = self.with_subscription(listener.address, |subscription| {
            subscription.notify_event(&item, event, &*types)
        });
        session.map(|session| listener.address.session = session).is_some()
    }
}
