//! Sets the OPC UA server up: endpoints, limits and node managers.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, anyhow};
use opcua::crypto::SecurityPolicy;

use opcua::server::diagnostics::DiagnosticsNodeManagerBuilder;
use opcua::server::node_manager::ServerContext;
use opcua::server::node_manager::memory::{CoreNodeManagerBuilder, InMemoryNodeManagerBuilder};
use opcua::server::{Limits, ServerBuilder, ServerEndpoint, ServerHandle};
use opcua::types::{BuildInfo, MessageSecurityMode};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use super::auth::Access;
use super::manager::MeterNodes;
use super::types::Types;
use super::{Space, monitoring, pki};
use crate::config::Config;
use crate::engine::Engine;

const PRODUCT_URI: &str = "urn:meterua";
/// Clients that do not close their connection are not waited for longer than this.
const STOP_PATIENCE: Duration = Duration::from_secs(2);

pub struct Server {
    handle: ServerHandle,
    serving: JoinHandle<Result<(), String>>,
    upkeep: JoinHandle<()>,
    url: String,
}

impl Server {
    /// Starts serving on `listener`.
    pub fn start(config: &Config, engine: Arc<Engine>, listener: TcpListener) -> anyhow::Result<Self> {
        let address = listener.local_addr()?;
        let host = advertised_host(address);
        let url = format!("opc.tcp://{host}:{}", address.port());
        let application_uri = pki::ensure_own(&config.server.pki_dir, &host)?;
        let types = Types::load(config.server.language)?;
        let access = Arc::new(Access::new(config));

        let slot = Arc::new(OnceLock::new());
        let space = {
            let (slot, engine, access) = (slot.clone(), engine.clone(), access.clone());
            move |library: ServerContext| {
                let (clients, watches) = Default::default();
                slot.get_or_init(|| Arc::new(Space { engine, library, access, clients, watches })).clone()
            }
        };
        let mut builder = ServerBuilder::new()
            .application_name("meterua")
            .application_uri(application_uri)
            .product_uri(PRODUCT_URI)
            .build_info(build_info())
            .host(host)
            .discovery_urls(vec![url.clone()])
            .locale_ids(vec!["en".into(), "ru".into()])
            .pki_dir(&config.server.pki_dir)
            .with_authenticator(access)
            .max_session_timeout_ms(10 * 60 * 1000)
            // Any other value overrides a client's shorter time-out, and its command would be sent late.
            .max_timeout_ms(0)
            .subscription_poll_interval_ms(25)
            .without_node_managers()
            .with_node_manager(InMemoryNodeManagerBuilder::new(CoreNodeManagerBuilder))
            .with_node_manager(DiagnosticsNodeManagerBuilder)
            .with_node_manager(types)
            // Last, so that it has the last word on the status of a Browse.
            .with_node_manager(move |library| MeterNodes(space(library)));
        raise(builder.limits_mut());
        for endpoint in endpoints(config) {
            builder = builder
                .add_endpoint(format!("{} {}", endpoint.security_policy, endpoint.security_mode), endpoint);
        }
        let (server, handle) = builder.build().map_err(|cause| anyhow!(cause))?;
        let space: Arc<Space> = slot.get().cloned().context("the address space was not built")?;
        engine.observe(Arc::<Space>::downgrade(&space));
        let upkeep = tokio::spawn(async move {
            loop {
                tokio::time::sleep(monitoring::RETRY_EVERY).await;
                space.retry_held();
            }
        });
        Ok(Self { handle, serving: tokio::spawn(server.run_with(listener)), upkeep, url })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Returns only if the server ends by itself.
    pub async fn failure(&mut self) -> anyhow::Error {
        match (&mut self.serving).await {
            Ok(result) => anyhow!("the OPC UA server stopped: {}", result.err().unwrap_or_default()),
            Err(panic) => anyhow!("the OPC UA server stopped: {panic}"),
        }
    }

    pub async fn stop(mut self) {
        self.upkeep.abort();
        self.handle.cancel();
        if !self.serving.is_finished()
            && tokio::time::timeout(STOP_PATIENCE, &mut self.serving).await.is_err()
        {
            self.serving.abort();
        }
    }
}

fn advertised_host(address: SocketAddr) -> String {
    match address {
        _ if address.ip().is_unspecified() => gethostname::gethostname().to_string_lossy().into_owned(),
        SocketAddr::V4(address) => address.ip().to_string(),
        SocketAddr::V6(address) => format!("[{}]", address.ip()),
    }
}

fn build_info() -> BuildInfo {
    BuildInfo {
        product_uri: PRODUCT_URI.into(),
        manufacturer_name: "meterua".into(),
        product_name: "meterua".into(),
        software_version: env!("CARGO_PKG_VERSION").into(),
        ..BuildInfo::default()
    }
}

fn endpoints(config: &Config) -> Vec<ServerEndpoint> {
    use SecurityPolicy::{Aes128Sha256RsaOaep, Aes256Sha256RsaPss, Basic256Sha256};
    let encrypted = [Basic256Sha256, Aes128Sha256RsaOaep, Aes256Sha256RsaPss];
    let mut all: Vec<_> = encrypted
        .map(|policy| ServerEndpoint::new("/", policy, MessageSecurityMode::SignAndEncrypt, &[]))
        .into();
    if config.security.allow_unencrypted {
        all.extend(encrypted.map(|policy| ServerEndpoint::new("/", policy, MessageSecurityMode::Sign, &[])));
        all.push(ServerEndpoint::new("/", SecurityPolicy::None, MessageSecurityMode::None, &[]));
    }
    all
}

/// The library's defaults are too small for real clients. `docs/opc-ua.md` lists these.
fn raise(limits: &mut Limits) {
    limits.max_array_length = 100_000;
    limits.max_message_size = 16 << 20;
    limits.max_chunk_count = 2048;
    limits.max_sessions = 200;
    limits.max_history_continuation_points = u16::MAX.into();

    let subscriptions = &mut limits.subscriptions;
    subscriptions.max_subscriptions_per_session = 1000;
    subscriptions.max_monitored_items_per_sub = 100_000;
    subscriptions.max_monitored_item_queue_size = 10_000;
    subscriptions.max_pending_publish_requests = 100;
    subscriptions.max_queued_notifications = 1000;
    // Keeps one message within the 320 KiB that some clients accept.
    subscriptions.max_notifications_per_publish = 5000;
    subscriptions.min_sampling_interval_ms = 10.0;
    subscriptions.min_publishing_interval_ms = 50.0;

    let operations = &mut limits.operational;
    operations.max_nodes_per_read = 100_000;
    operations.max_nodes_per_browse = 10_000;
    operations.max_nodes_per_register_nodes = 100_000;
    operations.max_nodes_per_translate_browse_paths_to_node_ids = 10_000;
    operations.max_monitored_items_per_call = 100_000;
    operations.max_subscriptions_per_call = 1000;
    operations.max_nodes_per_history_read_data = 1000;
    operations.max_nodes_per_write = 1000;
}
