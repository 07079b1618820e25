//! Certificates: the server's own, and those of the clients that it trusts or has rejected.

pub mod own;
pub mod trust;
pub(super) mod watch;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use opcua::crypto::X509;

use crate::model::{UtcTime, printable};

const WARN_AHEAD: Duration = Duration::from_secs(30 * 86_400);
const MAX_FILE_BYTES: u64 = 1 << 20;

/// What people need to know of a certificate.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Summary {
    /// SHA-1, in hex.
    pub thumbprint: String,
    pub subject: String,
    pub valid_from: UtcTime,
    pub expires: UtcTime,
}

impl Summary {
    pub(super) fn of(certificate: &X509) -> Self {
        let time = |seconds: Option<i64>| UtcTime::from_seconds(seconds.unwrap_or(0));
        Self {
            thumbprint: certificate.thumbprint().as_hex_string(),
            subject: printable(&certificate.subject_name()),
            valid_from: time(certificate.not_before().ok().map(|time| time.timestamp())),
            expires: time(certificate.not_after().ok().map(|time| time.timestamp())),
        }
    }

    pub fn is_valid(&self, now: UtcTime) -> bool {
        (self.valid_from..=self.expires).contains(&now)
    }

    pub fn needs_attention(&self, now: UtcTime) -> bool {
        !self.is_valid(now) || !self.is_valid(now.plus(WARN_AHEAD))
    }

    /// Such as "expires on 2031-12-19".
    pub fn validity(&self, now: UtcTime) -> String {
        let day = |time: UtcTime| time.timestamp().strftime("%Y-%m-%d");
        if now > self.expires {
            format!("expired on {}", day(self.expires))
        } else if now < self.valid_from {
            format!("is not valid before {}", self.valid_from)
        } else {
            format!("expires on {}", day(self.expires))
        }
    }
}

/// DER or PEM, whatever the file's name.
fn read(file: &Path) -> anyhow::Result<X509> {
    let context = || format!("cannot read {}", file.display());
    ensure!(
        std::fs::metadata(file).with_context(context)?.len() <= MAX_FILE_BYTES,
        "{} is too large for a certificate",
        file.display()
    );
    let bytes = std::fs::read(file).with_context(context)?;
    let certificate = X509::from_der(&bytes).or_else(|_| X509::from_pem(bytes.trim_ascii()));
    certificate.map_err(|_| anyhow!("{} is not a certificate in DER or PEM", file.display()))
}

/// A `meterua pki` command that can be pasted into a shell.
pub fn command(words: &str, config_file: &Path) -> String {
    let file = config_file.display().to_string();
    let quoted = if cfg!(windows) {
        format!("\"{file}\"")
    } else if file.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        file
    } else {
        format!("'{}'", file.replace('\'', r"'\''"))
    };
    format!("meterua pki {words} --config {quoted}")
}
