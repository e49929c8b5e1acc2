//! Reads a few usergroups, at a cost that does not grow with the site. The cache says where to
//! look. What is found there is read afresh.

use std::collections::{BTreeMap, BTreeSet};

use reqwest::Method;
use serde::Deserialize;

use super::{KnownUsergroups, SiteCache, enabled_sources};
use crate::config::Config;
use crate::foreman::usergroups::{LinkSources, UsergroupRow};
use crate::foreman::{
    Client, Error, LdapSource, Named, User, UsergroupDetail, View, id_in, quoted,
};
use crate::model::{Extent, Link, Login, Snapshot, UserId, Usergroup, UsergroupId};

/// A few usergroups with their links, and no accounts yet.
pub(crate) struct Part {
    pub snapshot: Snapshot,
    /// Of their members, whatever their source.
    pub logins: BTreeMap<UserId, Login>,
}

impl Client {
    /// The usergroups with these names or ids, unless the config leaves them out. `None` if a name
    /// is not among them: only the whole site shows what it means.
    pub(crate) async fn select_usergroups(
        &self,
        config: &Config,
        known: &KnownUsergroups<'_>,
        ids: BTreeSet<UsergroupId>,
    ) -> Result<Option<BTreeSet<UsergroupId>>, Error> {
        let mut terms: Vec<String> =
            known.named.iter().map(|name| format!("name = {}", quoted(name))).collect();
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
        rows.retain(|row| ids.contains(&row.id) || known.named.contains(&row.name));
        if !known.named.iter().all(|name| rows.iter().any(|row| row.name == *name)) {
            return Ok(None);
        }
        let mirrored = known.mirrored.iter().map(|(id, _)| *id).filter(|id| ids.contains(id));
        Ok(Some(rows.iter().map(|row| row.id).chain(mirrored).collect()))
    }

    /// `None` if the cache does not know how large the rest of the site is.
    pub(crate) async fn part(
        &self,
        config: &Config,
        me: &User,
        sources: &[LdapSource],
        ids: &BTreeSet<UsergroupId>,
        cache: &mut SiteCache,
    ) -> Result<Option<Part>, Error> {
        let Some(mut rest) = cache.sizes.clone() else {
            return Ok(None);
        };
        rest.usergroups.retain(|id, _| !ids.contains(id));
        let mut snapshot = Snapshot {
            extent: Extent::Part { rest },
            admin_tree: cache.admin_tree.clone(),
            ..enabled_sources(config, me, sources)
        };
        let mut logins = BTreeMap::new();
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
            logins.extend(detail.users.into_iter().map(|user| (user.id, user.login)));
            cache.links.note_links(usergroup.id, links);
            snapshot.usergroups.insert(usergroup.id, usergroup);
        }
        Ok(Some(Part { snapshot, logins }))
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
            // If another usergroup has this id as its name, Foreman has sent that one's links.
            // The first call has noted the name, so now the right path is used.
            links = self.links(id).await?;
        }
        if !links.keys().eq(&detail.link_ids()) {
            return Err(Error::Changing("the links"));
        }
        Ok(Some((detail, links)))
    }

    /// The usergroups that list one of these users.
    pub(crate) async fn usergroups_of(
        &self,
        users: &BTreeSet<UserId>,
    ) -> Result<BTreeSet<UsergroupId>, Error> {
        #[derive(Deserialize)]
        struct UsergroupsOfUser {
            usergroups: Vec<Named<UsergroupId>>,
        }
        let read = async |user: &UserId| match self
            .read::<UsergroupsOfUser>(self.call(Method::GET, &format!("users/{user}")))
            .await
        {
            Err(error) if error.is_not_found() => Ok(Vec::new()),
            result => result.map(|shown| shown.usergroups),
        };
        Ok(self.each(users, read).await?.iter().flatten().map(|usergroup| usergroup.id).collect())
    }
}
