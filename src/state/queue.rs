//! Values that wait to be dealt with, one file each, in a folder of the state directory.
//!
//! Adding one needs no lock, so a slow reader never holds up a run.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, lchown};

use chrono::Utc;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Error, Lock, StateDir, at};

#[derive(Debug, Clone)]
pub(crate) struct Queue {
    parent: StateDir,
    folder: StateDir,
}

impl Queue {
    pub(crate) fn new(state: &StateDir, name: &str) -> Self {
        Self { parent: state.clone(), folder: StateDir(state.0.join(name)) }
    }

    /// The caller holds the state directory's lock, so no two values get the same name.
    pub(crate) fn push(&self, value: &impl Serialize) -> Result<(), Error> {
        self.folder.ensure()?;
        if rustix::process::geteuid().is_root() {
            let parent = fs::metadata(&self.parent.0).map_err(at(&self.parent.0))?;
            lchown(&self.folder.0, Some(parent.uid()), Some(parent.gid()))
                .map_err(at(&self.folder.0))?;
        }
        // The clock may have been set back.
        let newest =
            self.names()?.last().and_then(|name| name.strip_suffix(".json")?.parse::<i64>().ok());
        let number =
            Utc::now().timestamp_micros().max(newest.map_or(0, |newest| newest.saturating_add(1)));
        self.folder.save_file(&format!("{number:020}.json"), value)
    }

    /// Oldest first.
    pub(crate) fn names(&self) -> Result<Vec<String>, Error> {
        let path = &self.folder.0;
        // Root may be working in a directory that the service's user controls.
        match fs::symlink_metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            Ok(folder) if !folder.is_dir() => {
                return Err(at(path)(ErrorKind::NotADirectory.into()));
            }
            _ => {}
        }
        let names = fs::read_dir(path)
            .map_err(at(path))?
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok());
        let mut names: Vec<String> = names.filter(|name| name.ends_with(".json")).collect();
        names.sort();
        Ok(names)
    }

    /// `None` if it is gone or damaged.
    pub(crate) fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        self.folder.load_file(name)
    }

    pub(crate) fn remove(&self, name: &str) -> Result<(), Error> {
        let path = self.folder.0.join(name);
        fs::remove_file(&path).map_err(at(&path))
    }

    /// For whoever takes values out.
    pub(crate) fn try_lock(&self) -> Result<Lock, Error> {
        self.folder.try_lock()
    }
}
