//! The last run, and what is failing. A run over a part of the site replaces only what it has read.

use std::collections::BTreeSet;

use chrono::{DateTime, SubsecRound, Utc};
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::plan::Plan;
use crate::report::Report;
use crate::stored::Stored;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct RunLog {
    pub last_run: Option<LastRun>,
    /// The last run after which nothing was failing.
    pub last_success: Option<DateTime<Utc>>,
    pub failures: Vec<Failure>,
}

/// Format 1 also had the holds, which the ledger takes from it.
impl Stored for RunLog {
    const FILE: &str = "status.json";
    const FORMAT: u32 = 2;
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

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Failure {
    /// `None` if it is not about one usergroup.
    pub usergroup: Option<String>,
    /// `None` if it is not about one account.
    pub login: Option<String>,
    pub error: String,
    pub since: DateTime<Utc>,
    /// What else fails with it, such as a source or a person.
    #[serde(default)]
    pub parts: BTreeSet<String>,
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

    /// A name for each thing that fails. Unlike the error's text, it stays the same from run to run.
    pub(crate) fn names(&self) -> impl Iterator<Item = String> {
        let subject = match (&self.usergroup, &self.login) {
            (Some(name), _) => format!("usergroup {name}"),
            (_, Some(login)) => format!("account {login}"),
            _ => "run".into(),
        };
        self.parts.iter().cloned().chain([subject])
    }

    fn has_subject_of(&self, other: &Self) -> bool {
        (&self.usergroup, &self.login) == (&other.usergroup, &other.login)
    }
}

impl RunLog {
    pub(crate) fn note_run(&mut self, result: Result<&Report, &Error>, now: DateTime<Utc>) {
        let now = now.trunc_subsecs(0);
        self.last_run = Some(LastRun {
            run: result.ok().and_then(|report| report.run.clone()),
            time: now,
            full: result.is_ok_and(|report| report.is_full),
            summary: result
                .map_or_else(|_| "it failed before it had a plan".into(), Report::headline),
        });
        match result {
            Ok(report) => {
                let failures = failures_in(&report.plan, &report.sources_down);
                self.note_failures(failures, Some((&report.plan, report.is_full)), now);
            }
            Err(error) => self.note_fault(error.to_string(), now),
        }
    }

    /// Notes a failure that is not about a usergroup or an account.
    pub(crate) fn note_fault(&mut self, error: String, now: DateTime<Utc>) {
        self.note_failures(vec![Failure { error, ..Failure::default() }], None, now);
    }

    /// `read` is the plan of the run, and whether it covers the whole site.
    fn note_failures(
        &mut self,
        mut new: Vec<Failure>,
        read: Option<(&Plan, bool)>,
        now: DateTime<Utc>,
    ) {
        for failure in &mut new {
            let earlier = self.failures.iter().filter(|old| old.has_subject_of(failure));
            failure.since = earlier.map(|old| old.since).min().unwrap_or(now.trunc_subsecs(0));
        }
        self.failures.retain(|old| {
            let was_read = read.is_some_and(|(plan, is_full)| {
                is_full || plan.usergroups.iter().any(|it| Some(&it.name) == old.usergroup.as_ref())
            });
            !was_read && !new.iter().any(|new| new.has_subject_of(old))
        });
        self.failures.extend(new);
        if self.failures.is_empty() {
            self.last_success = Some(now);
        }
    }
}

fn failures_in(plan: &Plan, sources_down: &BTreeSet<String>) -> Vec<Failure> {
    let usergroups = plan.usergroups.iter().filter_map(|usergroup| {
        let sources = usergroup.links.iter().filter(|link| sources_down.contains(&link.source));
        let sources = sources.map(|link| format!("source {}", link.source));
        let people = usergroup.unknown.iter().map(|person| format!("person {}", person.login));
        let unnamed = usergroup.incomplete.iter().map(|_| format!("some of {}", usergroup.name));
        let as_a_whole = usergroup.error.iter().map(|_| format!("all of {}", usergroup.name));
        Some(Failure {
            error: usergroup.failure()?,
            usergroup: Some(usergroup.name.clone()),
            parts: sources.chain(people).chain(unnamed).chain(as_a_whole).collect(),
            ..Failure::default()
        })
    });
    let accounts = plan.accounts.iter().filter_map(|account| {
        let login = Some(account.change.login.to_string());
        Some(Failure { error: account.error.clone()?, login, ..Failure::default() })
    });
    let others = plan.errors.iter().map(|error| Failure {
        parts: error.about.clone(),
        error: error.text.clone(),
        ..Failure::default()
    });
    usergroups.chain(accounts).chain(others).collect()
}
