//! The services of Part 4, a file for each service set. `dispatch` leads a request to its own.

mod attribute;
mod commands;
mod diagnostic_fields;
mod diagnostics;
mod discovery;
mod dispatch;
mod history;
mod items;
mod method;
mod monitoring_parameters;
mod session;
mod subscription;
mod upkeep;
mod view;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use opcua_types::StatusCode;
use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::audit::Auditor;
use super::auth::{Access, Caller};
use super::limits;
use super::refusals::Refusals;
use super::session::{Endpoints, Login, Session, Sessions};
use super::space::{ReadBy, Space};
use super::subscription::Monitoring;
use super::time::TimeSlice;
use super::wire::{Connection, Credentials, Decode, Reader, RequestHeader, Response, Writer};
use crate::config::Config;
use crate::engine::Engine;
use crate::model::UtcTime;

/// A response, or the status of the ServiceFault that takes its place.
type Answer = Result<Response, StatusCode>;

/// What all requests share.
pub struct Services {
    pub endpoints: Endpoints,
    pub monitoring: Arc<Monitoring>,
    pub refusals: Refusals,
    credentials: Arc<Credentials>,
    access: Access,
    engine: Arc<Engine>,
    sessions: Sessions,
    auditor: Arc<Auditor>,
    started: UtcTime,
    /// Those of its counts that cannot be taken from the tables.
    summary: Mutex<opcua_types::ServerDiagnosticsSummaryDataType>,
}

impl Services {
    pub fn new(config: &Config, engine: Arc<Engine>, credentials: Credentials, endpoints: Endpoints) -> Self {
        Self {
            monitoring: Arc::new(Monitoring::new(&endpoints.application_uri)),
            endpoints,
            refusals: Refusals::new(),
            credentials: Arc::new(credentials),
            access: Access::new(config),
            auditor: Arc::new(Auditor::new(engine.clone())),
            engine,
            sessions: Sessions::new(),
            started: UtcTime::now(),
            summary: Mutex::default(),
        }
    }

    fn space(&self) -> Space<'_> {
        Space { engine: &self.engine, server: self }
    }

    fn caller(&self, login: &Login) -> Caller {
        self.access.caller(&login.user, login.language)
    }
}

/// A request in an activated session.
struct Request<'a> {
    services: &'a Services,
    session: &'a Session,
    header: &'a RequestHeader,
    /// As it was when the request came.
    login: Arc<Login>,
    /// The largest response that the client takes.
    limit: usize,
    /// By the client's Cancel, or by the session's end.
    cancelled: CancellationToken,
    connection: Arc<Connection>,
    pace: TimeSlice,
    /// Set once it may take much memory.
    large: OnceLock<OwnedSemaphorePermit>,
}

impl Request<'_> {
    /// With the role that the user has now.
    fn caller(&self) -> Caller {
        self.services.caller(&self.login)
    }

    fn reading(&self) -> ReadBy<'_> {
        ReadBy { server: self.services, caller: self.caller(), now: UtcTime::now() }
    }

    /// How long to wait for a meter before answering with what there is: `longest`, but less than
    /// the client will wait for the answer.
    fn patience(&self, longest: Duration) -> tokio::time::Instant {
        tokio::time::Instant::now()
            + self.header.timeout().map_or(longest, |timeout| longest.min(timeout * 3 / 4))
    }

    /// To be called between operations. It ends a request whose response has outgrown the limit,
    /// and now and then lets other requests run.
    async fn proceed(&self, response: &Writer) -> Result<(), StatusCode> {
        self.pace.step().await;
        if response.len() > self.limit {
            return Err(StatusCode::BadResponseTooLarge);
        }
        if response.len() > limits::LARGE_BYTES && self.large.get().is_none() {
            let turn = self.connection.large_requests.clone().acquire_owned().await;
            let _ = turn.map(|turn| self.large.set(turn));
            self.connection.has_caught_up().await;
        }
        Ok(())
    }

    /// Decodes a request that holds Variants, which can take many times their size on the wire.
    fn decode_values<T: Decode>(&self, body: &mut Reader<'_>) -> Result<T, StatusCode> {
        let decoded = body.read()?;
        if body.decoded_bytes() > limits::LARGE_BYTES {
            let turn = self.connection.large_requests.clone().try_acquire_owned();
            let _ = self.large.set(turn.map_err(|_| StatusCode::BadServerTooBusy)?);
        }
        Ok(decoded)
    }
}
