//! An event item's queue (Part 4, 5.13.1.5).

use std::collections::VecDeque;
use std::sync::Arc;

use crate::model::{Event, EventKind, Text};
use crate::ua::events::filter::Filter;

pub struct EventSettings {
    pub filter: Arc<Filter>,
    pub size: u32,
    pub discard_oldest: bool,
}

/// Events are shared between queues. Their fields are selected when they are sent.
pub struct EventQueue {
    pub settings: EventSettings,
    events: VecDeque<Arc<Event>>,
    /// The room added for a ConditionRefresh that has not been sent to its end.
    refreshing: usize,
}

fn is_overflow(event: Option<&Arc<Event>>) -> bool {
    event.is_some_and(|event| event.kind == EventKind::QueueOverflow)
}

impl EventQueue {
    pub fn new(settings: EventSettings) -> Self {
        Self { settings, events: VecDeque::new(), refreshing: 0 }
    }

    pub fn modify(&mut self, settings: EventSettings) {
        self.settings = settings;
        while self.is_overfull() {
            self.discard();
        }
    }

    pub fn len(&self) -> usize {
        self.events.len()
    }

    /// With `is_crowded`, the queue does not grow.
    pub fn push(&mut self, event: Arc<Event>, is_crowded: bool) {
        let is_crowded = is_crowded && self.events.len() > 1;
        self.events.push_back(event);
        if is_crowded || self.is_overfull() {
            self.discard();
        }
    }

    /// The event that tells of an overflow comes on top of the queue's size.
    fn is_overfull(&self) -> bool {
        let is_marked = is_overflow(self.events.front()) || is_overflow(self.events.back());
        self.events.len() > self.settings.size as usize + self.refreshing + usize::from(is_marked)
    }

    /// Drops one event by the queue's policy, and leaves word of that in its place.
    fn discard(&mut self) {
        let events = &mut self.events;
        if self.settings.discard_oldest {
            let word = events.pop_front_if(|first| is_overflow(Some(first))).unwrap_or_else(overflow);
            events.pop_front();
            events.push_front(word);
        } else {
            events.pop_back_if(|last| is_overflow(Some(last)));
            events.pop_back();
            self.note_loss();
        }
    }

    /// Tells the client that events are missing after those queued so far.
    pub fn note_loss(&mut self) {
        if !is_overflow(self.events.back()) {
            self.events.push_back(overflow());
        }
    }

    pub fn is_refreshing(&self) -> bool {
        self.refreshing > 0
    }

    /// Queues the present alarms between the two markers, however many there are.
    pub fn refresh(&mut self, markers: &[Arc<Event>; 2], alarms: Vec<Arc<Event>>) {
        self.refreshing = alarms.len() + markers.len();
        self.events.push_back(markers[0].clone());
        self.events.extend(alarms);
        self.events.push_back(markers[1].clone());
    }

    pub fn front(&self) -> Option<&Arc<Event>> {
        self.events.front()
    }

    pub fn pop(&mut self) {
        let sent = self.events.pop_front();
        if self.events.is_empty() || sent.is_some_and(|sent| sent.kind == EventKind::RefreshEnd) {
            self.refreshing = 0;
            self.events.shrink_to_fit();
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&Event) -> bool) {
        self.events.retain(|event| keep(event));
        if self.events.is_empty() {
            *self = Self::new(EventSettings { filter: self.settings.filter.clone(), ..self.settings });
        }
    }
}

fn overflow() -> Arc<Event> {
    let message = Text::new(
        "Events were lost to a full queue; they are still in the history",
        "События потеряны из-за переполнения очереди; они остались в истории",
    );
    Arc::new(Event::new("", "", 500, message, EventKind::QueueOverflow))
}
