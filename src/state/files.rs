//! Writes files whole, and so that a run under `sudo` leaves nothing that the service cannot use.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

/// Who may read a file. Owner and group are those of its directory.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Access {
    Owner,
    Group,
    Everyone,
}

/// After a crash the file has either its old content or the new, never a mixture.
pub(crate) fn replace(path: &Path, content: &[u8], access: Access) -> io::Result<()> {
    let directory =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut new = tempfile::Builder::new().prefix(".new-").tempfile_in(directory)?;
    let of_directory = fs::metadata(directory)?;
    if rustix::process::geteuid().is_root() {
        fchown(&new, Some(of_directory.uid()), Some(of_directory.gid()))?;
    }
    let mode = match access {
        Access::Owner => 0o600,
        Access::Group => 0o640,
        Access::Everyone => 0o644,
    };
    new.as_file().set_permissions(Permissions::from_mode(mode))?;
    new.write_all(content)?;
    new.as_file().sync_all()?;
    new.persist(path)?;
    File::open(directory)?.sync_all()
}
