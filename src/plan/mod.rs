//! Decides what should change. A pure function of what was read: no I/O, no clock, no async.

mod accounts;
mod change;
mod holds;
mod ledger;
mod mirror;
mod rule;
mod subject;

pub(crate) use accounts::spare;
pub(crate) use change::{
    AccountAction, AccountChange, Change, Hold, Lifecycle, Plan, Setup, State, Status, Step,
    UsergroupPlan,
};
pub(crate) use ledger::{Ledger, Mirrored, Stage};
pub(crate) use mirror::{prunable, prune};
pub(crate) use rule::why_out;
pub(crate) use subject::HoldSubject;

use crate::config::{Accounts, Limits, Mirror, Usergroups};
use crate::model::{Readings, Snapshot};

#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub snapshot: &'a Snapshot,
    pub readings: &'a Readings,
    pub ledger: &'a Ledger,
    pub usergroups: &'a Usergroups,
    pub limits: &'a Limits,
    pub accounts: Accounts,
    pub mirrors: &'a [Mirror],
    /// If there are any, only the usergroups with these names are planned.
    pub only: &'a [String],
    /// The ids of the holds that a person has approved.
    pub approved: &'a [String],
}

impl Inputs<'_> {
    fn selects(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|only| only == name)
    }
}

pub(crate) fn plan(inputs: Inputs<'_>) -> Plan {
    let rule = rule::Rule::new(inputs);
    let mut plan = Plan::default();
    let mut drafts = mirror::create(inputs, &rule, &mut plan);
    let being_made: Vec<_> = drafts.iter().filter_map(|draft| draft.plan.id).collect();
    let managed = inputs
        .snapshot
        .managed()
        .filter(|group| inputs.selects(&group.name) && !being_made.contains(&group.id));
    drafts.extend(managed.map(|usergroup| rule.apply_to(usergroup)));
    drafts.sort_by(|a, b| a.plan.name.cmp(&b.plan.name));

    accounts::create(inputs, &mut drafts, &mut plan);
    plan.usergroups = drafts.into_iter().map(|draft| draft.plan).collect();
    mirror::point_to_prune(inputs, &mut plan);
    accounts::disable(inputs, &mut plan);
    holds::apply(inputs, &mut plan);
    plan
}

#[cfg(test)]
mod tests;
