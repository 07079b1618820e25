//! Keeps the server registered with a Local Discovery Server (Part 4, 5.5.5 and 5.5.6).

mod endpoint;
mod problem;
mod request;

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout};

use self::problem::{Problem, Reported};
pub use self::request::Listing;
use super::limits;
use super::wire::{Credentials, Security};

const PERIOD: Duration = Duration::from_secs(600);
/// After a failure. It doubles with each further one.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// Short enough for an administrator who has just trusted a certificate to see the effect.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// For registering as offline, which holds up a stop.
const PARTING: Duration = Duration::from_secs(1);

/// One task does all the registering, so that going offline cannot overtake a later registration.
pub struct Registration {
    address: watch::Sender<Option<String>>,
    task: JoinHandle<()>,
}

impl Registration {
    /// It is idle until it is given an address.
    pub fn start(entry: Listing, credentials: Arc<Credentials>, runtime: &Handle) -> Self {
        let (address, wanted) = watch::channel(None);
        Self { address, task: runtime.spawn(run(entry, credentials, wanted)) }
    }

    /// Leaves the present discovery server, unless it is the one at `address`, a `host:port`.
    pub fn move_to(&self, address: Option<String>) {
        if *self.address.borrow() != address {
            self.address.send_replace(address);
        }
    }

    pub async fn stop(self) {
        self.move_to(None);
        drop(self.address);
        let _ = self.task.await;
    }
}

async fn run(entry: Listing, credentials: Arc<Credentials>, mut wanted: watch::Receiver<Option<String>>) {
    while wanted.changed().await.is_ok() {
        let Some(address) = wanted.borrow_and_update().clone() else { continue };
        let mut registrar =
            Registrar { address, entry: &entry, credentials: &credentials, listed_over: None };
        // A second receiver leaves the change unseen for the next round.
        let mut until = wanted.clone();
        tokio::select! {
            biased;
            _ = until.changed() => {}
            () = registrar.keep_registered() => {}
        }
        registrar.withdraw().await;
    }
}

/// The dealings with one discovery server.
struct Registrar<'a> {
    address: String,
    entry: &'a Listing,
    credentials: &'a Arc<Credentials>,
    /// The security of the last channel that a registration was sent on, answered or not.
    listed_over: Option<Security>,
}

impl Registrar<'_> {
    async fn keep_registered(&mut self) {
        let (mut reported, mut pause, mut is_registered) = (Reported::default(), FIRST_PAUSE, false);
        loop {
            let began = Instant::now();
            let outcome = timeout(limits::HANDSHAKE, self.register()).await;
            let address = &self.address;
            let next = match outcome.unwrap_or_else(|_| Err(Problem::silence())) {
                Ok(()) => {
                    if !is_registered {
                        log::info!("registered with the discovery server at {address}");
                    }
                    (reported, pause, is_registered) = (Reported::default(), FIRST_PAUSE, true);
                    began + PERIOD
                }
                Err(problem) => {
                    if reported.is_news(&problem) {
                        let Problem { cause, cure } = problem;
                        log::warn!("cannot register with the discovery server at {address}: {cause}; {cure}");
                    }
                    let next = Instant::now() + pause;
                    (pause, is_registered) = ((pause * 2).min(LONGEST_PAUSE), false);
                    next
                }
            };
            sleep_until(next).await;
        }
    }

    async fn register(&mut self) -> Result<(), Problem> {
        let security = endpoint::choose(&self.address, self.credentials).await?;
        let client = endpoint::open(&self.address, &security, self.credentials).await?;
        self.listed_over = Some(security.clone());
        request::register(client, self, &security, true).await
    }

    /// To save time, it does not fetch the endpoints again.
    async fn withdraw(&self) {
        let Some(security) = &self.listed_over else { return };
        let address = &self.address;
        let offline = async {
            let client = endpoint::open(address, security, self.credentials).await?;
            request::register(client, self, security, false).await
        };
        match timeout(PARTING, offline).await.unwrap_or_else(|_| Err(Problem::silence())) {
            Ok(()) => log::info!("told the discovery server at {address} that this server is offline"),
            Err(Problem { cause, .. }) => log::warn!(
                "cannot tell the discovery server at {address} that this server is offline: {cause}; \
                 it may list this server until the registration expires"
            ),
        }
    }
}
