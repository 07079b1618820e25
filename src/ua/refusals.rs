//! Remembers the clients that were turned away, and logs each refusal once.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::convert::cut;
use super::rate::Rate;
use super::time::Now;
use super::wire::Failure;
use crate::model::RefusedClient;

const REMEMBERED: usize = 200;
/// A refusal that comes back after so long is news again.
const NEWS_AFTER: Duration = Duration::from_secs(3600);

struct Book {
    /// Newest first, each with the time of its last repeat.
    entries: VecDeque<(RefusedClient, Instant)>,
    /// A stranger can vary its name at will.
    lines: Rate,
}

pub struct Refusals(Mutex<Book>);

impl Refusals {
    pub fn new() -> Self {
        Self(Mutex::new(Book { entries: VecDeque::new(), lines: Rate::new(100, Duration::from_secs(10)) }))
    }

    /// `application` is what the client calls itself, if it has come so far.
    pub fn note(&self, address: IpAddr, application: &str, failure: &Failure, now: Now) {
        let (detail, address) = (&failure.detail, address.to_string());
        let client = cut(detail
            .certificate
            .as_ref()
            .map_or(application, |certificate| &certificate.summary().subject));
        let mut book = self.0.lock();
        let is_same = |(known, _): &(RefusedClient, Instant)| {
            (&known.client, &known.address, &known.cause, &known.cure)
                == (&client, &address, &detail.cause, &detail.cure)
        };
        let earlier = book.entries.iter().position(is_same).and_then(|place| book.entries.remove(place));
        let is_news = earlier.as_ref().is_none_or(|(_, last)| now.instant > *last + NEWS_AFTER);
        if let Some(left_out) = is_news.then(|| book.lines.allow(now.instant)).flatten() {
            if left_out > 0 {
                log::warn!(
                    "{left_out} refusals came too fast to be logged; the status page lists the latest"
                );
            }
            let who = if client.is_empty() { String::new() } else { format!("{client:?} ") };
            log::warn!("refused client {who}at {address}: {}; {}", detail.cause.en, detail.cure.en);
        }
        let count = earlier.map_or(1, |(known, _)| known.count + 1);
        let (cause, cure) = (detail.cause.clone(), detail.cure.clone());
        book.entries
            .push_front((RefusedClient { client, address, cause, cure, count, last: now.utc }, now.instant));
        book.entries.truncate(REMEMBERED);
    }

    /// Newest first.
    pub fn list(&self) -> Vec<RefusedClient> {
        self.0.lock().entries.iter().map(|(refused, _)| refused.clone()).collect()
    }
}
