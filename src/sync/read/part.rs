//! Reads only the usergroups and accounts that a change can affect, afresh from both sides.
//!
//! Wherever it is not certain what those are, it gives up, and the run reads the whole site.

use std::collections::BTreeSet;

use super::directories::Requests;
use super::{Observed, check_sources, focus};
use crate::error::Error;
use crate::foreman::{LdapSource, LinkCache, enabled_sources};
use crate::model::{Login, Members, Readings, Snapshot, SourceId, Targets, UserId, UsergroupId};
use crate::plan::{Ledger, Stage};
use crate::sync::{Engine, Job};

/// Reading one usergroup by itself costs Foreman about as much as this many in a full run.
const COST_OF_ONE: usize = 16;
/// So many are read by themselves on a site of any size.
const ALWAYS_FEW: usize = 10;

impl Engine {
    pub(in crate::sync) async fn read_part(
        &self,
        job: &Job,
        mut targets: Targets,
        ledger: &Ledger,
        cache: &mut LinkCache,
    ) -> Result<Option<Observed>, Error> {
        let Self { config, foreman, .. } = self;
        let Some(site) = cache.sizes() else { return Ok(None) };
        let most = ALWAYS_FEW.max(site.usergroups.len() / COST_OF_ONE);
        if targets.users.len() > most {
            return Ok(None);
        }
        let me = self.me().await?;
        let sources = foreman.sources_for(config).await?;
        check_sources(config, &sources)?;
        let bare = enabled_sources(config, &me, &sources);

        let Some(ids) = self.affected_usergroups(job, &mut targets, &sources, &bare, cache).await?
        else {
            return Ok(None);
        };
        if ids.len() + job.only().len() > most {
            return Ok(None);
        }
        let Some(ids) = foreman.select_usergroups(config, &focus(job, ledger), ids).await? else {
            return Ok(None);
        };
        let Some(mut snapshot) =
            foreman.snapshot_of_part(config, &me, &sources, &ids, cache).await?
        else {
            return Ok(None);
        };
        if !is_as_expected(job, &targets, ledger, &snapshot) {
            return Ok(None);
        }

        if !config.accounts.disable {
            targets.people.clear();
        }
        let mut requests = Requests::for_job(config, job, ledger, &snapshot);
        targets.people.retain(|(source, _)| snapshot.sources.contains_key(source));
        for (source, person) in &targets.people {
            requests.of(*source).logins.insert(person.clone());
        }
        let (answers, members) = tokio::join!(
            self.ask(job, &sources, &snapshot, requests),
            foreman.members_of_linked_sources(&snapshot)
        );
        for (id, login, source) in members {
            snapshot.add_account(id, login, source);
        }

        let mut logins = without_known_account(&snapshot, &answers.readings);
        logins.extend(
            targets
                .people
                .iter()
                .map(|(source, person)| snapshot.policy(*source).login_in_foreman(person)),
        );
        if let Job::Explain { login, .. } = job {
            logins.insert(login.clone());
        }
        foreman.add_other_accounts(config, &mut snapshot, &logins, targets.users).await?;

        let accounts = snapshot.accounts.values();
        let checked = accounts
            .filter(|account| targets.people.contains(&(account.source, account.person.clone())));
        let checked: BTreeSet<UserId> = checked.map(|account| account.id).collect();
        Ok(Some(Observed {
            sources,
            snapshot,
            readings: answers.readings,
            asked: answers.asked,
            checked,
        }))
    }

    /// Also adds the people behind `targets.users`, or behind the login to explain, to `targets.people`.
    async fn affected_usergroups(
        &self,
        job: &Job,
        targets: &mut Targets,
        sources: &[LdapSource],
        bare: &Snapshot,
        cache: &LinkCache,
    ) -> Result<Option<BTreeSet<UsergroupId>>, Error> {
        let mut ids = targets.usergroups.clone();
        let mut people: BTreeSet<(SourceId, Login)> = BTreeSet::new();
        for user in self.foreman.users_by_id(&Vec::from_iter(targets.users.iter().copied())).await?
        {
            ids.extend(self.foreman.usergroups_of(user.id).await?);
            let source = user.auth_source_id.filter(|source| bare.sources.contains_key(source));
            people.extend(
                source.and_then(|source| Some((source, bare.policy(source).person(&user.login)?))),
            );
        }
        if let Job::Explain { login, .. } = job {
            for &source in bare.sources.keys() {
                let name = bare.policy(source).name_in_directory(login.as_str());
                people.extend(name.map(|name| (source, Login::from(name))));
            }
        }

        let mut groups = targets.groups.clone();
        if !people.is_empty() {
            let Some(found) = self.groups_with(&people, sources, bare, cache).await? else {
                return Ok(None);
            };
            groups.extend(found);
            targets.people.extend(people);
        }
        let mut unplaced = groups.clone();
        for (id, source, name) in cache.placed_links() {
            let Some(name) = bare.policy(source).name_in_directory(name) else { continue };
            let group = (source, name.to_owned());
            if groups.contains(&group) {
                ids.insert(id);
                unplaced.remove(&group);
            }
        }
        Ok(unplaced.is_empty().then_some(ids))
    }

    /// The linked groups that list one of these people, or that cannot be read. Every linked group
    /// of their sources is read for this: a search from the person upwards would be a second way to
    /// decide membership, and could disagree with the first. `None` if the links have changed.
    async fn groups_with(
        &self,
        people: &BTreeSet<(SourceId, Login)>,
        sources: &[LdapSource],
        bare: &Snapshot,
        cache: &LinkCache,
    ) -> Result<Option<BTreeSet<(SourceId, String)>>, Error> {
        let mut requests = Requests::default();
        for (_, source, name) in cache.placed_links() {
            if people.iter().any(|(own, _)| *own == source) {
                requests
                    .of(source)
                    .groups
                    .extend(bare.policy(source).name_in_directory(name).map(String::from));
            }
        }
        let enabled = sources.iter().filter(|source| bare.sources.contains_key(&source.id));
        let (answers, has_same_links) = tokio::join!(
            self.send(sources, bare, &requests),
            self.foreman.has_same_links(enabled, cache)
        );
        if !has_same_links? {
            return Ok(None);
        }
        let mut found = BTreeSet::new();
        for (source, request) in requests.0 {
            let logins = || people.iter().filter(|(own, _)| *own == source).map(|(_, login)| login);
            for name in request.groups {
                let reading = answers.readings.source(source).ok();
                let members = reading.and_then(|reading| reading.groups.get(&name)?.as_ref().ok());
                if members.is_none_or(|members| logins().any(|login| mentions(members, login))) {
                    found.insert((source, name));
                }
            }
        }
        Ok(Some(found))
    }
}

fn mentions(members: &Members, login: &Login) -> bool {
    members.people.iter().any(|member| member.person.logins().any(|own| own == login))
        || members.skipped.iter().any(|skipped| skipped.concerns(login))
}

/// False if a link has moved, if a named usergroup is not managed, or if a mirror has work left.
fn is_as_expected(job: &Job, targets: &Targets, ledger: &Ledger, snapshot: &Snapshot) -> bool {
    let is_linked = |(source, group): &(SourceId, String)| {
        let mut links = snapshot.links.values();
        links.any(|link| {
            link.source_id == *source && snapshot.group_in_directory(link) == Some(group)
        })
    };
    let is_managed = |name: &String| snapshot.managed().any(|usergroup| usergroup.name == *name);
    let mut mirrored =
        ledger.mirrored.iter().filter(|(name, record)| record.usergroup(name, snapshot).is_some());
    targets.groups.iter().all(is_linked)
        && job.only().iter().all(is_managed)
        && mirrored.all(|(_, record)| matches!(record.stage, Stage::Finished { .. }))
}

/// The Foreman logins of the people in the linked groups, but for the accounts that are known.
fn without_known_account(snapshot: &Snapshot, readings: &Readings) -> BTreeSet<Login> {
    let known: BTreeSet<&Login> =
        snapshot.accounts.values().map(|account| &account.login).collect();
    let mut logins = BTreeSet::new();
    for link in snapshot.managed().flat_map(|usergroup| snapshot.links_of(usergroup)) {
        let policy = snapshot.policy(link.source_id);
        let people = readings.members(link).into_iter().flat_map(|members| &members.people);
        let own = people
            .flat_map(|member| member.person.logins())
            .map(|person| policy.login_in_foreman(person));
        logins.extend(own.filter(|login| !known.contains(login)));
    }
    logins
}
