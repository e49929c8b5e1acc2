//! The `status` command's result.

use std::path::Path;
use std::time::Duration;

use chrono::{DateTime, Local, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Failure, RunLog, Standing};
use crate::plan::{ShownHold, approve_all_command};
use crate::report::{Detail, FORMAT, Page, Printable, Tone};
use crate::state::{self, StateDir};

const FAILURES_SHOWN: usize = 10;

/// A receiver of notifications that has not taken its last message.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ReceiverFault {
    pub receiver: String,
    pub error: String,
    pub since: DateTime<Utc>,
}

pub(crate) struct StatusView {
    pub runs: RunLog,
    pub holds: Vec<ShownHold>,
    receivers: Vec<ReceiverFault>,
    is_running: bool,
    now: DateTime<Utc>,
}

impl StatusView {
    pub(crate) fn read(
        state: &StateDir,
        config: &Path,
        receivers: Vec<ReceiverFault>,
    ) -> Result<Self, state::Error> {
        let (standing, now) = (Standing::read(state, config)?, Utc::now());
        let holds = standing.holds().into_iter().map(|hold| hold.shown).collect();
        let mut runs = standing.runs;
        if let Some(outdated) = state.load_outdated::<RunLog>()? {
            runs = outdated;
            let error = "a later run could not save its state, so leavers may keep their access; \
                         check that the disk of the state directory is not full";
            runs.note_fault(error.into(), now);
        }
        Ok(Self { runs, holds, receivers, is_running: state.is_locked(), now })
    }

    fn seconds_since(&self, time: DateTime<Utc>) -> u64 {
        (self.now - time).num_seconds().try_into().unwrap_or(0)
    }

    /// `2026-03-01 14:30:00 +01:00 (2h 5m ago)`
    fn when(&self, time: DateTime<Utc>) -> String {
        const HOUR: u64 = 60 * 60;
        let seconds = self.seconds_since(time);
        let unit = match seconds {
            ..HOUR => 1,
            _ if seconds < 24 * HOUR => 60,
            _ => HOUR,
        };
        let age = humantime::format_duration(Duration::from_secs(seconds / unit * unit));
        format!("{} ({age} ago)", time.with_timezone(&Local).format("%F %T %:z"))
    }
}

impl Printable for StatusView {
    fn text(&self, detail: Detail) -> Page {
        let RunLog { last_run, last_success, failures } = &self.runs;
        let mut page = Page::default();
        page.put(Tone::Strong, "last run      ");
        match last_run {
            Some(run) => {
                page.line(Tone::Plain, self.when(run.time));
                let part = if run.full || run.run.is_none() { "" } else { "a part of the site: " };
                page.line(Tone::Plain, format!("              {part}{}", run.summary));
            }
            None if !self.holds.is_empty() => page.line(Tone::Plain, "not on record"),
            None => page.line(Tone::Bad, "none: no sync has run with this state directory"),
        }
        page.put(Tone::Strong, "last success  ")
            .line(Tone::Plain, last_success.map_or("none".into(), |time| self.when(time)));
        page.put(Tone::Strong, "now           ")
            .line(Tone::Plain, if self.is_running { "a run is under way" } else { "idle" });

        for hold in &self.holds {
            page.gap();
            page.line(Tone::Wary, format!("HELD since {}: {}", self.when(hold.since), hold.reason));
            for line in hold.change_lines().chain(hold.next_steps(&hold.approve)) {
                page.line(Tone::Plain, format!("  {line}"));
            }
        }
        if let Some(command) = approve_all_command(&self.holds) {
            page.gap();
            page.line(Tone::Wary, format!("to go ahead with all of these: {command}"));
        }
        let shown = if detail == Detail::Verbose { failures.len() } else { FAILURES_SHOWN };
        for failure in failures.iter().take(shown) {
            page.gap();
            page.line(Tone::Bad, format!("FAILING since {}", self.when(failure.since)));
            page.line(Tone::Plain, format!("  {}", failure.text()));
        }
        if let more @ 1.. = failures.len().saturating_sub(shown) {
            page.line(Tone::Faint, format!("and {more} more; --verbose shows all"));
        }
        for ReceiverFault { receiver, error, since } in &self.receivers {
            page.gap();
            page.line(Tone::Bad, format!("NOT TOLD since {}", self.when(*since)));
            page.line(Tone::Plain, format!("  cannot notify by {receiver}: {error}"));
        }
        page
    }

    fn json(&self) -> impl Serialize {
        let hold = |hold: &ShownHold| {
            let mut fields = json!(hold);
            fields["age_seconds"] = self.seconds_since(hold.since).into();
            fields
        };
        let failure = |Failure { usergroup, login, error, since, .. }: &Failure| -> Value {
            json!({ "usergroup": usergroup, "login": login, "error": error, "since": since })
        };
        json!({
            "format": FORMAT,
            "running": self.is_running,
            "last_run": self.runs.last_run,
            "last_success": self.runs.last_success,
            "holds": Vec::from_iter(self.holds.iter().map(hold)),
            "failures": Vec::from_iter(self.runs.failures.iter().map(failure)),
            "receivers": self.receivers,
        })
    }
}
