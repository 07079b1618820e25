//! The folders that decide trust, read into memory, and a quick way to tell that they have changed.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::certificate::Certificate;
use super::files::{self, Contents};
use super::revocation::RevocationList;
use super::signed::{Fingerprint, fingerprint};

/// The coarsest clock of any file system. A second change within it may leave the same time behind.
const CLOCK_STEP: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Folder {
    Trusted,
    /// CAs that complete a chain, but are not trusted.
    Issuers,
    /// What `pki reject` was given.
    Blocked,
    /// Strangers' certificates. They have no part in any decision.
    Rejected,
}

impl Folder {
    pub fn path(self, pki_dir: &Path) -> PathBuf {
        pki_dir.join(match self {
            Self::Trusted => "trusted",
            Self::Issuers => "issuers",
            Self::Blocked => "blocked",
            Self::Rejected => "rejected",
        })
    }
}

pub fn create(pki_dir: &Path) -> io::Result<()> {
    for folder in [Folder::Trusted, Folder::Issuers, Folder::Blocked, Folder::Rejected] {
        let path = folder.path(pki_dir);
        if !path.is_dir() {
            let name_it =
                |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
            std::fs::create_dir_all(&path).map_err(name_it)?;
            // A folder that root makes must stay usable by the service.
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, lchown};
                let _ = lchown(&path, Some(std::fs::metadata(pki_dir)?.uid()), None);
            }
        }
    }
    Ok(())
}

/// What the file system says of a file or folder without opening it.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Stamp {
    length: u64,
    changed: SystemTime,
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        let data = std::fs::metadata(path).ok()?;
        // Unlike the time of modification, this one cannot be carried over by a copy.
        #[cfg(unix)]
        let changed = {
            use std::os::unix::fs::MetadataExt;
            let since = Duration::new(data.ctime().try_into().ok()?, data.ctime_nsec().try_into().ok()?);
            SystemTime::UNIX_EPOCH.checked_add(since)?
        };
        #[cfg(not(unix))]
        let changed = data.modified().ok()?;
        Some(Self { length: data.len(), changed })
    }
}

/// A path, and how it looked just before it was read.
#[derive(Clone)]
struct Seen {
    path: PathBuf,
    stamp: Option<Stamp>,
    /// It was read, and any later change will alter its stamp.
    is_settled: bool,
}

impl Seen {
    fn now(path: PathBuf) -> Self {
        let stamp = Stamp::of(&path);
        let age = |stamp: Stamp| stamp.changed.elapsed().unwrap_or_else(|ahead| ahead.duration());
        Self { path, stamp, is_settled: stamp.is_none_or(|stamp| age(stamp) > CLOCK_STEP) }
    }

    fn is_unchanged(&self) -> bool {
        self.is_settled && Stamp::of(&self.path) == self.stamp
    }
}

#[derive(Clone)]
pub struct File {
    pub folder: Folder,
    pub contents: Arc<Contents>,
    seen: Seen,
    fingerprint: Fingerprint,
}

impl File {
    pub fn path(&self) -> &Path {
        &self.seen.path
    }

    fn read(folder: Folder, path: PathBuf, before: Option<&Self>) -> io::Result<Self> {
        if let Some(same) = before.filter(|before| before.seen.is_unchanged()) {
            return Ok(same.clone());
        }
        let seen = Seen::now(path);
        let bytes = files::read(&seen.path)?;
        let fingerprint = fingerprint(&bytes);
        let contents = match before {
            Some(before) if before.fingerprint == fingerprint => before.contents.clone(),
            _ => Arc::new(Contents::parse(&bytes)),
        };
        Ok(Self { folder, contents, seen, fingerprint })
    }

    /// Whether all that it holds is the trusted certificate of some other client.
    fn is_unrelated_to(&self, client: &Certificate) -> bool {
        let is_another_client = |held: &Arc<Certificate>| {
            !held.uris.is_empty() && held.identity != client.identity && !held.is_authority()
        };
        self.folder == Folder::Trusted
            && self.contents.count() == 1
            && self.contents.certificates.iter().any(is_another_client)
    }
}

/// A file or folder that could not be read.
pub struct Unreadable {
    pub folder: Folder,
    pub path: PathBuf,
    pub error: io::Error,
}

/// `trusted/`, `issuers/` and `blocked/` at one moment.
#[derive(Default)]
pub struct Holdings {
    /// Oldest first within each folder.
    pub files: Vec<File>,
    pub failures: Vec<Unreadable>,
    folders: Vec<Seen>,
}

impl Holdings {
    pub fn read(pki_dir: &Path) -> Self {
        Self::default().read_again(pki_dir)
    }

    /// Parses only the files that have changed.
    pub fn read_again(&self, pki_dir: &Path) -> Self {
        let before: HashMap<&Path, &File> = self.files.iter().map(|file| (file.path(), file)).collect();
        let mut new = Self::default();
        for folder in [Folder::Trusted, Folder::Issuers, Folder::Blocked] {
            // Other servers keep their files in these two subfolders.
            let top = folder.path(pki_dir);
            for path in [top.clone(), top.join("certs"), top.join("crl")] {
                new.folders.push(Seen::now(path.clone()));
                let paths = files::in_folder(&path).unwrap_or_else(|error| {
                    new.failures.push(Unreadable { folder, path, error });
                    Vec::new()
                });
                for path in paths {
                    match File::read(folder, path.clone(), before.get(path.as_path()).copied()) {
                        Ok(file) => new.files.push(file),
                        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                        Err(error) => new.failures.push(Unreadable { folder, path, error }),
                    }
                }
            }
        }
        new
    }

    pub fn is_current(&self) -> bool {
        self.has_same_files() && self.files.iter().all(|file| file.seen.is_unchanged())
    }

    /// Leaves out other clients' own files, so the cost does not grow with the number of clients.
    pub fn is_current_for(&self, client: &Certificate) -> bool {
        let mut related = self.files.iter().filter(|file| !file.is_unrelated_to(client));
        self.has_same_files() && related.all(|file| file.seen.is_unchanged())
    }

    fn has_same_files(&self) -> bool {
        !self.folders.is_empty() && self.failures.is_empty() && self.folders.iter().all(Seen::is_unchanged)
    }

    pub fn certificates(&self, folder: Folder) -> impl Iterator<Item = &Arc<Certificate>> {
        self.files
            .iter()
            .filter(move |file| file.folder == folder)
            .flat_map(|file| &file.contents.certificates)
    }

    /// Every certificate held, trusted or not.
    pub fn all_certificates(&self) -> impl Iterator<Item = &Arc<Certificate>> {
        self.files.iter().flat_map(|file| file.contents.certificates.iter().chain(&file.contents.issuers))
    }

    pub fn lists(&self) -> impl Iterator<Item = &Arc<RevocationList>> {
        self.files.iter().flat_map(|file| &file.contents.lists)
    }

    pub fn is_blocked(&self, certificate: &Certificate) -> bool {
        self.certificates(Folder::Blocked).any(|blocked| blocked.content == certificate.content)
    }

    pub fn is_trusted(&self, certificate: &Certificate) -> bool {
        self.certificates(Folder::Trusted).any(|trusted| trusted.identity == certificate.identity)
            && !self.is_blocked(certificate)
    }
}
