//! Sequences of requests to the real services. Each gets exactly one response, which the library
//! can decode, and nothing is left once the sessions have ended.
//!
//! An input is steps with a separator between them, so that bytes can be inserted anywhere. A step
//! is an action, who does it, how, and any further bytes. One session is logged in at the start.
//! The plant outlasts an input, so a finding may need the inputs before it.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::time::Duration;

use opcua_crypto::SecurityPolicy;
use opcua_types::{
    ActivateSessionRequest, ApplicationDescription, CloseSessionRequest, CreateSessionRequest,
    DiagnosticBits, ExtensionObject, NodeId, RequestHeader, SignatureData, UserNameIdentityToken,
    X509IdentityToken,
};

use super::client::{Client, SECURED};
use super::keys::{CLIENT, CLIENT_URI, SERVER};
use super::library;
use super::plant::{PASSWORD, Plant, Site, USER, breathe};

pub const SEPARATOR: [u8; 3] = [0xFE, 0xED, 0xC3];
/// Its further bytes are the id of the request's encoding, and what follows the request's header.
pub const REQUEST: u8 = 0;
pub const WAIT: u8 = 9;
pub const CREATE: u8 = 10;
pub const ACTIVATE: u8 = 11;
pub const CHANGE: u8 = 12;
pub const HANG_UP: u8 = 13;
const RAW: u8 = 14;
const ACTIONS: u8 = 15;

/// Bits of a request's `how`. The lowest two choose its time-out.
pub const WITH_DIAGNOSTICS: u8 = 4;
pub const NOT_AWAITED: u8 = 8;
const WHILE_BUSY: u8 = 0xF0;
/// Values of an activation's `how`.
pub const BY_PASSWORD: u8 = 0xF0;
pub const BY_CERTIFICATE: u8 = 0xF1;
/// With this bit of `who`, the next two choose the channel. The low four count sessions back.
pub const ON_CHANNEL: u8 = 0x80;

const STEPS: usize = 48;
/// Keeps the store small.
const INPUTS_PER_PLANT: usize = 2000;
const POLICY: SecurityPolicy = SecurityPolicy::Basic256Sha256;

thread_local! {
    /// With the count of inputs. It is not dropped at exit, when Tokio's own thread state has gone.
    static PLANT: RefCell<ManuallyDrop<(Option<Plant>, usize)>> = RefCell::default();
}

pub fn ua_services(bytes: &[u8]) {
    PLANT.with_borrow_mut(|kept| {
        let (plant, inputs) = &mut **kept;
        *inputs += 1;
        if let Some(old) = plant.take_if(|_| *inputs % INPUTS_PER_PLANT == 0) {
            old.runtime.block_on(old.site.stop());
        }
        let Plant { runtime, site, .. } = plant.get_or_insert_with(Plant::new);
        runtime.block_on(run(site, bytes));
    });
}

async fn run(site: &Site, mut bytes: &[u8]) {
    let (mut client, mut has_changed) = (Client::new(site.services.clone()), false);
    step(site, &mut client, [CREATE, 0, 0], &[]).await;
    step(site, &mut client, [ACTIVATE, 0, 0], &[]).await;
    assert_eq!(site.services.clients().len(), 1, "the first session is logged in");
    for _ in 0..STEPS {
        let end =
            bytes.windows(SEPARATOR.len()).position(|window| window == SEPARATOR).unwrap_or(bytes.len());
        if let Some(([action, who, how], rest)) = bytes[..end].split_first_chunk() {
            has_changed |= action % ACTIONS == CHANGE;
            step(site, &mut client, [action % ACTIONS, *who, *how], rest).await;
        }
        bytes = bytes.get(end + SEPARATOR.len()..).unwrap_or_default();
    }
    client.settle().await;
    for index in 0..client.sessions.len() {
        let session = &client.sessions[index];
        let request_header =
            RequestHeader { authentication_token: session.token.clone(), ..Default::default() };
        let close = CloseSessionRequest { request_header, delete_subscriptions: true };
        client.send(session.channel, library::message(&close), false);
    }
    client.check_nothing_is_left().await;
    if has_changed {
        site.restore().await;
    }
}

async fn step(site: &Site, client: &mut Client, [action, who, how]: [u8; 3], rest: &[u8]) {
    let session = client.sessions.iter().rev().nth(usize::from(who & 15) % client.sessions.len().max(1));
    let own = session.filter(|_| who & ON_CHANNEL == 0).map(|session| session.channel);
    let channel = own.unwrap_or(usize::from(who >> 5 & 3));
    let mut header = RequestHeader {
        authentication_token: session.map(|session| session.token.clone()).unwrap_or_default(),
        request_handle: client.last_id + 1,
        ..Default::default()
    };
    let request = match action {
        WAIT => {
            for _ in 0..=who % 8 {
                tokio::time::advance(Duration::from_millis(u64::from(how).pow(3) / 4 + u64::from(how))).await;
                breathe().await;
            }
            return client.listen();
        }
        CHANGE => return site.change(how).await,
        HANG_UP => return client.hang_up(channel).await,
        CREATE => create(header, how),
        ACTIVATE => activate(header, session.map_or(&[], |session| session.nonce.as_ref()), channel, how),
        RAW => rest.to_vec(),
        _ => {
            let Some((encoding, body)) = rest.split_first_chunk() else { return };
            header.timeout_hint = [0, 1, 300, 10_000][usize::from(how & 3)];
            if how & WITH_DIAGNOSTICS != 0 {
                header.return_diagnostics = DiagnosticBits::all();
            }
            let encoding = NodeId::new(0, u32::from(u16::from_le_bytes(*encoding)));
            [library::encode(&encoding), library::encode(&header), client.patch(body)].concat()
        }
    };
    client.send(channel, request, action != ACTIVATE && how & WHILE_BUSY == WHILE_BUSY);
    if how & NOT_AWAITED == 0 {
        client.settle().await;
    }
}

fn create(request_header: RequestHeader, how: u8) -> Vec<u8> {
    library::message(&CreateSessionRequest {
        request_header,
        client_description: ApplicationDescription {
            application_uri: CLIENT_URI.into(),
            ..Default::default()
        },
        client_nonce: vec![1; 32].into(),
        client_certificate: CLIENT.chain.leaf().to_vec().into(),
        requested_session_timeout: [600_000.0, 1000.0][usize::from(how & 1)],
        max_response_message_size: [0, 60, 200, 2000][usize::from(how >> 1 & 3)],
        ..Default::default()
    })
}

fn activate(request_header: RequestHeader, nonce: &[u8], channel: usize, how: u8) -> Vec<u8> {
    let signature = |is_wanted: bool| {
        let sign = || CLIENT.identity.sign(POLICY, &[SERVER.chain.leaf(), nonce].concat()).unwrap();
        let signature = is_wanted.then(sign).unwrap_or_default().into();
        SignatureData { algorithm: POLICY.asymmetric_signature_algorithm().into(), signature }
    };
    let user_identity_token = match how {
        BY_PASSWORD => {
            let length = ((PASSWORD.len() + nonce.len()) as u32).to_le_bytes();
            ExtensionObject::new(UserNameIdentityToken {
                policy_id: "userpass_rsa_oaep".into(),
                user_name: USER.into(),
                password: SERVER.key.encrypt(POLICY, &[&length, PASSWORD, nonce].concat()).unwrap().into(),
                encryption_algorithm: POLICY.asymmetric_encryption_algorithm().unwrap().into(),
            })
        }
        BY_CERTIFICATE => ExtensionObject::new(X509IdentityToken {
            policy_id: "x509".into(),
            certificate_data: CLIENT.chain.leaf().to_vec().into(),
        }),
        _ => ExtensionObject::null(),
    };
    library::message(&ActivateSessionRequest {
        request_header,
        client_signature: signature(channel == SECURED),
        locale_ids: (how & 2 != 0).then(|| vec!["ru".into()]),
        user_identity_token,
        user_token_signature: signature(how == BY_CERTIFICATE),
        ..Default::default()
    })
}
