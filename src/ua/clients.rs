//! The sessions that exist. The library keeps its own list private.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::server::node_manager::RequestContext;
use parking_lot::Mutex;

/// Whether the session still exists. A closure, because the library does not export its type.
type Probe = Box<dyn Fn() -> bool + Send + Sync>;

#[derive(Default)]
pub struct Clients(Mutex<HashMap<u32, Probe>>);

impl Clients {
    pub fn note(&self, context: &RequestContext) {
        let session = Arc::downgrade(&context.session);
        let mut all = self.0.lock();
        all.retain(|_, exists| exists());
        all.entry(context.session_id).or_insert_with(|| Box::new(move || session.strong_count() > 0));
    }

    pub fn session_ids(&self) -> Vec<u32> {
        self.0.lock().keys().copied().collect()
    }
}
