//! Subscriptions and monitored items (Part 4, 5.13 and 5.14).
//!
//! [`Subscriptions`] holds the items, their queues and the publishing state, and has no clock.
//! [`Feeds`] knows which item gets which value. [`Monitoring`] joins both to the meters and to time.

mod cycle;
mod data;
mod delivery;
mod entry;
mod events;
mod feeds;
mod items;
mod message;
mod monitoring;
mod subscriber;
mod table;
#[cfg(test)]
mod tests;

pub use cycle::{Settings, Subscription, Wishes, bump};
pub use data::{DataQueue, DataSettings, Deadband, Trigger};
use entry::Entry;
pub use events::{EventQueue, EventSettings};
pub use feeds::{Feeds, Source, Target};
pub use items::{Item, Mode, Queue};
pub use monitoring::Monitoring;
pub use subscriber::{Owner, PublishRequest};
pub use table::Subscriptions;

/// Names an item among those of all subscriptions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ItemKey {
    pub subscription: u32,
    pub item: u32,
}
