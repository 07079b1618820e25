//! A subscription's monitored items: their modes, their triggering links, and which of them have
//! something to report.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use opcua_types::StatusCode;
use tokio::time::Instant;

use super::{DataQueue, EventQueue};
use crate::ua::limits;

/// An item's id is its slot, and above these bits a count that keeps a reused slot's id apart.
const SLOT_BITS: u32 = 17;
const _: () = assert!(limits::ITEMS_PER_SUBSCRIPTION < 1 << SLOT_BITS);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Disabled,
    Sampling,
    Reporting,
}

impl Mode {
    pub fn of(number: u32) -> Result<Self, StatusCode> {
        let all = [Self::Disabled, Self::Sampling, Self::Reporting];
        all.get(number as usize).copied().ok_or(StatusCode::BadMonitoringModeInvalid)
    }
}

pub enum Queue {
    Data(DataQueue),
    Events(Box<EventQueue>),
}

impl Queue {
    pub fn data(&mut self) -> Option<&mut DataQueue> {
        if let Self::Data(queue) = self { Some(queue) } else { None }
    }

    pub fn events(&mut self) -> Option<&mut EventQueue> {
        if let Self::Events(queue) = self { Some(queue) } else { None }
    }
}

pub struct Item {
    pub id: u32,
    pub client_handle: u32,
    /// The name of the meter that feeds it; empty for the server itself.
    pub feed: Arc<String>,
    pub queue: Queue,
    pub mode: Mode,
    /// A sampling item reports what it has, because an item linked to it has changed.
    is_triggered: bool,
    /// It is in `Items::ready`.
    is_listed: bool,
}

impl Item {
    pub fn new(client_handle: u32, feed: Arc<String>, queue: Queue, mode: Mode) -> Self {
        Self { id: 0, client_handle, feed, queue, mode, is_triggered: false, is_listed: false }
    }

    pub fn set_mode(&mut self, mode: Mode) {
        (self.mode, self.is_triggered) = (mode, false);
        match &mut self.queue {
            _ if mode != Mode::Disabled => {}
            Queue::Data(queue) => queue.restart(),
            Queue::Events(queue) => queue.retain(|_| false),
        }
    }

    fn is_empty(&self) -> bool {
        match &self.queue {
            Queue::Data(queue) => queue.len() == 0,
            Queue::Events(queue) => queue.len() == 0,
        }
    }

    pub fn has_report(&self) -> bool {
        (self.mode == Mode::Reporting || self.is_triggered) && !self.is_empty()
    }

    /// Drops the notification that has just been sent.
    pub fn pop(&mut self) {
        match &mut self.queue {
            Queue::Data(queue) => queue.pop(),
            Queue::Events(queue) => queue.pop(),
        }
        self.is_triggered &= !self.is_empty();
    }

    /// What `Items` keeps account of.
    fn load(&self) -> (usize, Option<Instant>) {
        match &self.queue {
            Queue::Data(queue) => (queue.backlog(), queue.held_until()),
            Queue::Events(queue) => (queue.len(), None),
        }
    }
}

#[derive(Default)]
pub struct Items {
    slots: Vec<Option<Item>>,
    free: Vec<u32>,
    /// How many times a slot has been used again.
    reuses: u32,
    /// Those that may have something to report, longest waiting first.
    ready: VecDeque<u32>,
    /// When each item that holds a value back is to look at it.
    holds: BTreeSet<(Instant, u32)>,
    /// From the triggering item to the one that it makes report.
    links: BTreeSet<(u32, u32)>,
    triggered: Vec<u32>,
    /// Queued notifications that take memory of their own.
    pub backlog: usize,
    pub disabled: usize,
}

fn slot_of(id: u32) -> usize {
    (id % (1 << SLOT_BITS)).wrapping_sub(1) as usize
}

impl Items {
    pub fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Item> {
        self.slots.iter().flatten()
    }

    pub fn get(&self, id: u32) -> Option<&Item> {
        self.slots.get(slot_of(id))?.as_ref().filter(|item| item.id == id)
    }

    /// Returns its id.
    pub fn add(&mut self, item: Item) -> Result<u32, StatusCode> {
        if self.len() == limits::ITEMS_PER_SUBSCRIPTION {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        self.reuses = self.reuses.wrapping_add((!self.free.is_empty()).into());
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() as u32 - 1
        });
        let id = self.reuses << SLOT_BITS | (slot + 1);
        self.disabled += usize::from(item.mode == Mode::Disabled);
        self.slots[slot as usize] = Some(Item { id, ..item });
        Ok(id)
    }

    /// Gives back each item that exists.
    pub fn remove(&mut self, ids: &[u32]) -> Vec<Option<Item>> {
        let mut remove = |id: u32| {
            self.update(id, |item| item.set_mode(Mode::Disabled))?;
            self.disabled -= 1;
            self.free.push(slot_of(id) as u32);
            self.slots[slot_of(id)].take()
        };
        let removed = ids.iter().map(|id| remove(*id)).collect();
        let exists = |id: &u32| self.slots[slot_of(*id)].as_ref().is_some_and(|item| item.id == *id);
        self.ready.retain(exists);
        self.links.retain(|(from, to)| exists(from) && exists(to));
        removed
    }

    /// Every change of an item goes through here, which keeps the lists and the backlog right.
    pub fn update<T>(&mut self, id: u32, change: impl FnOnce(&mut Item) -> T) -> Option<T> {
        let item = self.slots.get_mut(slot_of(id))?.as_mut().filter(|item| item.id == id)?;
        let ((old_backlog, old_hold), was_disabled) = (item.load(), item.mode == Mode::Disabled);
        let result = change(item);
        let (backlog, hold) = item.load();
        self.backlog = self.backlog + backlog - old_backlog;
        self.disabled = self.disabled + usize::from(item.mode == Mode::Disabled) - usize::from(was_disabled);
        if hold != old_hold {
            old_hold.map(|until| self.holds.remove(&(until, id)));
            self.holds.extend(hold.map(|until| (until, id)));
        }
        if !item.is_listed && item.has_report() {
            item.is_listed = true;
            self.ready.push_back(id);
        }
        Some(result)
    }

    pub fn update_all(&mut self, mut change: impl FnMut(&mut Item)) {
        for slot in 0..self.slots.len() {
            if let Some(id) = self.slots[slot].as_ref().map(|item| item.id) {
                self.update(id, &mut change);
            }
        }
    }

    /// Has an item that is not disabled take something. If `take` says that it queued a
    /// notification, the items linked to this one are triggered.
    pub fn feed(&mut self, id: u32, take: impl FnOnce(&mut Queue) -> bool) {
        let is_queued = self.update(id, |item| item.mode != Mode::Disabled && take(&mut item.queue));
        if is_queued != Some(true) || self.links.is_empty() {
            return;
        }
        let linked: Vec<_> = self.links.range((id, 0)..=(id, u32::MAX)).map(|(_, to)| *to).collect();
        for id in linked {
            let trigger = |item: &mut Item| {
                item.mode == Mode::Sampling && !std::mem::replace(&mut item.is_triggered, true)
            };
            if self.update(id, trigger) == Some(true) {
                self.triggered.push(id);
            }
        }
    }

    /// A trigger lasts to the end of the publishing cycle, so that it also covers a value that the
    /// same poll brought a moment later. For an item that has nothing by then, it lapses.
    pub fn end_cycle(&mut self) {
        for id in std::mem::take(&mut self.triggered) {
            self.update(id, |item| item.is_triggered &= !item.is_empty());
        }
    }

    pub fn link(&mut self, from: u32, to: u32) -> StatusCode {
        if self.get(to).is_none() {
            return StatusCode::BadMonitoredItemIdInvalid;
        }
        if self.links.len() >= self.len() * limits::LINKS_PER_ITEM {
            return StatusCode::BadTooManyOperations;
        }
        self.links.insert((from, to));
        StatusCode::Good
    }

    pub fn unlink(&mut self, from: u32, to: u32) -> StatusCode {
        if self.links.remove(&(from, to)) { StatusCode::Good } else { StatusCode::BadMonitoredItemIdInvalid }
    }

    /// The first time at which an item is to look at a held value, and that item.
    pub fn next_hold(&self) -> Option<(Instant, u32)> {
        self.holds.first().copied()
    }

    /// The item that has waited longest to report.
    pub fn next_ready(&mut self) -> Option<u32> {
        while let Some(&id) = self.ready.front() {
            if let Some(item) = &mut self.slots[slot_of(id)] {
                item.is_listed = item.has_report();
                if item.is_listed {
                    return Some(id);
                }
            }
            self.ready.pop_front();
        }
        None
    }
}
