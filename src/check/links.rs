//! Does each link lead to a group, and each login of the External source to a person?

use std::collections::{BTreeMap, BTreeSet};

use super::{Checkup, Verdict};
use crate::config::source_header;
use crate::directory::{self, Request, Settings, other_domain};
use crate::foreman::{LdapSource, LinkRow, View};
use crate::model::{Account, AccountStatus, Link, Login, Snapshot, UserId};
use crate::report::Report;
use crate::sync::{Engine, Observed};
use crate::text::count;

const EXAMPLES: usize = 3;
/// So many logins of the External source are looked up.
const LOGINS_TRIED: usize = 100;
/// So many usergroups are read again, for links and members that we cannot see otherwise.
const USERGROUPS_ASKED: usize = 50;

pub(super) async fn check(
    engine: &Engine,
    report: &Report,
    observed: &Observed,
    checkup: &mut Checkup,
) {
    let mut other_domains: BTreeMap<String, BTreeSet<&Link>> = BTreeMap::new();

    for usergroup in &report.plan.usergroups {
        // Where a whole source failed, its own line has said why.
        for link in
            usergroup.links.iter().filter(|link| observed.readings.source(link.source_id).is_ok())
        {
            let name = format!("link of {} to {link}", usergroup.name);
            let group = match observed.readings.members(link) {
                Ok(group) => group,
                Err(error) => {
                    checkup.add(Verdict::Fail, name, error);
                    continue;
                }
            };
            for domain in group.skipped.iter().filter_map(|member| other_domain(&group.dn, member))
            {
                other_domains.entry(domain).or_default().insert(link);
            }
            if group.none_resolves() {
                checkup.add(
                    Verdict::Warn,
                    name,
                    "it lists members, but none resolves; check the source's base DN and filter",
                );
            } else {
                checkup.add_good_link(
                    name,
                    format!("{}, {}", group.dn, count(group.people.len(), "member")),
                );
            }
        }
    }
    for (domain, links) in other_domains {
        let links = examples(links.iter().map(ToString::to_string));
        let warning = format!(
            "members of the domain {domain} are not read, and so do not count; give that domain a source of its own. They are in {links}"
        );
        checkup.add(Verdict::Warn, "members of another domain", warning);
    }
    check_unmanaged(engine, observed, checkup).await;
    check_unlisted_members(engine, &observed.snapshot, checkup).await;
}

/// `a, b, c and 4 more`
fn examples(all: impl Iterator<Item = String>) -> String {
    let all: Vec<String> = all.collect();
    match all.split_at_checked(EXAMPLES) {
        Some((first, rest)) if !rest.is_empty() => {
            format!("{} and {} more", first.join(", "), rest.len())
        }
        _ => all.join(", "),
    }
}

/// A usergroup shows all of its links, also those to a source that our account may not see.
async fn check_unmanaged(
    engine: &Engine,
    Observed { snapshot, sources, .. }: &Observed,
    checkup: &mut Checkup,
) {
    let usergroups = snapshot
        .usergroups
        .values()
        .filter(|usergroup| usergroup.links.iter().any(|id| !snapshot.links.contains_key(id)));
    let mut external: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for usergroup in usergroups.take(USERGROUPS_ASKED) {
        for LinkRow { name, auth_source_ldap, auth_source_external, .. } in
            engine.foreman.link_rows(usergroup.id).await.unwrap_or_default()
        {
            let source = auth_source_ldap.as_ref().or(auth_source_external.as_ref());
            if source.is_some_and(|source| sources.iter().any(|seen| seen.id == source.id)) {
                continue;
            } else if let Some(source) = &auth_source_external {
                external.entry(source_header(&source.name)).or_default().push(name);
                continue;
            }
            checkup.add(
                Verdict::Warn,
                format!("link of {} to {}: {name}", usergroup.name, source.map_or("a hidden source", |source| &source.name)),
                "this account cannot see that source, so the link is not synced; put the source into one of the account's \
                 organizations and locations. A source in no organization needs an administrator's account",
            );
        }
    }
    for (table, links) in external {
        let warning = format!(
            "{} change only at login, so a leaver keeps their access; add {table} to the config",
            examples(links.into_iter())
        );
        checkup.add(Verdict::Warn, "links of the External source", warning);
    }
}

/// A usergroup shows all of its members, also those whom the search of our role's filter leaves out.
async fn check_unlisted_members(
    Engine { foreman, .. }: &Engine,
    snapshot: &Snapshot,
    checkup: &mut Checkup,
) {
    let mut others: BTreeMap<UserId, Login> = BTreeMap::new();
    for usergroup in snapshot.managed().filter(|_| !snapshot.sees_everyone).take(USERGROUPS_ASKED) {
        let members = foreman
            .usergroup(usergroup.id, View::Scoped)
            .await
            .into_iter()
            .flatten()
            .flat_map(|shown| shown.users);
        others.extend(
            members
                .filter(|user| !snapshot.accounts.contains_key(&user.id))
                .map(|user| (user.id, user.login)),
        );
    }
    let Ok(listed) = foreman.users_anywhere(&Vec::from_iter(others.keys().copied())).await else {
        return;
    };
    others.retain(|id, _| !listed.iter().any(|user| user.id == *id));
    if !others.is_empty() {
        let warning = format!(
            "{} can never be removed, because our role may not view them; give view_users without a search",
            examples(others.values().map(ToString::to_string))
        );
        checkup.add(Verdict::Warn, "members whom we cannot list", warning);
    }
}

/// Shows how real names were mapped, since a wrong suffix or base would otherwise look like leavers.
pub(super) async fn check_external(
    source: &LdapSource,
    settings: &Settings,
    observed: &Observed,
    checkup: &mut Checkup,
) {
    let Observed { snapshot, readings, .. } = observed;
    let links: Vec<&Link> =
        snapshot.links.values().filter(|link| link.source_id == source.id).collect();
    let mapped = links.iter().filter_map(|link| {
        let name = snapshot.group_in_directory(link)?;
        Some(match readings.members(link) {
            Ok(group) => (true, format!("{} is {}", link.group, group.dn)),
            Err(_) => (false, format!("{} is not read as {name}", link.group)),
        })
    });
    let mapped: Vec<(bool, String)> = mapped.collect();
    report_mapping(
        &format!("source {}, links", source.name),
        links.len() - mapped.len(),
        mapped,
        checkup,
    );

    let accounts = tried_accounts(snapshot, source);
    let request = Request {
        logins: accounts.iter().map(|account| account.person.clone()).collect(),
        ..Request::default()
    };
    // If the source cannot be read, its own line has said why.
    let Ok((reading, _)) = directory::read(settings, &request).await else { return };
    let mapped =
        accounts.iter().map(|Account { login, person, .. }| match reading.statuses.get(person) {
            Some(Ok(AccountStatus::Active | AccountStatus::Disabled)) => {
                (true, format!("{login} is found as {person}"))
            }
            _ => (false, format!("{login} is not found as {person}")),
        });
    let left_alone = snapshot.ignored.values().filter(|own| **own == source.id).count();
    report_mapping(
        &format!("source {}, logins", source.name),
        left_alone,
        mapped.collect(),
        checkup,
    );
}

/// Spread over the ids: the oldest accounts are the likeliest to be of leavers.
fn tried_accounts<'a>(snapshot: &'a Snapshot, source: &LdapSource) -> Vec<&'a Account> {
    let all: Vec<&Account> =
        snapshot.accounts.values().filter(|account| account.source == source.id).collect();
    all.iter().copied().step_by(all.len().div_ceil(LOGINS_TRIED).max(1)).collect()
}

/// `mapped` has each name of ours, and whether it was found.
fn report_mapping(
    name: &str,
    left_alone: usize,
    mut mapped: Vec<(bool, String)>,
    checkup: &mut Checkup,
) {
    let (found, tried) = (mapped.iter().filter(|(is_found, _)| *is_found).count(), mapped.len());
    let is_wrong = 2 * found < tried || tried == 0 && left_alone > 0;
    mapped.sort_by_key(|(is_found, _)| *is_found == is_wrong);
    let mut detail = format!("{found} of {tried} found, {left_alone} left alone");
    if tried > 0 {
        detail += &format!(" ({})", examples(mapped.into_iter().map(|(_, text)| text)));
    }
    if is_wrong {
        checkup.add(
            Verdict::Warn,
            name,
            detail
                + "; most are not found, so check suffix, base_dn, groups_base and login_attribute",
        );
    } else {
        checkup.add(Verdict::Ok, name, detail);
    }
}
