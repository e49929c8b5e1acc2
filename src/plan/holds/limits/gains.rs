//! The limits on what grants access.

use std::collections::BTreeSet;

use super::{LimitCase, Objection, counting, undecided};
use crate::model::{Account, Login, UserId};
use crate::plan::holds::HoldSubject;
use crate::plan::{AccountAction, AccountChange, Change, State, Step, UsergroupPlan};
use crate::text::count;

impl LimitCase<'_> {
    fn undecided_accounts(&self) -> impl Iterator<Item = &AccountChange> {
        self.plan.accounts.iter().filter(|account| account.change.state == State::Planned)
    }

    /// The removals from a usergroup that go ahead.
    fn leavers<'p>(&self, usergroup: &'p UsergroupPlan) -> impl Iterator<Item = &'p Change> {
        let is_held = |it: &Change| usergroup.removal(it).is_some_and(|it| self.held.contains(&it));
        usergroup.remove.iter().filter(move |change| change.state.is_due() && !is_held(change))
    }

    /// Objects if `additions` and what earlier runs added are more than `limit` people. Someone who
    /// is only put back is no gain, and does not wait.
    fn too_many_people<'p>(
        &self,
        (subject, limit): (HoldSubject, Option<usize>),
        additions: impl Iterator<Item = (&'p UsergroupPlan, &'p Change)>,
        removals: impl Iterator<Item = &'p Change>,
        was_there: impl Fn(UserId) -> bool,
        [verb, noun, done]: [&str; 3],
    ) -> Option<Objection> {
        let (limit, moves) = (limit?, self.earlier(&subject));
        let is_put_back = |user: UserId| was_there(user) || moves.began_with_removal(user);
        let gains: Vec<_> = additions.filter(|(_, it)| !it.id.is_some_and(is_put_back)).collect();
        let people: BTreeSet<&Login> = gains.iter().map(|(_, change)| &change.login).collect();
        let changing = gains.iter().map(|(_, change)| *change).chain(removals);
        let changing: BTreeSet<UserId> = changing.filter_map(|change| change.id).collect();
        let earlier = moves.gained().filter(|user| !changing.contains(user)).count();

        let total = people.len() + earlier;
        let reason = format!("would {verb} {}{}", count(total, noun), counting(earlier, done));
        let steps = gains.iter().map(|(usergroup, change)| usergroup.addition(change));
        (total > limit).then(|| Objection::new(subject, reason, steps))
    }
}

pub(super) fn new_members(case: &LimitCase<'_>) -> Vec<Objection> {
    let judge = |usergroup: &UsergroupPlan| {
        let first_members = || HoldSubject::FirstMembers(usergroup.name.clone());
        let subject = usergroup.id.map_or_else(first_members, HoldSubject::NewMembers);
        case.too_many_people(
            (subject, case.inputs.limits.new_members),
            undecided(&usergroup.add).map(|change| (usergroup, change)),
            case.leavers(usergroup),
            |user| usergroup.id.is_some_and(|id| case.was_member(id, user) == Some(true)),
            ["gain", "member", "added"],
        )
    };
    case.plan.usergroups.iter().filter(|it| !it.add.is_empty()).filter_map(judge).collect()
}

pub(super) fn new_admins(case: &LimitCase<'_>) -> Vec<Objection> {
    let usergroups = || case.plan.usergroups.iter().filter(|usergroup| usergroup.admin);
    let additions = usergroups().flat_map(|it| undecided(&it.add).map(move |change| (it, change)));
    Vec::from_iter(case.too_many_people(
        (HoldSubject::NewAdmins, case.inputs.limits.new_admins),
        additions.filter(|(_, change)| change.changes_admin),
        usergroups().flat_map(|it| case.leavers(it)).filter(|change| change.changes_admin),
        |user| {
            usergroups().filter_map(|it| it.id).any(|id| case.was_member(id, user) == Some(true))
        },
        ["make", "new administrator", "made"],
    ))
}

pub(super) fn new_accounts(case: &LimitCase<'_>) -> Vec<Objection> {
    let steps = case.undecided_accounts().filter_map(AccountChange::step);
    let steps: Vec<Step> = steps.filter(|step| matches!(step, Step::Create { .. })).collect();
    let earlier = case.earlier(&HoldSubject::NewAccounts).gained().count();
    let limit = Some(case.inputs.limits.new_accounts);
    too_many_creations((HoldSubject::NewAccounts, limit), steps, earlier, "account")
}

pub(super) fn new_usergroups(case: &LimitCase<'_>) -> Vec<Objection> {
    let is_new =
        |it: &&UsergroupPlan| it.id.is_none() && matches!(it.lifecycle, Some((_, State::Planned)));
    let steps = case.plan.usergroups.iter().filter(is_new).filter_map(UsergroupPlan::creation);
    let earlier = case.earlier(&HoldSubject::NewUsergroups).new_usergroups;
    let limit = case.inputs.limits.new_usergroups;
    too_many_creations((HoldSubject::NewUsergroups, limit), steps.collect(), earlier, "usergroup")
}

fn too_many_creations(
    (subject, limit): (HoldSubject, Option<usize>),
    steps: Vec<Step>,
    earlier: usize,
    noun: &str,
) -> Vec<Objection> {
    let total = steps.len() + earlier;
    let reason = format!("would create {}{}", count(total, noun), counting(earlier, "created"));
    let is_too_many = limit.is_some_and(|limit| total > limit);
    Vec::from_iter(is_too_many.then(|| Objection::new(subject, reason, steps)))
}

/// A login can be given to a new person. Enabling the old account for them would also bring back
/// the leaver's roles and access tokens.
pub(super) fn enabling(case: &LimitCase<'_>) -> Vec<Objection> {
    let judge = |planned: &AccountChange| {
        let account: &Account = case.inputs.snapshot.accounts.get(&planned.change.id?)?;
        let reading = case.inputs.readings.source(account.source).ok();
        let entry_now = reading.and_then(|reading| reading.entry_ids.get(&account.login));
        let doubt = match (case.inputs.ledger.disabled_entries.get(&account.id), entry_now) {
            (Some(then), Some(now)) if then == now => return None,
            (Some(_), Some(_)) => "the directory entry is not the one that it was disabled for",
            _ => "it is not known whether the directory entry is the one that it was disabled for",
        };
        let reason = format!(
            "would enable the account {}, with its roles and tokens, but {doubt}. If this is another person, \
             delete or rename the old account in Foreman",
            account.login
        );
        Some(Objection::new(HoldSubject::Enabling(account.id), reason, planned.step()))
    };
    let enabled = case.undecided_accounts().filter(|it| it.action == AccountAction::Enable);
    enabled.filter_map(judge).collect()
}
