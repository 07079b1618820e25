//! The sessions that exist. The library keeps its own list private.

use std::collections::BTreeMap;
use std::sync::Arc;

use opcua::server::authenticator::UserToken;
use opcua::server::node_manager::RequestContext;
use opcua::types::MessageSecurityMode;
use parking_lot::Mutex;

use super::Space;
use super::auth::user_name;
use crate::model::{Client, UtcTime};

/// Closures, because the library does not export a session's type.
struct Session {
    exists: Box<dyn Fn() -> bool + Send + Sync>,
    describe: Box<dyn Fn() -> Option<Description> + Send + Sync>,
}

struct Description {
    user: UserToken,
    /// None once the session has ended. Its subscriptions can outlive it, for a transfer.
    client: Option<Client>,
}

#[derive(Default)]
pub struct Clients(Mutex<BTreeMap<u32, Arc<Session>>>);

impl Clients {
    pub fn note(&self, context: &RequestContext) {
        let (probe, since) = (Arc::downgrade(&context.session), UtcTime::now());
        let weak = probe.clone();
        let describe = move || {
            let session = weak.upgrade()?;
            let session = session.read();
            let user = session.user_token()?.clone();
            let client = Client {
                application: session.application_description().application_name.text.as_ref().to_owned(),
                session: session.session_name().to_owned(),
                user: user_name(&user).to_owned(),
                is_encrypted: session.message_security_mode() == MessageSecurityMode::SignAndEncrypt,
                since,
            };
            Some(Description { user, client: session.is_activated().then_some(client) })
        };
        let mut all = self.0.lock();
        all.retain(|_, session| (session.exists)());
        all.entry(context.session_id).or_insert_with(|| {
            Arc::new(Session {
                exists: Box::new(move || probe.strong_count() > 0),
                describe: Box::new(describe),
            })
        });
    }

    pub fn session_ids(&self) -> Vec<u32> {
        self.0.lock().keys().copied().collect()
    }

    /// Oldest first.
    pub fn connected(&self) -> Vec<Client> {
        self.describe().filter_map(|(_, session)| session.client).collect()
    }

    fn describe(&self) -> impl Iterator<Item = (u32, Description)> {
        // Copied, because `note` is called with a session locked.
        let all = self.0.lock().clone();
        all.into_iter().filter_map(|(id, session)| Some((id, (session.describe)()?)))
    }
}

impl Space {
    /// Ends what the sessions of users who are no longer configured have subscribed to.
    pub fn dismiss_removed_users(&self) {
        for (session, Description { user, .. }) in self.clients.describe() {
            if self.access.caller(&user).role.is_none() {
                self.unmonitor_session(session);
            }
        }
    }
}
