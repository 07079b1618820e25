//! Leads a request to its service. Its session is checked before any more than its header is decoded.

use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;
use opcua_types::{ObjectId, StatusCode};

use super::{Answer, Request, Services, attribute, discovery, history, items, method, subscription, view};
use crate::model::UtcTime;
use crate::ua::ids;
use crate::ua::session::{Counted, Login, Session};
use crate::ua::subscription::bump;
use crate::ua::time::{Now, TimeSlice};
use crate::ua::wire::connection::Host;
use crate::ua::wire::{Connection, Credentials, Failure, Peer, Reader, RequestHeader, Responder};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Service {
    FindServers,
    GetEndpoints,
    CreateSession,
    ActivateSession,
    CloseSession,
    InSession(SessionService),
}

/// Those that need an activated session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum SessionService {
    Cancel,
    Browse,
    BrowseNext,
    Translate,
    RegisterNodes,
    UnregisterNodes,
    Read,
    Write,
    HistoryRead,
    HistoryUpdate,
    Call,
    CreateItems,
    ModifyItems,
    SetMonitoringMode,
    SetTriggering,
    DeleteItems,
    CreateSubscription,
    ModifySubscription,
    SetPublishingMode,
    Publish,
    Republish,
    TransferSubscriptions,
    DeleteSubscriptions,
}

impl Service {
    fn of(header: &RequestHeader) -> Option<Self> {
        use ObjectId::*;
        use SessionService as S;
        Some(Self::InSession(match ObjectId::try_from(ids::standard(&header.encoding)?).ok()? {
            FindServersRequest_Encoding_DefaultBinary => return Some(Self::FindServers),
            GetEndpointsRequest_Encoding_DefaultBinary => return Some(Self::GetEndpoints),
            CreateSessionRequest_Encoding_DefaultBinary => return Some(Self::CreateSession),
            ActivateSessionRequest_Encoding_DefaultBinary => return Some(Self::ActivateSession),
            CloseSessionRequest_Encoding_DefaultBinary => return Some(Self::CloseSession),
            CancelRequest_Encoding_DefaultBinary => S::Cancel,
            BrowseRequest_Encoding_DefaultBinary => S::Browse,
            BrowseNextRequest_Encoding_DefaultBinary => S::BrowseNext,
            TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary => S::Translate,
            RegisterNodesRequest_Encoding_DefaultBinary => S::RegisterNodes,
            UnregisterNodesRequest_Encoding_DefaultBinary => S::UnregisterNodes,
            ReadRequest_Encoding_DefaultBinary => S::Read,
            WriteRequest_Encoding_DefaultBinary => S::Write,
            HistoryReadRequest_Encoding_DefaultBinary => S::HistoryRead,
            HistoryUpdateRequest_Encoding_DefaultBinary => S::HistoryUpdate,
            CallRequest_Encoding_DefaultBinary => S::Call,
            CreateMonitoredItemsRequest_Encoding_DefaultBinary => S::CreateItems,
            ModifyMonitoredItemsRequest_Encoding_DefaultBinary => S::ModifyItems,
            SetMonitoringModeRequest_Encoding_DefaultBinary => S::SetMonitoringMode,
            SetTriggeringRequest_Encoding_DefaultBinary => S::SetTriggering,
            DeleteMonitoredItemsRequest_Encoding_DefaultBinary => S::DeleteItems,
            CreateSubscriptionRequest_Encoding_DefaultBinary => S::CreateSubscription,
            ModifySubscriptionRequest_Encoding_DefaultBinary => S::ModifySubscription,
            SetPublishingModeRequest_Encoding_DefaultBinary => S::SetPublishingMode,
            PublishRequest_Encoding_DefaultBinary => S::Publish,
            RepublishRequest_Encoding_DefaultBinary => S::Republish,
            TransferSubscriptionsRequest_Encoding_DefaultBinary => S::TransferSubscriptions,
            DeleteSubscriptionsRequest_Encoding_DefaultBinary => S::DeleteSubscriptions,
            _ => return None,
        }))
    }
}

impl SessionService {
    fn counter(self) -> Option<Counted> {
        Some(match self {
            Self::Cancel => return None,
            Self::Browse => |all| &mut all.browse_count,
            Self::BrowseNext => |all| &mut all.browse_next_count,
            Self::Translate => |all| &mut all.translate_browse_paths_to_node_ids_count,
            Self::RegisterNodes => |all| &mut all.register_nodes_count,
            Self::UnregisterNodes => |all| &mut all.unregister_nodes_count,
            Self::Read => |all| &mut all.read_count,
            Self::Write => |all| &mut all.write_count,
            Self::HistoryRead => |all| &mut all.history_read_count,
            Self::HistoryUpdate => |all| &mut all.history_update_count,
            Self::Call => |all| &mut all.call_count,
            Self::CreateItems => |all| &mut all.create_monitored_items_count,
            Self::ModifyItems => |all| &mut all.modify_monitored_items_count,
            Self::SetMonitoringMode => |all| &mut all.set_monitoring_mode_count,
            Self::SetTriggering => |all| &mut all.set_triggering_count,
            Self::DeleteItems => |all| &mut all.delete_monitored_items_count,
            Self::CreateSubscription => |all| &mut all.create_subscription_count,
            Self::ModifySubscription => |all| &mut all.modify_subscription_count,
            Self::SetPublishingMode => |all| &mut all.set_publishing_mode_count,
            Self::Publish => |all| &mut all.publish_count,
            Self::Republish => |all| &mut all.republish_count,
            Self::TransferSubscriptions => |all| &mut all.transfer_subscriptions_count,
            Self::DeleteSubscriptions => |all| &mut all.delete_subscriptions_count,
        })
    }

    /// These audit their own refusals, and decide for themselves where a Cancel can stop them.
    fn is_command(self) -> bool {
        matches!(self, Self::Write | Self::Call)
    }

    /// A user who has been removed can still hear of that, and tidy up.
    fn needs_role(self) -> bool {
        !self.is_command()
            && !matches!(self, Self::Publish | Self::Cancel | Self::DeleteItems | Self::DeleteSubscriptions)
    }

    async fn run(self, request: &Request<'_>, body: &mut Reader<'_>) -> Answer {
        match self {
            Self::Cancel => Ok(super::session::cancel(request, body.read()?).await),
            Self::Browse => view::browse(request, body.read()?).await,
            Self::BrowseNext => view::browse_next(request, body.read()?).await,
            Self::Translate => view::translate(request, body.read()?).await,
            Self::RegisterNodes => view::register(body.read()?),
            Self::UnregisterNodes => body.read().map(view::unregister),
            Self::Read => attribute::read(request, body.read()?).await,
            Self::Write => Box::pin(attribute::write(request, request.decode_values(body)?)).await,
            Self::HistoryRead => Box::pin(history::read(request, body.read()?)).await,
            Self::HistoryUpdate => body.read().map(history::update),
            Self::Call => Box::pin(method::call(request, request.decode_values(body)?)).await,
            Self::CreateItems => Box::pin(items::create(request, body.read()?)).await,
            Self::ModifyItems => items::modify(request, body.read()?).await,
            Self::SetMonitoringMode => items::set_mode(request, body.read()?),
            Self::SetTriggering => items::set_triggering(request, body.read()?),
            Self::DeleteItems => items::delete(request, body.read()?),
            Self::CreateSubscription => subscription::create(request, body.read()?),
            Self::ModifySubscription => subscription::modify(request, body.read()?),
            Self::SetPublishingMode => Ok(subscription::set_publishing_mode(request, body.read()?)),
            Self::Republish => subscription::republish(request, body.read()?),
            Self::TransferSubscriptions => Ok(subscription::transfer(request, body.read()?)),
            Self::DeleteSubscriptions => Ok(subscription::delete(request, body.read()?)),
            // It is queued, and never run.
            Self::Publish => Err(StatusCode::BadInternalError),
        }
    }
}

impl Host for Services {
    fn credentials(&self) -> &Arc<Credentials> {
        &self.credentials
    }

    fn serve(
        self: Arc<Self>,
        peer: Arc<Peer>,
        request_id: u32,
        request: Vec<u8>,
        is_busy: bool,
    ) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let mut body = Reader::new(&request);
            let header = body.read::<RequestHeader>();
            let handle =
                header.as_ref().map_or_else(|_| RequestHeader::handle_of(&request), |header| header.handle);
            let responder = Responder { limit: peer.response_bytes, peer, request_id, handle };
            match header {
                Ok(header) => self.dispatch(responder, &header, &mut body, is_busy).await,
                Err(status) => self.respond(responder, Err(status)),
            }
        })
    }

    fn refused(&self, connection: &Connection, failure: &Failure) {
        self.refuse_channel(connection, failure);
    }

    fn closed(&self) {
        self.end_stranded_sessions();
    }
}

impl Services {
    async fn dispatch(
        &self,
        responder: Responder,
        header: &RequestHeader,
        body: &mut Reader<'_>,
        is_busy: bool,
    ) {
        let peer = &responder.peer;
        let answer = match Service::of(header) {
            None => Err(StatusCode::BadServiceUnsupported),
            Some(Service::InSession(service)) => match self.admit(peer, header) {
                Ok((session, login)) => {
                    return self.in_session(service, &session, login, responder, header, body, is_busy).await;
                }
                Err(status) => Err(status),
            },
            Some(Service::FindServers) => body.read().map(|query| discovery::find_servers(self, &query)),
            Some(Service::GetEndpoints) => body.read().map(|query| discovery::get_endpoints(self, &query)),
            Some(Service::CloseSession) => self.close_session(peer, header, body),
            Some(_) if is_busy => Err(StatusCode::BadServerTooBusy),
            Some(Service::CreateSession) => Box::pin(self.create_session(peer, header, body)).await,
            Some(Service::ActivateSession) => Box::pin(self.activate_session(peer, header, body)).await,
        };
        self.respond(responder, answer);
    }

    /// The request's session, if it is activated and this is its channel.
    fn admit(
        &self,
        peer: &Arc<Peer>,
        header: &RequestHeader,
    ) -> Result<(Arc<Session>, Arc<Login>), StatusCode> {
        let session = self.own_session(peer, header)?;
        let login = session.state().login.clone();
        let Some(login) = login else {
            // Part 4, 5.7.3.1.
            self.abort_session(&session, true);
            return Err(StatusCode::BadSessionNotActivated);
        };
        session.state().last_contact = Now::read();
        Ok((session, login))
    }

    pub(super) fn own_session(
        &self,
        peer: &Arc<Peer>,
        header: &RequestHeader,
    ) -> Result<Arc<Session>, StatusCode> {
        let session = self.sessions.find(&header.token).ok_or(StatusCode::BadSessionIdInvalid)?;
        let is_own = Arc::ptr_eq(&session.state().peer, peer);
        if is_own { Ok(session) } else { Err(StatusCode::BadSecureChannelIdInvalid) }
    }

    #[expect(clippy::too_many_arguments, reason = "they are the parts of the Request that it makes")]
    async fn in_session(
        &self,
        service: SessionService,
        session: &Session,
        login: Arc<Login>,
        mut responder: Responder,
        header: &RequestHeader,
        body: &mut Reader<'_>,
        is_busy: bool,
    ) {
        if session.terms.response_bytes > 0 {
            responder.limit = responder.limit.min(session.terms.response_bytes as usize);
        }
        let cancelled = session.ended.child_token();
        let request = Request {
            services: self,
            session,
            header,
            login,
            limit: responder.limit,
            cancelled,
            connection: responder.peer.connection.clone(),
            pace: TimeSlice::new(),
            large: OnceLock::new(),
        };
        let answer = match service {
            SessionService::Publish => match body.read() {
                Ok(acknowledgements) => {
                    session.state().counters.count(service.counter(), None);
                    return subscription::publish(&request, acknowledgements, responder);
                }
                Err(status) => Err(status),
            },
            _ if is_busy && service != SessionService::Cancel => Err(StatusCode::BadServerTooBusy),
            _ if service.needs_role() && request.caller().role.is_none() => {
                Err(StatusCode::BadUserAccessDenied)
            }
            _ => run_while_wanted(service, &request, body).await,
        };
        session.state().counters.count(service.counter(), answer.as_ref().err().copied());
        self.respond(responder, answer);
        if matches!(service, SessionService::DeleteSubscriptions | SessionService::TransferSubscriptions) {
            // Only now, so that a client hears of a subscription before it hears from it.
            self.monitoring.with(|subscriptions, _| subscriptions.serve(session.number, Now::read()));
        }
    }

    fn respond(&self, responder: Responder, answer: Answer) {
        match answer {
            Ok(response) => responder.send(response, UtcTime::now()),
            Err(status) => {
                let mut summary = self.summary.lock();
                bump(&mut summary.rejected_requests_count, 1);
                bump(
                    &mut summary.security_rejected_requests_count,
                    super::diagnostics::is_security(status).into(),
                );
                responder.fault(status, UtcTime::now());
            }
        }
    }
}

/// Runs a service until it ends, the client's time-out passes, or the client cancels it.
async fn run_while_wanted(service: SessionService, request: &Request<'_>, body: &mut Reader<'_>) -> Answer {
    let running = request.session.begin(request.header.handle, request.cancelled.clone());
    let timeout = async {
        match request.header.timeout() {
            Some(timeout) => tokio::time::sleep(timeout).await,
            None => std::future::pending().await,
        }
    };
    let answer = tokio::select! {
        biased;
        answer = service.run(request, body) => answer,
        () = request.cancelled.cancelled(), if !service.is_command() => Err(request.why_cancelled()),
        () = timeout => Err(StatusCode::BadTimeout),
    };
    running.end(matches!(answer, Err(StatusCode::BadRequestCancelledByClient)));
    answer
}

impl Request<'_> {
    pub(super) fn why_cancelled(&self) -> StatusCode {
        match self.session.ended.is_cancelled() {
            true => StatusCode::BadSessionClosed,
            false => StatusCode::BadRequestCancelledByClient,
        }
    }
}
