//! What the discovery server is told: RegisterServer2, or RegisterServer if it knows only that.

use opcua_types::{
    ApplicationType, LocalizedText, MdnsDiscoveryConfiguration, ObjectId, RegisteredServer, StatusCode,
};

use super::problem::Problem;
use super::{Registrar, endpoint};
use crate::ua::session::Endpoints;
use crate::ua::wire::client::{Client, Nothing, Setback};
use crate::ua::wire::{Security, Writer};

const REGISTER: [ObjectId; 2] = [
    ObjectId::RegisterServerRequest_Encoding_DefaultBinary,
    ObjectId::RegisterServerResponse_Encoding_DefaultBinary,
];
const REGISTER_2: [ObjectId; 2] = [
    ObjectId::RegisterServer2Request_Encoding_DefaultBinary,
    ObjectId::RegisterServer2Response_Encoding_DefaultBinary,
];
/// Part 12's names for live data, its history, alarms, and the history of events.
const CAPABILITIES: [&str; 4] = ["DA", "HD", "AC", "HE"];
/// The length of a DNS label.
const MDNS_NAME_BYTES: usize = 63;

/// This server, as a discovery server lists it.
pub struct Listing {
    server: RegisteredServer,
    mdns: MdnsDiscoveryConfiguration,
}

impl Listing {
    pub fn of(endpoints: &Endpoints) -> Self {
        let own = endpoints.application("");
        let name = own.application_name.text;
        // It has to be unique on the network.
        let mut mdns_name = format!("{name}-{}-{}", endpoints.port, endpoints.host.replace(['.', ':'], "-"));
        mdns_name.retain(|c| !"[]".contains(c));
        mdns_name.truncate(mdns_name.floor_char_boundary(MDNS_NAME_BYTES));
        Self {
            server: RegisteredServer {
                server_uri: own.application_uri,
                product_uri: own.product_uri,
                server_names: Some(
                    ["en", "ru"].map(|locale| LocalizedText::new(locale, name.as_ref())).into(),
                ),
                server_type: ApplicationType::Server,
                discovery_urls: own.discovery_urls,
                ..RegisteredServer::default()
            },
            mdns: MdnsDiscoveryConfiguration {
                mdns_server_name: mdns_name.into(),
                server_capabilities: Some(CAPABILITIES.map(Into::into).into()),
            },
        }
    }
}

/// `client` has been opened with `security`.
pub(super) async fn register(
    mut client: Client,
    registrar: &Registrar<'_>,
    security: &Security,
    is_online: bool,
) -> Result<(), Problem> {
    let (entry, mut older, mut newer) = (registrar.entry, Writer::default(), Writer::default());
    older.put(&RegisteredServer { is_online, ..entry.server.clone() });
    newer.raw(&older.0).u32(1).extension(
        ObjectId::MdnsDiscoveryConfiguration_Encoding_DefaultBinary,
        |out| {
            out.put(&entry.mdns);
        },
    );
    // The configuration's own result is not looked at: a server without mDNS lists us all the same.
    let mut outcome = client.call::<Nothing>(REGISTER_2, &newer).await;
    if let Err(Setback::Fault(status) | Setback::Ended(status)) = outcome
        && status == StatusCode::BadServiceUnsupported
    {
        if matches!(outcome, Err(Setback::Ended(_))) {
            client = endpoint::open(&registrar.address, security, registrar.credentials).await?;
        }
        outcome = client.call(REGISTER, &older).await;
    }
    client.close().await;
    outcome.map(|Nothing| ()).map_err(Problem::registering)
}
