//! The state directory: the lock, the journal, and a few small files that each carry a format.

mod files;
mod history;
mod journal;
mod ledger;
mod outbox;
mod pending;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use rustix::fs::OFlags;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub(crate) use files::{Access, replace};
pub(crate) use history::{JournalMark, JournalTail, Made, Recorded, Written};
pub(crate) use journal::{Event, Journal, Kind, Outcome};
pub(crate) use ledger::{LedgerChange, LedgerChanges, OpenLedger};
pub(crate) use pending::{Pending, PendingWrites};

use crate::plan::Ledger;
pub(crate) use crate::stored::Stored;

/// `is_locked` holds the lock for a moment, and must not make a run give up.
const SHORTEST_WAIT: Duration = Duration::from_millis(100);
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
        let path = self.state.path.join(T::FILE);
        match self.state.read()? {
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

    /// Saves a file in today's format, if it is in an earlier one.
    pub(crate) fn upgrade<T: Stored>(&self) -> Result<(), Error> {
        let bytes = self.state.bytes(T::FILE).ok().flatten();
        match bytes.and_then(|bytes| format_of(&bytes)) {
            Some(format) if format < T::FORMAT => self.state.save(&self.load::<T>()?),
            _ => Ok(()),
        }
    }

    /// Renames a file that could not be saved to `*.outdated`. A rename works even on a full disk.
    pub(crate) fn mark_outdated<T: Stored>(&self, is_outdated: bool) {
        let (path, aside) =
            (self.state.path.join(T::FILE), self.state.path.join(outdated(T::FILE)));
        _ = if is_outdated { fs::rename(path, aside) } else { fs::remove_file(aside) };
    }
}

fn outdated(name: &str) -> String {
    name.replace(".json", ".outdated")
}

fn format_of(bytes: &[u8]) -> Option<u32> {
    serde_json::from_slice::<Versioned<IgnoredAny>>(bytes).ok().map(|file| file.format)
}

fn data_of<T: for<'a> Deserialize<'a>>(bytes: &[u8]) -> serde_json::Result<T> {
    serde_json::from_slice(bytes).map(|Versioned { data, .. }| data)
}

fn encode<T: Stored>(data: &T) -> serde_json::Result<Vec<u8>> {
    serde_json::to_vec(&Versioned { format: T::FORMAT, data })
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
pub(crate) struct StateDir {
    path: PathBuf,
    /// By file: what this process could not save, and reads in place of that file.
    unsaved: Rc<RefCell<BTreeMap<&'static str, Vec<u8>>>>,
}

impl StateDir {
    pub(crate) fn new(path: &Path) -> Self {
        Self { path: path.into(), unsaved: Rc::default() }
    }

    fn ensure(&self) -> Result<(), Error> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.path).map_err(at(&self.path))
    }

    fn open(&self) -> io::Result<File> {
        let only_a_directory = OFlags::DIRECTORY.bits().cast_signed();
        OpenOptions::new().read(true).custom_flags(only_a_directory).open(&self.path)
    }

    /// Locks the directory itself, so there is no lock file to delete or to leave to the wrong owner.
    pub(crate) async fn lock(&self, wait: Duration) -> Result<Lock, Error> {
        let started = Instant::now();
        loop {
            match self.try_lock() {
                Err(Error::Locked(_)) if started.elapsed() < wait.max(SHORTEST_WAIT) => {
                    tokio::time::sleep(LOCK_PAUSE).await;
                }
                result => return result,
            }
        }
    }

    pub(crate) fn try_lock(&self) -> Result<Lock, Error> {
        self.ensure()?;
        let directory = self.open().map_err(at(&self.path))?;
        match directory.try_lock() {
            Ok(()) => Ok(Lock { state: self.clone(), _directory: directory }),
            Err(TryLockError::WouldBlock) => Err(Error::Locked(self.path.clone())),
            Err(TryLockError::Error(cause)) => Err(at(&self.path)(cause)),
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
        Ok(match self.read()? {
            Content::Value(value) => value,
            Content::Damaged(error) => {
                let path = self.path.join(T::FILE);
                tracing::warn!("{} is damaged ({error}); going on without it", path.display());
                T::default()
            }
        })
    }

    /// `None` if the file is damaged.
    pub(crate) fn load_unless_damaged<T: Stored>(&self) -> Result<Option<T>, Error> {
        Ok(match self.read()? {
            Content::Value(value) => Some(value),
            Content::Damaged(_) => None,
        })
    }

    /// The last value that could be saved, if a later one could not.
    pub(crate) fn load_outdated<T: Stored>(&self) -> Result<Option<T>, Error> {
        Ok(self.bytes(&outdated(T::FILE))?.map(|bytes| data_of(&bytes).unwrap_or_default()))
    }

    fn read<T: Stored>(&self) -> Result<Content<T>, Error> {
        let Some(bytes) = self.bytes(T::FILE)? else { return Ok(Content::Value(T::default())) };
        let value = match format_of(&bytes) {
            Some(format) if format > T::FORMAT => {
                return Err(Error::Newer { path: self.path.join(T::FILE), format });
            }
            Some(format) if format < T::FORMAT => {
                let status = self.bytes("status.json")?.or(self.bytes("status.outdated")?);
                let status: Option<Value> = status.and_then(|bytes| data_of(&bytes).ok());
                data_of(&bytes).and_then(|data| T::from_format_1(data, status))
            }
            _ => data_of(&bytes),
        };
        Ok(value.map_or_else(Content::Damaged, Content::Value))
    }

    /// `None` if there is no such file.
    fn bytes(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        if let Some(bytes) = self.unsaved.borrow().get(name) {
            return Ok(Some(bytes.clone()));
        }
        let (path, mut bytes) = (self.path.join(name), Vec::new());
        let file = open_plain(&path, OpenOptions::new().read(true))?;
        let read = file.map(|mut file| file.read_to_end(&mut bytes)).transpose();
        Ok(read.map_err(at(&path))?.map(|_| bytes))
    }

    pub(crate) fn save<T: Stored>(&self, data: &T) -> Result<(), Error> {
        self.ensure()?;
        let path = self.path.join(T::FILE);
        let bytes = encode(data).map_err(io::Error::from);
        bytes.and_then(|bytes| replace(&path, &bytes, Access::Owner)).map_err(at(&path))?;
        self.unsaved.borrow_mut().remove(T::FILE);
        Ok(())
    }

    /// Keeps the value in memory if it cannot be saved, so that messages go out on a full disk.
    /// Do not use it for a value that must be on disk before a write to Foreman.
    pub(crate) fn save_or_keep<T: Stored>(&self, data: &T) -> Result<(), Error> {
        self.save(data).inspect_err(|_| self.keep(data))
    }

    /// Until the next save, this process reads `data` in place of the file.
    pub(crate) fn keep<T: Stored>(&self, data: &T) {
        self.unsaved.borrow_mut().extend(encode(data).map(|bytes| (T::FILE, bytes)));
    }

    /// Whether a run could keep its state here.
    pub(crate) fn probe(&self) -> Result<(), Error> {
        self.ensure()?;
        tempfile::tempfile_in(&self.path).map_err(at(&self.path))?;
        self.load::<Ledger>().map(drop)
    }
}
