//! The store of holds, as it is kept in the ledger.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use chrono::{DateTime, SubsecRound, Utc};
use serde::{Deserialize, Serialize};

use super::coverage::Sight;
use super::format_1::OldHold;
use super::window::Window;
use crate::model::{Snapshot, SourceId, UserId, UsergroupId};
use crate::plan::{Plan, State, Step};

/// Each change gets the next number when it is first held.
pub(super) type Number = u64;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holds {
    /// In the order of their subjects. A change can be under several.
    pub(super) holds: Vec<Hold>,
    /// The changes that are held, and those that are approved and not made yet.
    pub(super) changes: BTreeMap<Number, HeldChange>,
    /// Each id that a sync has shown, with the changes that it stood for.
    pub(super) offers: BTreeMap<String, Vec<Range<Number>>>,
    pub(super) next_number: Number,
    pub(crate) window: Window,
}

/// What a hold is about. A change that several holds cover is shown under the first in this order.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(tag = "kind", content = "of", rename_all = "snake_case")]
pub(crate) enum HoldSubject {
    /// What `undo` took back from this run.
    Undone(String),
    NewAccounts,
    NewUsergroups,
    NewAdmins,
    /// The additions to one usergroup.
    NewMembers(UsergroupId),
    /// The first members of the usergroup that a mirror would create under this name.
    FirstMembers(String),
    /// All removals, because together they are too many for the site.
    AllRemovals,
    /// The removals from one usergroup.
    Removals(UsergroupId),
    /// Disabling the accounts of one source.
    Disabling(SourceId),
    /// Enabling an account whose login may belong to someone else now.
    Enabling(UserId),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Hold {
    pub subject: HoldSubject,
    /// The config file whose limits hold it. `None` until a sync has found one of its changes due.
    pub config: Option<PathBuf>,
    pub reason: String,
    pub since: DateTime<Utc>,
    /// What the window counted when the hold began goes on counting. Otherwise waiting would do
    /// the same as approving.
    pub window_start: DateTime<Utc>,
    /// The size that the loss was compared with. Additions go on during a hold, and must not make
    /// the loss look smaller.
    pub size: Option<usize>,
    pub changes: BTreeSet<Number>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub format_1: Option<OldHold>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct HeldChange {
    pub step: Step,
    /// `remove kai from ops-team: not in ops`
    pub line: String,
    /// As the last run that looked for it found it. If it was read, it was due.
    pub sight: Sight,
    pub approval: Approval,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Approval {
    /// It goes ahead without one if the limits allow it.
    None,
    /// It waits whatever the limits say.
    Required,
    Given,
}

impl HoldSubject {
    /// Whether its limit adds up changes from all over the site.
    pub(super) fn is_site_wide(&self) -> bool {
        use HoldSubject::{AllRemovals, Disabling, NewAccounts, NewAdmins, NewUsergroups};
        matches!(self, NewAccounts | NewUsergroups | NewAdmins | AllRemovals | Disabling(_))
    }

    /// For a site-wide subject: whether its limit counts changes such as this one.
    pub(super) fn could_cover(&self, step: &Step, snapshot: &Snapshot) -> bool {
        match (self, step) {
            (Self::NewAdmins, Step::Add { usergroup, .. }) => snapshot.grants_admin(*usergroup),
            (Self::Disabling(own), Step::Disable { source, .. }) => own == source,
            (Self::AllRemovals, Step::Remove { .. })
            | (Self::NewUsergroups, Step::Mirror { .. })
            | (Self::NewAccounts | Self::NewAdmins, Step::Create { .. }) => true,
            _ => false,
        }
    }
}

impl Hold {
    pub(super) fn new(subject: HoldSubject, now: DateTime<Utc>) -> Self {
        Self {
            subject,
            config: None,
            reason: String::new(),
            since: now.trunc_subsecs(0),
            window_start: now,
            size: None,
            changes: BTreeSet::new(),
            format_1: None,
        }
    }

    pub(super) fn is_of(&self, config: &Path) -> bool {
        self.config.as_ref().is_none_or(|own| own == config)
    }
}

impl Holds {
    pub(super) fn changes_of(&self, hold: &Hold) -> impl Iterator<Item = &HeldChange> {
        hold.changes.iter().filter_map(|number| self.changes.get(number))
    }

    /// Whether it has a change that could be approved. If not, it counts against nobody.
    pub(super) fn is_open(&self, hold: &Hold) -> bool {
        hold.format_1.is_some() || self.changes_of(hold).any(|change| change.sight == Sight::Read)
    }

    /// The numbers of these changes, which are due and must wait.
    pub(super) fn take_in(
        &mut self,
        changes: impl Iterator<Item = (Step, String)>,
    ) -> BTreeMap<Step, Number> {
        let known: BTreeMap<&Step, Number> =
            self.changes.iter().map(|(number, change)| (&change.step, *number)).collect();
        let changes: Vec<(Option<Number>, Step, String)> =
            changes.map(|(step, line)| (known.get(&step).copied(), step, line)).collect();
        let mut numbers = BTreeMap::new();
        for (number, step, line) in changes {
            let number = number.unwrap_or(self.next_number);
            self.next_number = self.next_number.max(number.saturating_add(1));
            let earlier = self.changes.get(&number).map(|change| change.approval);
            let approval = earlier.filter(|it| *it == Approval::Required).unwrap_or(Approval::None);
            numbers.insert(step.clone(), number);
            self.changes.insert(number, HeldChange { step, line, sight: Sight::Read, approval });
        }
        numbers
    }

    /// Holds what `undo` takes back from a run. It shows once a sync has found it due.
    pub(crate) fn note_undo(&mut self, run: &str, steps: Vec<Step>, now: DateTime<Utc>) {
        let numbers = self.take_in(steps.into_iter().map(|step| (step, String::new())));
        for number in numbers.values() {
            self.changes.entry(*number).and_modify(|change| {
                (change.sight, change.approval) = (Sight::NotManaged, Approval::Required);
            });
        }
        let subject = HoldSubject::Undone(run.into());
        match self.holds.iter_mut().find(|hold| hold.subject == subject) {
            Some(hold) => hold.changes.extend(numbers.into_values()),
            None => self.holds.push(Hold {
                reason: format!("taken back by `undo {run}`"),
                changes: numbers.into_values().collect(),
                ..Hold::new(subject, now)
            }),
        }
    }

    /// A hold whose config file is gone belongs to the next config that finds its changes due.
    pub(crate) fn forget_configs(&mut self, is_gone: impl Fn(&Path) -> bool) {
        self.holds.iter_mut().for_each(|hold| _ = hold.config.take_if(|config| is_gone(config)));
    }

    /// Forgets the approved changes that have been made.
    pub(crate) fn note_made(&mut self, plan: &mut Plan) {
        let done = plan.steps().filter(|(_, state)| **state == State::Done);
        let done: BTreeSet<Step> = done.map(|(step, _)| step).collect();
        self.changes
            .retain(|_, change| change.approval != Approval::Given || !done.contains(&change.step));
        self.tidy();
    }

    /// Drops the holds that have no change, and what belonged only to them.
    pub(super) fn tidy(&mut self) {
        self.holds.retain(|hold| !hold.changes.is_empty() || hold.format_1.is_some());
        self.holds.sort_by(|a, b| a.subject.cmp(&b.subject));
        let held: BTreeSet<&Number> = self.holds.iter().flat_map(|hold| &hold.changes).collect();
        self.changes
            .retain(|number, change| held.contains(number) || change.approval == Approval::Given);
        self.offers.retain(|_, ranges| {
            self.changes.keys().any(|number| ranges.iter().any(|range| range.contains(number)))
        });
    }

    pub(super) fn offered_as(&self, id: &str) -> Vec<Number> {
        let ranges = self.offers.get(&id.to_ascii_lowercase()).map_or(&[][..], Vec::as_slice);
        let is_offered = |number: &Number| ranges.iter().any(|range| range.contains(number));
        self.changes.keys().copied().filter(is_offered).collect()
    }
}

/// The changes of one hold mostly have consecutive numbers, so this is short.
pub(super) fn as_ranges(numbers: &BTreeSet<Number>) -> Vec<Range<Number>> {
    let mut ranges: Vec<Range<Number>> = Vec::new();
    for &number in numbers {
        match ranges.last_mut() {
            Some(last) if last.end == number => last.end = number.saturating_add(1),
            _ => ranges.push(number..number.saturating_add(1)),
        }
    }
    ranges
}
