//! The limits: which changes wait for a person.

use std::collections::{BTreeSet, HashMap};

use super::{Hold, HoldSubject, Inputs, Plan, State, Step, UsergroupPlan};
use crate::model::{Account, AccountStatus, Login, Usergroup};
use crate::text::count;

pub(super) fn apply(inputs: Inputs<'_>, plan: &mut Plan) {
    for (run, undone) in &inputs.ledger.undone {
        hold_unless_approved(
            inputs,
            plan,
            |step| undone.contains(step),
            HoldSubject::Undone(run.clone()),
            format!("taken back by `undo {run}`"),
        );
    }
    hold_new_accounts(inputs, plan);
    hold_removals(inputs, plan);
    hold_disabling(inputs, plan);
    for id in inputs.approved.iter().filter(|id| !plan.approved.contains(&id.to_ascii_lowercase()))
    {
        plan.notes
            .push(format!("--approve {id} matches no hold: its changes differ now, or are done"));
    }
}

/// Puts the planned steps that `covers` selects under one hold, unless that has been approved.
/// Says whether it has.
fn hold_unless_approved(
    inputs: Inputs<'_>,
    plan: &mut Plan,
    covers: impl Fn(&Step) -> bool,
    subject: HoldSubject,
    reason: String,
) -> bool {
    let (steps, states): (BTreeSet<Step>, Vec<&mut State>) =
        plan.steps().filter(|(step, state)| **state == State::Planned && covers(step)).unzip();
    if steps.is_empty() {
        return false;
    }
    let id = digest(&steps);
    let approved = inputs.approved.iter().any(|given| given.eq_ignore_ascii_case(&id));
    for state in states {
        *state = if approved { State::Approved } else { State::Held(id.clone()) };
    }
    if approved {
        plan.approved.push(id);
    } else {
        plan.holds.push(Hold { id, reason, subject });
    }
    approved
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
        hold_unless_approved(
            inputs,
            plan,
            is_creation,
            HoldSubject::NewAccounts,
            format!("would create {}", count(new, "account")),
        );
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

/// The size against which a loss is judged. A hold lets additions through, and they must not
/// dilute the loss: ten members replaced by ten others would be half of twenty by the next run.
fn size(inputs: Inputs<'_>, subject: &str, now: usize) -> usize {
    inputs.ledger.held_at.get(subject).map_or(now, |&then| then.min(now))
}

fn planned_removals(plan: &UsergroupPlan) -> usize {
    plan.remove.iter().filter(|change| change.state == State::Planned).count()
}

fn hold_removals(inputs: Inputs<'_>, plan: &mut Plan) {
    let snapshot = inputs.snapshot;
    let is_removal = |step: &Step| matches!(step, Step::Remove { .. });
    let all = snapshot.managed().map(|usergroup| snapshot.ldap_members(usergroup).count()).sum();
    let all = size(inputs, "run", all);
    let share = |group: &UsergroupPlan| Some(format!("run, from usergroup {}", group.id?));
    // A usergroup that cannot be read now still counts with what it was to lose, or one failed read
    // would bring the rest under the limit.
    let loss = |group: &UsergroupPlan| match group.error {
        None => planned_removals(group),
        Some(_) => {
            share(group).and_then(|share| inputs.ledger.held_at.get(&share).copied()).unwrap_or(0)
        }
    };
    let lost = plan.usergroups.iter().map(loss).sum();
    let holds_run = inputs.limits.run_loses_too_many(lost, all);
    if inputs.only.is_empty() {
        plan.held_at.insert("run".into(), holds_run.then_some(all));
        let held = |group: &UsergroupPlan| Some(loss(group)).filter(|lost| holds_run && *lost > 0);
        plan.held_at
            .extend(plan.usergroups.iter().filter_map(|group| Some((share(group)?, held(group)))));
    }

    let mut suspects = Vec::new();
    for group in plan.usergroups.iter_mut().filter(|group| group.error.is_none()) {
        let Some(usergroup) = group.id.and_then(|id| snapshot.usergroups.get(&id)) else {
            continue;
        };
        let subject = format!("usergroup {}", usergroup.id);
        let had = size(inputs, &subject, snapshot.ldap_members(usergroup).count());
        let reason = suspicion(inputs, group, usergroup, had);
        plan.held_at.insert(subject.clone(), reason.is_some().then_some(had));
        match reason {
            Some(reason) if holds_run => group.notes.insert(0, reason),
            reason => suspects.extend(reason.map(|reason| (usergroup.id, subject, reason))),
        }
    }
    for (id, subject, reason) in suspects {
        let is_from_it =
            |step: &Step| matches!(step, Step::Remove { usergroup, .. } if *usergroup == id);
        if hold_unless_approved(inputs, plan, is_from_it, HoldSubject::Removals(id), reason) {
            plan.held_at.insert(subject, None);
        }
    }
    if holds_run {
        let reason = format!("the run would remove {lost} of {all} LDAP memberships");
        if hold_unless_approved(inputs, plan, is_removal, HoldSubject::AllRemovals, reason) {
            plan.held_at.values_mut().for_each(|size| *size = None);
        }
    }
}

fn suspicion(
    inputs: Inputs<'_>,
    plan: &UsergroupPlan,
    usergroup: &Usergroup,
    had: usize,
) -> Option<String> {
    let lost = planned_removals(plan);
    let going = plan.remove.iter().filter(|change| change.state.is_due()).count();
    // An account that is yet to be created may yet be refused.
    let gains = plan.add.iter().any(|change| {
        change.state.is_due() && change.id.is_some_and(|id| !inputs.snapshot.disabled.contains(&id))
    });
    if lost == 0 {
        None
    } else if let Some(group) = &plan.unresolved_group {
        Some(format!("{group} lists members, but none resolves; check the base DN and the filter"))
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
        let is_gone =
            |account: &Account| readings.status(id, &account.login) == Ok(&AccountStatus::Gone);
        let subject = format!("source {id}");
        let enabled = own().filter(|account| !snapshot.disabled.contains(&account.id));
        let had = size(inputs, &subject, enabled.count());
        let name = snapshot.sources.get(&id).map_or("", String::as_str);
        let reason = if own().all(is_gone) {
            Some(format!("no account of {name} is found in the directory; check the base DN"))
        } else {
            (limits.usergroup_loses_too_many(lost, had) || limits.run_loses_too_many(lost, had))
                .then(|| format!("would disable {lost} of {had} accounts of {name}"))
        };
        let is_held = reason.is_some_and(|reason| {
            !hold_unless_approved(inputs, plan, is_disabling, HoldSubject::Disabling(id), reason)
        });
        plan.held_at.insert(subject, is_held.then_some(had));
    }
}
