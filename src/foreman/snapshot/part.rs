//! Reads a few usergroups, and the accounts that bear on them, at a cost that does not grow with
//! the site. The cache says where to look. What is found there is read afresh.

use std::collections::{BTreeMap, BTreeSet};

use reqwest::Method;
use serde::Deserialize;

use super::cache::LinkCache;
use super::{Focus, enabled_sources};
use crate::config::Config;
use crate::foreman::usergroups::{LinkSources, UsergroupRow};
use crate::foreman::{
    Client, Error, LdapSource, Named, User, UsergroupDetail, View, id_in, quoted,
};
use crate::model::{Link, Login, Snapshot, SourceId, UserId, Usergroup, UsergroupId};

/// To find a login without regard to case, Foreman compares it with every user's. For more logins
/// than this, listing all the accounts is quicker.
const MAX_LOGINS_SEARCHED: usize = 60;
/// REST takes about 8 ms for each user, and the ids must fit into a URL.
const MAX_IDS_SEARCHED: usize = 200;

impl Client {
    /// The usergroups with these names or ids, unless the config leaves them out. `None` if a name
    /// is not among them: only the whole site shows what it means.
    pub(crate) async fn select_usergroups(
        &self,
        config: &Config,
        focus: &Focus<'_>,
        ids: BTreeSet<UsergroupId>,
    ) -> Result<Option<BTreeSet<UsergroupId>>, Error> {
        let mut terms: Vec<String> =
            focus.named.iter().map(|name| format!("name = {}", quoted(name))).collect();
        if terms.is_empty() && (ids.is_empty() || config.usergroups.search.is_none()) {
            return Ok(Some(ids));
        }
        if !ids.is_empty() {
            terms.push(id_in(&Vec::from_iter(&ids)));
        }
        let wanted = terms.join(" or ");
        let search =
            match config.usergroups.search.as_deref().filter(|search| !search.trim().is_empty()) {
                Some(search) => format!("({search}) and ({wanted})"),
                None => wanted,
            };
        let mut rows: Vec<UsergroupRow> = self.usergroups(Some(&search)).await?;
        rows.retain(|row| ids.contains(&row.id) || focus.named.contains(&row.name));
        if !focus.named.iter().all(|name| rows.iter().any(|row| row.name == *name)) {
            return Ok(None);
        }
        let mirrored = focus.mirrored.iter().map(|(id, _)| *id).filter(|id| ids.contains(id));
        Ok(Some(rows.iter().map(|row| row.id).chain(mirrored).collect()))
    }

    /// A snapshot with these usergroups and their links, and no accounts yet. `None` if the cache
    /// cannot speak for the rest of the site.
    pub(crate) async fn snapshot_of_part(
        &self,
        config: &Config,
        me: &User,
        sources: &[LdapSource],
        ids: &BTreeSet<UsergroupId>,
        cache: &mut LinkCache,
    ) -> Result<Option<Snapshot>, Error> {
        let Some(mut rest) = cache.sizes().cloned() else {
            return Ok(None);
        };
        rest.usergroups.retain(|id, _| !ids.contains(id));
        let mut snapshot = Snapshot {
            rest: Some(rest),
            admin_tree: cache.admin_tree.clone(),
            ..enabled_sources(config, me, sources)
        };
        let read = self.each(ids, |id| self.usergroup_with_links(*id)).await?;
        for (detail, links) in read.into_iter().flatten() {
            if config.usergroups.excludes(&detail.name) {
                continue;
            }
            for Named { id, name } in &detail.links {
                let source_id = links.get(id).copied().flatten();
                if let Some((&source_id, source)) =
                    source_id.and_then(|id| snapshot.sources.get_key_value(&id))
                {
                    snapshot.links.insert(
                        *id,
                        Link { source_id, source: source.clone(), group: name.clone() },
                    );
                }
            }
            let usergroup = Usergroup {
                id: detail.id,
                admin: detail.admin == Some(true),
                created_at: detail.created_at,
                links: detail.link_ids(),
                members: detail.members(),
                name: detail.name,
            };
            cache.note_links(usergroup.id, links);
            snapshot.usergroups.insert(usergroup.id, usergroup);
        }
        Ok(Some(snapshot))
    }

    /// One call names the links, and another their sources.
    async fn usergroup_with_links(
        &self,
        id: UsergroupId,
    ) -> Result<Option<(UsergroupDetail, LinkSources)>, Error> {
        let (Some(detail), mut links) =
            tokio::try_join!(self.usergroup(id, View::Scoped), self.links(id))?
        else {
            return Ok(None);
        };
        if !links.keys().eq(&detail.link_ids()) {
            // The first call may only now have shown that another usergroup is named like this id.
            links = self.links(id).await?;
        }
        if !links.keys().eq(&detail.link_ids()) {
            return Err(Error::Changing("the links"));
        }
        Ok(Some((detail, links)))
    }

    /// The members who are of a linked source, by GraphQL. It is not checked against REST, because
    /// [`add_other_accounts`](Self::add_other_accounts) asks REST for every member that it leaves out.
    pub(crate) async fn members_of_linked_sources(
        &self,
        snapshot: &Snapshot,
    ) -> Vec<(UserId, Login, SourceId)> {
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
            match self.page_through_users(&search).await {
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

    /// Adds the accounts that have these logins or ids, and those of the members who are not known yet.
    pub(crate) async fn add_other_accounts(
        &self,
        config: &Config,
        snapshot: &mut Snapshot,
        logins: &BTreeSet<Login>,
        mut ids: BTreeSet<UserId>,
    ) -> Result<(), Error> {
        let members = snapshot.managed().flat_map(|usergroup| &usergroup.members);
        ids.extend(members.filter(|id| {
            !snapshot.accounts.contains_key(id) && !snapshot.ignored.contains_key(id)
        }));
        let are_few = logins.len() <= MAX_LOGINS_SEARCHED && ids.len() <= MAX_IDS_SEARCHED;
        if !are_few || !logins.iter().all(can_be_searched) {
            for (id, login, source) in self.accounts(&snapshot.sources).await? {
                snapshot.add_account(id, login, source);
            }
            return self.add_what_features_need(snapshot, config).await;
        }

        let mut terms: Vec<String> = logins.iter().map(starts_like).collect();
        if !ids.is_empty() {
            terms.push(id_in(&Vec::from_iter(&ids)));
        }
        if terms.is_empty() {
            return Ok(());
        }
        let users = self.users(&format!("({})", terms.join(" or "))).await?;
        for user in
            users.into_iter().filter(|user| ids.contains(&user.id) || logins.contains(&user.login))
        {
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

    /// The usergroups that list this user.
    pub(crate) async fn usergroups_of(&self, user: UserId) -> Result<Vec<UsergroupId>, Error> {
        #[derive(Deserialize)]
        struct Shown {
            usergroups: Vec<Named<UsergroupId>>,
        }
        match self.read::<Shown>(self.call(Method::GET, &format!("users/{user}"))).await {
            Ok(shown) => Ok(shown.usergroups.iter().map(|usergroup| usergroup.id).collect()),
            Err(error) if error.is_not_found() => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}

/// A search that finds this login in any case, and perhaps longer ones. `~` is SQL's ILIKE, and
/// without a `%` of ours Foreman would add one at each end, which is slower.
fn starts_like(login: &Login) -> String {
    format!("login ~ {}", quoted(&format!("{login}%")))
}

/// ILIKE treats some characters specially, and outside ASCII its idea of case is the database's.
fn can_be_searched(login: &Login) -> bool {
    login.as_str().is_ascii()
        && !login.as_str().contains(['\\', '%', '*'])
        && !login.as_str().is_empty()
}
