//! The real services, engine and store, with simulated meters on loopback.
//!
//! They share one thread, whose clock moves only when a target moves it.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use jiff::tz::TimeZone;
use tokio::runtime::{Builder, Runtime};

use super::keys::{self, CLIENT, SERVER, SERVER_URI};
use crate::config::{Config, UserConfig};
use crate::drivers;
use crate::engine::Engine;
use crate::history::store::Store;
use crate::model::Role;
use crate::sim::{self, Bus, Framing, TcpServer};
use crate::ua::services::Services;
use crate::ua::session::Endpoints;
use crate::ua::subscription::Monitoring;

pub const USER: &str = "anna";
pub const PASSWORD: &[u8] = b"secret";
/// With the least work that Argon2 allows.
const HASH: &str = "$argon2id$v=19$m=8,t=1,p=1$ZnV6emZ1eno$vtgn1JY4mWK8kDpRx+3JeOOcO7zMMUGoNEtoJDE0tlQ";

const CHANGES: [&str; 7] =
    ["1 set T1 20", "1 set T1 90", "1 set T1 nan", "1 set T1 auto", "1 silence", "1 resume", "fault reset"];

pub struct Site {
    pub services: Arc<Services>,
    engine: Arc<Engine>,
    config: Config,
    bus: Bus,
    _line: TcpServer,
}

/// Its fields are dropped in this order.
pub struct Plant {
    pub site: Site,
    /// Ends the blocking task that keeps the paused clock from leaping while sockets and the store work.
    _brake: mpsc::Sender<()>,
    pub runtime: Runtime,
    _folder: tempfile::TempDir,
}

impl Plant {
    pub fn new() -> Self {
        let runtime = Builder::new_current_thread().enable_all().start_paused(true).build().unwrap();
        let (brake, released) = mpsc::channel();
        runtime.spawn_blocking(move || released.recv());
        let folder = tempfile::tempdir().unwrap();
        let site = runtime.block_on(Site::start(&folder.path().join("meterua.toml")));
        Self { site, _brake: brake, runtime, _folder: folder }
    }
}

/// Lets every task that is ready run, also those that wake one another.
pub async fn breathe() {
    for _ in 0..4 {
        tokio::task::yield_now().await;
    }
}

/// Gives the clock and the other threads time until `is_done`, for half a minute at least.
pub async fn wait_for(what: &str, mut is_done: impl FnMut() -> bool) {
    for round in 0..300_000 {
        breathe().await;
        if is_done() {
            return;
        }
        std::thread::sleep(Duration::from_micros(100));
        tokio::time::advance(Duration::from_millis(round.min(50))).await;
    }
    panic!("waited in vain for {what}");
}

impl Site {
    async fn start(file: &std::path::Path) -> Self {
        let bus = Bus::new();
        for spec in ["im2300:1,records=30", "rsg45:2"] {
            sim::add_devices(&bus, spec, &TimeZone::UTC).unwrap();
        }
        let line = sim::serve_tcp(&bus, "127.0.0.1:0", Framing::Tcp).await.unwrap();
        let text = format!(
            "server = {{ timezone = 'UTC' }}\n\
             security = {{ allow_unencrypted = true, anonymous = 'engineer' }}\n\
             [[line]]\nname='l'\ntransport='tcp'\naddress='{}'\ntimeout='2s'\n\
             [[meter]]\nname='heat1'\nline='l'\nmodel='im2300'\nunit=1\npoll='1s'\nchannels.T1.range=[0, 150]\n\
             [[meter]]\nname='rec1'\nline='l'\nmodel='rsg45'\nunit=2\npoll='10s'",
            line.address()
        );
        let mut config = Config::parse(&text, file, &drivers::models()).unwrap();
        let (password_hash, certificate) = (Some(HASH.into()), Some(CLIENT.chain.leaf().to_vec()));
        let role = Role::Operator;
        config.users.push(UserConfig { name: USER.into(), role, language: None, password_hash, certificate });

        let engine = Engine::start(&config, Store::open(&config.server.data_dir).unwrap()).await.unwrap();
        let (application_uri, host) = (SERVER_URI.into(), "127.0.0.1".into());
        let endpoints = Endpoints { application_uri, host, port: 4840, aliases: vec!["localhost".into()] };
        let services = Arc::new(Services::new(&config, engine.clone(), keys::credentials(), endpoints));
        engine.observe(Arc::<Monitoring>::downgrade(&services.monitoring));
        let kept = services.clone();
        tokio::spawn(async move { kept.keep_up(SERVER.chain.summary().clone()).await });
        let has = |meter, path| engine.meter(meter).unwrap().snapshot().schema.find(path).is_some();
        wait_for("the meters' channels", || has("heat1", "T1") && has("rec1", "Universal1")).await;
        Self { services, engine, config, bus, _line: line }
    }

    /// Something happens to a meter, or the configuration is changed.
    pub async fn change(&self, choice: u8) {
        let mut config = self.config.clone();
        match usize::from(choice % 12) {
            7 => (config.security.anonymous, config.users[0].role) = (Some(Role::Viewer), Role::Engineer),
            8 => (config.security.anonymous, config.users) = (None, Vec::new()),
            9 => drop(config.meters.remove(0)),
            10 => config.meters[0].channels.clear(),
            11 => {}
            change => return drop(self.bus.control(CHANGES[change]).unwrap()),
        }
        self.engine.apply(&config).await.unwrap();
        self.services.apply(&config);
    }

    /// Undoes what `change` did.
    pub async fn restore(&self) {
        for choice in [3, 5, 11] {
            self.change(choice).await;
        }
        self.bus.clear_faults();
    }

    pub async fn stop(&self) {
        self.engine.stop().await;
    }
}
