//! Logs rejected clients and certificates that are about to expire.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::trust::{self, Standing};
use super::{Summary, command};
use crate::model::UtcTime;

/// The library tells nobody of a rejection; it only leaves a file.
const LOOK_EVERY: Duration = Duration::from_millis(500);
const WARN_EVERY: Duration = Duration::from_secs(86_400);
/// Anyone who reaches the port can add one, so the oldest are deleted. They stay untrusted.
const MAX_REJECTED: usize = 200;

pub async fn run(pki_dir: PathBuf, config_file: PathBuf, own: Summary) {
    let mut seen = HashSet::new();
    let mut warned: Option<tokio::time::Instant> = None;
    loop {
        let warn = warned.is_none_or(|at| at.elapsed() > WARN_EVERY);
        warned = if warn { Some(tokio::time::Instant::now()) } else { warned };
        let (pki_dir, config_file, own) = (pki_dir.clone(), config_file.clone(), own.clone());
        let look = tokio::task::spawn_blocking(move || {
            if warn {
                warn_of_expiry(&pki_dir, &config_file, &own);
            }
            report_rejected(&pki_dir, &config_file, &seen)
        });
        seen = look.await.unwrap_or_default();
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

fn warn_of_expiry(pki_dir: &Path, config_file: &Path, own: &Summary) {
    let now = UtcTime::now();
    if own.needs_attention(now) {
        let level = if own.is_valid(now) { log::Level::Warn } else { log::Level::Error };
        let (validity, renew) = (own.validity(now), command("renew", config_file));
        log::log!(
            level,
            "the server's certificate {validity}, and clients refuse an invalid one; run this, then restart: {renew}"
        );
    }
    for client in trust::list(pki_dir, Standing::Trusted).iter().filter(|client| client.needs_attention(now))
    {
        log::warn!(
            "the certificate of client {} {}; an invalid one cannot connect",
            client.subject,
            client.validity(now)
        );
    }
}

/// Returns the files that have been reported by now.
fn report_rejected(pki_dir: &Path, config_file: &Path, seen: &HashSet<PathBuf>) -> HashSet<PathBuf> {
    let mut files = trust::files(pki_dir, Standing::Rejected);
    for surplus in files.drain(..files.len().saturating_sub(MAX_REJECTED)) {
        let _ = std::fs::remove_file(surplus);
    }
    files.retain(|file| {
        seen.contains(file)
            || super::read(file).is_ok_and(|certificate| {
                let client = Summary::of(&certificate);
                let trust = command(&format!("trust {}", client.thumbprint), config_file);
                log::warn!("rejected client {:?}; if you know it, trust it with: {trust}", client.subject);
                true
            })
    });
    files.into_iter().collect()
}
