//! The Session service set (Part 4, 5.7).

use std::sync::Arc;
use std::time::Duration;

use opcua_types::{ApplicationDescription, ApplicationType, ByteString, LocalizedText, ObjectId, StatusCode};

use super::{Answer, Request, Services, diagnostics};
use crate::model::{AccessStep, Text, UtcTime};
use crate::ua::audit::Attempt;
use crate::ua::auth::{Challenge, Claim, Signature};
use crate::ua::convert::{self, cut};
use crate::ua::limits;
use crate::ua::session::{Login, Nonce, Session, Sessions, Terms};
use crate::ua::subscription::{Owner, PublishRequest, bump};
use crate::ua::time::{self, Now};
use crate::ua::wire::{Extension, Failure, Peer, Reader, RequestHeader, Response, Signer, decodable};

/// For a client that asks for no particular time-out.
const USUAL_TIMEOUT: Duration = Duration::from_secs(60);
const LOCALES_KEPT: usize = 16;

decodable! {
    struct Application {
        uri: String,
        product_uri: String,
        name: LocalizedText,
        kind: i32,
        _gateway_uri: String,
        _discovery_profile_uri: String,
        _discovery_urls: Vec<String>,
    }

    struct Create {
        client: Application,
        _server_uri: String,
        endpoint_url: String,
        name: String,
        nonce: ByteString,
        certificate: ByteString,
        timeout: f64,
        response_bytes: u32,
    }

    struct SoftwareCertificate {
        _data: ByteString,
        _signature: ByteString,
    }

    struct Activate {
        client_signature: Signature,
        _software: Vec<SoftwareCertificate>,
        locales: Vec<String>,
        token: Extension,
        token_signature: Signature,
    }
}

impl Create {
    fn terms(&self) -> Terms {
        let Application { uri, product_uri, name, kind, .. } = &self.client;
        let client = ApplicationDescription {
            application_uri: cut(uri).into(),
            product_uri: cut(product_uri).into(),
            application_name: LocalizedText::new("", &cut(name.text.as_ref())),
            application_type: ApplicationType::try_from(*kind).unwrap_or(ApplicationType::Client),
            ..ApplicationDescription::default()
        };
        let timeout = match self.timeout {
            millis if millis > 0.0 => time::revise(millis, limits::SHORTEST_SESSION, limits::LONGEST_SESSION),
            _ => USUAL_TIMEOUT,
        };
        let (name, endpoint_url) = (cut(&self.name), cut(&self.endpoint_url));
        Terms { name, client, endpoint_url, timeout, response_bytes: self.response_bytes }
    }
}

fn stopping() -> Failure {
    Failure::protocol(StatusCode::BadShutdown, "it came while the server was stopping")
}

impl Services {
    pub(super) async fn create_session(
        &self,
        peer: &Arc<Peer>,
        header: &RequestHeader,
        body: &mut Reader<'_>,
    ) -> Answer {
        let create: Create = body.read()?;
        let terms = create.terms();
        let (step, name) = (
            AccessStep::CreateSession { timeout_ms: time::millis(terms.timeout) },
            terms.client.application_name.clone(),
        );
        let mut attempt = Attempt::new(step, &peer.connection, &header.audit_entry);
        let created = async {
            let signature = self.answer_challenge(peer, &create).await?;
            Ok((self.sessions.create(terms, peer.clone(), Now::read())?, signature))
        };
        let ((session, displaced), signature) = match created.await {
            Ok(created) => created,
            Err(failure) => return Err(self.refuse_session(attempt, name.text.as_ref(), peer, failure)),
        };
        if let Some(displaced) = displaced {
            self.abort_session(&displaced, true);
        }
        bump(&mut self.summary.lock().cumulated_session_count, 1);
        attempt.session = Some(&session);
        self.auditor.access(attempt, None);

        let mut response = Response::new(ObjectId::CreateSessionResponse_Encoding_DefaultBinary);
        response.put(&session.id()).put(&session.token()).put(&time::millis(session.terms.timeout));
        response.bytes(&session.state().nonce).bytes(self.credentials.identity.certificate());
        // No software certificates follow the endpoints.
        response.list(&self.endpoints.list(&create.endpoint_url, &self.credentials, &self.access)).null();
        match signature {
            Some(signature) => response
                .bytes(peer.security.policy.asymmetric_signature_algorithm().as_bytes())
                .bytes(&signature),
            None => response.null().null(),
        };
        response.u32(limits::MESSAGE_BYTES as u32);
        Ok(response)
    }

    /// Checks who the client is. On a secured channel, returns the signature that proves who we are.
    async fn answer_challenge(&self, peer: &Peer, create: &Create) -> Result<Option<Vec<u8>>, Failure> {
        let Some(signer) = peer.security.signer.clone() else {
            return match self.credentials.allow_unencrypted {
                true => Ok(None),
                false => Err(Failure::not_offered(StatusCode::BadSecurityPolicyRejected, "None")),
            };
        };
        if !(32..=128).contains(&create.nonce.as_ref().len()) {
            return Err(Failure::protocol(
                StatusCode::BadNonceInvalid,
                "a session's nonce has to be 32 to 128 bytes",
            ));
        }
        // Its issuers may follow it.
        if !create.certificate.as_ref().starts_with(signer.chain.leaf()) {
            return Err(Failure::protocol(
                StatusCode::BadSecurityChecksFailed,
                "a session's certificate is not its channel's",
            ));
        }
        self.check_application_uri(&signer, &create.client.uri)?;
        let (credentials, policy) = (self.credentials.clone(), peer.security.policy);
        let signed = [signer.chain.leaf(), create.nonce.as_ref()].concat();
        let signing = self.credentials.offload(move || {
            credentials.check(&signer.chain, UtcTime::now())?;
            credentials.identity.sign(policy, &signed).ok_or_else(stopping)
        });
        signing.await.ok_or_else(stopping)?.map(Some)
    }

    fn check_application_uri(&self, signer: &Signer, stated: &str) -> Result<(), Failure> {
        let certified = signer.chain.application_uris();
        if certified.iter().any(|uri| uri == stated) || self.access.allows_uri_mismatch() {
            return Ok(());
        }
        let (certified, stated) = (cut(&certified.join(" ")), cut(stated));
        Err(Failure::new(
            StatusCode::BadCertificateUriInvalid,
            Text::new(
                format!("its ApplicationUri is {stated:?}, but its certificate is for {certified:?}"),
                format!("ApplicationUri клиента — {stated:?}, а сертификат выдан для {certified:?}"),
            ),
            Text::new(
                "make the two the same in the client, or set allow_uri_mismatch = true in [security]",
                "сделайте их одинаковыми в клиенте или задайте allow_uri_mismatch = true в [security]",
            ),
        ))
    }

    pub(super) async fn activate_session(
        &self,
        peer: &Arc<Peer>,
        header: &RequestHeader,
        body: &mut Reader<'_>,
    ) -> Answer {
        let session = self.sessions.find(&header.token).ok_or(StatusCode::BadSessionIdInvalid)?;
        let activate: Activate = body.read()?;
        let _running = session.begin(header.handle, Default::default());
        let mut attempt = Attempt::new(AccessStep::ActivateSession, &peer.connection, &header.audit_entry);
        attempt.session = Some(&session);
        match self.log_in(&session, peer, activate, &mut attempt).await {
            Err(failure) => {
                let (application, told_at) =
                    (session.terms.client.application_name.text.as_ref(), failure.detail.told_at);
                let status = self.refuse_session(attempt, application, peer, failure);
                if let Some(time) = told_at {
                    tokio::time::sleep_until(time).await;
                }
                Err(status)
            }
            Ok(nonce) => {
                self.auditor.access(attempt, None);
                let mut response = Response::new(ObjectId::ActivateSessionResponse_Encoding_DefaultBinary);
                response.bytes(&nonce).null().null();
                Ok(response)
            }
        }
    }

    /// Returns the next nonce. It notes in `attempt` who the user claims to be.
    async fn log_in(
        &self,
        session: &Session,
        peer: &Arc<Peer>,
        activate: Activate,
        attempt: &mut Attempt<'_>,
    ) -> Result<Nonce, Failure> {
        Sessions::check_channel(session, peer)?;
        let nonce = session.state().nonce;
        let challenge = Challenge {
            credentials: self.credentials.clone(),
            channel: peer.security.policy,
            address: peer.connection.address,
            nonce,
        };
        if let Some(signer) = &peer.security.signer
            && !challenge.is_signed(signer.key.clone(), activate.client_signature).await
        {
            let what = "ActivateSession is not signed with the client's key";
            return Err(Failure::protocol(StatusCode::BadApplicationSignatureInvalid, what));
        }
        let claim = Claim::read(&activate.token, activate.token_signature, peer.security.policy)?;
        (attempt.user, attempt.proof) = (self.access.name_for_record(&claim), Some(claim.proof()));
        let credential = self.access.credential(&claim);
        let user = self.access.log_in(claim, challenge).await?;

        // A later activation that names no locale keeps those of the one before.
        let before = session.state().login.as_ref().map(|login| login.locales.clone());
        let locales = before.filter(|_| activate.locales.is_empty()).unwrap_or(activate.locales);
        let language = convert::language(&locales);
        let locales = locales.iter().take(LOCALES_KEPT).map(|locale| cut(locale)).collect();
        let login = Arc::new(Login { user: user.clone(), credential, locales, language });
        let activated = self.sessions.activate(session, peer, nonce, login.clone())?;
        if let Some(displaced) = &activated.displaced {
            self.abort_session(displaced, false);
        }

        let now = Now::read();
        session.state().last_contact = now;
        let application_uri = session.application_uri().to_owned();
        // With the URI unchecked, only the certificate itself tells one application from another.
        let certificate = peer
            .security
            .chain()
            .filter(|_| self.access.allows_uri_mismatch())
            .map(|chain| chain.summary().thumbprint.clone());
        let owner = Owner {
            user,
            application: certificate.unwrap_or(application_uri),
            is_signed: peer.security.signer.is_some(),
        };
        self.monitoring.with(|subscriptions, _| {
            let is_on_old_channel = |request: &PublishRequest| !Arc::ptr_eq(&request.responder.peer, peer);
            subscriptions.refuse(
                session.number,
                StatusCode::BadSecureChannelIdInvalid,
                now,
                is_on_old_channel,
            );
            subscriptions.attach(session.number, owner, self.caller(&login), now);
        });
        Ok(activated.nonce)
    }

    /// Logs, audits and counts a refusal. Returns what the client is told.
    fn refuse_session(
        &self,
        attempt: Attempt<'_>,
        application: &str,
        peer: &Peer,
        failure: Failure,
    ) -> StatusCode {
        let failure = failure.by(peer.security.chain());
        self.refusals.note(peer.connection.address, application, &failure, Now::read());
        if failure.status == StatusCode::BadCertificateUriInvalid {
            self.auditor.access(Attempt { step: AccessStep::Certificate, ..attempt.clone() }, Some(&failure));
        }
        self.auditor.access(attempt, Some(&failure));
        let mut summary = self.summary.lock();
        bump(&mut summary.rejected_session_count, 1);
        bump(&mut summary.security_rejected_session_count, diagnostics::is_security(failure.status).into());
        failure.status
    }

    pub(super) fn close_session(
        &self,
        peer: &Arc<Peer>,
        header: &RequestHeader,
        body: &mut Reader<'_>,
    ) -> Answer {
        let session = self.own_session(peer, header)?;
        self.end_session(&session, AccessStep::CloseSession, body.read()?, &header.audit_entry);
        Ok(Response::new(ObjectId::CloseSessionResponse_Encoding_DefaultBinary))
    }

    /// Ends a session that its client has not closed, and that has not timed out.
    pub(super) fn abort_session(&self, session: &Session, delete_subscriptions: bool) {
        if self.end_session(session, AccessStep::SessionEnded, delete_subscriptions, "") {
            bump(&mut self.summary.lock().session_abort_count, 1);
        }
    }

    /// False if it had ended already.
    pub(super) fn end_session(
        &self,
        session: &Session,
        step: AccessStep,
        delete_subscriptions: bool,
        entry: &str,
    ) -> bool {
        if !self.sessions.remove(session) {
            return false;
        }
        self.monitoring
            .with(|subscriptions, _| subscriptions.detach(session.number, delete_subscriptions, Now::read()));
        self.audit_step(session, step, entry);
        true
    }

    fn audit_step(&self, session: &Session, step: AccessStep, entry: &str) {
        let (peer, login) = {
            let state = session.state();
            (state.peer.clone(), state.login.clone())
        };
        let user = login.map(|login| login.user.name().to_owned()).unwrap_or_default();
        self.auditor.access(
            Attempt { session: Some(session), user, ..Attempt::new(step, &peer.connection, entry) },
            None,
        );
    }
}

pub async fn cancel(request: &Request<'_>, handle: u32) -> Response {
    let Request { services, session, header, .. } = request;
    let queued = services.monitoring.with(|subscriptions, _| {
        let status = StatusCode::BadRequestCancelledByClient;
        subscriptions
            .refuse(session.number, status, Now::read(), |publish| publish.responder.handle == handle)
    });
    let count = queued + session.cancel(handle, &request.cancelled).await;
    services.audit_step(session, AccessStep::Cancel { request_handle: handle }, &header.audit_entry);
    let mut response = Response::new(ObjectId::CancelResponse_Encoding_DefaultBinary);
    response.u32(count as u32);
    response
}
