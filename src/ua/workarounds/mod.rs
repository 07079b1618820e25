//! Ways round the faults of the OPC UA library, each with its reason.

pub mod delivery;
pub mod event_filter;
pub mod standard;
pub mod thread;
