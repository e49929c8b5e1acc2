//! Usergroups that mirror LDAP groups: which to create, and which may be pruned.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::rule::{Draft, Rule};
use super::{
    Change, Inputs, Ledger, Lifecycle, MirrorSetup, Mirrored, Plan, PlanError, Stage, State,
    UsergroupPlan,
};
use crate::config::Mirror;
use crate::model::{
    AccountStatus, Link, Login, ReadError, RoleId, Snapshot, SourceId, Usergroup, fold_name,
};

pub(super) fn create<'a>(inputs: Inputs<'a>, rule: &Rule<'a>, plan: &mut Plan) -> Vec<Draft<'a>> {
    if inputs.mirrors.is_empty() {
        return Vec::new();
    }
    let snapshot = inputs.snapshot;
    let linked: HashSet<(SourceId, String)> =
        snapshot.links.values().map(|link| (link.source_id, fold_name(&link.group))).collect();
    let by_name: HashMap<&str, &Usergroup> =
        snapshot.usergroups.values().map(|group| (group.name.as_str(), group)).collect();
    let logins: HashSet<&Login> = snapshot
        .accounts
        .values()
        .map(|account| &account.login)
        .chain(&snapshot.other_logins)
        .collect();
    let is_a_login = |source: SourceId, name: &Login| {
        logins.contains(name)
            || matches!(
                inputs.readings.status(source, name),
                Ok(AccountStatus::Active | AccountStatus::Disabled) | Err(ReadError::Unproven(_))
            )
    };
    let mut claimed: HashMap<String, SourceId> = HashMap::new();
    let mut drafts = Vec::new();

    for mirror in inputs.mirrors {
        let Some(source_id) = snapshot.source_called(&mirror.source) else { continue };
        let names = inputs.readings.mirrored(source_id, &mirror.filter.to_string());
        let names = names.map_err(|error| {
            let it = format!("the mirror {} of {}", mirror.filter, mirror.source);
            let text = format!("cannot read {it}: {error}");
            plan.errors.push(PlanError { text, about: [it].into() });
        });
        for name in names
            .into_iter()
            .flatten()
            .filter(|name| inputs.selects(name) && !inputs.usergroups.excludes(name))
        {
            let link = Link { source_id, source: mirror.source.clone(), group: name.clone() };
            let record =
                inputs.ledger.mirrored.get(name).filter(|record| record.source == source_id);
            let ours =
                record.and_then(|record| Some((record.stage, record.usergroup(name, snapshot)?)));
            let is_linked = linked.contains(&(source_id, fold_name(name)));
            let clash = match (ours, by_name.get(name.as_str()), claimed.get(name)) {
                (.., Some(source)) if *source == source_id => continue,
                (Some((Stage::Finished { .. }, _)), ..) if is_linked => continue,
                (Some((Stage::Requested { .. } | Stage::Made { .. }, _)), ..) => None,
                (_, Some(same), _) if snapshot.links_of(same).any(|own| *own == link) => continue,
                _ if is_linked => Some("it is already linked to another usergroup"),
                (_, Some(_), _) | (.., Some(_)) => Some("a usergroup of that name exists"),
                _ if is_a_login(source_id, &Login::from(name.as_str())) => {
                    Some("a user has that name as a login")
                }
                _ => None,
            };
            match clash {
                Some(why) => plan.notes.push(format!("{link} is not mirrored: {why}")),
                None => {
                    claimed.insert(name.clone(), source_id);
                    let unfinished =
                        ours.filter(|(stage, _)| !matches!(stage, Stage::Finished { .. }));
                    drafts.push(draft(
                        inputs,
                        rule,
                        mirror,
                        link,
                        unfinished.map(|(_, usergroup)| usergroup),
                    ));
                }
            }
        }
    }
    drafts
}

fn draft<'a>(
    inputs: Inputs<'a>,
    rule: &Rule<'a>,
    mirror: &Mirror,
    link: Link,
    unfinished: Option<&Usergroup>,
) -> Draft<'a> {
    let plan = UsergroupPlan {
        id: unfinished.map(|group| group.id),
        name: link.group.clone(),
        links: vec![link.clone()],
        ..UsergroupPlan::default()
    };
    let roles = match roles(mirror, inputs.snapshot) {
        Ok(roles) => roles,
        Err(error) => {
            return Draft {
                plan: UsergroupPlan { error: Some(error), ..plan },
                newcomers: Vec::new(),
            };
        }
    };
    // Once it has its link, its members are planned, and held, like any other usergroup's.
    let mut draft = match unfinished
        .filter(|usergroup| inputs.snapshot.links_of(usergroup).any(|own| *own == link))
    {
        Some(linked) => rule.apply_to(linked),
        None => rule.diff(plan, &BTreeSet::new()),
    };
    if let Ok(members) = inputs.readings.members(&link) {
        let setup =
            MirrorSetup { link, dn: members.dn.clone(), filter: mirror.filter.to_string(), roles };
        draft.plan.lifecycle = Some((Lifecycle::Create(setup), State::Planned));
    }
    draft
}

fn roles(mirror: &Mirror, snapshot: &Snapshot) -> Result<Vec<(String, RoleId)>, String> {
    let find = |name: &String| match snapshot.roles.get(name) {
        Some(&id) => Ok((name.clone(), id)),
        None => {
            let hint = crate::text::suggestion(name, snapshot.roles.keys().map(String::as_str));
            Err(format!("not created: Foreman has no role called `{name}`{hint}"))
        }
    };
    mirror.roles.iter().map(find).collect()
}

/// The usergroups that a mirror with `prune = true` created, with their group's name.
pub(crate) fn prunable<'a>(
    mirrors: &'a [Mirror],
    ledger: &'a Ledger,
    snapshot: &'a Snapshot,
) -> impl Iterator<Item = (&'a String, &'a Mirrored, &'a Usergroup)> {
    ledger.mirrored.iter().filter_map(move |(name, record)| {
        let made_it = |mirror: &&Mirror| {
            mirror.filter.to_string() == record.filter
                && snapshot.source_called(&mirror.source) == Some(record.source)
        };
        let is_certainly_ours = record.identity().is_some();
        mirrors.iter().find(made_it).filter(|mirror| mirror.prune && is_certainly_ours)?;
        Some((name, record, record.usergroup(name, snapshot)?))
    })
}

pub(super) fn point_to_prune(inputs: Inputs<'_>, plan: &mut Plan) {
    for (_, _, usergroup) in prunable(inputs.mirrors, inputs.ledger, inputs.snapshot) {
        let is_missing = |link: &Link| {
            matches!(inputs.readings.members(link), Err(ReadError::NoSuchGroup { .. }))
        };
        if inputs.snapshot.links_of(usergroup).any(is_missing)
            && let Some(error) = plan
                .usergroups
                .iter_mut()
                .find(|group| group.id == Some(usergroup.id))
                .and_then(|group| group.error.as_mut())
        {
            error.push_str(
                ". A mirror made this usergroup; `foreman-ldap-sync prune` can delete it",
            );
        }
    }
}

/// The plan of the `prune` command.
pub(crate) fn prune(inputs: Inputs<'_>) -> Plan {
    let Inputs { snapshot, readings, .. } = inputs;
    let mut plan = Plan::default();
    for (name, record, usergroup) in prunable(inputs.mirrors, inputs.ledger, snapshot) {
        let mut doomed = UsergroupPlan::of(usergroup, snapshot);
        let source = snapshot.sources.get(&record.source).cloned().unwrap_or_default();
        let link = Link { source_id: record.source, source, group: name.clone() };
        let is_gone = match readings.members(&link) {
            Ok(_) => continue,
            Err(ReadError::NoSuchGroup { .. }) => readings.is_gone(record.source, &record.dn),
            Err(error) => Err(error),
        };
        let keep = |why: &str| format!("{} is kept: {why}", usergroup.name);
        match is_gone {
            Err(error) => doomed.error = Some(format!("cannot read {link}: {error}")),
            Ok(false) => plan.notes.push(keep(
                "its group is not found, but may only be hidden or out of the groups base",
            )),
            Ok(true) if doomed.links != [link] || doomed.link_ids.len() > 1 => {
                plan.notes.push(keep("its links have been changed, or the config leaves it out"));
            }
            Ok(true) => {
                doomed.lifecycle = Some((Lifecycle::Delete, State::Planned));
                let reason = format!("the group {name} is gone");
                doomed.remove = snapshot
                    .ldap_members(usergroup)
                    .map(|account| Change::new(Some(account.id), &account.login, &reason))
                    .collect();
            }
        }
        if doomed.error.is_some() || doomed.lifecycle.is_some() {
            plan.usergroups.push(doomed);
        }
    }
    if !snapshot.sees_everyone && plan.usergroups.iter().any(UsergroupPlan::is_due) {
        plan.notes.push("members outside this account's organizations and locations cannot be seen, and are not counted".into());
    }
    plan
}
