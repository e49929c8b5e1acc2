//! A plan that takes back one run, as far as Foreman is still as that run left it.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use crate::error::Error;
use crate::model::{Snapshot, UserId, UsergroupId};
use crate::plan::{AccountAction, AccountChange, Change, Plan, Step, UsergroupPlan, spare};
use crate::state::{Event, Kind, Outcome, Recorded, StateDir};

pub(super) fn plan(run: &str, state: &StateDir, snapshot: &Snapshot) -> Result<Plan, Error> {
    let has_begun = Cell::new(false);
    let since_then = state.history(|recorded| {
        has_begun.set(has_begun.get() || recorded.run == run);
        has_begun.get()
    })?;
    if since_then.is_empty() {
        return Err(Error::Usage(format!(
            "the journal has no writes of a run `{run}`; `foreman-ldap-sync history` lists the runs"
        )));
    }
    // A write with an unknown outcome is taken back where Foreman shows that it happened.
    let reason = format!("undo of {run}");
    let effective = since_then
        .iter()
        .filter(|recorded| recorded.outcome != Outcome::Failed && recorded.event.reason != reason);
    let (own, later): (Vec<&Recorded>, Vec<_>) =
        effective.partition(|recorded| recorded.run == run);
    let events = own.into_iter().map(|recorded| &recorded.event);
    let subject = |recorded: &&Recorded| {
        Some(((recorded.event.usergroup_id, recorded.event.user_id?), recorded.run.clone()))
    };
    let mut undo = Undo {
        snapshot,
        reason,
        changed_since: later.iter().filter_map(subject).collect(),
        plan: Plan::default(),
        usergroups: BTreeMap::new(),
        notes: BTreeSet::new(),
    };
    let mut memberships: BTreeMap<(UsergroupId, UserId), &Event> = BTreeMap::new();
    for event in events {
        match event.usergroup_id.zip(event.user_id) {
            // Added and removed again in one run is no change.
            Some(key)
                if memberships.get(&key).is_some_and(|earlier| earlier.action != event.action) =>
            {
                memberships.remove(&key);
            }
            Some(key) => _ = memberships.insert(key, event),
            None => undo.other(event),
        }
    }
    memberships.into_iter().for_each(|((usergroup, _), event)| undo.membership(usergroup, event));

    let Undo { mut plan, usergroups, notes, .. } = undo;
    plan.usergroups = usergroups.into_values().collect();
    plan.notes = notes.into_iter().collect();
    for (Change { login, .. }, why) in spare(snapshot, &mut plan) {
        plan.notes.push(format!("cannot undo the enabling of {login}: {why}"));
    }
    Ok(plan)
}

/// The changes that this plan takes back. A later sync must hold them.
pub(super) fn taken_back(plan: &mut Plan) -> Vec<Step> {
    let original = |(step, _)| match step {
        Step::Add { usergroup, user } => Some(Step::Remove { usergroup, user }),
        Step::Remove { usergroup, user } => Some(Step::Add { usergroup, user }),
        Step::Enable { source, user } => Some(Step::Disable { source, user }),
        Step::Disable { source, user } => Some(Step::Enable { source, user }),
        Step::Create { .. } | Step::Join { .. } | Step::Mirror { .. } => None,
    };
    plan.steps().filter_map(original).collect()
}

struct Undo<'a> {
    snapshot: &'a Snapshot,
    reason: String,
    /// The last run that has changed each membership or account again.
    changed_since: BTreeMap<(Option<UsergroupId>, UserId), String>,
    plan: Plan,
    usergroups: BTreeMap<&'a str, UsergroupPlan>,
    notes: BTreeSet<String>,
}

impl Undo<'_> {
    fn membership(&mut self, id: UsergroupId, event: &Event) {
        let snapshot = self.snapshot;
        let usergroup =
            snapshot.usergroups.get(&id).filter(|group| snapshot.links_of(group).next().is_some());
        let Some(usergroup) = usergroup else {
            let name = event.usergroup.as_deref().unwrap_or_default();
            self.notes.insert(format!(
                "cannot undo the changes to {name}: it is deleted, unlinked or left out now"
            ));
            return;
        };
        let Some(change) = self.change(event) else { return };
        let plan = self
            .usergroups
            .entry(&usergroup.name)
            .or_insert_with(|| UsergroupPlan::of(usergroup, snapshot));
        match (event.action, change.id.is_some_and(|id| usergroup.members.contains(&id))) {
            (Kind::Add, true) => plan.remove.push(change),
            (Kind::Remove, false) => plan.add.push(change),
            _ => {}
        }
    }

    fn other(&mut self, event: &Event) {
        let name = event
            .usergroup
            .as_deref()
            .or(event.login.as_ref().map(|login| login.as_str()))
            .unwrap_or_default();
        let action = match event.action {
            Kind::DisableAccount => AccountAction::Enable,
            Kind::EnableAccount => AccountAction::Disable,
            Kind::CreateAccount => {
                return self.cannot(format!(
                    "the creation of the account {name}: accounts are never deleted"
                ));
            }
            Kind::DeleteUsergroup => {
                return self.cannot(format!(
                    "the deletion of {name}: a mirror makes it again if its group returns"
                ));
            }
            _ => {
                return self.cannot(format!(
                    "the creation of {name}: it stays, with its link and its roles"
                ));
            }
        };
        if let Some(change) = self.change(event)
            && let Some(account) = change.id.and_then(|id| self.snapshot.accounts.get(&id))
        {
            self.plan.accounts.push(AccountChange::new(action, account.source, change));
        }
    }

    fn change(&mut self, event: &Event) -> Option<Change> {
        let login = event.login.as_ref()?;
        if self.snapshot.accounts.get(&event.user_id?).is_none_or(|account| account.login != *login)
        {
            self.cannot(format!(
                "the changes to {login}: that LDAP account is deleted, renamed or moved now"
            ));
            return None;
        }
        if let Some(run) = self.changed_since.get(&(event.usergroup_id, event.user_id?)) {
            self.cannot(format!("a change to {login}: run {run} has changed that again"));
            return None;
        }
        Some(Change::new(event.user_id, login, &self.reason))
    }

    fn cannot(&mut self, what: String) {
        self.notes.insert(format!("cannot undo {what}"));
    }
}
