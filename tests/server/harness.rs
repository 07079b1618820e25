//! Starts a server in this process, and talks to it as a client.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use meterua::app::App;
use meterua::config::Config;
use meterua::sim::{self, Bus, Framing, TcpServer};
use opcua::types::*;
use opcua_client::{ClientBuilder, HistoryReadAction, IdentityToken, Session};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

pub fn node(path: &str) -> NodeId {
    NodeId::new(2, path.to_owned())
}

pub fn seconds(value: &DataValue) -> i64 {
    value.source_timestamp.unwrap().as_chrono().timestamp()
}

pub fn number(value: &DataValue) -> f64 {
    value.value.as_ref().and_then(Variant::as_f64).unwrap_or_else(|| panic!("no number in {value:?}"))
}

/// Waits, for at most 30 s, until `check` gives something.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    for _ in 0..1200 {
        if let Some(found) = check().await {
            return found;
        }
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
    panic!("still waiting for {what}");
}

/// A bus on a socket, and the `[[line]]` named `line` that reaches it.
pub async fn line(bus: &Bus, framing: Framing) -> (TcpServer, String) {
    let server = sim::serve_tcp(bus, "127.0.0.1:0", framing).await.unwrap();
    let transport = if matches!(framing, Framing::Tcp) { "tcp" } else { "rtu-over-tcp" };
    let text = format!(
        "[[line]]\nname='line'\ntransport='{transport}'\naddress='{}'\ntimeout='400ms'\n",
        server.address()
    );
    (server, text)
}

pub fn meter(name: &str, model: &str, unit: u8) -> String {
    format!("[[meter]]\nname='{name}'\nline='line'\nmodel='{model}'\nunit={unit}\npoll='100ms'\n")
}

/// One simulated device, steered by text commands.
pub struct Device {
    pub bus: Bus,
    pub plant: String,
    unit: u8,
    _line: TcpServer,
}

impl Device {
    /// Starts the device of `spec`, and a server that has it online as meter `m`.
    pub async fn start(spec: &str, framing: Framing, settings: &str) -> (Self, Site) {
        let bus = Bus::new();
        bus.keep_log(100_000);
        let unit = *sim::add_devices(&bus, spec, &jiff::tz::TimeZone::UTC).unwrap().start();
        let (server, line) = line(&bus, framing).await;
        let plant = line + &meter("m", spec.split(':').next().unwrap(), unit) + settings;
        let site = Site::start(&plant).await;
        site.wait_value("m.Link.Online", true).await;
        (Self { bus, plant, unit, _line: server }, site)
    }

    pub fn tell(&self, command: &str) -> String {
        self.bus.control(&format!("{} {command}", self.unit)).unwrap()
    }

    pub fn json(&self, command: &str) -> serde_json::Value {
        serde_json::from_str(&self.tell(command)).unwrap()
    }

    /// The time and one field of each record that has it.
    pub fn archive(&self, archive: &str, field: &str) -> Vec<(i64, f64)> {
        let records = self.json(&format!("dump {archive}"));
        let pair =
            |record: &serde_json::Value| Some((record["utc"].as_i64()?, record["values"][field].as_f64()?));
        records.as_array().unwrap().iter().filter_map(pair).collect()
    }

    /// The requests with these function codes since the last call.
    pub fn requests(&self, functions: &[u8]) -> Vec<Vec<u8>> {
        self.bus
            .take_requests()
            .into_iter()
            .map(|request| request.pdu)
            .filter(|pdu| functions.contains(&pdu[0]))
            .collect()
    }
}

/// The Good values, with their times.
pub fn served(values: &[DataValue]) -> Vec<(i64, f64)> {
    values
        .iter()
        .filter(|value| value.status().is_good())
        .map(|value| (seconds(value), number(value)))
        .collect()
}

pub struct Site {
    pub session: Arc<Session>,
    stop: oneshot::Sender<()>,
    server: JoinHandle<anyhow::Result<()>>,
    folder: Arc<tempfile::TempDir>,
}

impl Site {
    pub async fn start(plant: &str) -> Self {
        Self::start_in(Arc::new(tempfile::tempdir().unwrap()), plant).await
    }

    async fn start_in(folder: Arc<tempfile::TempDir>, plant: &str) -> Self {
        let text = format!(
            "server = {{ listen = '127.0.0.1:0', timezone = 'UTC' }}\n\
             security = {{ allow_unencrypted = true, anonymous = 'engineer' }}\n{plant}"
        );
        let config =
            Config::parse(&text, &folder.path().join("test.toml"), &meterua::drivers::models()).unwrap();
        let app = App::start(config).await.unwrap();
        let url = app.url().to_owned();
        let (stop, stopped) = oneshot::channel();
        let server = tokio::spawn(app.run_until(async { drop(stopped.await) }));
        Self { session: connect(&url, folder.path()).await, stop, server, folder }
    }

    /// Stops the server, runs `meanwhile`, and starts it again on the same data.
    pub async fn restart(self, plant: &str, meanwhile: impl FnOnce()) -> Self {
        self.session.disconnect().await.unwrap();
        self.stop.send(()).unwrap();
        self.server.await.unwrap().unwrap();
        meanwhile();
        Self::start_in(self.folder, plant).await
    }

    pub async fn read(&self, path: &str) -> DataValue {
        self.session.read(&[node(path).into()], TimestampsToReturn::Both, 0.0).await.unwrap().remove(0)
    }

    pub async fn wait_status(&self, path: &str, status: StatusCode) -> DataValue {
        let what = format!("{path} to be {status}");
        eventually(&what, async || {
            Some(self.read(path).await).filter(|value| value.status().sub_code() == status.sub_code())
        })
        .await
    }

    pub async fn wait_value(&self, path: &str, value: impl Into<Variant>) -> DataValue {
        let value = Some(value.into());
        eventually(&format!("{path} to be {value:?}"), async || {
            Some(self.read(path).await).filter(|found| found.value == value)
        })
        .await
    }

    pub async fn write(&self, path: &str, value: impl Into<Variant>) -> StatusCode {
        let write = WriteValue::value_attr(node(path), value.into());
        self.session.write(&[write]).await.unwrap()[0]
    }

    pub async fn call(&self, path: &str, arguments: &[Variant]) -> CallMethodResult {
        let object = node(path.rsplit_once('.').unwrap().0);
        self.session.call_one((object, node(path), Some(arguments.to_vec()))).await.unwrap()
    }

    pub async fn last_error(&self) -> String {
        self.read("m.Link.LastError").await.value.unwrap().to_string()
    }

    pub async fn unit(&self, path: &str) -> String {
        match self.read(&format!("{path}.EngineeringUnits")).await.value {
            Some(Variant::ExtensionObject(unit)) => {
                unit.inner_as::<EUInformation>().unwrap().display_name.text.to_string()
            }
            _ => String::new(),
        }
    }

    /// Follows continuation points to the end. Returns the last status and all the values.
    pub async fn history_read(&self, path: &str, action: HistoryReadAction) -> (StatusCode, Vec<DataValue>) {
        let mut request = HistoryReadValueId { node_id: node(path), ..Default::default() };
        let mut values = Vec::new();
        for _ in 0..200 {
            let results = self
                .session
                .history_read(action.clone(), TimestampsToReturn::Both, false, &[request.clone()])
                .await;
            let result = results.unwrap().remove(0);
            values.extend(
                result
                    .history_data
                    .inner_as::<HistoryData>()
                    .and_then(|data| data.data_values.clone())
                    .unwrap_or_default(),
            );
            if result.continuation_point.is_null_or_empty() {
                return (result.status_code, values);
            }
            request.continuation_point = result.continuation_point;
        }
        panic!("the history of {path} does not end");
    }

    pub async fn try_history(&self, path: &str) -> (StatusCode, Vec<DataValue>) {
        let (start_time, end_time) = (DateTime::ymd(1960, 1, 1), DateTime::ymd(2100, 1, 1));
        let details = ReadRawModifiedDetails { start_time, end_time, ..Default::default() };
        self.history_read(path, HistoryReadAction::ReadRawModifiedDetails(details)).await
    }

    /// Everything, oldest first.
    pub async fn history(&self, path: &str) -> Vec<DataValue> {
        // A read trusts a look at the meter that was taken a moment before it.
        tokio::time::sleep(Duration::from_millis(260)).await;
        let (status, values) = self.try_history(path).await;
        assert!(status.is_good(), "{path}: {status}");
        values
    }
}

async fn connect(url: &str, folder: &Path) -> Arc<Session> {
    let builder =
        ClientBuilder::new().application_name("test").application_uri("urn:test").max_array_length(100_000);
    let mut client = builder.pki_dir(folder.join("client")).session_retry_limit(0).client().unwrap();
    let endpoint = (url, "None", MessageSecurityMode::None, UserTokenPolicy::anonymous());
    let (session, events) =
        client.connect_to_matching_endpoint(endpoint, IdentityToken::Anonymous).await.unwrap();
    events.spawn();
    session.wait_for_connection().await;
    session
}
