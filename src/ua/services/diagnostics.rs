//! The Server object's changing values: its status and its diagnostics (Part 5, 6.3).

use std::collections::HashSet;

use jiff::tz::TimeZone;
use opcua_types::{
    DynEncodable, ExtensionObject, LocalizedText, ServerDiagnosticsSummaryDataType, ServerStatusDataType,
    SessionDiagnosticsDataType, StatusCode, TimeZoneDataType, VariableId, Variant, VariantScalarTypeId,
};

use super::Services;
use crate::model::{Role, UtcTime};
use crate::ua::auth::Caller;
use crate::ua::session::Session;
use crate::ua::space::server_object::{self, ServerState};
use crate::ua::subscription::Subscription;
use crate::ua::{convert, ids};

/// Whether a request that fails with this status counts as rejected for security.
pub fn is_security(status: StatusCode) -> bool {
    matches!(
        status,
        StatusCode::BadSecurityChecksFailed
            | StatusCode::BadSecurityModeRejected
            | StatusCode::BadSecurityPolicyRejected
            | StatusCode::BadSecureChannelIdInvalid
            | StatusCode::BadCertificateUriInvalid
            | StatusCode::BadNonceInvalid
            | StatusCode::BadApplicationSignatureInvalid
            | StatusCode::BadUserSignatureInvalid
            | StatusCode::BadIdentityTokenInvalid
            | StatusCode::BadIdentityTokenRejected
            | StatusCode::BadUserAccessDenied
    )
}

fn structure(value: impl DynEncodable) -> Variant {
    Variant::ExtensionObject(ExtensionObject::from_message(value))
}

fn table<T: DynEncodable>(rows: impl Iterator<Item = T>) -> Variant {
    server_object::array(VariantScalarTypeId::ExtensionObject, rows.map(structure).collect())
}

impl ServerState for Services {
    fn uri(&self) -> &str {
        &self.endpoints.application_uri
    }

    fn live_value(&self, variable: VariableId, caller: Caller) -> Result<Variant, StatusCode> {
        use VariableId::*;
        Ok(match variable {
            Server_ServerArray => vec![self.uri()].into(),
            Server_NamespaceArray => {
                vec![ids::STANDARD_URI, self.uri(), ids::METERS_URI, ids::TYPES_URI].into()
            }
            Server_ServerStatus_StartTime => convert::date_time(self.started).into(),
            Server_ServerStatus_CurrentTime => convert::date_time(UtcTime::now()).into(),
            Server_ServerStatus => structure(ServerStatusDataType {
                start_time: convert::date_time(self.started),
                current_time: convert::date_time(UtcTime::now()),
                state: opcua_types::ServerState::Running,
                build_info: server_object::build_info(),
                seconds_till_shutdown: 0,
                shutdown_reason: LocalizedText::null(),
            }),
            Server_LocalTime => {
                let zone = TimeZone::system();
                let now = zone.to_offset_info(UtcTime::now().timestamp());
                let offset = (now.offset().seconds() / 60) as i16;
                structure(TimeZoneDataType { offset, daylight_saving_in_offset: now.dst().is_dst() })
            }
            Server_ServerDiagnostics_SubscriptionDiagnosticsArray => self
                .monitoring
                .with(|subscriptions, _| table(subscriptions.iter().map(Subscription::diagnostics))),
            Server_ServerDiagnostics_SessionsDiagnosticsSummary_SessionDiagnosticsArray => {
                table(self.sessions.all().iter().map(|session| self.session_diagnostics(session)))
            }
            // It names the users, as the audit trail does.
            Server_ServerDiagnostics_SessionsDiagnosticsSummary_SessionSecurityDiagnosticsArray => {
                if !caller.may(Role::Engineer) {
                    return Err(StatusCode::BadUserAccessDenied);
                }
                table(self.sessions.all().iter().map(|session| session.security_diagnostics()))
            }
            Server_ServerDiagnostics_ServerDiagnosticsSummary => structure(self.summarise()),
            _ => count(&self.summarise(), variable).ok_or(StatusCode::BadNotReadable)?.into(),
        })
    }
}

fn count(summary: &ServerDiagnosticsSummaryDataType, variable: VariableId) -> Option<u32> {
    use VariableId::*;
    Some(match variable {
        Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount => {
            summary.current_session_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_CumulatedSessionCount => {
            summary.cumulated_session_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_SecurityRejectedSessionCount => {
            summary.security_rejected_session_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_RejectedSessionCount => {
            summary.rejected_session_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_SessionTimeoutCount => {
            summary.session_timeout_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_SessionAbortCount => summary.session_abort_count,
        Server_ServerDiagnostics_ServerDiagnosticsSummary_PublishingIntervalCount => {
            summary.publishing_interval_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSubscriptionCount => {
            summary.current_subscription_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_CumulatedSubscriptionCount => {
            summary.cumulated_subscription_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_SecurityRejectedRequestsCount => {
            summary.security_rejected_requests_count
        }
        Server_ServerDiagnostics_ServerDiagnosticsSummary_RejectedRequestsCount => {
            summary.rejected_requests_count
        }
        _ => return None,
    })
}

impl Services {
    fn summarise(&self) -> ServerDiagnosticsSummaryDataType {
        let mut summary = self.summary.lock().clone();
        summary.current_session_count = self.sessions.all().len() as u32;
        self.monitoring.with(|subscriptions, _| {
            let intervals: HashSet<_> =
                subscriptions.iter().map(|subscription| subscription.settings.interval).collect();
            summary.publishing_interval_count = intervals.len() as u32;
            summary.current_subscription_count = subscriptions.iter().count() as u32;
            summary.cumulated_subscription_count = subscriptions.created;
        });
        summary
    }

    fn session_diagnostics(&self, session: &Session) -> SessionDiagnosticsDataType {
        let mut row = session.diagnostics();
        self.monitoring.with(|subscriptions, _| {
            let own = || subscriptions.iter().filter(|subscription| subscription.session == session.number);
            row.current_subscriptions_count = own().count() as u32;
            row.current_monitored_items_count =
                own().map(|subscription| subscription.items.len() as u32).sum();
            row.current_publish_requests_in_queue = subscriptions.queued_requests(session.number) as u32;
        });
        row
    }
}
