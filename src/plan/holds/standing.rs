//! Holds that earlier runs left, and what they mean for this run.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{HoldSubject, window_start};
use crate::model::UsergroupId;
use crate::plan::{AccountAction, Hold, Inputs, Plan, UsergroupPlan};

/// A hold that nobody has approved, and that no run has found to be over.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct StandingHold {
    pub subject: HoldSubject,
    /// Where the window began when the hold did.
    pub window_start: DateTime<Utc>,
    /// The usergroups that have changes under it.
    pub usergroups: BTreeSet<UsergroupId>,
    /// Its changes wait under a wider hold for now. It keeps its window for when that one ends.
    #[serde(default)]
    pub is_under_another: bool,
}

/// The holds that stand after this plan: its own, and the earlier ones that it could not judge.
pub(super) fn after(inputs: Inputs<'_>, plan: &Plan) -> Vec<StandingHold> {
    let own = plan.holds.iter().map(|hold: &Hold| {
        let covered = plan.usergroups.iter().filter(|usergroup| usergroup.is_under(hold));
        StandingHold {
            subject: hold.subject.clone(),
            window_start: window_start(inputs, &hold.subject).min(inputs.now),
            usergroups: covered.filter_map(|usergroup| usergroup.id).collect(),
            is_under_another: false,
        }
    });
    let mut standing: Vec<StandingHold> = own.collect();
    for earlier in &inputs.ledger.standing {
        let unread = earlier.usergroups.iter().copied().filter(|id| !has_read(inputs, plan, *id));
        match standing.iter_mut().find(|hold| hold.subject == earlier.subject) {
            Some(hold) => hold.usergroups.extend(unread),
            None if is_approved(inputs, plan, &earlier.subject) => {}
            None if unread.count() > 0 || !has_judged(inputs, plan, earlier) => {
                standing.push(earlier.clone())
            }
            None if is_under_another(plan, &earlier.subject) => {
                standing.push(StandingHold { is_under_another: true, ..earlier.clone() })
            }
            None => {}
        }
    }
    standing
}

/// A usergroup that a full run does not plan is no longer managed, so nothing waits on it.
fn has_read(inputs: Inputs<'_>, plan: &Plan, id: UsergroupId) -> bool {
    match plan.usergroups.iter().find(|usergroup| usergroup.id == Some(id)) {
        Some(usergroup) => usergroup.error.is_none(),
        None => inputs.is_full(),
    }
}

/// A run over a part of the site can approve only that part of a wider hold.
fn is_approved(inputs: Inputs<'_>, plan: &Plan, subject: &HoldSubject) -> bool {
    (inputs.is_full() || !subject.is_site_wide())
        && plan.approved.iter().any(|hold| hold.subject == *subject)
}

fn is_under_another(plan: &Plan, subject: &HoldSubject) -> bool {
    plan.usergroups.iter().any(|usergroup| {
        let changes = match *subject {
            HoldSubject::Removals(id) if usergroup.id == Some(id) => &usergroup.remove,
            HoldSubject::NewMembers(id) if usergroup.id == Some(id) => &usergroup.add,
            _ => return false,
        };
        changes.iter().any(|change| change.state.hold().is_some())
    })
}

/// Whether this plan would have the hold, if there were still a reason for it.
fn has_judged(inputs: Inputs<'_>, plan: &Plan, hold: &StandingHold) -> bool {
    let Inputs { snapshot, readings, accounts, .. } = inputs;
    match &hold.subject {
        HoldSubject::Removals(_) | HoldSubject::NewMembers(_) => true,
        HoldSubject::Enabling(user) if plan.accounts_checked.contains(user) => true,
        _ if !inputs.is_full() => false,
        HoldSubject::Enabling(user) => !accounts.disable || !snapshot.accounts.contains_key(user),
        HoldSubject::Disabling(source) => {
            let has_accounts = snapshot.accounts.values().any(|account| account.source == *source);
            !accounts.disable || !has_accounts || plan.sources_checked.contains(source)
        }
        // Its usergroups say whether it could be read. One that has none goes by the sources.
        _ => {
            !hold.usergroups.is_empty()
                || plan.errors.is_empty() && readings.0.values().all(Result::is_ok)
        }
    }
}

/// Whether this plan for a part of the site could differ from a full run's. That is so wherever a
/// hold may also cover changes outside that part.
pub(super) fn needs_full_run(inputs: Inputs<'_>, plan: &Plan) -> bool {
    let removes = plan.usergroups.iter().any(|usergroup| !usergroup.remove.is_empty());
    let mut additions = plan.usergroups.iter().flat_map(|usergroup| &usergroup.add);
    let grants_across_the_site =
        additions.any(|change| change.changes_admin || change.id.is_none());

    let bears_on_this_plan = |hold: &StandingHold| {
        let is_covered = |usergroup: &UsergroupPlan| {
            usergroup.id.is_some_and(|id| hold.usergroups.contains(&id))
        };
        let would_grow = match hold.subject {
            HoldSubject::AllRemovals => removes,
            HoldSubject::NewMembers(_)
            | HoldSubject::FirstMembers(_)
            | HoldSubject::NewAdmins
            | HoldSubject::NewAccounts
            | HoldSubject::NewUsergroups => grants_across_the_site,
            HoldSubject::Disabling(source) => plan.accounts.iter().any(|account| {
                account.source == source && account.action == AccountAction::Disable
            }),
            HoldSubject::Removals(_) | HoldSubject::Enabling(_) | HoldSubject::Undone(_) => false,
        };
        would_grow || hold.subject.is_site_wide() && plan.usergroups.iter().any(is_covered)
    };
    plan.holds.iter().any(|hold| hold.subject.is_site_wide())
        || inputs.ledger.standing.iter().any(bears_on_this_plan)
}
