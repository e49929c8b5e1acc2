//! The journal: JSON lines, with the intent on disk before each write and the outcome after it.

use std::collections::HashMap;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::time::SystemTime;

use chrono::{DateTime, SubsecRound, Utc};
use serde::{Deserialize, Serialize};

use super::{Access, Error, FORMAT, StateDir, at, replace};
use crate::model::{Login, UserId, UsergroupId};

const ROTATE_AT_BYTES: u64 = 8 << 20;
const OLDER_FILES: usize = 4;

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
struct Line {
    format: u32,
    time: DateTime<Utc>,
    run: String,
    /// Counts a run's writes, and ties each outcome to its intent.
    write: u32,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    intent: Vec<Event>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<Outcome>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// An event as read back, with how its write ended.
#[derive(Debug, Serialize)]
pub(crate) struct Recorded {
    pub time: DateTime<Utc>,
    pub run: String,
    #[serde(flatten)]
    pub event: Event,
    pub outcome: Outcome,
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
        self.try_append(&line).map_err(at(&self.dir.journal_file(0)))
    }

    fn try_append(&mut self, line: &Line) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(line)?;
        bytes.push(b'\n');
        // After a failure the file is opened again, which ends the torn line.
        let mut file = self.file.take().map_or_else(|| self.open(), Ok)?;
        file.write_all(&bytes)?;
        file.sync_data()?;
        self.file = Some(file);
        Ok(())
    }

    fn open(&self) -> io::Result<File> {
        let path = self.dir.journal_file(0);
        if fs::metadata(&path).is_ok_and(|file| file.len() >= ROTATE_AT_BYTES) {
            for age in (0..OLDER_FILES).rev().filter(|&age| self.dir.journal_file(age).exists()) {
                fs::rename(self.dir.journal_file(age), self.dir.journal_file(age + 1))?;
            }
        }
        if fs::symlink_metadata(&path).is_err() {
            replace(&path, b"", Access::Owner)?;
        }
        // Root may be writing in a directory that the service's user controls.
        let no_follow = rustix::fs::OFlags::NOFOLLOW.bits().cast_signed();
        let mut file =
            OpenOptions::new().read(true).append(true).custom_flags(no_follow).open(&path)?;
        let mut last = *b"\n";
        if let Some(end) = file.metadata()?.len().checked_sub(1) {
            file.read_exact_at(&mut last, end)?;
        }
        if last != *b"\n" {
            file.write_all(b"\n")?;
        }
        Ok(file)
    }
}

impl StateDir {
    fn journal_file(&self, age: usize) -> PathBuf {
        self.0.join(if age == 0 { "journal.jsonl".into() } else { format!("journal.{age}.jsonl") })
    }

    /// Changes whenever any run of ours writes to Foreman.
    pub(crate) fn journal_stamp(&self) -> Option<(u64, SystemTime)> {
        let file = fs::metadata(self.journal_file(0)).ok()?;
        Some((file.len(), file.modified().ok()?))
    }

    /// The events that `keep` selects, oldest first. A line that cannot be read is passed over.
    pub(crate) fn history(&self, keep: impl Fn(&Recorded) -> bool) -> Result<Vec<Recorded>, Error> {
        let mut history: Vec<Recorded> = Vec::new();
        let mut awaiting_outcome = HashMap::new();
        for path in (0..=OLDER_FILES).rev().map(|age| self.journal_file(age)) {
            let file = match File::open(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                result => result.map_err(at(&path))?,
            };
            for (number, bytes) in BufReader::new(file).split(b'\n').enumerate() {
                let line = serde_json::from_slice::<Line>(&bytes.map_err(at(&path))?);
                let Some(line) = line.ok().filter(|line| line.format == FORMAT) else {
                    tracing::warn!(
                        "{}:{}: passing over a line that is torn, or from a later version",
                        path.display(),
                        number + 1
                    );
                    continue;
                };
                let start = history.len();
                let record = |event| Recorded {
                    time: line.time,
                    run: line.run.clone(),
                    event,
                    outcome: Outcome::Unknown,
                    error: None,
                };
                history.extend(line.intent.into_iter().map(record).filter(&keep));
                let Some(outcome) = line.outcome else {
                    awaiting_outcome.insert((line.run, line.write), start..history.len());
                    continue;
                };
                for recorded in &mut history
                    [awaiting_outcome.remove(&(line.run, line.write)).unwrap_or_default()]
                {
                    (recorded.outcome, recorded.error) = (outcome, line.error.clone());
                }
            }
        }
        Ok(history)
    }
}
