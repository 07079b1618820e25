//! Finds the discovery server's most secure endpoint, and opens a channel to it if it is trusted.
//!
//! The list of endpoints comes unsecured, so only a policy, a mode and a certificate are taken from
//! it. The URLs in it are never connected to.

use std::sync::Arc;

use opcua_types::{ByteString, LocalizedText, MessageSecurityMode, ObjectId, profiles};

use super::problem::Problem;
use crate::model::UtcTime;
use crate::ua::pki::Chain;
use crate::ua::wire::client::{Client, Setback};
use crate::ua::wire::{Credentials, POLICIES, Security, Signer, Writer, decodable};

const GET_ENDPOINTS: [ObjectId; 2] = [
    ObjectId::GetEndpointsRequest_Encoding_DefaultBinary,
    ObjectId::GetEndpointsResponse_Encoding_DefaultBinary,
];

decodable! {
    struct Endpoint {
        _url: String,
        _server: Application,
        certificate: ByteString,
        mode: u32,
        policy_uri: String,
        _log_ins: Vec<TokenPolicy>,
        transport: String,
        _level: u8,
    }

    struct Application {
        _uri: String,
        _product_uri: String,
        _name: LocalizedText,
        _kind: u32,
        _gateway_uri: String,
        _discovery_profile: String,
        _discovery_urls: Vec<String>,
    }

    struct TokenPolicy {
        _id: String,
        _kind: u32,
        _issued_kind: String,
        _issuer_url: String,
        _policy_uri: String,
    }
}

pub async fn choose(address: &str, credentials: &Arc<Credentials>) -> Result<Security, Problem> {
    let endpoints = fetch(address, credentials).await.map_err(Problem::fetching)?;
    let modes = [MessageSecurityMode::SignAndEncrypt, MessageSecurityMode::Sign];
    let mut best_first =
        modes.into_iter().flat_map(|mode| POLICIES.into_iter().rev().map(move |policy| (policy, mode)));
    let best = best_first.find_map(|(policy, mode)| {
        let suits = |endpoint: &&Endpoint| {
            (endpoint.policy_uri.as_str(), endpoint.mode) == (policy.to_uri(), mode as u32)
                && ["", profiles::TRANSPORT_PROFILE_URI_BINARY].contains(&endpoint.transport.as_str())
        };
        Some((policy, mode, endpoints.iter().find(suits)?.certificate.clone()))
    });
    let (policy, mode, certificate) = best.ok_or_else(Problem::no_secure_endpoint)?;
    let reading = credentials.offload(move || {
        let chain = Chain::parse(certificate.as_ref())?;
        chain.public_key().map(|key| Signer { chain, key })
    });
    let signer = reading.await.ok_or_else(Problem::unsent)?.map_err(|why| Problem::distrust(None, why))?;
    Ok(Security { policy, mode, signer: Some(Arc::new(signer)) })
}

async fn fetch(address: &str, credentials: &Arc<Credentials>) -> Result<Vec<Endpoint>, Setback> {
    let mut client = Client::open(address, &Security::NONE, credentials).await?;
    let mut fields = Writer::default();
    // In any locale, and of any transport.
    fields.bytes(format!("opc.tcp://{address}").as_bytes()).null().null();
    let endpoints = client.call(GET_ENDPOINTS, &fields).await?;
    client.close().await;
    Ok(endpoints)
}

pub async fn open(
    address: &str,
    security: &Security,
    credentials: &Arc<Credentials>,
) -> Result<Client, Problem> {
    let (signer, own) =
        (security.signer.clone().ok_or_else(Problem::no_secure_endpoint)?, credentials.clone());
    let check = credentials.offload(move || {
        own.check(&signer.chain, UtcTime::now()).map_err(|why| {
            own.trust.iter().for_each(|trust| trust.keep_rejected(&signer.chain, &why));
            Problem::distrust(Some(signer.chain.summary()), why)
        })
    });
    check.await.ok_or_else(Problem::unsent)??;
    Client::open(address, security, credentials).await.map_err(Problem::opening)
}
