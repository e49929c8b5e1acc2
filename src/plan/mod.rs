//! Decides what should change. A pure function of what was read: no I/O, no clock, no async.

mod accounts;
mod admins;
mod change;
mod holds;
mod ledger;
mod mirror;
mod rule;
mod step;

pub(crate) use accounts::spare;
pub(crate) use admins::mark as mark_admins;
pub(crate) use change::{
    AccountAction, AccountChange, Change, Lifecycle, MirrorSetup, Plan, PlanError, State, Status,
    UsergroupPlan,
};
pub(crate) use holds::{
    HoldSubject, Holds, LastMembers, Listed, ShownHold, approve_all_command, approve_command,
};
pub(crate) use ledger::{Ledger, Mirrored, Stage};
pub(crate) use mirror::{prunable, prune};
pub(crate) use rule::why_out;
pub(crate) use step::Step;

use std::collections::BTreeSet;
use std::path::Path;

use chrono::{DateTime, Utc};

use crate::config::{Accounts, Limits, Mirror, Usergroups};
use crate::model::{Readings, Snapshot, UserId, UsergroupId};

#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub snapshot: &'a Snapshot,
    pub readings: &'a Readings,
    pub ledger: &'a Ledger,
    pub last_members: &'a LastMembers,
    /// The usergroups on which a write of an earlier run may still be running.
    pub unanswered_writes: &'a BTreeSet<UsergroupId>,
    /// The config file. It tells our holds from those of another config with the same state.
    pub config: &'a Path,
    pub usergroups: &'a Usergroups,
    pub limits: &'a Limits,
    pub accounts: Accounts,
    pub mirrors: &'a [Mirror],
    /// If there are any, only the usergroups with these names are planned.
    pub only: &'a [String],
    /// The ids of the holds that a person has approved.
    pub approved: &'a [String],
    /// The accounts to disable or enable, if the directory says so.
    pub checked: &'a BTreeSet<UserId>,
    pub now: DateTime<Utc>,
}

impl Inputs<'_> {
    fn is_full(&self) -> bool {
        self.only.is_empty() && self.snapshot.extent.is_whole_site()
    }

    /// The run has read a part of the site, and must decide as a full run would. One that a person
    /// has narrowed with `--usergroup` is judged by its own changes.
    fn judges_for_the_site(&self) -> bool {
        self.only.is_empty() && !self.snapshot.extent.is_whole_site()
    }

    fn selects(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|only| only == name)
    }
}

pub(crate) fn plan(inputs: Inputs<'_>) -> Plan {
    let rule = rule::Rule::new(inputs);
    let mut plan = Plan::default();
    // Only the whole site shows which names are free.
    let is_whole_site = inputs.snapshot.extent.is_whole_site();
    let mut drafts =
        if is_whole_site { mirror::create(inputs, &rule, &mut plan) } else { Vec::new() };
    let being_made: Vec<_> = drafts.iter().filter_map(|draft| draft.plan.id).collect();
    let managed = inputs
        .snapshot
        .managed()
        .filter(|group| inputs.selects(&group.name) && !being_made.contains(&group.id));
    drafts.extend(managed.map(|usergroup| rule.apply_to(usergroup)));
    drafts.sort_by(|a, b| a.plan.name.cmp(&b.plan.name));

    accounts::create(inputs, &mut drafts, &mut plan);
    plan.usergroups = drafts.into_iter().map(|draft| draft.plan).collect();
    for usergroup in &plan.usergroups {
        for Change { login, reason, .. } in &usergroup.kept {
            plan.notes.push(format!("{login} stays in {}: {reason}", usergroup.name));
        }
    }
    mirror::point_to_prune(inputs, &mut plan);
    accounts::disable(inputs, &mut plan);
    admins::mark(inputs.snapshot, &mut plan);
    plan.next_holds = Some(holds::review(inputs, &mut plan));
    plan
}

#[cfg(test)]
mod tests;
