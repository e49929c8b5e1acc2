//! Reads the journal back.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;

use chrono::{DateTime, Utc};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::journal::{Event, FORMAT, Line, OLDER_FILES, Outcome};
use super::{Error, StateDir, at, open_plain};

/// An event as read back, with how its write ended.
#[derive(Debug, Serialize)]
pub(crate) struct Recorded {
    pub time: DateTime<Utc>,
    pub run: String,
    #[serde(skip)]
    pub write: u32,
    #[serde(flatten)]
    pub event: Event,
    pub outcome: Outcome,
    pub error: Option<String>,
}

impl StateDir {
    /// Oldest first. `take` gets the place of a line that cannot be read.
    fn each_line<E: DeserializeOwned>(
        &self,
        mut take: impl FnMut(Result<Line<E>, String>),
    ) -> Result<(), Error> {
        for path in (0..=OLDER_FILES).rev().map(|age| self.journal_file(age)) {
            let Some(file) = open_plain(&path, File::options().read(true))? else { continue };
            for (number, bytes) in (1..).zip(BufReader::new(file).split(b'\n')) {
                take(
                    parse(&bytes.map_err(at(&path))?)
                        .ok_or_else(|| format!("{}:{number}", path.display())),
                );
            }
        }
        Ok(())
    }

    /// The events that `keep` selects, oldest first. A line that cannot be read is passed over.
    pub(crate) fn history(&self, keep: impl Fn(&Recorded) -> bool) -> Result<Vec<Recorded>, Error> {
        let mut history: Vec<Recorded> = Vec::new();
        let mut writes = HashMap::new();
        self.each_line(|line| match line {
            Err(place) => {
                tracing::warn!("{place}: passing over a line that is torn, or from a later version")
            }
            Ok(Line { time, run, write, intent, outcome: None, .. }) => {
                let start = history.len();
                let record = |event: Event| Recorded {
                    time,
                    run: run.clone(),
                    write,
                    event,
                    outcome: Outcome::Unknown,
                    error: None,
                };
                history.extend(intent.into_iter().map(record).filter(&keep));
                if history.len() > start {
                    writes.insert((run, write), start..history.len());
                }
            }
            // A later outcome settles one that was unknown.
            Ok(Line { run, write, outcome: Some(outcome), error, .. }) => {
                for recorded in &mut history[writes.get(&(run, write)).cloned().unwrap_or_default()]
                {
                    (recorded.outcome, recorded.error) = (outcome, error.clone());
                }
            }
        })?;
        Ok(history)
    }

    /// The run and the number of each write whose outcome is unknown.
    pub(crate) fn unsettled_writes(&self) -> Result<BTreeSet<(String, u32)>, Error> {
        let mut unsettled = BTreeSet::new();
        self.each_line::<IgnoredAny>(|line| match line {
            Ok(Line { run, write, outcome: None, .. }) => _ = unsettled.insert((run, write)),
            Ok(Line { run, write, outcome: Some(Outcome::Done | Outcome::Failed), .. }) => {
                _ = unsettled.remove(&(run, write))
            }
            _ => {}
        })?;
        Ok(unsettled)
    }
}

/// A place in the journal: just after the line which says that this write is done. The default is
/// the start.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct JournalMark {
    pub run: String,
    write: u32,
}

/// A write that is known to be done.
pub(crate) struct Made {
    pub mark: JournalMark,
    pub events: Vec<Event>,
}

impl StateDir {
    /// Newest first, until `take` returns false.
    fn each_line_backwards(&self, mut take: impl FnMut(Line) -> bool) -> Result<(), Error> {
        for path in (0..=OLDER_FILES).map(|age| self.journal_file(age)) {
            let Some(mut file) = open_plain(&path, File::options().read(true))? else { continue };
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes).map_err(at(&path))?;
            if !bytes.rsplit(|byte| *byte == b'\n').filter_map(parse).all(&mut take) {
                break;
            }
        }
        Ok(())
    }

    pub(crate) fn end_of_journal(&self) -> Result<JournalMark, Error> {
        let mut end = None;
        self.each_line_backwards(|Line { run, write, outcome, .. }| {
            end = (outcome == Some(Outcome::Done)).then_some(JournalMark { run, write });
            end.is_none()
        })?;
        Ok(end.unwrap_or_default())
    }

    /// Oldest first. It includes an earlier write whose outcome was found out only after `mark`.
    pub(crate) fn made_since(&self, since: &JournalMark) -> Result<Vec<Made>, Error> {
        let (mut made, mut is_reached): (Vec<Made>, _) = (Vec::new(), false);
        let mut without_events: HashMap<(String, u32), usize> = HashMap::new();
        self.each_line_backwards(|Line { run, write, intent, outcome, .. }| {
            let mark = JournalMark { run: run.clone(), write };
            match outcome {
                Some(Outcome::Done) if is_reached || mark == *since => is_reached = true,
                Some(Outcome::Done) => {
                    without_events.insert((run, write), made.len());
                    made.push(Made { mark, events: Vec::new() });
                }
                Some(_) => {}
                None => {
                    if let Some(at) = without_events.remove(&(run, write)) {
                        made[at].events = intent;
                    }
                }
            }
            !(is_reached && without_events.is_empty())
        })?;
        made.reverse();
        Ok(made)
    }
}

fn parse<E: DeserializeOwned>(bytes: &[u8]) -> Option<Line<E>> {
    serde_json::from_slice::<Line<E>>(bytes).ok().filter(|line| line.format == FORMAT)
}

/// What a line says about one write.
pub(crate) enum Written {
    Intent { run: String, write: u32, events: Vec<Event> },
    Failed { run: String, write: u32 },
}

/// Follows the journal as any run of ours adds to it.
#[derive(Debug, Default)]
pub(crate) struct JournalTail {
    inode: u64,
    offset: u64,
}

impl JournalTail {
    pub(crate) fn from_the_end(state: &StateDir) -> Self {
        let file = std::fs::symlink_metadata(state.journal_file(0));
        file.map(|file| Self { inode: file.ino(), offset: file.len() }).unwrap_or_default()
    }

    /// What has been added since the last call. Nothing if the journal cannot be read.
    pub(crate) fn read(&mut self, state: &StateDir) -> Vec<Written> {
        let file = open_plain(&state.journal_file(0), File::options().read(true)).ok().flatten();
        let bytes = file.and_then(|file| self.new_lines(file).ok()).unwrap_or_default();
        let lines = bytes.split(|byte| *byte == b'\n').filter_map(parse);
        let written = lines.filter_map(|Line { run, write, intent, outcome, .. }| match outcome {
            None => Some(Written::Intent { run, write, events: intent }),
            Some(Outcome::Failed) => Some(Written::Failed { run, write }),
            Some(_) => None,
        });
        written.collect()
    }

    fn new_lines(&mut self, mut file: File) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let metadata = file.metadata()?;
        if metadata.ino() != self.inode || metadata.len() < self.offset {
            *self = Self { inode: metadata.ino(), offset: 0 };
        }
        file.seek(SeekFrom::Start(self.offset))?;
        file.read_to_end(&mut bytes)?;
        // The last line may still be being written.
        bytes.truncate(bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1));
        self.offset += bytes.len() as u64;
        Ok(bytes)
    }
}
