//! The `status` command's result.

use std::time::Duration;

use chrono::{DateTime, Local, Utc};
use serde::Serialize;

use super::{Failure, ShownHold, Status};
use crate::report::{Detail, FORMAT, Page, Printable, Tone};
use crate::state::{self, StateDir};

const FAILURES_SHOWN: usize = 10;

pub(crate) struct StatusView {
    pub status: Status,
    is_running: bool,
    now: DateTime<Utc>,
}

impl StatusView {
    pub(crate) fn read(state: &StateDir) -> Result<Self, state::Error> {
        Ok(Self { status: state.load()?, is_running: state.is_locked(), now: Utc::now() })
    }

    fn age(&self, time: DateTime<Utc>) -> u64 {
        (self.now - time).num_seconds().try_into().unwrap_or(0)
    }

    /// `2026-03-01 14:30:00 +01:00 (2h 5m ago)`
    fn when(&self, time: DateTime<Utc>) -> String {
        let seconds = self.age(time);
        let unit = [24 * 60 * 60, 60 * 60]
            .iter()
            .position(|large| seconds >= *large)
            .map_or(1, |at| [60 * 60, 60][at]);
        let age = humantime::format_duration(Duration::from_secs(seconds / unit * unit));
        format!("{} ({age} ago)", time.with_timezone(&Local).format("%F %T %:z"))
    }
}

impl Printable for StatusView {
    fn text(&self, detail: Detail) -> Page {
        let Status { last_run, last_success, holds, failures } = &self.status;
        let mut page = Page::default();
        page.put(Tone::Strong, "last run      ");
        match last_run {
            Some(run) => {
                page.line(Tone::Plain, self.when(run.time));
                let part = if run.full || run.run.is_none() { "" } else { "a part of the site: " };
                page.line(Tone::Plain, format!("              {part}{}", run.summary));
            }
            None => page.line(Tone::Bad, "none: no sync has run with this state directory"),
        }
        page.put(Tone::Strong, "last success  ")
            .line(Tone::Plain, last_success.map_or("none".into(), |time| self.when(time)));
        page.put(Tone::Strong, "now           ")
            .line(Tone::Plain, if self.is_running { "a run is under way" } else { "idle" });

        for hold in holds.iter().map(|hold| &hold.shown) {
            page.gap();
            page.line(Tone::Wary, format!("HELD since {}: {}", self.when(hold.since), hold.reason));
            for line in hold.lines() {
                page.line(Tone::Plain, format!("  {line}"));
            }
        }
        let shown = if detail == Detail::Verbose { failures.len() } else { FAILURES_SHOWN };
        for failure in failures.iter().take(shown) {
            page.gap();
            page.line(Tone::Bad, format!("FAILING since {}", self.when(failure.since)));
            page.line(Tone::Plain, format!("  {}", failure.text()));
        }
        if failures.len() > shown {
            page.line(
                Tone::Faint,
                format!("and {} more; --verbose shows all", failures.len() - shown),
            );
        }
        page
    }

    fn json(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct Aged<'a> {
            #[serde(flatten)]
            hold: &'a ShownHold,
            age_seconds: u64,
        }
        let Status { last_run, last_success, holds, failures } = &self.status;
        let holds: Vec<Aged<'_>> = holds
            .iter()
            .map(|hold| Aged { hold: &hold.shown, age_seconds: self.age(hold.shown.since) })
            .collect();
        let failures: &[Failure] = failures;
        serde_json::json!({
            "format": FORMAT,
            "running": self.is_running,
            "last_run": last_run,
            "last_success": last_success,
            "holds": holds,
            "failures": failures,
        })
    }
}
