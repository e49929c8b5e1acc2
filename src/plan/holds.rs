//! The limits: which changes wait for a person.

use std::collections::{BTreeSet, HashMap};

use super::{Hold, Inputs, Plan, State, Step, UsergroupPlan};
use crate::model::{Login, Standing};
use crate::text::count;

pub(super) fn apply(inputs: Inputs<'_>, plan: &mut Plan) {
    for (run, undone) in &inputs.ledger.undone {
        hold(inputs, plan, |step| undone.contains(step), format!("taken back by `undo {run}`"));
    }
    hold_new_accounts(inputs, plan);
    hold_removals(inputs, plan);
    hold_disabling(inputs, plan);
}

/// Puts the planned steps that `covers` selects under one hold, unless that has been approved.
fn hold(inputs: Inputs<'_>, plan: &mut Plan, covers: impl Fn(&Step) -> bool, reason: String) {
    let (steps, states): (BTreeSet<Step>, Vec<&mut State>) =
        plan.steps().filter(|(step, state)| **state == State::Planned && covers(step)).unzip();
    if steps.is_empty() {
        return;
    }
    let id = digest(&steps);
    let approved = inputs.approved.iter().any(|given| given.eq_ignore_ascii_case(&id));
    for state in states {
        *state = if approved { State::Approved } else { State::Held(id.clone()) };
    }
    if approved {
        plan.approved.push(id);
    } else {
        plan.holds.push(Hold { id, reason });
    }
}

/// Depends on exactly these steps, so that an approval covers nothing but what was shown.
fn digest(steps: &BTreeSet<Step>) -> String {
    let lines = steps.iter().map(|step| match step {
        Step::Add { usergroup, user } => format!("add {usergroup} {user}\n"),
        Step::Remove { usergroup, user } => format!("remove {usergroup} {user}\n"),
        Step::Create { source, login } => {
            format!("create {source} {}\n", hex::encode(login.as_str()))
        }
        Step::Disable { user, .. } => format!("disable {user}\n"),
        Step::Enable { user, .. } => format!("enable {user}\n"),
    });
    let digest = ring::digest::digest(&ring::digest::SHA256, lines.collect::<String>().as_bytes());
    hex::encode(&digest.as_ref()[..6])
}

fn planned(plan: &mut Plan, covers: impl Fn(&Step) -> bool) -> usize {
    plan.steps().filter(|(step, state)| **state == State::Planned && covers(step)).count()
}

fn hold_new_accounts(inputs: Inputs<'_>, plan: &mut Plan) {
    let is_creation = |step: &Step| matches!(step, Step::Create { .. });
    let new = planned(plan, is_creation);
    if new > inputs.limits.new_accounts {
        hold(inputs, plan, is_creation, format!("would create {}", count(new, "account")));
    }
    // Joining a usergroup waits for the account.
    let states: HashMap<&Login, &State> = plan
        .accounts
        .iter()
        .map(|account| (&account.change.login, &account.change.state))
        .collect();
    for change in plan
        .usergroups
        .iter_mut()
        .flat_map(|usergroup| &mut usergroup.add)
        .filter(|change| change.id.is_none())
    {
        if let Some(&state) = states.get(&change.login) {
            change.state = state.clone();
        }
    }
}

fn hold_removals(inputs: Inputs<'_>, plan: &mut Plan) {
    let snapshot = inputs.snapshot;
    let is_removal = |step: &Step| matches!(step, Step::Remove { .. });
    let lost = planned(plan, is_removal);
    let all = snapshot.managed().map(|usergroup| snapshot.ldap_members(usergroup).count()).sum();
    let suspicions: Vec<_> = plan
        .usergroups
        .iter()
        .enumerate()
        .filter_map(|(at, group)| Some((at, group.id?, suspicion(inputs, group)?)))
        .collect();
    let holds_run = inputs.limits.run_loses_too_many(lost, all);
    for (at, id, reason) in suspicions {
        if holds_run {
            plan.usergroups[at].notes.insert(0, reason);
        } else {
            hold(
                inputs,
                plan,
                |step| matches!(step, Step::Remove { usergroup, .. } if *usergroup == id),
                reason,
            );
        }
    }
    if holds_run {
        hold(
            inputs,
            plan,
            is_removal,
            format!("the run would remove {lost} of {all} LDAP memberships"),
        );
    }
}

fn suspicion(inputs: Inputs<'_>, plan: &UsergroupPlan) -> Option<String> {
    let usergroup = inputs.snapshot.usergroups.get(&plan.id?)?;
    let lost = plan.remove.iter().filter(|change| change.state == State::Planned).count();
    let had = inputs.snapshot.ldap_members(usergroup).count();
    let going = plan.remove.iter().filter(|change| change.state.is_due()).count();
    // An account that is yet to be created may yet be refused.
    let gains = plan.add.iter().any(|change| change.state.is_due() && change.id.is_some());
    if lost == 0 {
        None
    } else if let Some(group) = &plan.hollow_group {
        Some(format!(
            "{group} lists members, but none resolves to a person; check the source's base DN and filter"
        ))
    } else if inputs.limits.usergroup_loses_too_many(lost, had) {
        Some(format!("would lose {lost} of {had} LDAP members"))
    } else {
        (usergroup.admin && going == usergroup.members.len() && !gains)
            .then(|| "an admin usergroup would lose its last member".into())
    }
}

/// A source's accounts are judged like one usergroup and like one run at once.
fn hold_disabling(inputs: Inputs<'_>, plan: &mut Plan) {
    let Inputs { snapshot, readings, limits, .. } = inputs;
    for id in plan.accounts_checked.clone() {
        let is_disabling =
            |step: &Step| matches!(step, Step::Disable { source, .. } if *source == id);
        let lost = planned(plan, is_disabling);
        let own = || snapshot.accounts.values().filter(|account| account.source == id);
        let had = own().filter(|account| !snapshot.disabled.contains(&account.id)).count();
        let name = snapshot.sources.get(&id).map_or("", String::as_str);
        if own().all(|account| readings.standing(id, &account.login) == Ok(&Standing::Gone)) {
            hold(
                inputs,
                plan,
                is_disabling,
                format!(
                    "no account of {name} is found in the directory; check the source's base DN"
                ),
            );
        } else if limits.usergroup_loses_too_many(lost, had) || limits.run_loses_too_many(lost, had)
        {
            hold(
                inputs,
                plan,
                is_disabling,
                format!("would disable {lost} of {had} accounts of {name}"),
            );
        }
    }
}
