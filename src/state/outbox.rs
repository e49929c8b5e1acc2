//! What the sender of notifications needs from the state directory.

use std::fs;
use std::os::unix::fs::{MetadataExt, lchown};

use serde::de::DeserializeOwned;

use super::{Error, Lock, StateDir, at, data_of};

impl StateDir {
    /// Sending has its own lock, on an empty folder, so that a slow receiver never holds up a run.
    pub(crate) fn try_lock_for_sending(&self) -> Result<Lock, Error> {
        let folder = self.folder("sending")?;
        folder.ensure()?;
        if rustix::process::geteuid().is_root() {
            let own = fs::metadata(&self.path).map_err(at(&self.path))?;
            lchown(&folder.path, Some(own.uid()), Some(own.gid())).map_err(at(&folder.path))?;
        }
        folder.try_lock()
    }

    /// The messages that waited in format 1, oldest first. A damaged one is left out.
    pub(crate) fn old_outbox<T: DeserializeOwned>(&self, channel: &str) -> Result<Vec<T>, Error> {
        let folder = self.folder(&format!("outbox-{channel}"))?;
        let entries = fs::read_dir(&folder.path).into_iter().flatten().flatten();
        let mut names: Vec<String> = entries.flat_map(|it| it.file_name().into_string()).collect();
        names.retain(|name| name.ends_with(".json"));
        names.sort();
        Ok(names.iter().filter_map(|name| data_of(&folder.bytes(name).ok()??).ok()).collect())
    }

    pub(crate) fn remove_old_outbox(&self, channel: &str) {
        // This follows no link.
        _ = fs::remove_dir_all(self.path.join(format!("outbox-{channel}")));
    }

    /// Root may be working in a directory that the service's user controls, so a link is refused.
    fn folder(&self, name: &str) -> Result<Self, Error> {
        let path = self.path.join(name);
        match fs::symlink_metadata(&path) {
            Ok(found) if !found.is_dir() => Err(Error::NotAFile(path)),
            _ => Ok(Self::new(&path)),
        }
    }
}
