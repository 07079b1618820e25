//! One session's side of publishing: its queued Publish requests, and how they are answered.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use opcua_types::{ObjectId, StatusCode};
use tokio::time::Instant;

use super::Subscription;
use super::message::Message;
use crate::ua::auth::{Caller, User};
use crate::ua::limits;
use crate::ua::time::Now;
use crate::ua::wire::{Responder, Response};

/// What a Publish response takes besides its message and its two lists.
const RESPONSE_BYTES: usize = 64;

/// Whose a session's subscriptions are.
#[derive(Debug, Clone)]
pub struct Owner {
    pub user: User,
    /// Its ApplicationUri; or its certificate's thumbprint, where that URI goes unchecked.
    pub application: String,
    /// A certificate vouches for that.
    pub is_signed: bool,
}

impl Owner {
    /// Part 4, 5.14.7: with no user to go by, the application has to be provably the same.
    pub fn may_take_from(&self, other: &Self) -> bool {
        let is_same_application = self.is_signed && other.is_signed && self.application == other.application;
        self.user == other.user && (self.user != User::Anonymous || is_same_application)
    }
}

pub struct PublishRequest {
    pub responder: Responder,
    /// When the client stops waiting for it.
    pub expires: Option<Instant>,
    /// One for each of its acknowledgements.
    pub results: Vec<StatusCode>,
}

impl PublishRequest {
    fn answer(self, subscription: u32, available: &[u32], has_more: bool, message: &Message, now: Now) {
        let mut response = Response::new(ObjectId::PublishResponse_Encoding_DefaultBinary);
        response.0.reserve(message.bytes.len() + RESPONSE_BYTES + 4 * (available.len() + self.results.len()));
        response
            .u32(subscription)
            .list(available)
            .u8(has_more.into())
            .raw(&message.bytes)
            .list(&self.results)
            .null();
        self.responder.send(response, now.utc);
    }
}

/// Word that a subscription is no longer the session's.
struct Notice {
    subscription: u32,
    sequence: u32,
    status: StatusCode,
}

pub struct Subscriber {
    pub owner: Owner,
    pub caller: Caller,
    pub subscriptions: Vec<u32>,
    pub requests: VecDeque<PublishRequest>,
    notices: VecDeque<Notice>,
}

impl Subscriber {
    pub fn new(owner: Owner, caller: Caller) -> Self {
        Self { owner, caller, subscriptions: Vec::new(), requests: VecDeque::new(), notices: VecDeque::new() }
    }

    pub fn enqueue(&mut self, request: PublishRequest, now: Now) {
        self.requests.push_back(request);
        let most = limits::PUBLISH_REQUESTS.max(self.subscriptions.len() + 1);
        for oldest in self.requests.drain(..self.requests.len().saturating_sub(most)) {
            oldest.responder.fault(StatusCode::BadTooManyPublishRequests, now.utc);
        }
    }

    /// Answers with `status` the requests that `is_meant` picks. Returns how many.
    pub fn refuse(
        &mut self,
        status: StatusCode,
        now: Now,
        is_meant: impl Fn(&PublishRequest) -> bool,
    ) -> usize {
        let mut count = 0;
        while let Some(request) =
            self.requests.iter().position(&is_meant).and_then(|place| self.requests.remove(place))
        {
            request.responder.fault(status, now.utc);
            count += 1;
        }
        count
    }

    /// Drops the requests whose answer would reach nobody, so that no notification is spent on one.
    pub fn expire_requests(&mut self, now: Now) {
        self.refuse(StatusCode::BadTimeout, now, |request| {
            request.expires.is_some_and(|expiry| expiry <= now.instant)
                || request.responder.peer.connection.is_closed()
        });
    }

    /// With `status`, the client is told of it.
    pub fn lose(&mut self, subscription: &Subscription, status: Option<StatusCode>) {
        self.subscriptions.retain(|id| *id != subscription.id);
        let notice =
            |status| Notice { subscription: subscription.id, sequence: subscription.next_sequence, status };
        self.notices.extend(status.map(notice));
        if self.notices.len() > limits::SUBSCRIPTIONS_PER_SESSION {
            self.notices.pop_front();
        }
    }

    /// Answers as many requests as there is something due for. `kept_bytes` is what all
    /// subscriptions together keep for Republish.
    pub fn serve(
        &mut self,
        all: &mut BTreeMap<u32, Subscription>,
        server_uri: &str,
        kept_bytes: &mut usize,
        now: Now,
    ) {
        while let Some(request) = self.requests.pop_front() {
            if let Some(Notice { subscription, sequence, status }) = self.notices.pop_front() {
                request.answer(
                    subscription,
                    &[],
                    false,
                    &Message::status_change(sequence, status, now.utc),
                    now,
                );
            } else if self.subscriptions.is_empty() {
                request.responder.fault(StatusCode::BadNoSubscription, now.utc);
            } else if let Some(subscription) = self.take_turn(all).and_then(|id| all.get_mut(&id)) {
                let lists = 4 * (subscription.unacknowledged.sequences().len() + 1 + request.results.len());
                let bytes = request
                    .responder
                    .limit
                    .min(limits::NOTIFICATION_MESSAGE_BYTES)
                    .saturating_sub(RESPONSE_BYTES + lists);
                *kept_bytes = kept_bytes.saturating_sub(subscription.unacknowledged.bytes);
                let keep_alive =
                    subscription.publish(bytes, server_uri, *kept_bytes > limits::KEPT_BYTES_IN_ALL, now);
                *kept_bytes += subscription.unacknowledged.bytes;
                let kept = &subscription.unacknowledged;
                if let Some(message) = keep_alive.as_ref().or(kept.latest()) {
                    request.answer(subscription.id, &kept.sequences(), subscription.is_due, message, now);
                }
            } else {
                return self.requests.push_front(request);
            }
        }
    }

    /// Of the subscriptions that are due, the one with the highest priority. It then goes to the
    /// back of the list, so that equals take turns.
    fn take_turn(&mut self, all: &BTreeMap<u32, Subscription>) -> Option<u32> {
        let due = self.subscriptions.iter().enumerate().filter_map(|(place, id)| {
            let subscription = all.get(id).filter(|subscription| subscription.is_due)?;
            Some((Reverse(subscription.settings.priority), place))
        });
        let (_, place) = due.min()?;
        self.subscriptions[place..].rotate_left(1);
        self.subscriptions.last().copied()
    }
}
