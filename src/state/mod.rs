//! The state directory: the lock, the journal, and a few small files that each carry a format.

mod files;
mod history;
mod journal;
mod pending;
mod queue;

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::OFlags;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

pub(crate) use files::{Access, replace};
pub(crate) use history::{JournalTail, Recorded, Written};
pub(crate) use journal::{Event, Journal, Kind, Outcome};
pub(crate) use pending::{Pending, PendingWrites};
pub(crate) use queue::Queue;

use crate::plan::Ledger;
pub(crate) use crate::stored::Stored;

const FORMAT: u32 = 1;
const LOCK_TRIES: usize = 10;
const LOCK_PAUSE: Duration = Duration::from_millis(10);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("another run has the lock on {}; try again when it has finished", .0.display())]
    Locked(PathBuf),
    #[error("cannot use {}: {cause}; run as the service's user or as root, or set state_dir", .path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is a link, a pipe or something else that is not a plain file, so it is not used; remove it", .0.display())]
    NotAFile(PathBuf),
    #[error("{} is in format {format}, which a later version wrote; upgrade, or move the file away", .path.display())]
    Newer { path: PathBuf, format: u32 },
}

fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::Io { path: path.into(), cause }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    data: T,
}

/// What a file of the state directory holds.
enum Content<T> {
    /// A missing file counts as one with the default value.
    Value(T),
    Damaged(serde_json::Error),
}

/// Held for one run. The kernel releases it however the process ends.
pub(crate) struct Lock {
    state: StateDir,
    _directory: File,
}

impl Lock {
    /// As [`StateDir::load`], but it keeps a damaged file under another name, so that the next
    /// save does not destroy it.
    pub(crate) fn load<T: Stored>(&self) -> Result<T, Error> {
        let path = self.state.0.join(T::FILE);
        match read(&path)? {
            Content::Value(value) => Ok(value),
            Content::Damaged(error) => {
                let aside = path.with_extension("damaged");
                tracing::warn!(
                    "{} is damaged ({error}); keeping it as {} and starting afresh",
                    path.display(),
                    aside.display()
                );
                fs::rename(&path, aside).map(|()| T::default()).map_err(at(&path))
            }
        }
    }
}

fn read<T: DeserializeOwned + Default>(path: &Path) -> Result<Content<T>, Error> {
    let Some(mut file) = open_plain(path, OpenOptions::new().read(true))? else {
        return Ok(Content::Value(T::default()));
    };
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(at(path))?;
    if let Ok(Versioned { format, data: IgnoredAny }) = serde_json::from_slice(&bytes)
        && format > FORMAT
    {
        return Err(Error::Newer { path: path.into(), format });
    }
    Ok(match serde_json::from_slice(&bytes) {
        Ok(Versioned { data, .. }) => Content::Value(data),
        Err(error) => Content::Damaged(error),
    })
}

/// Opens a file of the state directory. `None` if it is missing.
///
/// Under `sudo`, root works in a directory that the service's user controls. So it must not follow
/// a link to somewhere else, or wait on a named pipe.
fn open_plain(path: &Path, options: &mut OpenOptions) -> Result<Option<File>, Error> {
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK;
    match options.custom_flags(flags.bits().cast_signed()).open(path) {
        Ok(file) if file.metadata().map_err(at(path))?.is_file() => Ok(Some(file)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) if !fs::symlink_metadata(path).is_ok_and(|found| !found.is_file()) => {
            Err(at(path)(error))
        }
        _ => Err(Error::NotAFile(path.into())),
    }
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

    fn open(&self) -> io::Result<File> {
        let only_a_directory = OFlags::DIRECTORY.bits().cast_signed();
        OpenOptions::new().read(true).custom_flags(only_a_directory).open(&self.0)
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
        let directory = self.open().map_err(at(&self.0))?;
        match directory.try_lock() {
            Ok(()) => Ok(Lock { state: self.clone(), _directory: directory }),
            Err(TryLockError::WouldBlock) => Err(Error::Locked(self.0.clone())),
            Err(TryLockError::Error(cause)) => Err(at(&self.0)(cause)),
        }
    }

    /// Whether a run is under way.
    pub(crate) fn is_locked(&self) -> bool {
        self.open().is_ok_and(|directory| {
            matches!(directory.try_lock_shared(), Err(TryLockError::WouldBlock))
        })
    }

    /// A missing file is the default value, and so is a damaged one. It changes nothing on disk.
    /// Whoever will save the value uses [`Lock::load`].
    pub(crate) fn load<T: Stored>(&self) -> Result<T, Error> {
        self.load_file(T::FILE)
    }

    /// `None` if the file is damaged.
    pub(crate) fn load_unless_damaged<T: Stored>(&self) -> Result<Option<T>, Error> {
        Ok(match read(&self.0.join(T::FILE))? {
            Content::Value(value) => Some(value),
            Content::Damaged(_) => None,
        })
    }

    fn load_file<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T, Error> {
        let path = self.0.join(name);
        match read(&path)? {
            Content::Value(value) => Ok(value),
            Content::Damaged(error) => {
                tracing::warn!("{} is damaged ({error}); going on without it", path.display());
                Ok(T::default())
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
