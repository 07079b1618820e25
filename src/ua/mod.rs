//! The OPC UA address space and services. The only folder that uses the OPC UA library.

mod attributes;
mod audit;
mod auth;
mod browse;
mod capabilities;
mod clients;
mod commands;
mod convert;
mod events;
mod history;
mod manager;
mod monitoring;
mod nodes;
pub mod pki;
mod properties;
mod server;
mod types;
mod workarounds;

pub use server::Server;

use std::sync::Arc;

use opcua::server::node_manager::ServerContext;

use crate::engine::Engine;

/// Clients should look these up by URI, but many do not, so the indexes never change.
const METERS_NAMESPACE: u16 = 2;
const TYPES_NAMESPACE: u16 = 3;
const METERS_URI: &str = "urn:meterua:meters";
const TYPES_URI: &str = "urn:meterua:types";

/// What the services share.
struct Space {
    engine: Arc<Engine>,
    library: ServerContext,
    access: Arc<auth::Access>,
    clients: clients::Clients,
    watches: monitoring::Watches,
    listeners: events::Listeners,
}
