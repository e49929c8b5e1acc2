//! Reads accounts: all of them, or only those that bear on a few usergroups.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::Config;
use crate::foreman::graphql::USERS_PER_REQUEST;
use crate::foreman::{Client, Error, User, id_in, login_search, quoted};
use crate::model::{Login, Snapshot, SourceId, UserId};

/// For more logins than this, listing all the accounts is quicker than searching.
const MAX_LOGINS_SEARCHED: usize = 2000;
const LOGINS_PER_QUERY: usize = 500;
/// REST takes about 8 ms for each user, and the ids must fit into a URL.
const MAX_IDS_SEARCHED: usize = 200;

/// An account, as a list of one source's accounts shows it.
type ListedAccount = (UserId, Login, SourceId);

impl Client {
    pub(super) async fn add_what_features_need(
        &self,
        snapshot: &mut Snapshot,
        config: &Config,
    ) -> Result<(), Error> {
        if config.accounts.create || !config.mirrors.is_empty() {
            let others = snapshot
                .sources
                .values()
                .map(|name| format!(" and auth_source != {}", quoted(name)));
            // GraphQL alone would list Foreman's hidden system accounts.
            let search =
                format!("auth_source_type != AuthSourceHidden{}", others.collect::<String>());
            snapshot.other_logins.extend(self.logins(&search).await?.into_values());
        }
        if config.mirrors.iter().any(|mirror| !mirror.roles.is_empty()) {
            snapshot.roles = self.roles().await?;
        }
        if config.accounts.disable {
            let search = "auth_source_type != AuthSourceHidden and disabled = true";
            snapshot.disabled = self.logins(search).await?.into_keys().collect();
        }
        Ok(())
    }

    pub(super) async fn accounts(
        &self,
        sources: &BTreeMap<SourceId, String>,
    ) -> Result<Vec<ListedAccount>, Error> {
        let lists = self.each(sources, async |(&source, name)| {
            let logins = self.logins(&format!("auth_source = {}", quoted(name))).await?;
            Ok(logins.into_iter().map(move |(id, login)| (id, login, source)))
        });
        Ok(lists.await?.into_iter().flatten().collect())
    }

    pub(in crate::foreman) async fn logins(
        &self,
        search: &str,
    ) -> Result<BTreeMap<UserId, Login>, Error> {
        let rest = async {
            Ok(self.users(search).await?.into_iter().map(|user| (user.id, user.login)).collect())
        };
        self.bulk_or(|| self.bulk_logins(search), rest).await
    }

    /// The members who are of a linked source, by GraphQL. It is not checked against REST, because
    /// [`add_accounts`](Self::add_accounts) asks REST for every member that it leaves out.
    pub(crate) async fn members_of_linked_sources(
        &self,
        snapshot: &Snapshot,
    ) -> Vec<ListedAccount> {
        let mut members: BTreeMap<(SourceId, &str), BTreeSet<UserId>> = BTreeMap::new();
        for usergroup in snapshot.managed().filter(|usergroup| !usergroup.members.is_empty()) {
            for link in snapshot.links_of(usergroup) {
                members
                    .entry((link.source_id, &link.source))
                    .or_default()
                    .extend(&usergroup.members);
            }
        }
        let mut found = Vec::new();
        for ((source, name), ids) in members.into_iter().filter(|_| self.settings.graphql) {
            let search =
                format!("auth_source = {} and {}", quoted(name), id_in(&Vec::from_iter(ids)));
            match self.uncounted_logins(&self.within_scopes(&search)).await {
                Ok(logins) => {
                    found.extend(logins.into_iter().map(|(id, login)| (id, login, source)))
                }
                Err(error) => {
                    tracing::info!("reading through REST instead, which is slower: {error}")
                }
            }
        }
        found
    }

    /// The users with these logins or ids. `None` if it is quicker to list all accounts.
    pub(crate) async fn few_users(
        &self,
        snapshot: &Snapshot,
        logins: &BTreeSet<Login>,
        ids: &BTreeSet<UserId>,
    ) -> Result<Option<Vec<User>>, Error> {
        if logins.len() > MAX_LOGINS_SEARCHED {
            return Ok(None);
        }
        let logins = Vec::from_iter(logins.iter().filter(|login| !login.as_str().is_empty()));
        let (mut ids, mut users) = (ids.clone(), Vec::new());
        match self.ids_of(snapshot, &logins).await {
            Some(found) => ids.extend(found),
            None => users = self.users_by_login(&logins).await?,
        }
        if ids.len() > MAX_IDS_SEARCHED {
            return Ok(None);
        }
        users.extend(self.users_by_id(&Vec::from_iter(ids)).await?);
        Ok(Some(users))
    }

    /// The users with these logins, by GraphQL, which takes a long search. `None` if it cannot tell.
    /// It must find our own account too, or its empty list means nothing.
    async fn ids_of(&self, snapshot: &Snapshot, logins: &[&Login]) -> Option<Vec<UserId>> {
        let me = snapshot.me.filter(|_| self.settings.graphql)?;
        let read = async |logins: &[&Login]| {
            let search = login_search::for_many(logins.iter().copied());
            let mut found = self.uncounted_logins(&format!("{search} or {}", id_in(&[me]))).await?;
            let is_whole = found.contains_key(&me) && found.len() < USERS_PER_REQUEST;
            found.retain(|_, login| logins.contains(&&*login));
            Ok(is_whole.then(|| Vec::from_iter(found.into_keys())))
        };
        let lists = self.each(logins.chunks(LOGINS_PER_QUERY), read).await.ok()?;
        Some(lists.into_iter().collect::<Option<Vec<_>>>()?.concat())
    }

    /// Takes in the `members` and `users` that have been found, and reads the members who are not among them.
    pub(crate) async fn add_accounts(
        &self,
        config: &Config,
        snapshot: &mut Snapshot,
        members: Vec<ListedAccount>,
        users: Option<Vec<User>>,
    ) -> Result<(), Error> {
        let Some(users) = users else { return self.add_all_accounts(config, snapshot).await };
        let known: BTreeSet<UserId> =
            members.iter().map(|(id, ..)| *id).chain(users.iter().map(|user| user.id)).collect();
        let unknown = snapshot.managed().flat_map(|usergroup| usergroup.members.difference(&known));
        let Some(others) =
            self.few_users(snapshot, &BTreeSet::new(), &unknown.copied().collect()).await?
        else {
            return self.add_all_accounts(config, snapshot).await;
        };
        for (id, login, source) in members {
            snapshot.add_account(id, login, source);
        }
        for user in users.into_iter().chain(others) {
            if user.is_disabled() && config.accounts.disable {
                snapshot.disabled.insert(user.id);
            }
            match user.auth_source_id.filter(|source| snapshot.sources.contains_key(source)) {
                Some(source) => snapshot.add_account(user.id, user.login, source),
                None => _ = snapshot.other_logins.insert(user.login),
            }
        }
        Ok(())
    }

    async fn add_all_accounts(
        &self,
        config: &Config,
        snapshot: &mut Snapshot,
    ) -> Result<(), Error> {
        for (id, login, source) in self.accounts(&snapshot.sources).await? {
            snapshot.add_account(id, login, source);
        }
        self.add_what_features_need(snapshot, config).await
    }
}
