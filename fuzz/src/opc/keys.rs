//! The server's certificate and the client's, made once for each process.

use std::sync::LazyLock;

use opcua_crypto::{X509, X509Data};
use x509_cert::der::pem::LineEnding;

use crate::config::Config;
use crate::drivers;
use crate::ua::pki::{Chain, Identity, PeerKey};
use crate::ua::wire::Credentials;

pub const CLIENT_URI: &str = "urn:fuzz:client";
pub const SERVER_URI: &str = "urn:fuzz:server";

pub static CLIENT: LazyLock<Party> = LazyLock::new(|| Party::new(CLIENT_URI));
pub static SERVER: LazyLock<Party> = LazyLock::new(|| Party::new(SERVER_URI));

pub struct Party {
    pub identity: Identity,
    pub chain: Chain,
    pub key: PeerKey,
    pem: String,
}

impl Party {
    fn new(uri: &str) -> Self {
        let subject = X509Data {
            key_size: 2048,
            common_name: uri.into(),
            organization: "fuzz".into(),
            organizational_unit: String::new(),
            country: String::new(),
            state: String::new(),
            alt_host_names: X509Data::alt_host_names(
                uri,
                Some(vec!["localhost".into()]),
                false,
                false,
                false,
            ),
            certificate_duration_days: 365,
        };
        let (certificate, key) = X509::cert_and_pkey(&subject).unwrap();
        let pem = key.to_der().unwrap().to_pem("PRIVATE KEY", LineEnding::LF).unwrap().to_string();
        let chain = Chain::parse(&certificate.to_der().unwrap()).unwrap();
        Self { identity: load(chain.leaf(), &pem), key: chain.public_key().unwrap(), chain, pem }
    }
}

/// An identity comes only from files, and only a configuration says where they are.
fn load(certificate: &[u8], pem: &str) -> Identity {
    let folder = tempfile::tempdir().unwrap();
    let text = "[[line]]\nname='l'\ntransport='tcp'\naddress='127.0.0.1:1'\n\
                [[meter]]\nname='m'\nline='l'\nmodel='im2300'\nunit=1\ntimezone='UTC'";
    let server = Config::parse(text, &folder.path().join("meterua.toml"), &drivers::models()).unwrap().server;
    for (file, bytes) in [("own/cert.der", certificate), ("private/private.pem", pem.as_bytes())] {
        let file = server.pki_dir.join(file);
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, bytes).unwrap();
    }
    Identity::load(&server).unwrap()
}

/// They offer every policy and mode, and trust any certificate.
pub fn credentials() -> Credentials {
    Credentials::new(load(SERVER.chain.leaf(), &SERVER.pem), None, true)
}
