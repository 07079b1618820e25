//! Sets the OPC UA server up: endpoints, limits and node managers.

use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, anyhow};
use opcua::crypto::SecurityPolicy;

use opcua::server::address_space::AddressSpace;
use opcua::server::diagnostics::DiagnosticsNodeManagerBuilder;
use opcua::server::node_manager::ServerContext;
use opcua::server::node_manager::memory::{
    CoreNodeManagerBuilder, InMemoryNodeManagerBuilder, InMemoryNodeManagerImplBuilder,
};
use opcua::server::{Limits, ServerBuilder, ServerEndpoint, ServerHandle};
use opcua::types::{BuildInfo, MessageSecurityMode};
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, JoinSet};

use super::auth::Access;
use super::manager::MeterNodes;
use super::types::Types;
use super::workarounds::event_filter;
use super::workarounds::standard::{SpaceSlot, Standard};
use super::workarounds::thread::LibraryThread;
use super::{Space, capabilities, monitoring, pki};
use crate::config::{Config, ServerConfig};
use crate::engine::Engine;
use crate::model::Client;

const PRODUCT_URI: &str = "urn:meterua";
/// Clients that do not close their connection are not waited for longer than this.
const STOP_PATIENCE: Duration = Duration::from_secs(2);

pub struct Server {
    handle: ServerHandle,
    serving: JoinHandle<Result<(), String>>,
    upkeep: JoinSet<()>,
    space: Arc<Space>,
    url: String,
    _thread: LibraryThread,
}

impl Server {
    /// Starts serving on `listener`.
    pub fn start(config: &Config, engine: Arc<Engine>, listener: TcpListener) -> anyhow::Result<Self> {
        let (host, port) = advertised(&config.server, listener.local_addr()?);
        let url = format!("opc.tcp://{host}:{port}");
        let own = pki::own::ensure(&config.server)?;
        if !own.names.iter().any(|name| name.eq_ignore_ascii_case(host.trim_matches(['[', ']']))) {
            log::warn!(
                "the server's certificate does not cover {host}; to make one that does, run: {}",
                pki::command("renew", &config.file)
            );
        }
        let types = Types::load(config.server.language)?;
        let access = Arc::new(Access::new(config));

        let slot = SpaceSlot::default();
        let meters = {
            let (slot, engine, access) = (slot.clone(), engine.clone(), access.clone());
            move |library: ServerContext| {
                let (clients, watches, listeners) = Default::default();
                let space = Arc::new(Space { engine, library, access, clients, watches, listeners });
                slot.get_or_init(|| Arc::downgrade(&space));
                MeterNodes(space)
            }
        };
        let core = |library: ServerContext, nodes: &mut AddressSpace| {
            let core = CoreNodeManagerBuilder.build(library, nodes);
            capabilities::list_aggregates(nodes);
            core
        };
        let mut builder = ServerBuilder::new()
            .application_name("meterua")
            .application_uri(own.application_uri)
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
            .with_node_manager(Standard::wrap(InMemoryNodeManagerBuilder::new(core), &slot))
            .with_node_manager(Standard::wrap(DiagnosticsNodeManagerBuilder, &slot))
            .with_node_manager(Standard::wrap(types, &slot))
            // Last, so that it has the last word on the status of a Browse.
            .with_node_manager(meters);
        raise(builder.limits_mut());
        for endpoint in endpoints(config) {
            builder = builder
                .add_endpoint(format!("{} {}", endpoint.security_policy, endpoint.security_mode), endpoint);
        }
        let (server, handle) = builder.build().map_err(|cause| anyhow!(cause))?;
        event_filter::install(&mut handle.info().type_loaders.write());
        let space: Arc<Space> =
            slot.get().and_then(Weak::upgrade).context("the address space was not built")?;
        engine.observe(Arc::<Space>::downgrade(&space));
        let mut upkeep = JoinSet::new();
        upkeep.spawn(pki::watch::run(config.server.pki_dir.clone(), config.file.clone(), own.summary));
        let kept = space.clone();
        upkeep.spawn(async move {
            loop {
                // The library advertises the port that it listens on, and notes it as it starts.
                space.library.info.port.store(port, Ordering::Relaxed);
                tokio::time::sleep(monitoring::RETRY_EVERY).await;
                space.retry_held();
            }
        });
        // Connections inherit this. The library leaves it off, and the end of a reply then waits for an ACK.
        socket2::SockRef::from(&listener).set_tcp_nodelay(true)?;
        let thread = LibraryThread::start()?;
        let serving = thread.handle.spawn(server.run_with(listener));
        Ok(Self { handle, serving, upkeep, space: kept, url, _thread: thread })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Takes over a changed configuration's users.
    pub fn apply(&self, config: &Config) {
        self.space.access.apply(config);
        self.space.dismiss_removed_users();
    }

    /// Lists the connected clients, oldest first, whenever it is called.
    pub fn clients(&self) -> impl Fn() -> Vec<Client> + Send + Sync + use<> {
        let space = self.space.clone();
        move || space.clients.connected()
    }

    /// Returns only if the server ends by itself.
    pub async fn failure(&mut self) -> anyhow::Error {
        match (&mut self.serving).await {
            Ok(result) => anyhow!("the OPC UA server stopped: {}", result.err().unwrap_or_default()),
            Err(panic) => anyhow!("the OPC UA server stopped: {panic}"),
        }
    }

    pub async fn stop(mut self) {
        self.upkeep.abort_all();
        self.handle.cancel();
        if !self.serving.is_finished()
            && tokio::time::timeout(STOP_PATIENCE, &mut self.serving).await.is_err()
        {
            self.serving.abort();
        }
    }
}

/// The host and port that clients are told.
fn advertised(server: &ServerConfig, bound: SocketAddr) -> (String, u16) {
    let own_host = || match bound {
        _ if bound.ip().is_unspecified() => pki::own::host_name(),
        SocketAddr::V4(address) => address.ip().to_string(),
        SocketAddr::V6(address) => format!("[{}]", address.ip()),
    };
    let (host, port) = server.advertise.clone().unzip();
    (host.unwrap_or_else(own_host), port.flatten().unwrap_or(bound.port()))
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
        .map(|policy| ServerEndpoint::new("", policy, MessageSecurityMode::SignAndEncrypt, &[]))
        .into();
    if config.security.allow_unencrypted {
        all.extend(encrypted.map(|policy| ServerEndpoint::new("", policy, MessageSecurityMode::Sign, &[])));
        let open = ServerEndpoint::new("", SecurityPolicy::None, MessageSecurityMode::None, &[]);
        all.push(ServerEndpoint { password_security_policy: Some(Basic256Sha256.to_string()), ..open });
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
