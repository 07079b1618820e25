//! Subscriptions in virtual time, as a client sees them. The library decodes what is sent.

mod items;
mod publishing;

use std::sync::Arc;
use std::time::Duration;

use opcua_types::{
    BinaryDecodable, ContextOwned, DataChangeNotification, EventNotificationList, NodeId, ObjectId,
    PublishResponse, ServiceFault, StatusChangeNotification, StatusCode, Variant,
};
use tokio::sync::mpsc;

use super::*;
use crate::model::{Language, Reading, Role, Sample, Value};
use crate::ua::auth::{Caller, User};
use crate::ua::time::Now;
use crate::ua::wire::{Connection, Peer, Responder, Security, Stamps};

const CYCLE: Duration = Duration::from_millis(100);
const SESSION: u32 = 1;
const ENGINEER: Caller = Caller { language: Language::English, role: Some(Role::Engineer) };
const PLAIN: DataSettings = DataSettings {
    stamps: Stamps { source: true, server: false },
    trigger: Trigger::Value,
    deadband: None,
    spacing: None,
    size: 1,
    discard_oldest: true,
};

/// One response, in brief.
#[derive(Debug, Clone, PartialEq)]
enum Heard {
    KeepAlive {
        next: u32,
    },
    /// Each value with its status.
    Values(Vec<(Option<f64>, u32)>),
    /// The first selected field of each.
    Events(Vec<Variant>),
    StatusChange(StatusCode),
    Fault(StatusCode),
}

fn good(values: &[f64]) -> Heard {
    Heard::Values(values.iter().map(|value| (Some(*value), 0)).collect())
}

struct Rig {
    all: Subscriptions,
    now: Now,
    peer: Arc<Peer>,
    inbox: mpsc::UnboundedReceiver<(u32, Vec<u8>)>,
    /// Those of the last `heard`.
    responses: Vec<PublishResponse>,
}

impl Rig {
    fn new() -> Self {
        let (outbox, inbox) = mpsc::unbounded_channel();
        let connection = Arc::new(Connection::new(1, [127, 0, 0, 1].into()));
        let peer = Arc::new(Peer { connection, security: Security::NONE, response_bytes: 1 << 20, outbox });
        let mut rig = Self {
            all: Subscriptions::new("urn:test", 0),
            now: Now::read(),
            peer,
            inbox,
            responses: Vec::new(),
        };
        rig.log_in(SESSION, "scada");
        rig
    }

    fn log_in(&mut self, session: u32, user: &str) {
        let owner =
            Owner { user: User::Named(user.into()), application: "urn:client".into(), is_signed: false };
        self.all.attach(session, owner, ENGINEER, self.now);
    }

    /// With a keep-alive every 3 cycles, and a life of 9.
    fn subscribe(&mut self) -> u32 {
        self.subscribe_with(SESSION, |_| {})
    }

    fn subscribe_with(&mut self, session: u32, change: impl FnOnce(&mut Settings)) -> u32 {
        let mut settings =
            Settings { interval: CYCLE, lifetime: 9, keep_alive: 3, notifications: 0, priority: 0 };
        change(&mut settings);
        self.all.create(session, settings, self.now).unwrap().id
    }

    fn subscription(&mut self, id: u32) -> &mut Subscription {
        self.all.own(SESSION, id).unwrap()
    }

    fn add(&mut self, subscription: u32, queue: ItemQueue, mode: Mode) -> ItemKey {
        let item =
            self.subscription(subscription).items.add(Item::new(7, Arc::default(), queue, mode)).unwrap();
        ItemKey { subscription, item }
    }

    fn watch(&mut self, subscription: u32, settings: DataSettings) -> ItemKey {
        self.add(subscription, ItemQueue::Data(DataQueue::new(settings, None)), Mode::Reporting)
    }

    fn change(&mut self, key: ItemKey, change: impl FnOnce(&mut Item)) {
        self.subscription(key.subscription).items.update(key.item, change).unwrap();
    }

    fn offer(&mut self, key: ItemKey, reading: Reading) {
        let entry = Notice::of_sample(&Sample { time: self.now.utc, reading });
        if let Some(mut intake) = self.all.intake(key.subscription) {
            intake.offer(key.item, entry, self.now.instant);
        }
    }

    fn poll(&mut self, key: ItemKey, values: &[f64]) {
        values.iter().for_each(|value| self.offer(key, Reading::good(Value::Double(*value))));
    }

    fn ask(&mut self, count: usize) {
        (0..count).for_each(|_| self.ask_as(SESSION, None, 1 << 20));
    }

    fn ask_as(&mut self, session: u32, timeout: Option<Duration>, limit: usize) {
        let responder = Responder { peer: self.peer.clone(), request_id: 1, handle: 1, limit };
        let expires = timeout.map(|timeout| self.now.instant + timeout);
        self.all.publish(session, PublishRequest { responder, expires, results: Vec::new() }, self.now);
    }

    /// Ticks only when the subscriptions have asked for it, as the server does.
    fn wait(&mut self, span: Duration) {
        let end = self.now.instant + span;
        while let Some(next) = self.all.next_tick.filter(|next| *next <= end) {
            self.move_to(next);
            self.all.tick(self.now);
        }
        self.move_to(end);
    }

    fn move_to(&mut self, instant: tokio::time::Instant) {
        self.now = Now { instant, utc: self.now.utc.plus(instant - self.now.instant) };
    }

    fn after(&mut self, cycles: u32) -> Vec<Heard> {
        self.wait(CYCLE * cycles);
        self.heard()
    }

    /// What the next cycle brings a client that has one request waiting.
    fn next(&mut self) -> Vec<Heard> {
        if self.all.queued_requests(SESSION) == 0 {
            self.ask(1);
        }
        self.after(1)
    }

    fn heard(&mut self) -> Vec<Heard> {
        let (context, mut heard) = (ContextOwned::default(), Vec::new());
        self.responses.clear();
        while let Ok((_, bytes)) = self.inbox.try_recv() {
            let (mut rest, context) = (&bytes[..], context.context());
            if NodeId::decode(&mut rest, &context).unwrap() == ObjectId::ServiceFault_Encoding_DefaultBinary {
                heard.push(Heard::Fault(
                    ServiceFault::decode(&mut rest, &context).unwrap().response_header.service_result,
                ));
            } else {
                self.responses.push(PublishResponse::decode(&mut rest, &context).unwrap());
                heard.extend(brief(self.responses.last().unwrap()));
            }
            assert!(rest.is_empty());
        }
        heard
    }
}

fn brief(response: &PublishResponse) -> Vec<Heard> {
    let message = &response.notification_message;
    let data = message.notification_data.clone().unwrap_or_default();
    if data.is_empty() {
        return vec![Heard::KeepAlive { next: message.sequence_number }];
    }
    let each = data.iter().map(|body| {
        if let Some(changes) = body.inner_as::<DataChangeNotification>() {
            let values = changes.monitored_items.iter().flatten().map(|item| &item.value);
            Heard::Values(
                values
                    .map(|value| (value.value.as_ref().and_then(Variant::as_f64), value.status().bits()))
                    .collect(),
            )
        } else if let Some(list) = body.inner_as::<EventNotificationList>() {
            Heard::Events(
                list.events
                    .iter()
                    .flatten()
                    .map(|event| event.event_fields.as_ref().unwrap()[0].clone())
                    .collect(),
            )
        } else {
            Heard::StatusChange(body.inner_as::<StatusChangeNotification>().unwrap().status)
        }
    });
    each.collect()
}

#[test]
fn an_item_and_a_queued_value_stay_small() {
    assert!(size_of::<Notice>() <= 32 && size_of::<Item>() <= 80);
}
