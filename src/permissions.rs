//! Keeps a folder from other users of the machine.

use std::io;
use std::path::Path;

/// Creates `folder` so that only its owner can look inside. An existing one is left as it is.
pub fn create_private_folder(folder: &Path) -> io::Result<()> {
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    folder.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    builder.recursive(true).create(folder)
}
