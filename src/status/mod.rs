//! Where things stand after the runs so far: what is held, and what is failing.
//!
//! A run over a part of the site replaces only what it has looked at.

mod view;

use chrono::{DateTime, SubsecRound, Utc};
use serde::{Deserialize, Serialize};

pub(crate) use self::view::StatusView;
use crate::error::Error;
use crate::plan::{Hold, HoldSubject};
use crate::report::Report;
use crate::state::Stored;

/// Of a hold's changes, so many are kept as text.
const CHANGES_KEPT: usize = 20;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Status {
    pub last_run: Option<LastRun>,
    /// The last run after which nothing was failing.
    pub last_success: Option<DateTime<Utc>>,
    pub holds: Vec<OpenHold>,
    pub failures: Vec<Failure>,
}

impl Stored for Status {
    const FILE: &str = "status.json";
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct LastRun {
    /// `None` if it failed before it had a plan.
    pub run: Option<String>,
    pub time: DateTime<Utc>,
    /// Whether it covered the whole site.
    pub full: bool,
    pub summary: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct OpenHold {
    pub subject: HoldSubject,
    pub held_removals: usize,
    #[serde(flatten)]
    pub shown: ShownHold,
}

/// These field names are public, in the JSON of `status` and of the webhook.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ShownHold {
    pub id: String,
    pub reason: String,
    /// It stays the same while the hold grows or shrinks.
    pub since: DateTime<Utc>,
    pub approve: String,
    pub changes: Vec<String>,
    /// How many are left out of `changes`.
    pub more_changes: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Failure {
    /// `None` if it is not about one usergroup.
    pub usergroup: Option<String>,
    /// `None` if it is not about one account.
    pub login: Option<String>,
    pub error: String,
    pub since: DateTime<Utc>,
}

impl Failure {
    /// With its subject.
    pub(crate) fn text(&self) -> String {
        match (&self.usergroup, &self.login) {
            (Some(name), _) => format!("{name}: {}", self.error),
            (_, Some(login)) => format!("the account {login}: {}", self.error),
            _ => self.error.clone(),
        }
    }
}

impl ShownHold {
    /// What is held, and how to let it through.
    pub(crate) fn lines(&self) -> Vec<String> {
        let mut lines = self.changes.clone();
        if self.more_changes > 0 {
            lines.push(format!(
                "and {} more; `foreman-ldap-sync plan` shows all",
                self.more_changes
            ));
        }
        lines.push(format!("to go ahead: {}", self.approve));
        lines
    }
}

impl Status {
    pub(crate) fn note_run(&mut self, result: Result<&Report, &Error>, now: DateTime<Utc>) {
        let now = now.trunc_subsecs(0);
        self.last_run = Some(LastRun {
            run: result.ok().and_then(|report| report.run.clone()),
            time: now,
            full: result.is_ok_and(|report| report.is_full),
            summary: result
                .map_or_else(|_| "it failed before it had a plan".into(), Report::headline),
        });
        self.note_failures(result, now);
        if let Ok(report) = result {
            self.note_holds(report, now);
        }
        if self.failures.is_empty() {
            self.last_success = Some(now);
        }
    }

    fn note_failures(&mut self, result: Result<&Report, &Error>, now: DateTime<Utc>) {
        let mut new: Vec<Failure> = Vec::new();
        let mut add = |usergroup: Option<String>, login: Option<String>, error: String| {
            let earlier = self
                .failures
                .iter()
                .filter(|old| (&old.usergroup, &old.login) == (&usergroup, &login));
            new.push(Failure {
                since: earlier.map(|old| old.since).min().unwrap_or(now),
                usergroup,
                login,
                error,
            });
        };
        match result {
            Err(error) => add(None, None, error.to_string()),
            Ok(Report { plan, .. }) => {
                for (name, error) in plan
                    .usergroups
                    .iter()
                    .filter_map(|group| Some((&group.name, group.error.clone()?)))
                {
                    add(Some(name.clone()), None, error);
                }
                for (change, error) in plan
                    .accounts
                    .iter()
                    .filter_map(|account| Some((&account.change, account.error.clone()?)))
                {
                    add(None, Some(change.login.to_string()), error);
                }
                for error in &plan.errors {
                    add(None, None, error.clone());
                }
            }
        }
        let is_replaced = |old: &Failure| {
            let was_planned = |report: &Report| {
                report
                    .plan
                    .usergroups
                    .iter()
                    .any(|group| Some(&group.name) == old.usergroup.as_ref())
            };
            result.is_ok_and(|report| report.is_full || was_planned(report))
                || new
                    .iter()
                    .any(|new| (&old.usergroup, &old.login) == (&new.usergroup, &new.login))
        };
        self.failures.retain(|old| !is_replaced(old));
        self.failures.extend(new);
    }

    fn note_holds(&mut self, report: &Report, now: DateTime<Utc>) {
        let (plan, mut earlier) = (&report.plan, std::mem::take(&mut self.holds));
        let stands = |hold: &OpenHold| {
            plan.standing
                .iter()
                .flatten()
                .any(|standing| standing.subject == hold.subject && !standing.is_under_another)
        };
        earlier.retain(|hold| {
            stands(hold) && !plan.approved.iter().any(|approved| approved.id == hold.shown.id)
        });
        let lines = if plan.holds.is_empty() { Vec::new() } else { report.lines() };
        for Hold { id, reason, subject } in &plan.holds {
            let known = earlier.iter().position(|hold| hold.subject == *subject);
            if known.is_some() && subject.is_site_wide() && !report.is_full {
                // This run has seen only a part of that hold.
                continue;
            }
            let held = || lines.iter().filter(|line| line.state.hold() == Some(id));
            let shown = ShownHold {
                id: id.clone(),
                reason: reason.clone(),
                since: known.map_or(now, |at| earlier.remove(at).shown.since),
                approve: report.approval(id),
                changes: held().take(CHANGES_KEPT).map(|line| line.text.clone()).collect(),
                more_changes: held().skip(CHANGES_KEPT).count(),
            };
            self.holds.push(OpenHold {
                subject: subject.clone(),
                held_removals: held().filter(|line| line.is_removal).count(),
                shown,
            });
        }
        self.holds.extend(earlier);
        self.holds.sort_by_key(|hold| hold.shown.since);
    }
}
