//! Reads Foreman into a [`Snapshot`]. Nearly all of a run's time is Foreman's work on the bulk
//! reads, so they start early, and the directories are read beside them.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};

use super::graphql::Memberships;
use super::{Client, Error, LdapSource, LinkCache, View, quoted};
use crate::config::Config;
use crate::model::{
    Account, Administrator, Link, LinkId, Login, Snapshot, SourceId, UserId, Usergroup, UsergroupId,
};
use crate::progress;

type SourceNames = BTreeMap<SourceId, String>;

/// What gets more attention in this run than the config gives it.
pub(crate) struct Focus<'a> {
    /// Usergroups whose links are read afresh, whatever the cache says.
    pub named: &'a [String],
    /// Usergroups made by a mirror, and so managed even if `[usergroups] search` does not find them.
    pub mirrored: BTreeSet<(UsergroupId, DateTime<Utc>)>,
    /// An account may be disabled, so the administrators must be known.
    pub may_disable: bool,
}

impl Client {
    /// Returns every LDAP source, enabled or not, the snapshot, and the result of `meanwhile`, which
    /// starts as soon as the snapshot has its usergroups and links.
    pub(crate) async fn snapshot<T>(
        &self,
        config: &Config,
        focus: &Focus<'_>,
        cache: &mut LinkCache,
        meanwhile: impl AsyncFnOnce(&[LdapSource], &Snapshot) -> T,
    ) -> Result<(Vec<LdapSource>, Snapshot, T), Error> {
        let me = self.log_in().await?;
        self.confirm_scopes().await?;
        // A source's list of links cannot be paged, and Foreman takes ten times as long over it if it
        // shares a worker with the bulk reads. So it comes before them.
        let sources_and_links = async {
            let sources = self.sources().await?;
            let enabled = sources.iter().filter(|source| config.source(&source.name).enabled);
            let enabled: SourceNames =
                enabled.map(|source| (source.id, source.name.clone())).collect();
            Ok((
                self.links_of_sources(
                    sources.iter().filter(|source| enabled.contains_key(&source.id)),
                )
                .await?,
                enabled,
                sources,
            ))
        };
        let ((links, enabled, sources), (usergroups, scope)) =
            tokio::try_join!(sources_and_links, self.usergroups_in_scope(config, focus))?;
        let mut snapshot = Snapshot {
            me: Some(me.id),
            sees_everyone: me.is_admin(),
            sources: enabled.clone(),
            links,
            usergroups,
            ..Snapshot::default()
        };

        cache.keep_only(self.settings.url.as_str(), &scope);
        let expected = cache.linked_to(&enabled);
        let linked = async {
            self.place_links(&mut snapshot, &scope, focus.named, cache).await?;
            progress::stage("reading users, members and directories", 0);
            let managed = snapshot.managed().map(|usergroup| usergroup.id);
            let unexpected: Vec<UsergroupId> =
                managed.filter(|id| expected.binary_search(id).is_err()).collect();
            tokio::try_join!(self.members(&unexpected), async {
                Ok(meanwhile(&sources, &snapshot).await)
            })
        };
        let ((mut members, result), accounts, expected) =
            tokio::try_join!(biased; linked, self.accounts(&enabled), self.members(&expected))?;
        members.extend(expected);

        snapshot.accounts = accounts;
        for id in Vec::from_iter(snapshot.managed().map(|usergroup| usergroup.id)) {
            match (members.remove(&id), snapshot.usergroups.get_mut(&id)) {
                (Some(members), Some(usergroup)) => usergroup.members = members,
                _ => _ = snapshot.usergroups.remove(&id),
            }
        }
        self.add_what_features_need(&mut snapshot, config, focus).await?;
        Ok((sources, snapshot, result))
    }

    async fn links_of_sources(
        &self,
        sources: impl Iterator<Item = &LdapSource>,
    ) -> Result<BTreeMap<LinkId, Link>, Error> {
        let lists = self.each(sources, async |source| {
            let links = self.source_links(source).await?.into_iter();
            Ok(links.map(move |link| {
                (
                    link.id,
                    Link { source_id: source.id, source: source.name.clone(), group: link.name },
                )
            }))
        });
        Ok(lists.await?.into_iter().flatten().collect())
    }

    /// Every usergroup, and the ids of those that the config does not leave out.
    async fn usergroups_in_scope(
        &self,
        config: &Config,
        focus: &Focus<'_>,
    ) -> Result<(BTreeMap<UsergroupId, Usergroup>, BTreeSet<UsergroupId>), Error> {
        let search = async {
            match &config.usergroups.search {
                Some(search) => self.usergroups(Some(search)).await.map(Some),
                None => Ok(None),
            }
        };
        let (all, found) = tokio::try_join!(self.usergroups(None), search)?;
        let mirrored = all.iter().filter(|row| focus.mirrored.contains(&(row.id, row.created_at)));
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

    async fn add_what_features_need(
        &self,
        snapshot: &mut Snapshot,
        config: &Config,
        focus: &Focus<'_>,
    ) -> Result<(), Error> {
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
        if focus.may_disable {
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

    async fn accounts(&self, sources: &SourceNames) -> Result<BTreeMap<UserId, Account>, Error> {
        let lists = self.each(sources, async |(&source, name)| {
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

    /// A disagreement with REST gets a second try, since one first login is enough to cause it.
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
