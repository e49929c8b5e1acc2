//! The holds as a person sees them, in `plan`, in `status`, in the metrics and in a message.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::coverage::{Coverage, Sight};
use super::store::{HeldChange, Hold, HoldSubject, Holds, Number, as_ranges};
use crate::plan::{Inputs, Plan, State, Step};
use crate::text::{count, digest, shell_word};

const CHANGES_SHOWN: usize = 20;

/// These field names are public, in the JSON of `status` and of the webhook.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ShownHold {
    pub id: String,
    pub reason: String,
    /// It stays the same while the hold grows or shrinks.
    pub since: DateTime<Utc>,
    /// Empty if none of its changes can be read now.
    pub approve: String,
    pub changes: Vec<String>,
    /// How many are left out of `changes`.
    pub more_changes: usize,
    /// How many more it holds that cannot be read now. The id does not cover them.
    #[serde(default)]
    pub unreadable: usize,
}

/// A hold with the changes that are shown under it.
pub(crate) struct Listed<'a> {
    pub shown: ShownHold,
    pub(super) hold: &'a Hold,
    /// What its id releases.
    pub(super) due: BTreeMap<Number, &'a HeldChange>,
    unreadable: Vec<&'a HeldChange>,
}

impl Listed<'_> {
    pub(crate) fn subject(&self) -> &HoldSubject {
        &self.hold.subject
    }

    /// It rises whenever the hold gains a change.
    pub(crate) fn newest_change(&self) -> Option<u64> {
        self.due.keys().last().copied()
    }

    #[cfg(test)]
    pub(crate) fn steps(&self) -> BTreeSet<Step> {
        self.due.values().map(|change| change.step.clone()).collect()
    }

    pub(crate) fn removals(&self) -> usize {
        let changes = self.due.values().chain(&self.unreadable);
        match &self.hold.format_1 {
            Some(old) if self.hold.changes.is_empty() => old.held_removals,
            _ => changes.filter(|change| matches!(change.step, Step::Remove { .. })).count(),
        }
    }
}

impl ShownHold {
    pub(crate) fn change_lines(&self) -> impl Iterator<Item = String> {
        let more = format!("and {} more; `foreman-ldap-sync plan` shows all", self.more_changes);
        self.changes.iter().cloned().chain((self.more_changes > 0).then_some(more))
    }

    /// How to let it through, and what keeps a part of it from that.
    pub(crate) fn next_steps(&self, command: &str) -> impl Iterator<Item = String> + use<> {
        let unreadable = count(self.unreadable, "held change");
        let unreadable = (self.unreadable > 0)
            .then(|| format!("{unreadable} cannot be read now, and so cannot be approved"));
        let go_ahead = (!self.approve.is_empty()).then(|| format!("to go ahead: {command}"));
        unreadable.into_iter().chain(go_ahead)
    }
}

pub(crate) fn approve_command<'a>(ids: impl IntoIterator<Item = &'a str>) -> String {
    let approvals: String = ids.into_iter().map(|id| format!(" --approve {id}")).collect();
    format!("foreman-ldap-sync sync{approvals}")
}

/// One command for several holds. It leaves out those that need another config file.
pub(crate) fn approve_all_command(holds: &[ShownHold]) -> Option<String> {
    let plain = holds.iter().filter(|hold| hold.approve == approve_command([hold.id.as_str()]));
    let ids: Vec<&str> = plain.map(|hold| hold.id.as_str()).collect();
    (ids.len() > 1).then(|| approve_command(ids))
}

impl Holds {
    /// Each change is under one hold only. `config` is the config file that the reader uses.
    pub(crate) fn shown(&self, config: &Path) -> Vec<Listed<'_>> {
        let mut listed: Vec<Listed<'_>> = Vec::new();
        let mut shown_under: BTreeMap<Number, usize> = BTreeMap::new();
        for hold in &self.holds {
            let wider = hold.changes.iter().filter_map(|number| shown_under.get(number));
            for &at in BTreeSet::from_iter(wider) {
                // A hold on all removals may cover hundreds. Their reasons are notes in the plan.
                if !matches!(hold.subject, HoldSubject::AllRemovals | HoldSubject::Removals(_)) {
                    listed[at].shown.reason += &format!(", and {}", hold.reason);
                }
            }
            let own = hold.changes.iter().filter(|number| !shown_under.contains_key(number));
            let own: Vec<Number> = own.copied().collect();
            if let Some(hold) = self.list(hold, &own, config) {
                shown_under.extend(own.into_iter().map(|number| (number, listed.len())));
                listed.push(hold);
            }
        }
        listed
    }

    fn list<'a>(&'a self, hold: &'a Hold, own: &[Number], config: &Path) -> Option<Listed<'a>> {
        let with_sight = |sight: Sight| -> BTreeMap<Number, &HeldChange> {
            let changes =
                own.iter().filter_map(|number| Some((*number, self.changes.get(number)?)));
            changes.filter(|(_, change)| change.sight == sight).collect()
        };
        let (due, unreadable) = (with_sight(Sight::Read), with_sight(Sight::Unreadable));
        let shown = if due.is_empty() && unreadable.is_empty() {
            hold.format_1.as_ref()?.shown.clone()?
        } else {
            let id = self.id_of(if due.is_empty() { &unreadable } else { &due });
            let other = hold.config.iter().filter(|own| *own != config);
            let option =
                other.map(|own| format!(" --config={}", shell_word(&own.to_string_lossy())));
            let command = approve_command([id.as_str()]) + &option.collect::<String>();
            let changes: Vec<String> =
                due.values().take(CHANGES_SHOWN).map(|change| change.line.clone()).collect();
            ShownHold {
                id,
                reason: hold.reason.clone(),
                since: hold.since,
                approve: if due.is_empty() { String::new() } else { command },
                more_changes: due.len() - changes.len(),
                changes,
                unreadable: unreadable.len(),
            }
        };
        Some(Listed { shown, hold, due, unreadable: unreadable.into_values().collect() })
    }

    /// A digest of exactly these changes, unless they have an id already.
    fn id_of(&self, changes: &BTreeMap<Number, &HeldChange>) -> String {
        let ranges = as_ranges(&changes.keys().copied().collect());
        match self.offers.iter().find(|(_, offered)| **offered == ranges) {
            Some((id, _)) => id.clone(),
            None => {
                let steps: BTreeSet<&Step> = changes.values().map(|change| &change.step).collect();
                digest(steps.into_iter().map(|step| serde_json::json!(step).to_string()))
            }
        }
    }

    /// Marks each held change in the plan, gives the plan the holds that concern it, and keeps
    /// their ids for a later approval.
    pub(super) fn show_in(
        &mut self,
        plan: &mut Plan,
        inputs: Inputs<'_>,
        coverage: &Coverage<'_>,
        lines: &BTreeMap<Step, String>,
    ) {
        let (mut ids, mut offers) = (BTreeMap::new(), Vec::new());
        plan.holds.clear();
        for Listed { shown, hold, due, unreadable } in self.shown(inputs.config) {
            let mut steps = due.values().chain(&unreadable).map(|change| &change.step);
            for step in steps.clone() {
                ids.insert(step.clone(), shown.id.clone());
            }
            if !due.is_empty() {
                offers.push((shown.id.clone(), as_ranges(&due.keys().copied().collect())));
            }
            if hold.is_of(inputs.config) && inputs.is_full()
                || steps.any(|it| lines.contains_key(it) || coverage.sight(it) == Sight::Unreadable)
            {
                plan.holds.push(shown);
            }
        }
        self.offers.extend(offers);
        for (step, state) in plan.steps() {
            if let Some(id) = ids.remove(&step) {
                *state = State::Held(id);
            }
        }
    }

    /// Where a wider hold is shown in its place, a usergroup's own reason becomes a note.
    pub(super) fn note_hidden_reasons(&self, plan: &mut Plan) {
        for hold in &self.holds {
            if let HoldSubject::Removals(id) = hold.subject
                && !plan.holds.iter().any(|shown| shown.reason == hold.reason)
                && let Some(usergroup) = plan.usergroups.iter_mut().find(|it| it.id == Some(id))
            {
                usergroup.notes.insert(0, hold.reason.clone());
            }
        }
    }
}
