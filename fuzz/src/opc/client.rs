//! A client of the services, on several channels. It checks each response, and learns from it.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use opcua_crypto::SecurityPolicy;
use opcua_types::{
    ActivateSessionResponse, BrowseNextResponse, BrowseResponse, ByteString, CloseSessionResponse,
    CreateMonitoredItemsResponse, CreateSessionResponse, CreateSubscriptionResponse, EventNotificationList,
    ExtensionObject, HistoryReadResponse, MessageSecurityMode, NodeId, ObjectId, PublishResponse,
    ResponseHeader, StatusCode, Variant,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::keys::CLIENT;
use super::library;
use super::plant::{breathe, wait_for};
use crate::model::UtcTime;
use crate::ua::services::Services;
use crate::ua::subscription::{Settings, RequestedSettings};
use crate::ua::time::Now;
use crate::ua::wire::connection::Host;
use crate::ua::wire::{Connection, Peer, Reader, RequestHeader, Security, Signer};
use crate::ua::{convert, limits};

/// In a request, these two bytes, a kind and a number stand for something that the server has given
/// out. The number counts back from the latest; for `TIME` it is in hours before now.
pub const MARK: [u8; 2] = [0xA5, 0x5A];
pub const SUBSCRIPTION: u8 = 0;
pub const ITEM: u8 = 1;
pub const POINT: u8 = 2;
pub const EVENT: u8 = 3;
pub const NODE: u8 = 4;
pub const TIME: u8 = 5;

/// The one whose responses have to be small, and the one with security.
const NARROW: usize = 2;
pub const SECURED: usize = 3;

struct Channel {
    peer: Arc<Peer>,
    responses: mpsc::UnboundedReceiver<(u32, Vec<u8>)>,
    running: Vec<JoinHandle<()>>,
}

pub struct Session {
    number: u32,
    pub token: NodeId,
    pub nonce: ByteString,
    pub channel: usize,
    is_closed: bool,
}

/// A request that has not been answered.
struct Asked {
    channel: usize,
    /// None if it cannot be decoded.
    header: Option<RequestHeader>,
}

pub struct Client {
    services: Arc<Services>,
    channels: Vec<Channel>,
    /// Of the connections that have ended.
    gone: Vec<Arc<Peer>>,
    pub sessions: Vec<Session>,
    asked: BTreeMap<u32, Asked>,
    pub last_id: u32,
    /// By kind.
    learnt: [Vec<Vec<u8>>; TIME as usize],
}

impl Channel {
    fn new(index: usize) -> Self {
        let (policy, mode, signer) = match index {
            SECURED => {
                let signer = Arc::new(Signer { chain: CLIENT.chain.clone(), key: CLIENT.key.clone() });
                (SecurityPolicy::Basic256Sha256, MessageSecurityMode::SignAndEncrypt, Some(signer))
            }
            _ => (SecurityPolicy::None, MessageSecurityMode::None, None),
        };
        let connection = Arc::new(Connection::new(index as u32 + 1, Ipv4Addr::LOCALHOST.into()));
        let response_bytes = if index == NARROW { 400 } else { limits::MESSAGE_BYTES };
        let ((outbox, responses), security) = (mpsc::unbounded_channel(), Security { policy, mode, signer });
        Self {
            peer: Arc::new(Peer { connection, security, response_bytes, outbox }),
            responses,
            running: Vec::new(),
        }
    }
}

impl Client {
    pub fn new(services: Arc<Services>) -> Self {
        let (gone, sessions, asked, last_id, learnt) = Default::default();
        Self {
            services,
            channels: (0..4).map(Channel::new).collect(),
            gone,
            sessions,
            asked,
            last_id,
            learnt,
        }
    }

    /// A node's id takes the place of its mark. Any other value has a fixed length, and overwrites as much.
    pub fn patch(&self, mut body: &[u8]) -> Vec<u8> {
        let mut patched = Vec::new();
        while let Some(first) = body.first() {
            let marked = body.strip_prefix(&MARK).and_then(|rest| rest.first_chunk());
            let known = marked.and_then(|[kind, back]| {
                let (kind, value) = (kind % (TIME + 1), self.recall(kind % (TIME + 1), *back)?);
                Some((if kind == NODE { 4 } else { value.len() }, value))
            });
            let (length, value) = known.unwrap_or_else(|| (1, vec![*first]));
            patched.extend(value);
            body = body.get(length..).unwrap_or_default();
        }
        patched
    }

    fn recall(&self, kind: u8, back: u8) -> Option<Vec<u8>> {
        let Some(all) = self.learnt.get(usize::from(kind)) else {
            let time = UtcTime::now().minus(Duration::from_secs(3600) * back.into());
            return Some(convert::ticks(time).to_le_bytes().into());
        };
        all.iter().rev().nth(usize::from(back) % all.len().max(1)).cloned()
    }

    pub fn send(&mut self, channel: usize, request: Vec<u8>, is_busy: bool) {
        self.last_id += 1;
        self.asked.insert(self.last_id, Asked { channel, header: Reader::new(&request).read().ok() });
        let Channel { peer, running, .. } = &mut self.channels[channel];
        running.push(tokio::spawn(self.services.clone().serve(peer.clone(), self.last_id, request, is_busy)));
    }

    /// Waits until every request has been worked on. Only a Publish may be unanswered then.
    pub async fn settle(&mut self) {
        let is_idle = |channel: &Channel| channel.running.iter().all(JoinHandle::is_finished);
        wait_for("a request to end", || self.channels.iter().all(is_idle)).await;
        self.listen();
        for (id, Asked { header, .. }) in &self.asked {
            let encoding = header.as_ref().map(|header| &header.encoding);
            let publish = ObjectId::PublishRequest_Encoding_DefaultBinary.into();
            assert!(encoding == Some(&publish), "request {id}, a {encoding:?}, has no response");
        }
    }

    /// Ends a connection as its task would, and makes a new one in its place.
    pub async fn hang_up(&mut self, channel: usize) {
        self.listen();
        let old = std::mem::replace(&mut self.channels[channel], Channel::new(channel));
        old.running.iter().for_each(JoinHandle::abort);
        futures_util::future::join_all(old.running).await;
        old.peer.connection.close(StatusCode::BadConnectionClosed);
        self.services.closed();
        self.asked.retain(|_, asked| asked.channel != channel);
        self.gone.push(old.peer);
    }

    pub fn listen(&mut self) {
        for channel in 0..self.channels.len() {
            while let Ok((id, bytes)) = self.channels[channel].responses.try_recv() {
                let asked =
                    self.asked.remove(&id).unwrap_or_else(|| panic!("request {id} is answered twice"));
                assert!(
                    asked.channel == channel && bytes.len() <= self.channels[channel].peer.response_bytes
                );
                let (response, mut rest) = (library::whole(&bytes), &bytes[..]);
                let (kind, header): (NodeId, ResponseHeader) =
                    (library::decode(&mut rest), library::decode(&mut rest));
                let is_fault = kind == ObjectId::ServiceFault_Encoding_DefaultBinary;
                assert_eq!(is_fault, header.service_result.is_bad(), "{response:?}");
                let Some(request) = asked.header else {
                    assert!(is_fault);
                    continue;
                };
                assert_eq!(header.request_handle, request.handle);
                // Each response's id is three above its request's.
                assert!(
                    is_fault || kind.as_u32() == request.encoding.as_u32().map(|id| id + 3),
                    "{response:?}"
                );
                self.learn_of_session(&response, &request.token, channel);
                self.learn(&response);
            }
        }
    }

    fn learn_of_session(&mut self, response: &ExtensionObject, token: &NodeId, channel: usize) {
        if let Some(created) = response.inner_as::<CreateSessionResponse>() {
            let (token, nonce) = (created.authentication_token.clone(), created.server_nonce.clone());
            let number = created.session_id.as_u32().unwrap();
            self.sessions.push(Session { number, token, nonce, channel, is_closed: false });
        }
        let Some(session) = self.sessions.iter_mut().find(|session| session.token == *token) else { return };
        if let Some(activated) = response.inner_as::<ActivateSessionResponse>() {
            (session.nonce, session.channel) = (activated.server_nonce.clone(), channel);
        }
        session.is_closed |= response.inner_is::<CloseSessionResponse>();
    }

    fn learn(&mut self, response: &ExtensionObject) {
        let [subscriptions, items, points, events, nodes] = &mut self.learnt;
        let number = |id: u32| id.to_le_bytes().to_vec();
        if let Some(created) = response.inner_as::<CreateSubscriptionResponse>() {
            subscriptions.push(number(created.subscription_id));
        }
        if let Some(created) = response.inner_as::<CreateMonitoredItemsResponse>() {
            items.extend(created.results.iter().flatten().map(|item| number(item.monitored_item_id)));
        }
        let first = response.inner_as::<BrowseResponse>().map(|browsed| &browsed.results);
        let browsed = first.or(response.inner_as::<BrowseNextResponse>().map(|browsed| &browsed.results));
        let browsed = browsed.into_iter().flatten().flatten();
        let references = browsed.clone().flat_map(|node| node.references.iter().flatten());
        nodes.extend(references.map(|reference| library::encode(&reference.node_id.node_id)));
        let browsed = browsed.map(|node| &node.continuation_point);
        let read = response.inner_as::<HistoryReadResponse>().map(|read| &read.results);
        let read = read.into_iter().flatten().flatten().map(|node| &node.continuation_point);
        points.extend(browsed.chain(read).filter_map(|point| point.value.clone()));

        let Some(published) = response.inner_as::<PublishResponse>() else { return };
        let lists = published.notification_message.notification_data.iter().flatten();
        let lists = lists.filter_map(|data| data.inner_as::<EventNotificationList>());
        for event in lists.flat_map(|list| list.events.iter().flatten()) {
            if let Some([Variant::ByteString(id), ..]) = event.event_fields.as_deref() {
                events.extend(id.value.clone());
            }
        }
    }

    /// To be called once the sessions that can be reached have been closed.
    pub async fn check_nothing_is_left(mut self) {
        self.settle().await;
        if self.sessions.iter().any(|session| !session.is_closed) {
            tokio::time::advance(limits::LONGEST_SESSION + Duration::from_secs(1)).await;
            breathe().await;
            self.listen();
        }
        assert!(self.asked.is_empty(), "a Publish has outlasted its session");
        for channel in 0..self.channels.len() {
            self.hang_up(channel).await;
        }
        // Each session and each queued request holds its peer.
        assert!(self.gone.iter().all(|peer| !peer.connection.is_logged_in()), "a session is still counted");
        wait_for("the sessions to be freed", || self.gone.iter().all(|peer| Arc::strong_count(peer) == 1))
            .await;

        let monitoring = &self.services.monitoring;
        // These are the subscriptions that were left for a transfer.
        monitoring
            .with(|subscriptions, _| (0..limits::ABANDONED_SESSIONS).all(|_| subscriptions.drop_abandoned()));
        monitoring.with(|subscriptions, feeds| {
            assert_eq!(subscriptions.iter().count(), 0, "a subscription is left");
            assert!(feeds.names().count() == 0 && feeds.next_timer().is_none(), "an item is still fed");
            assert!(!feeds.has_unread());
            let settings =
                Settings::revise(RequestedSettings { interval: 0.0, lifetime: 0, keep_alive: 0, notifications: 0 }, 0);
            for session in &self.sessions {
                let refusal = subscriptions.create(session.number, settings, Now::read()).err();
                assert_eq!(refusal, Some(StatusCode::BadSessionClosed), "a subscriber is left");
            }
        });
    }
}
