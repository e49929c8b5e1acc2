//! Holds on what grants access: new usergroups, accounts, administrators and members.

use std::collections::{BTreeSet, HashMap};

use super::{HoldSubject, add_hold, counting, hold_id, hold_steps, state_under, window};
use crate::model::{Login, UserId};
use crate::plan::{Change, Hold, Inputs, Lifecycle, Plan, State, Step, UsergroupPlan};
use crate::text::count;

/// Each limit is judged on its own, so that one plan shows every hold, and approving one of them
/// does not change the id of another.
pub(super) fn hold(inputs: Inputs<'_>, plan: &mut Plan) {
    let large = large_gains(inputs, plan);
    hold_new_accounts(inputs, plan);
    hold_new_usergroups(inputs, plan);
    hold_new_admins(inputs, plan);
    for (name, subject, reason) in large {
        hold_additions(inputs, plan, subject, reason, |usergroup, _| usergroup.name == name);
    }
    wait_for_each_other(plan);
}

/// How many joined within the window without approval, and are not planned again.
fn earlier_gains(inputs: Inputs<'_>, subject: &HoldSubject, planned: &[&Change]) -> usize {
    let planned: BTreeSet<UserId> = planned.iter().filter_map(|change| change.id).collect();
    window(inputs, subject).moves().joined().difference(&planned).count()
}

fn planned_additions(usergroup: &UsergroupPlan) -> impl Iterator<Item = &Change> {
    usergroup.add.iter().filter(|change| change.state == State::Planned)
}

fn hold_new_accounts(inputs: Inputs<'_>, plan: &mut Plan) {
    let is_creation = |step: &Step| matches!(step, Step::Create { .. });
    let planned = plan.steps().filter(|(step, _)| is_creation(step)).count();
    let earlier = earlier_gains(inputs, &HoldSubject::NewAccounts, &[]);
    if planned + earlier > inputs.limits.new_accounts {
        let reason = format!(
            "would create {}{}",
            count(planned + earlier, "account"),
            counting(earlier, "created")
        );
        hold_steps(inputs, plan, HoldSubject::NewAccounts, reason, is_creation);
    }
}

fn hold_new_usergroups(inputs: Inputs<'_>, plan: &mut Plan) {
    let subject = HoldSubject::NewUsergroups;
    let earlier = window(inputs, &subject).new_usergroups();
    let (mut lines, mut states): (Vec<String>, Vec<&mut State>) = (Vec::new(), Vec::new());
    for usergroup in plan.usergroups.iter_mut().filter(|usergroup| usergroup.id.is_none()) {
        if let Some((Lifecycle::Create(setup), state)) = &mut usergroup.lifecycle {
            lines.push(format!(
                "mirror {} {} {:?}",
                setup.link.source_id,
                hex::encode(&usergroup.name),
                setup.roles
            ));
            states.push(state);
        }
    }
    let total = lines.len() + earlier;
    if lines.is_empty() || inputs.limits.new_usergroups.is_none_or(|limit| total <= limit) {
        return;
    }
    let reason =
        format!("would create {}{}", count(total, "usergroup"), counting(earlier, "created"));
    let hold = Hold { id: hold_id(lines.into_iter()), reason, subject };
    let decided = state_under(inputs, &hold);
    for state in states {
        *state = decided.clone();
    }
    add_hold(plan, hold, &decided);
}

fn hold_new_admins(inputs: Inputs<'_>, plan: &mut Plan) {
    let Some(limit) = inputs.limits.new_admins else { return };
    let additions = plan.usergroups.iter().flat_map(planned_additions);
    let planned: Vec<&Change> = additions.filter(|change| change.changes_admin).collect();
    let people: BTreeSet<&Login> = planned.iter().map(|change| &change.login).collect();
    let subject = HoldSubject::NewAdmins;
    let earlier = earlier_gains(inputs, &subject, &planned);
    let total = people.len() + earlier;
    if total > limit {
        let reason = format!(
            "would make {}{}",
            count(total, "new administrator"),
            counting(earlier, "made")
        );
        hold_additions(inputs, plan, subject, reason, |_, change| change.changes_admin);
    }
}

/// The name of each usergroup that would gain too many, with its hold's subject and reason.
fn large_gains(inputs: Inputs<'_>, plan: &Plan) -> Vec<(String, HoldSubject, String)> {
    let Some(limit) = inputs.limits.new_members else { return Vec::new() };
    let mut large = Vec::new();
    for usergroup in plan.usergroups.iter().filter(|usergroup| !usergroup.add.is_empty()) {
        let planned: Vec<&Change> = planned_additions(usergroup).collect();
        let subject = match usergroup.id {
            Some(id) => HoldSubject::NewMembers(id),
            None => HoldSubject::FirstMembers(usergroup.name.clone()),
        };
        let earlier = earlier_gains(inputs, &subject, &planned);
        let total = planned.len() + earlier;
        if total > limit {
            let reason =
                format!("would gain {}{}", count(total, "member"), counting(earlier, "added"));
            large.push((usergroup.name.clone(), subject, reason));
        }
    }
    large
}

/// The id goes by names, because the usergroup or the account may not exist yet.
fn hold_additions(
    inputs: Inputs<'_>,
    plan: &mut Plan,
    subject: HoldSubject,
    reason: String,
    covers: impl Fn(&UsergroupPlan, &Change) -> bool,
) {
    let (mut lines, mut places): (Vec<String>, Vec<(usize, usize)>) = (Vec::new(), Vec::new());
    for (group_index, usergroup) in plan.usergroups.iter().enumerate() {
        for (index, change) in usergroup.add.iter().enumerate() {
            if change.state == State::Planned && covers(usergroup, change) {
                lines.push(format!(
                    "join {} {}",
                    hex::encode(&usergroup.name),
                    hex::encode(change.login.as_str())
                ));
                places.push((group_index, index));
            }
        }
    }
    if lines.is_empty() {
        return;
    }
    let hold = Hold { id: hold_id(lines.into_iter()), reason, subject };
    let decided = state_under(inputs, &hold);
    for (group_index, index) in places {
        plan.usergroups[group_index].add[index].state = decided.clone();
    }
    add_hold(plan, hold, &decided);
}

/// A member needs their account and their usergroup. A new usergroup also waits for its members:
/// when its link is made, Foreman adds them by itself.
fn wait_for_each_other(plan: &mut Plan) {
    let accounts: HashMap<&Login, &State> = plan
        .accounts
        .iter()
        .map(|account| (&account.change.login, &account.change.state))
        .collect();
    for usergroup in &mut plan.usergroups {
        let mut creation = State::Planned;
        if let Some((_, state)) = &mut usergroup.lifecycle {
            let held_member = usergroup.add.iter().find(|change| change.state.hold().is_some());
            if let Some(member) = held_member
                && state.is_due()
                && usergroup.link_ids.is_empty()
            {
                *state = member.state.clone();
            }
            creation = state.clone();
        }
        for change in &mut usergroup.add {
            follow(&mut change.state, &creation);
            if let (None, Some(account)) = (change.id, accounts.get(&change.login)) {
                follow(&mut change.state, account);
            }
        }
    }
}

/// A change waits with what it needs. It was shown under that hold too, so it shares the approval.
fn follow(state: &mut State, needed: &State) {
    match needed {
        State::Held(_) if state.is_due() => *state = needed.clone(),
        State::Approved if *state == State::Planned => *state = State::Approved,
        _ => {}
    }
}
