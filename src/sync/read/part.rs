//! Reads only the usergroups and accounts that a change can affect, afresh from both sides.
//!
//! Wherever it is not certain what those are, it gives up, and the run reads the whole site.

use std::collections::BTreeSet;

use super::directories::Requests;
use super::{Observed, check_sources, known_usergroups};
use crate::error::Error;
use crate::foreman::{LdapSource, Part, enabled_sources};
use crate::model::{Login, Readings, Snapshot, SourceId, Targets, UserId, Usergroup, UsergroupId};
use crate::plan::{Ledger, Stage};
use crate::sync::{Explained, Options, Run};

/// Reading one usergroup by itself costs Foreman about as much as this many in a full run.
const COST_OF_ONE: usize = 16;
/// So many are read by themselves on a site of any size.
const ALWAYS_FEW: usize = 10;

impl Run<'_> {
    pub(in crate::sync) async fn read_part(
        &mut self,
        mut targets: Targets,
    ) -> Result<Option<Observed>, Error> {
        let (config, options) = (&self.engine.config, self.options);
        // The service has followed the site since its last full run, however long ago that was.
        let site =
            if options.is_watched { self.cache.sizes.as_ref() } else { self.cache.recent_sizes() };
        let Some(site) = site else { return Ok(None) };
        let most = ALWAYS_FEW.max(site.usergroups.len() / COST_OF_ONE);
        if targets.users.len() > most {
            return Ok(None);
        }
        let sources = self.foreman.sources_for(config).await?;
        check_sources(config, &sources)?;
        let bare = enabled_sources(config, &self.me, &sources);

        let Some(ids) = self.affected_usergroups(&mut targets, &sources, &bare).await? else {
            return Ok(None);
        };
        if ids.len() + options.only.len() > most {
            return Ok(None);
        }
        let known = known_usergroups(&options, &self.ledger);
        let Some(ids) = self.foreman.select_usergroups(config, &known, ids).await? else {
            return Ok(None);
        };
        match self.foreman.part(config, &self.me, &sources, &ids, &mut self.cache).await? {
            Some(part) if is_as_expected(&options, &targets, &self.ledger, &part.snapshot) => {
                self.read_people(targets, sources, part).await.map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Reads the linked groups of these usergroups, and the accounts of all who are on either side.
    async fn read_people(
        &self,
        mut targets: Targets,
        sources: Vec<LdapSource>,
        part: Part,
    ) -> Result<Observed, Error> {
        let Self { engine, foreman, options, .. } = self;
        let config = &engine.config;
        targets.people.retain(|(source, _)| {
            config.accounts.disable && part.snapshot.sources.contains_key(source)
        });
        let mut requests = Requests::for_sync(config, options, &part.snapshot);
        for (source, person) in &targets.people {
            requests.of(*source).logins.insert(person.clone());
        }
        let ((answers, users), members) = tokio::join!(
            async {
                let answers = engine.ask(options, &sources, requests).await;
                let logins = logins_to_look_up(options, &targets, &part, &answers.readings);
                (answers, foreman.few_users(&part.snapshot, &logins, &targets.users).await)
            },
            foreman.members_of_linked_sources(&part.snapshot)
        );
        let mut snapshot = part.snapshot;
        let mut users = users?;
        if let (Some(explained), Some(users)) = (options.explains, &mut users) {
            users.extend(explained.user.cloned());
        }
        foreman.add_accounts(config, &mut snapshot, members, users).await?;

        let accounts = snapshot.accounts.values();
        let checked = accounts
            .filter(|account| targets.people.contains(&(account.source, account.login.clone())));
        let checked: BTreeSet<UserId> = checked.map(|account| account.id).collect();
        Ok(Observed {
            sources,
            snapshot,
            readings: answers.readings,
            asked: answers.asked,
            checked,
        })
    }

    /// Also adds the people behind `targets.users`, or behind the login to explain, to `targets.people`.
    async fn affected_usergroups(
        &self,
        targets: &mut Targets,
        sources: &[LdapSource],
        bare: &Snapshot,
    ) -> Result<Option<BTreeSet<UsergroupId>>, Error> {
        let mut users = targets.users.clone();
        let mut people: BTreeSet<(SourceId, Login)> = BTreeSet::new();
        for user in self.foreman.users_by_id(&Vec::from_iter(users.iter().copied())).await? {
            let source = user.auth_source_id.filter(|source| bare.sources.contains_key(source));
            let source =
                source.filter(|source| bare.policy(*source).leaves_alone(&user.login).is_none());
            people.extend(source.map(|source| (source, user.login)));
        }
        if let Some(Explained { login, user }) = self.options.explains {
            users.extend(user.map(|user| user.id));
            for &source in bare.sources.keys() {
                people
                    .extend(bare.policy(source).has_login(login).then(|| (source, login.clone())));
            }
        }

        let (groups, ids) = tokio::join!(
            self.groups_with(&people, sources, bare),
            self.foreman.usergroups_of(&users)
        );
        let Some(groups) = groups? else { return Ok(None) };
        let (groups, mut ids) = (&groups | &targets.groups, &ids? | &targets.usergroups);
        targets.people.extend(people);
        let mut unplaced = groups.clone();
        for (id, source, name) in self.cache.links.placed_links() {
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
    ) -> Result<Option<BTreeSet<(SourceId, String)>>, Error> {
        if people.is_empty() {
            return Ok(Some(BTreeSet::new()));
        }
        let mut requests = Requests::default();
        for (source, person) in people {
            requests.of(*source).only_people.get_or_insert_default().insert(person.clone());
        }
        for (_, source, name) in self.cache.links.placed_links() {
            if let Some(request) = requests.0.get_mut(&source) {
                request.groups.extend(bare.policy(source).has_link(name).then(|| name.to_owned()));
            }
        }
        requests.0.retain(|_, request| !request.groups.is_empty());
        let enabled = sources.iter().filter(|source| bare.sources.contains_key(&source.id));
        let (answers, has_same_links) = tokio::join!(
            self.engine.send(sources, &requests),
            self.foreman.has_same_links(enabled, &self.cache.links)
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
                if members.is_none_or(|members| logins().any(|login| members.mentions(login))) {
                    found.insert((source, name));
                }
            }
        }
        Ok(Some(found))
    }
}

/// False if a link has moved, if a named usergroup is not managed, or if a mirror has work left.
fn is_as_expected(
    options: &Options<'_>,
    targets: &Targets,
    ledger: &Ledger,
    snapshot: &Snapshot,
) -> bool {
    let is_linked = |(source, group): &(SourceId, String)| {
        let mut links = snapshot.links.values();
        links.any(|link| link.source_id == *source && link.group == *group)
    };
    let is_managed = |name: &String| snapshot.managed().any(|usergroup| usergroup.name == *name);
    let mut mirrored =
        ledger.mirrored.iter().filter(|(name, record)| record.usergroup(name, snapshot).is_some());
    targets.groups.iter().all(is_linked)
        && options.only.iter().all(is_managed)
        && mirrored.all(|(_, record)| matches!(record.stage, Stage::Finished { .. }))
}

/// The accounts that the plan needs, besides those of the members.
fn logins_to_look_up(
    options: &Options<'_>,
    targets: &Targets,
    part: &Part,
    readings: &Readings,
) -> BTreeSet<Login> {
    let Part { snapshot, logins } = part;
    let mut wanted: BTreeSet<Login> =
        targets.people.iter().map(|(_, login)| login.clone()).collect();
    if let Some(Explained { login, .. }) = options.explains {
        // That account has just been read.
        wanted.remove(login);
        // Other people matter to `explain` only as a part of the same hold.
        let is_in_step = |usergroup: &Usergroup| {
            let is_member = usergroup.members.iter().any(|id| logins.get(id) == Some(login));
            is_member == listed_for(usergroup, snapshot, readings).any(|own| own == *login)
        };
        if snapshot.managed().all(is_in_step) {
            return wanted;
        }
    }
    let members: BTreeSet<&Login> = logins.values().collect();
    let listed = snapshot.managed().flat_map(|usergroup| listed_for(usergroup, snapshot, readings));
    wanted.extend(listed.filter(|login| !members.contains(login)));
    wanted
}

/// The Foreman logins of the people who are, or may be, in a usergroup's linked groups.
fn listed_for<'a>(
    usergroup: &'a Usergroup,
    snapshot: &'a Snapshot,
    readings: &'a Readings,
) -> impl Iterator<Item = Login> {
    snapshot.links_of(usergroup).flat_map(|link| {
        readings.members(link).into_iter().flat_map(|members| {
            let people = members.people.iter().flat_map(|member| member.person.logins());
            let names = members.unnamed.iter().filter_map(|entry| entry.name.as_deref());
            people.chain(members.unknown.keys()).cloned().chain(names.map(Login::from))
        })
    })
}
