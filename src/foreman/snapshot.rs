//! Reads Foreman into a [`Snapshot`], in two parts: the catalog says what to ask the directories,
//! so that they can be read while Foreman works on the bulk.

use std::collections::{BTreeMap, BTreeSet};

use super::graphql::Memberships;
use super::{Error, Foreman, LdapSource, LinkCache, quoted};
use crate::config::Config;
use crate::model::{Account, Administrator, Link, Login, Snapshot, UserId, Usergroup, UsergroupId};
use crate::progress;

pub(crate) struct Catalog {
    /// Every LDAP source, enabled or not.
    pub sources: Vec<LdapSource>,
    /// With its usergroups and links, but no members or accounts yet.
    pub snapshot: Snapshot,
}

impl Foreman {
    /// The links of the usergroups called `named` are read afresh, whatever the cache says.
    pub(crate) async fn catalog(
        &self,
        config: &Config,
        named: &[String],
        cache: &mut LinkCache,
    ) -> Result<Catalog, Error> {
        let me = self.log_in().await?;
        let ((sources, mut snapshot), (usergroups, scope)) =
            tokio::try_join!(self.sources_with_links(config), self.usergroups_in_scope(config))?;
        snapshot.me = Some(me.id);
        snapshot.usergroups = usergroups;
        let is_named = |id: &UsergroupId| {
            snapshot.usergroups.get(id).is_some_and(|group| named.contains(&group.name))
        };
        let named: Vec<UsergroupId> = scope.iter().copied().filter(is_named).collect();
        self.place_links(&mut snapshot, &scope, &named, cache).await?;
        Ok(Catalog { sources, snapshot })
    }

    async fn sources_with_links(
        &self,
        config: &Config,
    ) -> Result<(Vec<LdapSource>, Snapshot), Error> {
        let sources = self.sources().await?;
        let enabled = sources.iter().filter(|source| config.source(&source.name).enabled);
        let read = async |source: &LdapSource| {
            Ok((source.id, source.name.clone(), self.source_links(source.id).await?))
        };
        let mut snapshot = Snapshot::default();
        for (source_id, source, links) in self.each(enabled, read).await? {
            for link in links {
                snapshot
                    .links
                    .insert(link.id, Link { source_id, source: source.clone(), group: link.name });
            }
            snapshot.sources.insert(source_id, source);
        }
        Ok((sources, snapshot))
    }

    /// Every usergroup, and the ids of those that the config does not leave out.
    async fn usergroups_in_scope(
        &self,
        config: &Config,
    ) -> Result<(BTreeMap<UsergroupId, Usergroup>, BTreeSet<UsergroupId>), Error> {
        let search = async {
            match &config.usergroups.search {
                Some(search) => self.usergroups(Some(search)).await.map(Some),
                None => Ok(None),
            }
        };
        let (all, found) = tokio::try_join!(self.usergroups(None), search)?;
        let included = found
            .as_ref()
            .unwrap_or(&all)
            .iter()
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

    /// Adds the accounts, the members, and whatever the enabled features need.
    pub(crate) async fn complete(
        &self,
        snapshot: &mut Snapshot,
        config: &Config,
    ) -> Result<(), Error> {
        progress::stage("reading users, members and directories", 0);
        let managed: Vec<UsergroupId> = snapshot.managed().map(|usergroup| usergroup.id).collect();
        let (accounts, members) =
            tokio::try_join!(self.accounts(snapshot), self.members(&managed))?;
        snapshot.accounts = accounts;
        snapshot
            .usergroups
            .retain(|id, _| members.contains_key(id) || managed.binary_search(id).is_err());
        for (id, members) in members {
            snapshot.usergroups.entry(id).and_modify(|usergroup| usergroup.members = members);
        }

        if config.accounts.create || !config.mirrors.is_empty() {
            let others = snapshot
                .sources
                .values()
                .map(|name| format!(" and auth_source != {}", quoted(name)));
            // GraphQL alone would list Foreman's hidden system accounts.
            let search =
                format!("auth_source_type != AuthSourceHidden{}", others.collect::<String>());
            snapshot.other_logins = self.logins(&search).await?.into_values().collect();
        }
        if config.mirrors.iter().any(|mirror| !mirror.roles.is_empty()) {
            snapshot.roles = self.roles().await?;
        }
        if config.accounts.disable {
            let (disabled, administrators) = tokio::try_join!(
                self.logins("auth_source_type = AuthSourceLdap and disabled = true"),
                self.users("admin = true and disabled = false")
            )?;
            snapshot.disabled = disabled.into_keys().collect();
            snapshot.administrators = (administrators.iter())
                .map(|user| Administrator { id: user.id, inherited: user.admin != Some(true) })
                .collect();
        }
        Ok(())
    }

    async fn accounts(&self, snapshot: &Snapshot) -> Result<BTreeMap<UserId, Account>, Error> {
        let lists = self.each(&snapshot.sources, async |(&source, name)| {
            let logins = self.logins(&format!("auth_source = {}", quoted(name))).await?;
            Ok(logins.into_iter().map(move |(id, login)| (id, Account { id, login, source })))
        });
        Ok(lists.await?.into_iter().flatten().collect())
    }

    async fn logins(&self, search: &str) -> Result<BTreeMap<UserId, Login>, Error> {
        let rest = async {
            Ok(self.users(search).await?.into_iter().map(|user| (user.id, user.login)).collect())
        };
        self.bulk_or(|| self.bulk_logins(search), rest).await
    }

    /// A usergroup that was deleted meanwhile is left out.
    async fn members(&self, ids: &[UsergroupId]) -> Result<Memberships, Error> {
        let rest = async {
            progress::stage("reading members", ids.len());
            let shown = self
                .each(ids, async |id| self.usergroup(*id).await.inspect(|_| progress::step()))
                .await?;
            Ok(shown
                .into_iter()
                .flatten()
                .map(|usergroup| (usergroup.id, usergroup.members()))
                .collect())
        };
        self.bulk_or(|| self.bulk_members(ids), rest).await
    }

    /// A disagreement with REST gets a second try, since one first login is enough to cause it.
    async fn bulk_or<T, F: Future<Output = Result<T, Error>>>(
        &self,
        bulk: impl Fn() -> F,
        rest: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        if self.settings.graphql {
            let result = match bulk().await {
                Err(Error::Garbled { .. }) => bulk().await,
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
