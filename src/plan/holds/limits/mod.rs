//! The limits. Each is a function from a [`LimitCase`] to what it objects to.
//!
//! To add one, write that function, list it in [`LIMITS`], and give it a [`HoldSubject`]. Ids,
//! approvals, messages and runs over a part of the site then need nothing more.

mod gains;
mod losses;

use std::collections::BTreeSet;

use super::coverage::Coverage;
use super::store::{Hold, HoldSubject, Holds};
use super::window::Moves;
use crate::model::{UserId, UsergroupId};
use crate::plan::{Change, Inputs, Plan, State, Step};

/// Losses come first, because a removal that goes ahead makes room for an addition.
const LIMITS: [fn(&LimitCase<'_>) -> Vec<Objection>; 8] = [
    losses::of_the_site,
    losses::of_each_usergroup,
    losses::of_accounts,
    gains::new_accounts,
    gains::new_usergroups,
    gains::new_admins,
    gains::new_members,
    gains::enabling,
];

pub(super) struct Objection {
    pub subject: HoldSubject,
    pub reason: String,
    /// The size that a loss was compared with.
    pub size: Option<usize>,
    /// The changes that must wait.
    pub steps: BTreeSet<Step>,
}

/// What a limit may look at.
struct LimitCase<'a> {
    inputs: Inputs<'a>,
    plan: &'a Plan,
    holds: &'a Holds,
    coverage: &'a Coverage<'a>,
    /// What the limits before this one object to.
    held: BTreeSet<Step>,
}

pub(super) fn objections(
    inputs: Inputs<'_>,
    plan: &Plan,
    holds: &Holds,
    coverage: &Coverage<'_>,
) -> Vec<Objection> {
    let (mut case, mut all) =
        (LimitCase { inputs, plan, holds, coverage, held: [].into() }, Vec::new());
    for limit in LIMITS {
        for objection in limit(&case).into_iter().filter(|objection| !objection.steps.is_empty()) {
            let steps = with_what_depends_on_them(objection.steps, plan);
            case.held.extend(steps.iter().cloned());
            all.push(Objection { steps, ..objection });
        }
    }
    all
}

/// A new member needs their account and their usergroup. A new usergroup also needs all of its
/// members, because Foreman adds them by itself when the link is made.
fn with_what_depends_on_them(held: BTreeSet<Step>, plan: &Plan) -> BTreeSet<Step> {
    let accounts = held.iter().filter_map(|step| match step {
        Step::Create { login, .. } => Some(login),
        _ => None,
    });
    let (accounts, mut more): (BTreeSet<_>, Vec<Step>) = (accounts.collect(), Vec::new());
    for usergroup in &plan.usergroups {
        let creation = usergroup.creation().filter(|_| usergroup.link_ids.is_empty());
        let additions = || usergroup.add.iter().map(|change| usergroup.addition(change));
        if creation.is_some() && additions().chain(creation.clone()).any(|it| held.contains(&it)) {
            more.extend(additions().chain(creation));
        }
        let without_account = usergroup.add.iter().filter(|it| accounts.contains(&it.login));
        more.extend(without_account.map(|change| usergroup.addition(change)));
    }
    held.into_iter().chain(more).collect()
}

impl Objection {
    fn new(subject: HoldSubject, reason: String, steps: impl IntoIterator<Item = Step>) -> Self {
        Self { subject, reason, size: None, steps: steps.into_iter().collect() }
    }
}

impl LimitCase<'_> {
    fn standing(&self, subject: &HoldSubject) -> Option<&Hold> {
        let mut holds = self.holds.holds.iter().filter(|hold| hold.subject == *subject);
        holds.find(|hold| hold.is_of(self.inputs.config) && self.holds.is_open(hold))
    }

    /// The earlier changes that count for this subject.
    fn earlier(&self, subject: &HoldSubject) -> Moves {
        let Some(window) = self.inputs.limits.window() else { return Moves::default() };
        self.holds.window.moves(subject, self.inputs.now - window, self.standing(subject))
    }

    /// Whether the user was in the usergroup after the last run. Only a window looks back.
    fn was_member(&self, usergroup: UsergroupId, user: UserId) -> Option<bool> {
        self.inputs.limits.window().and(self.inputs.last_members.has(usergroup, user))
    }
}

/// Those that are neither approved nor waiting for an approval in any case.
fn undecided(changes: &[Change]) -> impl Iterator<Item = &Change> {
    changes.iter().filter(|change| change.state == State::Planned)
}

/// The end of a reason, if changes of earlier runs count towards it.
fn counting(earlier: usize, done: &str) -> String {
    match earlier {
        0 => String::new(),
        _ => format!(", counting {earlier} that earlier runs {done} within the window"),
    }
}
