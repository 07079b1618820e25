//! A session's counts of requests, and its row in the Server object's diagnostics.

use opcua_types::{ServiceCounterDataType, SessionDiagnosticsDataType, StatusCode};

use super::Session;
use crate::ua::{convert, time};

/// Picks the counter of one service.
pub type Counted = fn(&mut SessionDiagnosticsDataType) -> &mut ServiceCounterDataType;

/// Only the counters in it are kept up.
#[derive(Default)]
pub struct Counters(Box<SessionDiagnosticsDataType>);

impl Counters {
    pub fn count(&mut self, service: Option<Counted>, failure: Option<StatusCode>) {
        let add = |counter: &mut ServiceCounterDataType| {
            counter.total_count = counter.total_count.wrapping_add(1);
            counter.error_count = counter.error_count.wrapping_add(failure.is_some().into());
        };
        add(&mut self.0.total_request_count);
        if let Some(service) = service {
            add(service(&mut self.0));
        }
        let is_denied = failure == Some(StatusCode::BadUserAccessDenied);
        self.0.unauthorized_request_count = self.0.unauthorized_request_count.wrapping_add(is_denied.into());
    }
}

impl Session {
    /// All but the counts of subscriptions, items and Publish requests.
    pub fn diagnostics(&self) -> SessionDiagnosticsDataType {
        let (state, terms) = (self.state(), &self.terms);
        SessionDiagnosticsDataType {
            session_id: self.id(),
            session_name: terms.name.as_str().into(),
            client_description: terms.client.clone(),
            endpoint_url: terms.endpoint_url.as_str().into(),
            locale_ids: state.login.as_ref().map(|login| login.locales.iter().map(Into::into).collect()),
            actual_session_timeout: time::millis(terms.timeout),
            max_response_message_size: terms.response_bytes,
            client_connection_time: convert::date_time(self.created),
            client_last_contact_time: convert::date_time(state.last_contact.utc),
            ..*state.counters.0.clone()
        }
    }
}
