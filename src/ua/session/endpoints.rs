//! How the server describes itself and its endpoints to clients.

use opcua_crypto::SecurityPolicy;
use opcua_types::{
    ApplicationDescription, ApplicationType, ByteString, EndpointDescription, LocalizedText,
    MessageSecurityMode, profiles,
};

use crate::ua::auth::{Access, token_policies};
use crate::ua::ids;
use crate::ua::wire::Credentials;

pub struct Endpoints {
    pub application_uri: String,
    pub host: String,
    pub port: u16,
    /// Other names of this host. A client that used one is given it back, as it may resolve no other.
    pub aliases: Vec<String>,
}

impl Endpoints {
    /// The URL for a client that says it has connected to `used`.
    pub fn url(&self, used: &str) -> String {
        let authority =
            used.strip_prefix("opc.tcp://").and_then(|rest| rest.split('/').next()).unwrap_or_default();
        let host = authority
            .rsplit_once(':')
            .filter(|(_, port)| !port.contains(']'))
            .map_or(authority, |(host, _)| host);
        let is_ours =
            self.aliases.iter().any(|alias| alias.eq_ignore_ascii_case(host.trim_matches(['[', ']'])));
        format!("opc.tcp://{}:{}", if is_ours { host } else { &self.host }, self.port)
    }

    pub fn application(&self, used: &str) -> ApplicationDescription {
        ApplicationDescription {
            application_uri: self.application_uri.as_str().into(),
            product_uri: ids::PRODUCT_URI.into(),
            application_name: LocalizedText::new("en", "meterua"),
            application_type: ApplicationType::Server,
            discovery_urls: Some(vec![self.url(used).into()]),
            ..ApplicationDescription::default()
        }
    }

    pub fn list(&self, used: &str, credentials: &Credentials, access: &Access) -> Vec<EndpointDescription> {
        let describe = |(policy, mode): (SecurityPolicy, MessageSecurityMode)| EndpointDescription {
            endpoint_url: self.url(used).into(),
            server: self.application(used),
            // Also without security, for the password is encrypted with it.
            server_certificate: ByteString::from(credentials.identity.certificate().to_vec()),
            security_mode: mode,
            security_policy_uri: policy.to_uri().into(),
            user_identity_tokens: Some(token_policies(access, policy)),
            transport_profile_uri: profiles::TRANSPORT_PROFILE_URI_BINARY.into(),
            security_level: level(policy, mode),
        };
        credentials.offers().map(describe).collect()
    }
}

/// Only the order matters: clients prefer the highest.
fn level(policy: SecurityPolicy, mode: MessageSecurityMode) -> u8 {
    let of_policy = match policy {
        SecurityPolicy::Aes128Sha256RsaOaep => 2,
        SecurityPolicy::Basic256Sha256 => 4,
        SecurityPolicy::Aes256Sha256RsaPss => 5,
        _ => 0,
    };
    of_policy + if mode == MessageSecurityMode::SignAndEncrypt { 10 } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_gets_back_the_name_that_it_used_only_if_that_is_ours() {
        let aliases = vec!["10.0.0.5".into(), "::1".into()];
        let endpoints =
            Endpoints { application_uri: String::new(), host: "plant".into(), port: 4840, aliases };
        for (used, host) in [
            ("opc.tcp://10.0.0.5:99/path", "10.0.0.5"),
            ("opc.tcp://[::1]", "[::1]"),
            ("opc.tcp://[::1]:4840", "[::1]"),
            ("opc.tcp://elsewhere:4840", "plant"),
            ("", "plant"),
        ] {
            assert_eq!(endpoints.url(used), format!("opc.tcp://{host}:4840"));
        }
    }
}
