//! Writes files whole, and so that a run under `sudo` leaves nothing that the service cannot use.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

/// Who may read a file. Unless they are given, owner and group are those of its directory.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Access {
    Owner,
    Group,
    Everyone,
    Given { owner: u32, group: u32, mode: u32 },
}

/// After a crash the file has either its old content or the new, never a mixture.
pub(crate) fn replace(path: &Path, content: &[u8], access: Access) -> io::Result<()> {
    let directory =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut new = tempfile::Builder::new().prefix(".new-").tempfile_in(directory)?;
    let of_directory = fs::metadata(directory)?;
    let (owner, group) = (of_directory.uid(), of_directory.gid());
    let (owner, group, mode) = match access {
        Access::Owner => (owner, group, 0o600),
        Access::Group => (owner, group, 0o640),
        Access::Everyone => (owner, group, 0o644),
        Access::Given { owner, group, mode } => (owner, group, mode),
    };
    if rustix::process::geteuid().is_root() {
        fchown(&new, Some(owner), Some(group))?;
    }
    new.as_file().set_permissions(Permissions::from_mode(mode))?;
    new.write_all(content)?;
    new.as_file().sync_all()?;
    new.persist(path)?;
    File::open(directory)?.sync_all()
}
