//! The server's own certificate and key.

use std::path::Path;

use anyhow::{Context, anyhow};
use opcua::crypto::{CertificateStore, X509Data};

/// Makes the certificate if there is none, and returns the application URI.
pub fn ensure_own(folder: &Path, host: &str) -> anyhow::Result<String> {
    let uri = format!("urn:{host}:meterua");
    let store = CertificateStore::new(folder);
    if !store.own_certificate_path().exists() {
        let subject = X509Data {
            key_size: 2048,
            common_name: "meterua".into(),
            organization: String::new(),
            organizational_unit: String::new(),
            country: String::new(),
            state: String::new(),
            alt_host_names: X509Data::alt_host_names(&uri, None, true, true, true),
            certificate_duration_days: 5 * 365,
        };
        let made =
            store.create_and_store_application_instance_cert(&subject, true).map_err(|cause| anyhow!(cause));
        made.with_context(|| format!("cannot make a certificate in {}", folder.display()))?;
    }
    Ok(uri)
}
