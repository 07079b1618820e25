//! The OPC UA server, from the socket to the services. The only folder that uses the OPC UA
//! library, which gives it the standard's types, cryptography and nodes.
//!
//! Each of these uses only those before it: `pki`, `wire`, `auth`, `events`, `space`,
//! `subscription`, `session`, `audit`, `services`, `registration`.

mod audit;
mod auth;
mod convert;
mod events;
mod ids;
mod limits;
pub mod pki;
mod range;
mod rate;
mod refusals;
mod registration;
mod server;
mod services;
mod session;
mod space;
mod subscription;
mod time;
mod wire;

pub use server::Server;
