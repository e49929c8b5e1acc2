//! The state directory: the lock, the journal, and a few small files that each carry a format.

mod files;
mod history;
mod journal;
mod pending;
mod queue;

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use files::{Access, replace};
pub(crate) use history::{JournalTail, Recorded, Written};
pub(crate) use journal::{Event, Journal, Kind, Outcome};
pub(crate) use pending::{Pending, PendingWrites};
pub(crate) use queue::Queue;

use crate::foreman::LinkCache;
use crate::plan::Ledger;

const FORMAT: u32 = 1;
const LOCK_TRIES: usize = 10;
const LOCK_PAUSE: Duration = Duration::from_millis(10);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("another run has the lock on {}; try again when it has finished", .0.display())]
    Locked(PathBuf),
    #[error("cannot use {}: {cause}; run as the service's user or as root, or set state_dir", .path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is in format {format}, which a later version wrote; upgrade, or move the file away", .path.display())]
    Newer { path: PathBuf, format: u32 },
}

fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::Io { path: path.into(), cause }
}

/// A value that has a file in the state directory.
pub(crate) trait Stored: Serialize + DeserializeOwned + Default {
    const FILE: &str;
}

impl Stored for LinkCache {
    const FILE: &str = "links.json";
}

impl Stored for Ledger {
    const FILE: &str = "ledger.json";
}

impl Stored for PendingWrites {
    const FILE: &str = "pending.json";
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    data: T,
}

/// Held for one run. The kernel releases it however the process ends.
pub(crate) struct Lock {
    _directory: File,
}

#[derive(Debug, Clone)]
pub(crate) struct StateDir(PathBuf);

impl StateDir {
    pub(crate) fn new(path: &Path) -> Self {
        Self(path.into())
    }

    fn ensure(&self) -> Result<(), Error> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.0).map_err(at(&self.0))
    }

    /// Locks the directory itself, so there is no lock file to delete or to leave to the wrong owner.
    pub(crate) async fn lock(&self) -> Result<Lock, Error> {
        // `is_locked` holds the lock for a moment, and must not make a run give up.
        for _ in 0..LOCK_TRIES {
            match self.try_lock() {
                Err(Error::Locked(_)) => tokio::time::sleep(LOCK_PAUSE).await,
                result => return result,
            }
        }
        self.try_lock()
    }

    pub(crate) fn try_lock(&self) -> Result<Lock, Error> {
        self.ensure()?;
        let directory = File::open(&self.0).map_err(at(&self.0))?;
        match directory.try_lock() {
            Ok(()) => Ok(Lock { _directory: directory }),
            Err(TryLockError::WouldBlock) => Err(Error::Locked(self.0.clone())),
            Err(TryLockError::Error(cause)) => Err(at(&self.0)(cause)),
        }
    }

    /// Whether a run is under way.
    pub(crate) fn is_locked(&self) -> bool {
        File::open(&self.0).is_ok_and(|directory| {
            matches!(directory.try_lock_shared(), Err(TryLockError::WouldBlock))
        })
    }

    /// A missing file is the default value. So is a damaged one, which is kept under another name.
    pub(crate) fn load<T: Stored>(&self) -> Result<T, Error> {
        self.load_file(T::FILE)
    }

    fn load_file<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T, Error> {
        let path = self.0.join(name);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(T::default()),
            result => result.map_err(at(&path))?,
        };
        match serde_json::from_slice(&bytes) {
            Ok(Versioned { format, data: serde::de::IgnoredAny }) if format > FORMAT => {
                Err(Error::Newer { path, format })
            }
            _ => {
                serde_json::from_slice(&bytes).map(|Versioned { data, .. }| data).or_else(|error| {
                    let aside = path.with_extension("damaged");
                    tracing::warn!(
                        "{} is damaged ({error}); keeping it as {} and starting afresh",
                        path.display(),
                        aside.display()
                    );
                    fs::rename(&path, aside).map(|()| T::default()).map_err(at(&path))
                })
            }
        }
    }

    pub(crate) fn save<T: Stored>(&self, data: &T) -> Result<(), Error> {
        self.save_file(T::FILE, data)
    }

    fn save_file(&self, name: &str, data: &impl Serialize) -> Result<(), Error> {
        self.ensure()?;
        let path = self.0.join(name);
        let bytes =
            serde_json::to_vec(&Versioned { format: FORMAT, data }).map_err(io::Error::from);
        bytes.and_then(|bytes| replace(&path, &bytes, Access::Owner)).map_err(at(&path))
    }

    /// Whether a run could keep its state here.
    pub(crate) fn probe(&self) -> Result<(), Error> {
        self.ensure()?;
        tempfile::tempfile_in(&self.0).map_err(at(&self.0))?;
        self.load::<Ledger>().map(drop)
    }
}
