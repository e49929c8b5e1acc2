//! Reads Foreman into a [`Snapshot`]. Nearly all of a run's time is Foreman's work on the bulk
//! reads, so they start early, and the directories are read beside them.

mod accounts;
mod admins;
mod cache;
mod link_cache;
mod links;
mod part;
mod renewal;

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};

pub(crate) use self::cache::SiteCache;
use self::links::REREAD_EACH_RUN;
pub(crate) use self::part::Part;
use super::graphql::Memberships;
use super::{Client, Error, LdapSource, User, View};
use crate::config::Config;
use crate::model::{Snapshot, Usergroup, UsergroupId};
use crate::progress;

/// The usergroups that a run knows of before it has read anything.
pub(crate) struct KnownUsergroups<'a> {
    /// Usergroups whose links are read afresh, whatever the cache says.
    pub named: &'a [String],
    /// Usergroups made by a mirror, and so managed even if `[usergroups] search` does not find them.
    pub mirrored: BTreeSet<(UsergroupId, DateTime<Utc>)>,
}

/// A snapshot that has only the sources that the config leaves enabled.
pub(crate) fn enabled_sources(config: &Config, me: &User, sources: &[LdapSource]) -> Snapshot {
    let mut snapshot = Snapshot {
        me: Some(me.id),
        sees_everyone: me.is_admin(),
        is_narrowed: config.foreman.scopes().next().is_some(),
        ..Snapshot::default()
    };
    for source in sources {
        let table = config.source(&source.name);
        if table.enabled {
            snapshot.sources.insert(source.id, source.name.clone());
            snapshot.policies.insert(source.id, table.policy(source.is_external));
        }
    }
    snapshot
}

impl Client {
    /// Every LDAP source, enabled or not, and each External source that the config has a table for.
    pub(crate) async fn sources_for(&self, config: &Config) -> Result<Vec<LdapSource>, Error> {
        let mut sources = self.sources().await?;
        if config.source_tables().any(|name| !sources.iter().any(|source| source.name == name)) {
            let external = self.external_sources().await?.into_iter();
            sources.extend(
                external.filter(|source| config.source_tables().any(|name| name == source.name)),
            );
        }
        Ok(sources)
    }

    /// Reads the whole site. Returns the sources, the snapshot, and the result of `meanwhile`, which
    /// starts as soon as the snapshot has its usergroups and links.
    pub(crate) async fn snapshot<T>(
        &self,
        config: &Config,
        me: &User,
        known: &KnownUsergroups<'_>,
        cache: &mut SiteCache,
        meanwhile: impl AsyncFnOnce(&[LdapSource], &Snapshot) -> T,
    ) -> Result<(Vec<LdapSource>, Snapshot, T), Error> {
        // A source's list of links cannot be paged, and Foreman takes ten times as long over it if it
        // shares a worker with the bulk reads. So it comes before them.
        let sources_and_links = async {
            let sources = self.sources_for(config).await?;
            let mut snapshot = enabled_sources(config, me, &sources);
            let enabled = sources.iter().filter(|source| snapshot.sources.contains_key(&source.id));
            snapshot.links = self.links_of_sources(enabled).await?;
            Ok((sources, snapshot))
        };
        let ((sources, mut snapshot), (usergroups, scope)) =
            tokio::try_join!(sources_and_links, self.usergroups_in_scope(config, known))?;
        snapshot.usergroups = usergroups;
        cache.links.usergroups.retain(|id, _| scope.contains(id));

        // The oldest part of the admin tree, and the family of each configured organization and
        // location, are each read in place of one usergroup's links.
        let (flagged, mut known_tree) = (admins::flagged(&snapshot), cache.admin_tree.clone());
        let nodes = known_tree.0.iter().map(|(id, node)| (*id, node.read_at));
        for id in renewal::due(nodes, 1, Utc::now()) {
            known_tree.0.remove(&id);
        }
        let rereads = REREAD_EACH_RUN
            .saturating_sub(usize::from(!flagged.is_empty()) + self.settings.scopes().count());

        let enabled = snapshot.sources.clone();
        let expected = cache.links.linked_to(&enabled);
        let linked = async {
            self.place_links(&mut snapshot, &scope, known.named, rereads, &mut cache.links).await?;
            progress::stage("reading users, members and directories", 0);
            let managed = snapshot.managed().map(|usergroup| usergroup.id);
            let unexpected: Vec<UsergroupId> =
                managed.filter(|id| expected.binary_search(id).is_err()).collect();
            tokio::try_join!(self.members(&unexpected), async {
                Ok(meanwhile(&sources, &snapshot).await)
            })
        };
        let ((mut members, result), accounts, expected, admin_tree) = tokio::try_join!(
            biased;
            linked,
            self.accounts(&enabled),
            self.members(&expected),
            self.admin_tree(flagged, known_tree),
        )?;
        members.extend(expected);
        cache.admin_tree = admin_tree.clone();
        snapshot.admin_tree = admin_tree;

        for (id, login, source) in accounts {
            snapshot.add_account(id, login, source);
        }
        for id in Vec::from_iter(snapshot.managed().map(|usergroup| usergroup.id)) {
            match (members.remove(&id), snapshot.usergroups.get_mut(&id)) {
                (Some(members), Some(usergroup)) => usergroup.members = members,
                _ => _ = snapshot.usergroups.remove(&id),
            }
        }
        self.add_what_features_need(&mut snapshot, config).await?;
        Ok((sources, snapshot, result))
    }

    /// Every usergroup, and the ids of those that the config does not leave out.
    async fn usergroups_in_scope(
        &self,
        config: &Config,
        known: &KnownUsergroups<'_>,
    ) -> Result<(BTreeMap<UsergroupId, Usergroup>, BTreeSet<UsergroupId>), Error> {
        let search = async {
            match &config.usergroups.search {
                Some(search) => self.usergroups(Some(search)).await.map(Some),
                None => Ok(None),
            }
        };
        let (all, found) = tokio::try_join!(self.usergroups(None), search)?;
        let mirrored = all.iter().filter(|row| known.mirrored.contains(&(row.id, row.created_at)));
        let included = found
            .as_ref()
            .unwrap_or(&all)
            .iter()
            .chain(mirrored)
            .filter(|row| !config.usergroups.excludes(&row.name));
        let scope = included.map(|row| row.id).collect();
        let usergroups = all.into_iter().map(|row| Usergroup {
            id: row.id,
            name: row.name,
            admin: row.admin == Some(true),
            created_at: row.created_at,
            links: BTreeSet::new(),
            members: BTreeSet::new(),
        });
        Ok((usergroups.map(|usergroup| (usergroup.id, usergroup)).collect(), scope))
    }

    /// A usergroup that was deleted meanwhile is left out.
    async fn members(&self, ids: &[UsergroupId]) -> Result<Memberships, Error> {
        let rest = async {
            progress::stage("reading members", ids.len());
            let shown = self
                .each(ids, async |id| {
                    self.usergroup(*id, View::Scoped).await.inspect(|_| progress::step())
                })
                .await?;
            Ok(shown
                .into_iter()
                .flatten()
                .map(|usergroup| (usergroup.id, usergroup.members()))
                .collect())
        };
        self.bulk_or(|| self.bulk_members(ids), rest).await
    }

    /// Reads through GraphQL, or else through REST. GraphQL gets a second try if its count differs
    /// from REST's, because an account that is made between the two requests causes that.
    async fn bulk_or<T, F: Future<Output = Result<T, Error>>>(
        &self,
        bulk: impl Fn() -> F,
        rest: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        if self.settings.graphql {
            let result = match bulk().await {
                Err(Error::BadResponse { .. }) => bulk().await,
                result => result,
            };
            match result {
                Ok(value) => return Ok(value),
                Err(error) => {
                    tracing::info!("reading through REST instead, which is slower: {error}")
                }
            }
        }
        rest.await
    }

    /// Whether bulk reads work for this account, or why not.
    pub(crate) async fn try_graphql(&self) -> Result<(), Error> {
        self.bulk_logins("auth_source_type = AuthSourceInternal").await.map(drop)
    }
}
