//! What the server does between requests: publishing, ending sessions, and following the configuration.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Services;
use crate::config::Config;
use crate::model::{AccessStep, Client, UtcTime};
use crate::ua::audit::Attempt;
use crate::ua::auth::Credential;
use crate::ua::pki::{Chain, Summary};
use crate::ua::session::{Login, Session};
use crate::ua::subscription::bump;
use crate::ua::time::Now;
use crate::ua::wire::{Connection, Failure};

const EXPIRE_EVERY: Duration = Duration::from_millis(250);
const CHECK_TRUST_EVERY: Duration = Duration::from_millis(500);
const WARN_EVERY: Duration = Duration::from_secs(86_400);

fn user_certificate(session: &Session) -> Option<Chain> {
    match &session.state().login.as_ref()?.credential {
        Some(Credential::Certificate(chain)) => Some(chain.clone()),
        _ => None,
    }
}

impl Services {
    /// Never returns. `own` is the server's certificate.
    pub async fn keep_up(&self, own: Summary) {
        let publishing = self.monitoring.run(self.space());
        tokio::join!(
            publishing,
            self.monitoring.deliver_events(&self.endpoints.application_uri),
            self.expire_sessions(),
            self.follow_trust(),
            self.warn_of_expiry(own),
            self.auditor.log_what_is_left_out()
        );
    }

    async fn expire_sessions(&self) {
        loop {
            sleep(EXPIRE_EVERY).await;
            for session in self.sessions.expired(Instant::now()) {
                self.end_session(&session, AccessStep::SessionTimeout, false, "");
                bump(&mut self.summary.lock().session_timeout_count, 1);
            }
            // Also for a log-in that was under way during a reload.
            self.end_superseded_sessions();
        }
    }

    /// Ends the sessions that logged in by a password or certificate which has since been replaced.
    fn end_superseded_sessions(&self) {
        for session in self.sessions.all() {
            let login = session.state().login.clone();
            if let Some(Login { user, credential: Some(credential), .. }) = login.as_deref()
                && self.access.is_superseded(user, credential)
            {
                log::info!(
                    "a session of user {:?} is ended, as the user's password or certificate has changed",
                    user.name()
                );
                self.abort_session(&session, true);
            }
        }
    }

    /// Ends the sessions whose certificates are no longer trusted.
    async fn follow_trust(&self) {
        // It takes two looks in a row, as the first may catch a file while it is being replaced.
        let mut suspects = HashSet::new();
        loop {
            sleep(CHECK_TRUST_EVERY).await;
            let distrusted = self.distrusted_sessions().await;
            for (session, failure) in
                distrusted.iter().filter(|(session, _)| suspects.contains(&session.number))
            {
                let peer = session.state().peer.clone();
                self.abort_session(session, true);
                self.refuse_channel(&peer.connection, failure);
                peer.connection.close(failure.status);
            }
            suspects = distrusted.iter().map(|(session, _)| session.number).collect();
        }
    }

    async fn distrusted_sessions(&self) -> Vec<(Arc<Session>, Failure)> {
        let (mut sessions, credentials) = (self.sessions.all(), self.credentials.clone());
        sessions.retain(|session| session.security.signer.is_some() || user_certificate(session).is_some());
        if sessions.is_empty() {
            return Vec::new();
        }
        let check = move |session: Arc<Session>| {
            let of_client = session
                .security
                .chain()
                .and_then(|chain| credentials.check_again(chain, UtcTime::now()).err());
            let distrust =
                of_client.or_else(|| credentials.check_user(&user_certificate(&session)?).err())?;
            let failure = Failure::from(distrust).by(session.security.chain());
            Some((session, failure))
        };
        // Not in turn with the handshakes, or a flood of those could keep a distrusted client in.
        tokio::task::spawn_blocking(move || sessions.into_iter().filter_map(check).collect())
            .await
            .unwrap_or_default()
    }

    async fn warn_of_expiry(&self, own: Summary) {
        loop {
            let (credentials, own) = (self.credentials.clone(), own.clone());
            let _ = tokio::task::spawn_blocking(move || {
                credentials.trust.iter().for_each(|trust| trust.warn_of_expiry(&own))
            })
            .await;
            sleep(WARN_EVERY).await;
        }
    }

    /// An unactivated session cannot move to another channel, so it goes with its own.
    pub(super) fn end_stranded_sessions(&self) {
        for session in self.sessions.all() {
            let is_stranded = {
                let state = session.state();
                state.login.is_none() && state.peer.connection.is_closed()
            };
            if is_stranded {
                self.abort_session(&session, true);
            }
        }
    }

    /// Logs, audits and counts a failure that ends a connection.
    pub(super) fn refuse_channel(&self, connection: &Connection, failure: &Failure) {
        self.refusals.note(connection.address, "", failure, Now::read());
        let detail = &failure.detail;
        // Only of a certificate is the client told less than we know.
        let certificate = (detail.status != failure.status).then_some(AccessStep::Certificate);
        let opening = detail.opening.clone().map(|policy| AccessStep::OpenChannel { policy });
        for step in certificate.into_iter().chain(opening) {
            self.auditor.access(Attempt::new(step, connection, ""), Some(failure));
        }
        if super::diagnostics::is_security(failure.status) {
            let mut summary = self.summary.lock();
            bump(&mut summary.rejected_requests_count, 1);
            bump(&mut summary.security_rejected_requests_count, 1);
        }
    }

    /// Open sessions get their users' new roles at once.
    pub fn apply(&self, config: &Config) {
        self.access.apply(config);
        self.end_superseded_sessions();
        for session in self.sessions.all() {
            // Under the subscriptions' lock, so that an activation cannot slip between.
            self.monitoring.with(|subscriptions, _| {
                let login = session.state().login.clone();
                if let Some(login) = &login {
                    subscriptions.set_caller(session.number, self.caller(login), Now::read());
                }
            });
        }
        self.monitoring.read_all_again();
    }

    /// Those that are logged in and connected, oldest first.
    pub fn clients(&self) -> Vec<Client> {
        let describe = |session: Arc<Session>| {
            let state = session.state();
            let login = state.login.as_ref().filter(|_| !state.peer.connection.is_closed())?;
            Some(Client {
                application: session.terms.client.application_name.text.as_ref().to_owned(),
                session: session.terms.name.clone(),
                user: login.user.name().to_owned(),
                is_encrypted: session.security.is_encrypted(),
                since: session.created,
            })
        };
        self.sessions.all().into_iter().filter_map(describe).collect()
    }
}
