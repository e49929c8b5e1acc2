//! What a command has to say, as text for a person or JSON for a program, from one value.

mod explain;
mod history;
mod idle;
mod json;
mod page;
mod text;

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

pub(crate) use explain::Explanation;
pub(crate) use history::History;
pub(crate) use page::{Page, Tone};

use crate::model::{Reading, Readings, Snapshot, SourceId};
use crate::plan::{AccountAction, Change, Lifecycle, Plan, State, Status, approve_command};
use crate::text::{count, shell_word};

/// The version of every JSON document that a command prints.
pub(crate) const FORMAT: u32 = 1;

/// Something that a command prints.
pub(crate) trait Printable {
    fn text(&self, detail: Detail) -> Page;
    fn json(&self) -> impl Serialize;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// Only what needs attention.
    Quiet,
    Normal,
    Verbose,
}

/// A plan, and what became of it if it was carried out.
pub(crate) struct Report {
    /// `None` if nothing was to be written.
    pub run: Option<String>,
    pub plan: Plan,
    /// Whether the run covered the whole site. If not, it says nothing about any usergroup that is
    /// not in its plan.
    pub is_full: bool,
    /// Each source that was asked, and whether every question was answered.
    pub sources: BTreeMap<String, bool>,
    /// Those of them that gave no answer at all.
    pub sources_down: BTreeSet<String>,
    source_names: BTreeMap<SourceId, String>,
    only: Vec<String>,
    ignored: usize,
}

/// For a plan, what would be done; for a run, what was done.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Summary {
    pub add: usize,
    pub remove: usize,
    pub held: usize,
    pub held_removals: usize,
    pub failed: usize,
    pub in_step: usize,
    pub without_account: usize,
    /// Accounts of another realm, or under `ignore`.
    pub ignored: usize,
    pub create_usergroups: usize,
    pub delete_usergroups: usize,
    pub create_accounts: usize,
    pub disable_accounts: usize,
    pub enable_accounts: usize,
}

impl Summary {
    /// The changes to whole usergroups and accounts that there are: how many, of what, and the verb.
    fn others(&self) -> impl Iterator<Item = (usize, &'static str, &'static str)> {
        let others = [
            (self.create_usergroups, "usergroup", "create"),
            (self.delete_usergroups, "usergroup", "delete"),
            (self.create_accounts, "account", "create"),
            (self.disable_accounts, "account", "disable"),
            (self.enable_accounts, "account", "enable"),
        ];
        others.into_iter().filter(|(n, ..)| *n > 0)
    }
}

impl Report {
    pub(crate) fn new(
        run: Option<String>,
        mut plan: Plan,
        snapshot: &Snapshot,
        readings: &Readings,
        only: &[String],
    ) -> Self {
        if plan.usergroups.is_empty() {
            plan.notes.extend(idle::why_nothing_is_managed(snapshot));
        }
        let sources = readings.0.iter().filter_map(|(id, reading)| {
            Some((snapshot.sources.get(id)?.clone(), reading.as_ref().is_ok_and(Reading::is_sound)))
        });
        let down = readings.0.iter().filter(|(_, reading)| reading.is_err());
        Self {
            run,
            plan,
            is_full: only.is_empty() && snapshot.extent.is_whole_site(),
            ignored: snapshot.left_alone.len(),
            sources: sources.collect(),
            sources_down: down.filter_map(|(id, _)| snapshot.sources.get(id).cloned()).collect(),
            source_names: snapshot.sources.clone(),
            only: only.to_vec(),
        }
    }

    fn counts(&self, state: &State) -> bool {
        if self.run.is_some() { *state == State::Done } else { state.is_due() }
    }

    pub(crate) fn summary(&self) -> Summary {
        let Plan { usergroups, accounts, errors, without_account, .. } = &self.plan;
        let counted =
            |changes: &[Change]| changes.iter().filter(|change| self.counts(&change.state)).count();
        let held = |changes: &[Change]| {
            changes.iter().filter(|change| change.state.hold().is_some()).count()
        };
        let mut summary = Summary {
            failed: errors.len(),
            without_account: *without_account,
            ignored: self.ignored,
            ..Summary::default()
        };
        for usergroup in usergroups {
            summary.add += counted(&usergroup.add);
            summary.remove += counted(&usergroup.remove);
            summary.held += held(&usergroup.add) + held(&usergroup.remove);
            let creation = usergroup.lifecycle.as_ref().and_then(|(_, state)| state.hold());
            summary.held += usize::from(creation.is_some());
            summary.held_removals += held(&usergroup.remove);
            summary.failed += usize::from(usergroup.status() == Status::Failed);
            summary.in_step += usize::from(usergroup.status() == Status::InStep);
            match usergroup.lifecycle.as_ref().filter(|(_, state)| self.counts(state)) {
                Some((Lifecycle::Create(_), _)) => summary.create_usergroups += 1,
                Some((Lifecycle::Delete, _)) => summary.delete_usergroups += 1,
                None => {}
            }
        }
        for account in accounts {
            summary.held += usize::from(account.change.state.hold().is_some());
            summary.failed += usize::from(account.error.is_some());
            *match account.action {
                AccountAction::Create(_) => &mut summary.create_accounts,
                AccountAction::Disable => &mut summary.disable_accounts,
                AccountAction::Enable => &mut summary.enable_accounts,
            } += usize::from(self.counts(&account.change.state));
        }
        summary
    }

    /// `1 to add, 1 to remove, 9 held; 498 usergroups in step`
    pub(crate) fn headline(&self) -> String {
        let summary = self.summary();
        let tense = |verb: &str| match self.run {
            Some(_) => format!("{}ed", verb.trim_end_matches('e')),
            None => format!("to {verb}"),
        };
        let mut parts = vec![
            format!("{} {}", summary.add, tense("add")),
            format!("{} {}", summary.remove, tense("remove")),
        ];
        parts.extend(
            summary.others().map(|(n, noun, verb)| format!("{} {}", count(n, noun), tense(verb))),
        );
        let troubles = [(summary.held, "held"), (summary.failed, "failed")];
        parts
            .extend(troubles.iter().filter(|(n, _)| *n > 0).map(|(n, word)| format!("{n} {word}")));
        format!("{}; {} in step", parts.join(", "), count(summary.in_step, "usergroup"))
    }

    pub(crate) fn has_failures(&self) -> bool {
        self.summary().failed > 0
    }

    pub(crate) fn has_drift(&self) -> bool {
        !self.plan.accounts.is_empty()
            || self.plan.usergroups.iter().any(|group| group.status() != Status::InStep)
    }

    /// The command that approves a hold. It keeps any `--usergroup`, and so covers only what was shown.
    pub(crate) fn approval(&self, hold: &str) -> String {
        let only = self.only.iter().map(|name| format!(" --usergroup={}", shell_word(name)));
        approve_command([hold]) + &only.collect::<String>()
    }
}

impl Printable for Report {
    fn text(&self, detail: Detail) -> Page {
        text::render(self, detail)
    }

    fn json(&self) -> impl Serialize {
        json::ReportJson::of(self)
    }
}
