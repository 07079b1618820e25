//! Which clients' certificates are trusted.
//!
//! The library trusts a certificate if `trusted/` has it under one exact file name and `rejected/`
//! does not. It looks at each new session, so a change needs no restart.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use opcua::crypto::{CertificateStore, X509};

use super::Summary;
use crate::model::UtcTime;

/// Fewer digits could be matched by a certificate made for the purpose.
const SHORTEST_THUMBPRINT: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Trusted,
    Rejected,
}

pub(super) fn folder(pki_dir: &Path, standing: Standing) -> PathBuf {
    let store = CertificateStore::new(pki_dir);
    if standing == Standing::Trusted { store.trusted_certs_dir() } else { store.rejected_certs_dir() }
}

/// Oldest first.
pub(super) fn files(pki_dir: &Path, standing: Standing) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder(pki_dir, standing)).into_iter().flatten().flatten();
    let mut files: Vec<_> =
        entries.map(|entry| (entry.metadata().and_then(|data| data.modified()).ok(), entry.path())).collect();
    files.sort();
    files.into_iter().map(|(_, file)| file).collect()
}

fn certificates(pki_dir: &Path, standing: Standing) -> impl Iterator<Item = (PathBuf, X509)> {
    files(pki_dir, standing)
        .into_iter()
        .filter_map(|file| super::read(&file).ok().map(|certificate| (file, certificate)))
}

/// A file that was copied into `trusted/` under another name has no effect, and is not listed.
pub fn list(pki_dir: &Path, standing: Standing) -> Vec<Summary> {
    let in_force =
        |(file, certificate): &(PathBuf, X509)| file.ends_with(CertificateStore::cert_file_name(certificate));
    certificates(pki_dir, standing)
        .filter(in_force)
        .map(|(_, certificate)| Summary::of(&certificate))
        .collect()
}

/// `which` is a certificate's file, or the thumbprint of one that is trusted or rejected.
pub fn set(pki_dir: &Path, which: &str, standing: Standing) -> anyhow::Result<Summary> {
    let known = || certificates(pki_dir, Standing::Rejected).chain(certificates(pki_dir, Standing::Trusted));
    let certificate = if Path::new(which).is_file() {
        super::read(Path::new(which))?
    } else {
        let digits = which.replace([':', ' '], "").to_lowercase();
        ensure!(
            digits.len() >= SHORTEST_THUMBPRINT,
            "{which:?} is neither a file nor {SHORTEST_THUMBPRINT} or more digits of a thumbprint"
        );
        let found =
            known().find(|(_, certificate)| certificate.thumbprint().as_hex_string().starts_with(&digits));
        found
            .with_context(|| format!("no certificate has the thumbprint {which:?}; see `meterua pki list`"))?
            .1
    };
    let (summary, now) = (Summary::of(&certificate), UtcTime::now());
    if standing == Standing::Trusted && now > summary.expires {
        bail!("the certificate of {} {}; the client needs a new one", summary.subject, summary.validity(now));
    }
    let name = CertificateStore::cert_file_name(&certificate);
    ensure!(
        Path::new(&name).components().count() == 1,
        "the certificate's common name cannot be part of a file name"
    );

    CertificateStore::new(pki_dir).ensure_pki_path().map_err(|cause| anyhow!(cause))?;
    let file = folder(pki_dir, standing).join(name);
    std::fs::write(&file, certificate.to_der()?)
        .with_context(|| format!("cannot write {}", file.display()))?;
    for (other, _) in
        known().filter(|(other, same)| *other != file && same.thumbprint() == certificate.thumbprint())
    {
        std::fs::remove_file(&other).with_context(|| format!("cannot remove {}", other.display()))?;
    }
    Ok(summary)
}
