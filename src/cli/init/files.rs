//! The files that `init` writes, beside the config.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use super::dialog::{Dialog, unusable};
use crate::error::Error;
use crate::report::Tone;
use crate::state::{Access, replace};

/// The packages install this as the config.
const EXAMPLE: &str = include_str!("../../../config/minimal.toml");

pub(super) struct Files {
    pub config: PathBuf,
    pub force: bool,
}

pub(super) fn absolute(path: &Path) -> Result<PathBuf, Error> {
    path::absolute(path).map_err(|error| unusable(path, format!("is not a usable path: {error}")))
}

impl Files {
    pub(super) fn beside_config(&self, name: &str) -> PathBuf {
        self.config.with_file_name(name)
    }

    /// Fails unless `path` is free, or may be replaced.
    pub(super) fn claim(&self, path: &Path, dialog: &Dialog) -> Result<(), Error> {
        let is_free = fs::symlink_metadata(path).is_err()
            || fs::read(path).is_ok_and(|content| content == EXAMPLE.as_bytes());
        if self.force || is_free || dialog.agrees(&format!("Replace {}?", path.display()), false)? {
            return Ok(());
        }
        Err(Error::Usage(format!(
            "{} exists and is left as it is; --force replaces it",
            path.display()
        )))
    }

    /// Fails now if a file could not be written later.
    pub(super) fn prepare(&self, path: &Path) -> Result<(), Error> {
        let folder = path.parent().unwrap_or(path);
        let writable = fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
        writable.map(drop).map_err(Error::system(format!("write in {}", folder.display())))
    }

    /// A file that is there keeps its owner and its mode, by which the service can read it.
    pub(super) fn renew(&self, path: &Path, content: &str, dialog: &Dialog) -> Result<(), Error> {
        let Ok((path, old)) =
            fs::canonicalize(path).and_then(|path| fs::metadata(&path).map(|old| (path, old)))
        else {
            return self.write(path, content, dialog);
        };
        write_as(
            &path,
            content,
            Access::Given { owner: old.uid(), group: old.gid(), mode: old.mode() & 0o660 },
            dialog,
        )
    }

    pub(super) fn write(&self, path: &Path, content: &str, dialog: &Dialog) -> Result<(), Error> {
        self.prepare(path)?;
        // The package gives the folder to the service's group. Any other group is not let in.
        let is_private = fs::metadata(path.parent().unwrap_or(path))
            .is_ok_and(|folder| folder.mode() & 0o077 == 0o050);
        write_as(path, content, if is_private { Access::Group } else { Access::Owner }, dialog)
    }
}

fn write_as(path: &Path, content: &str, access: Access, dialog: &Dialog) -> Result<(), Error> {
    replace(path, content.as_bytes(), access)
        .map_err(Error::system(format!("write {}", path.display())))?;
    dialog.say(Tone::Good, format!("wrote {}", path.display()))
}
