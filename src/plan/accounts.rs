//! Accounts for newcomers, and an end to the accounts of leavers. Both are opt-in.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::change::describe_doubts;
use super::rule::Draft;
use super::{AccountAction, AccountChange, Change, Inputs, Plan, PlanError};
use crate::model::{
    Account, AccountStatus, Administrator, Login, Member, Profile, Snapshot, SourceId, UserId,
};

pub(super) fn create(inputs: Inputs<'_>, drafts: &mut [Draft<'_>], plan: &mut Plan) {
    let mut newcomers: BTreeMap<(&Login, SourceId), &Member> = BTreeMap::new();
    for &(source, member) in drafts.iter().flat_map(|draft| &draft.newcomers) {
        newcomers.entry((&member.person.login, source)).or_insert(member);
    }
    plan.without_account = newcomers.len();
    if !inputs.accounts.create {
        return;
    }

    let snapshot = inputs.snapshot;
    let mut taken: HashSet<&Login> = snapshot
        .accounts
        .values()
        .map(|account| &account.login)
        .chain(&snapshot.other_logins)
        .collect();
    newcomers.retain(|&(login, source), member| {
        if member.person.disabled || snapshot.policy(source).external.is_some() {
            return false;
        }
        let is_free = taken.insert(login);
        if is_free {
            let (profile, notes) = acceptable(&member.person.profile);
            let change = Change::new(None, login, format!("in {}", member.via));
            plan.accounts.push(AccountChange {
                notes,
                ..AccountChange::new(AccountAction::Create(profile), source, change)
            });
        } else {
            plan.notes.push(format!(
                "no account is created for {login} in {}: another source has that login",
                member.via
            ));
        }
        is_free
    });
    for draft in drafts {
        let mut joining = BTreeSet::new();
        for (source, Member { person, via }) in &draft.newcomers {
            if newcomers.contains_key(&(&person.login, *source)) && joining.insert(&person.login) {
                draft.plan.add.push(Change::new(None, &person.login, format!("in {via}")));
            }
        }
        draft.plan.add.sort_by(|a, b| a.login.cmp(&b.login));
    }
}

/// The profile without the values that Foreman's validations refuse, and a note on each.
fn acceptable(profile: &Profile) -> (Profile, Vec<String>) {
    let is_name = |name: &str| {
        name.chars().count() <= 50
            && name.chars().all(|c| {
                c.is_alphanumeric() || c.is_ascii_whitespace() || "'_-.()<>;=,".contains(c)
            })
    };
    let is_mail = |mail: &str| {
        let is_part = |part: &str| {
            !part.is_empty()
                && !part.contains(|c: char| c.is_whitespace() || "@<>(),;:[]\\".contains(c))
        };
        mail.len() <= 254
            && mail.split_once('@').is_some_and(|(local, domain)| is_part(local) && is_part(domain))
    };
    let mut notes = Vec::new();
    let mut check =
        |what: &str, value: &Option<Box<str>>, is_valid: &dyn Fn(&str) -> bool| match value {
            Some(value) if !is_valid(value) => {
                notes.push(format!("the {what} \"{value}\" is left out: Foreman would refuse it"));
                None
            }
            value => value.clone(),
        };
    let profile = Profile {
        firstname: check("first name", &profile.firstname, &is_name),
        lastname: check("last name", &profile.lastname, &is_name),
        mail: check("mail address", &profile.mail, &is_mail),
    };
    (profile, notes)
}

pub(super) fn disable(inputs: Inputs<'_>, plan: &mut Plan) {
    if inputs.checked.is_empty() {
        return;
    }
    let snapshot = inputs.snapshot;
    let mut changes = Vec::new();
    for (&source, name) in &snapshot.sources {
        let own = snapshot.accounts.values().filter(|account| account.source == source);
        let accounts: Vec<&Account> =
            own.filter(|account| inputs.checked.contains(&account.id)).collect();
        if accounts.is_empty() {
            continue;
        }
        if let Err(error) = inputs.readings.source(source) {
            let text = format!(
                "no account of {name} is disabled or enabled, because it cannot be read: {error}"
            );
            plan.errors.push(PlanError { text, about: [format!("source {name}")].into() });
            continue;
        }
        let mut unknown: Vec<(&Login, String)> = Vec::new();
        for account in accounts {
            match inputs.readings.status(source, &account.login) {
                Ok(status) => {
                    plan.accounts_checked.insert(account.id);
                    changes.extend(judge(inputs, account, *status));
                }
                // An account that is disabled already lets nobody in.
                Err(_) if snapshot.disabled.contains(&account.id) => {}
                Err(error) => unknown.push((&account.login, error.to_string())),
            }
        }
        if !unknown.is_empty() {
            let doubts = unknown.iter().map(|(login, cause)| (*login, cause.as_str()));
            let text = describe_doubts(doubts, |logins, _| {
                format!("it is not known what has become of {logins}, so Foreman is left as it is")
            });
            let about = unknown.iter().map(|(login, _)| format!("person {login}")).collect();
            plan.errors.push(PlanError { text, about });
        }
    }
    changes.sort_by(|a, b| a.change.login.cmp(&b.change.login));
    plan.accounts.extend(changes);
    for (Change { login, reason, .. }, why) in spare(snapshot, plan) {
        plan.notes.push(format!("{login} is {reason}, but stays enabled: {why}"));
    }
}

/// Takes out of the plan each disabling that must not happen, and says why not.
pub(crate) fn spare(snapshot: &Snapshot, plan: &mut Plan) -> Vec<(Change, &'static str)> {
    let mut spared = Vec::new();
    for (id, why) in indispensable(snapshot, plan) {
        let taken = plan.accounts.extract_if(.., |account| disables(account, id));
        spared.extend(taken.map(|account| (account.change, why)));
    }
    spared
}

fn disables(account: &AccountChange, id: UserId) -> bool {
    account.action == AccountAction::Disable && account.change.id == Some(id)
}

/// The accounts that must stay enabled whatever the directory says, and why.
fn indispensable(snapshot: &Snapshot, plan: &Plan) -> Vec<(UserId, &'static str)> {
    let mut spared = Vec::from_iter(snapshot.me.map(|me| (me, "it is our own account")));
    let stays = |admin: &Administrator| {
        let mut removals = plan.usergroups.iter().flat_map(|usergroup| &usergroup.remove);
        let may_be_demoted = admin.inherited && removals.any(|change| change.id == Some(admin.id));
        let is_disabled = plan.accounts.iter().any(|account| disables(account, admin.id));
        !may_be_demoted && (!is_disabled || snapshot.me == Some(admin.id))
    };
    let administrators = &snapshot.administrators;
    if !administrators.iter().any(stays) {
        // Keep one administrator who has the admin flag. If none has it, keep them all.
        let direct = administrators.iter().find(|admin| !admin.inherited);
        let kept = direct.map_or(&administrators[..], std::slice::from_ref);
        spared.extend(kept.iter().map(|admin| (admin.id, "no administrator would be left")));
    }
    spared
}

fn judge(inputs: Inputs<'_>, account: &Account, status: AccountStatus) -> Option<AccountChange> {
    let is_disabled = inputs.snapshot.disabled.contains(&account.id);
    let by_us = inputs.ledger.disabled.get(&account.id) == Some(&account.login);
    let (action, reason) = match status {
        AccountStatus::Gone if !is_disabled => (AccountAction::Disable, "gone from the directory"),
        AccountStatus::Disabled if !is_disabled => {
            (AccountAction::Disable, "disabled in the directory")
        }
        AccountStatus::Active if is_disabled && by_us => {
            (AccountAction::Enable, "active in the directory again")
        }
        _ => return None,
    };
    Some(AccountChange::new(
        action,
        account.source,
        Change::new(Some(account.id), &account.login, reason),
    ))
}
