//! The journal: JSON lines, with the intent on disk before each write and the outcome after it.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use chrono::{DateTime, SubsecRound, Utc};
use serde::{Deserialize, Serialize};

use super::{Access, Error, StateDir, at, open_plain, replace};
use crate::model::{Login, UserId, UsergroupId};

pub(super) const FORMAT: u32 = 1;
const ROTATE_AT_BYTES: u64 = 8 << 20;
pub(super) const OLDER_FILES: usize = 4;

/// One thing that a write does.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Event {
    pub action: Kind,
    pub usergroup_id: Option<UsergroupId>,
    pub usergroup: Option<String>,
    pub user_id: Option<UserId>,
    pub login: Option<Login>,
    pub reason: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    Add,
    Remove,
    CreateUsergroup,
    Link,
    SetRoles,
    DeleteUsergroup,
    CreateAccount,
    DisableAccount,
    EnableAccount,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    Done,
    Failed,
    Unknown,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Line<E = Event> {
    pub format: u32,
    pub time: DateTime<Utc>,
    pub run: String,
    /// Counts a run's writes, and ties each outcome to its intent.
    pub write: u32,
    #[serde(default = "Vec::new", skip_serializing_if = "Vec::is_empty")]
    pub intent: Vec<E>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outcome: Option<Outcome>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// Appends one run's lines. The file is not touched until there is something to write.
pub(crate) struct Journal {
    dir: StateDir,
    run: String,
    writes: u32,
    file: Option<File>,
}

impl Journal {
    pub(crate) fn new(dir: &StateDir, run: &str) -> Self {
        Self { dir: dir.clone(), run: run.into(), writes: 0, file: None }
    }

    /// For adding the outcome of an earlier run's write, once a read has shown it.
    pub(crate) fn at_write(dir: &StateDir, run: &str, write: u32) -> Self {
        Self { writes: write, ..Self::new(dir, run) }
    }

    pub(crate) fn intent(&mut self, events: Vec<Event>) -> Result<(), Error> {
        self.writes += 1;
        self.append(events, None, None)
    }

    pub(crate) fn outcome(&mut self, outcome: Outcome, error: Option<String>) -> Result<(), Error> {
        self.append(Vec::new(), Some(outcome), error)
    }

    fn append(
        &mut self,
        intent: Vec<Event>,
        outcome: Option<Outcome>,
        error: Option<String>,
    ) -> Result<(), Error> {
        let line = Line {
            format: FORMAT,
            time: Utc::now().trunc_subsecs(3),
            run: self.run.clone(),
            write: self.writes,
            intent,
            outcome,
            error,
        };
        // After a failure the file is opened again, which ends the torn line.
        let mut file = self.file.take().map_or_else(|| self.open(), Ok)?;
        write_line(&mut file, &line).map_err(at(&self.dir.journal_file(0)))?;
        self.file = Some(file);
        Ok(())
    }

    fn open(&self) -> Result<File, Error> {
        let path = self.dir.journal_file(0);
        self.make_room().map_err(at(&path))?;
        let file = open_plain(&path, File::options().read(true).append(true))?;
        let mut file = file.ok_or_else(|| at(&path)(ErrorKind::NotFound.into()))?;
        end_torn_line(&mut file).map_err(at(&path))?;
        Ok(file)
    }

    /// Starts a new file if there is none, or if it is full.
    fn make_room(&self) -> io::Result<()> {
        let file = |age: usize| self.dir.journal_file(age);
        let size = |age: usize| fs::symlink_metadata(file(age)).ok().map(|found| found.len());
        if size(0).is_some_and(|size| size >= ROTATE_AT_BYTES) {
            for age in (0..OLDER_FILES).rev().filter(|&age| size(age).is_some()) {
                fs::rename(file(age), file(age + 1))?;
            }
        }
        if size(0).is_none() {
            replace(&file(0), b"", Access::Owner)?;
        }
        Ok(())
    }
}

fn write_line(file: &mut File, line: &Line) -> io::Result<()> {
    let mut bytes = serde_json::to_vec(line)?;
    bytes.push(b'\n');
    file.write_all(&bytes)?;
    file.sync_data()
}

fn end_torn_line(file: &mut File) -> io::Result<()> {
    let mut last = *b"\n";
    if let Some(end) = file.metadata()?.len().checked_sub(1) {
        file.read_exact_at(&mut last, end)?;
    }
    if last == *b"\n" { Ok(()) } else { file.write_all(b"\n") }
}

impl StateDir {
    pub(super) fn journal_file(&self, age: usize) -> PathBuf {
        self.path.join(if age == 0 {
            "journal.jsonl".into()
        } else {
            format!("journal.{age}.jsonl")
        })
    }
}
