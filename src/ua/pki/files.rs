//! Reads and writes files of certificates and revocation lists.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use tempfile::NamedTempFile;
use x509_cert::der::pem;

use super::certificate::{Certificate, elements};
use super::revocation::RevocationList;

/// Room for a list of some 100,000 revoked certificates.
const MAX_FILE_BYTES: u64 = 8 << 20;
/// Starts the name of a file that is still being written.
const DRAFT: &str = ".draft-";

/// What one file holds.
#[derive(Default)]
pub struct Contents {
    pub certificates: Vec<Arc<Certificate>>,
    /// Those that issued another in the same file. Trusting a client's chain does not trust its CA.
    pub issuers: Vec<Arc<Certificate>>,
    pub lists: Vec<Arc<RevocationList>>,
}

impl Contents {
    /// DER or PEM. Anything else in it, such as a key, is passed over.
    pub fn parse(bytes: &[u8]) -> Self {
        let (mut contents, mut all) = (Self::default(), Vec::new());
        for der in encodings(bytes) {
            if let Ok(certificate) = Certificate::parse(&der) {
                all.push(Arc::new(certificate));
            } else if let Ok(list) = RevocationList::parse(&der) {
                contents.lists.push(Arc::new(list));
            }
        }
        for certificate in &all {
            let issued =
                |other: &Arc<Certificate>| !other.is_self_issued() && certificate.is_named_issuer_of(other);
            let group =
                if all.iter().any(issued) { &mut contents.issuers } else { &mut contents.certificates };
            group.push(certificate.clone());
        }
        contents
    }

    pub fn count(&self) -> usize {
        self.certificates.len() + self.issuers.len() + self.lists.len()
    }
}

/// DER is tried first, so that text inside a certificate is never taken for PEM.
fn encodings(bytes: &[u8]) -> Vec<Vec<u8>> {
    let is_der = |first| Certificate::parse(first).is_ok() || RevocationList::parse(first).is_ok();
    if elements(bytes).next().is_some_and(is_der) {
        elements(bytes).map(<[u8]>::to_vec).collect()
    } else {
        pem_blocks(bytes).collect()
    }
}

/// The DER of each block, whatever its label, its lines' length and the text around it.
pub fn pem_blocks(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let text = String::from_utf8_lossy(bytes);
    let blocks: Vec<_> = text.split("-----BEGIN ").skip(1).filter_map(decode_block).collect();
    blocks.into_iter()
}

/// `block` starts at its label.
fn decode_block(block: &str) -> Option<Vec<u8>> {
    let (_, rest) = block.split_once("-----")?;
    let base64: String = rest.split_once("-----END ")?.0.split_whitespace().collect();
    let mut der = Vec::new();
    pem::Base64Decoder::new(base64.as_bytes()).ok()?.decode_to_end(&mut der).ok()?;
    Some(der)
}

pub fn read(file: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(file)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is too large for a certificate or a revocation list"));
    }
    Ok(bytes)
}

/// The first in the file.
pub fn read_certificate(file: &Path) -> anyhow::Result<Certificate> {
    let bytes = read(file).with_context(|| format!("cannot read {}", file.display()))?;
    let found = encodings(&bytes).iter().find_map(|der| Certificate::parse(der).ok());
    found.with_context(|| format!("{} is not a certificate in DER or PEM", file.display()))
}

/// The files in `folder`, oldest first. A missing folder is empty.
pub fn in_folder(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = match std::fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut files = Vec::new();
    for entry in entries {
        let entry = entry?;
        let data = std::fs::metadata(entry.path()).ok();
        let is_draft = entry.file_name().to_string_lossy().starts_with(DRAFT);
        if !is_draft && data.as_ref().is_none_or(|data| data.is_file()) {
            files.push((data.and_then(|data| data.modified().ok()), entry.path()));
        }
    }
    files.sort();
    Ok(files.into_iter().map(|(_, file)| file).collect())
}

/// Such as `CN_scada [0a1b…].der`. Safe on any file system, whatever `subject` is.
pub fn name(subject: &str, digits: &str, ending: &str) -> String {
    let words: String = subject.chars().take(40).map(|c| if c.is_alphanumeric() { c } else { '_' }).collect();
    format!("{words} [{digits}].{ending}")
}

/// A file in `folder` that is yet to be given its name, so that nobody reads half of it.
pub fn draft(folder: &Path, bytes: &[u8], private: bool) -> io::Result<NamedTempFile> {
    // It is made readable by its owner alone.
    let mut new = NamedTempFile::with_prefix_in(DRAFT, folder)?;
    new.write_all(bytes)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, PermissionsExt};
        new.as_file().set_permissions(PermissionsExt::from_mode(if private { 0o600 } else { 0o644 }))?;
        // What root writes must stay usable by the service. Anyone else owns it already.
        let _ = std::os::unix::fs::fchown(new.as_file(), Some(std::fs::metadata(folder)?.uid()), None);
    }
    #[cfg(not(unix))]
    let _ = private;
    Ok(new)
}
