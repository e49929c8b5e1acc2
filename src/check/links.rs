//! Does each link lead to a group, and can each member be judged?

use std::collections::{BTreeMap, BTreeSet};

use super::{Checkup, EXAMPLES, Verdict};
use crate::directory::other_domain;
use crate::foreman::{LinkRow, View};
use crate::model::{Link, Login, Snapshot, SourceId, UserId};
use crate::plan::Change;
use crate::report::Report;
use crate::sync::{Engine, Observed};
use crate::text::{count, short_list};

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
        let links = short_list(links, EXAMPLES);
        let warning = format!(
            "members of the domain {domain} are not read, and so do not count; give that domain a source of its own. They are in {links}"
        );
        checkup.add(Verdict::Warn, "members of another domain", warning);
    }
    check_unknown(report, checkup);
    check_unmanaged(engine, observed, checkup).await;
    check_unlisted_members(engine, &observed.snapshot, checkup).await;
}

/// Each run fails for as long as it cannot tell whether someone is a member.
fn check_unknown(report: &Report, checkup: &mut Checkup) {
    let each = report.plan.usergroups.iter().flat_map(|usergroup| {
        let line = |Change { login, reason, .. }: &Change| {
            format!("{login}, in {}: {reason}", usergroup.name)
        };
        let unnamed = usergroup.incomplete.iter();
        let unnamed = unnamed.map(|cause| format!("someone in {}: {cause}", usergroup.name));
        usergroup.unknown.iter().map(line).chain(unnamed)
    });
    let lines: Vec<String> = each.collect();
    if !lines.is_empty() {
        let detail =
            "these are neither added nor removed, and each run fails until that is cleared up";
        checkup.add_list(Verdict::Fail, "memberships that are unknown", detail, lines);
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
    let external = engine.foreman.external_sources().await.unwrap_or_default();
    let seen: BTreeSet<SourceId> =
        sources.iter().chain(&external).map(|source| source.id).collect();
    for usergroup in usergroups.take(USERGROUPS_ASKED) {
        for LinkRow { name, auth_source_ldap, auth_source_external, .. } in
            engine.foreman.link_rows(usergroup.id).await.unwrap_or_default()
        {
            let source = auth_source_ldap.as_ref().or(auth_source_external.as_ref());
            if source.is_some_and(|source| seen.contains(&source.id)) {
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
            short_list(others.values(), EXAMPLES)
        );
        checkup.add(Verdict::Warn, "members whom we cannot list", warning);
    }
}
