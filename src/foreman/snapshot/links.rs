//! Which usergroup each link belongs to.
//!
//! Foreman tells only one usergroup at a time, so the answers are cached. The cache is a guess: it
//! is compared with each source's list of links in every full run, and a usergroup's links are
//! read afresh before any change to it is even shown.

use std::collections::{BTreeMap, BTreeSet};

use chrono::Utc;

use super::link_cache::LinkCache;
use crate::foreman::{Client, Error, LdapSource};
use crate::model::{Link, LinkId, Snapshot, UsergroupId};
use crate::progress;

/// Each full run reads at least so many of the oldest entries again, to notice links that have moved.
pub(super) const REREAD_EACH_RUN: usize = 2;
const SEARCH_BATCH: usize = 32;

impl Client {
    pub(super) async fn links_of_sources(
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

    /// Whether these sources still have exactly the links that the last full run saw.
    pub(crate) async fn has_same_links(
        &self,
        sources: impl Iterator<Item = &LdapSource>,
        cache: &LinkCache,
    ) -> Result<bool, Error> {
        let links = self.links_of_sources(sources).await?;
        let cached = cache.links.iter().map(|(id, (source, name))| (id, *source, name));
        Ok(links.iter().map(|(id, link)| (id, link.source_id, &link.group)).eq(cached))
    }

    /// Fills in the links of the usergroups in `scope`.
    pub(super) async fn place_links(
        &self,
        snapshot: &mut Snapshot,
        scope: &BTreeSet<UsergroupId>,
        named: &[String],
        rereads: usize,
        cache: &mut LinkCache,
    ) -> Result<(), Error> {
        let mut next = cache.due_for_renewal(rereads, Utc::now());
        next.retain(|id| !cache.is_fresh(*id));
        next.extend(scope.iter().filter(|id| {
            snapshot.usergroups.get(id).is_some_and(|usergroup| named.contains(&usergroup.name))
        }));
        let mut may_ask = true;
        loop {
            next.extend(cache.doubtful(scope, snapshot));
            if next.is_empty() && std::mem::take(&mut may_ask) {
                next = self.ask_for_owners(snapshot, scope, cache).await?;
            }
            if next.is_empty() && !cache.lost(snapshot).is_empty() {
                // A new link is most often on a new usergroup that had none.
                next = cache
                    .cached(SEARCH_BATCH, |id, entry| (entry.links.len(), std::cmp::Reverse(id)));
            }
            if next.is_empty() {
                break;
            }
            self.reread(next.drain(..).collect(), cache).await?;
        }
        cache.elsewhere = cache.unplaced(snapshot);
        let links = snapshot.links.iter();
        cache.links = links.map(|(id, link)| (*id, (link.source_id, link.group.clone()))).collect();
        for (id, entry) in &cache.usergroups {
            // A link that was made after its source was read would look like one of a disabled source.
            if !entry.agrees_with(snapshot) {
                return Err(Error::Changing("the links"));
            }
            if let Some(usergroup) = snapshot.usergroups.get_mut(id) {
                usergroup.links = entry.links.keys().copied().collect();
            }
        }
        Ok(())
    }

    /// The usergroups on which Foreman says that the lost links are. Reading those settles it.
    async fn ask_for_owners(
        &self,
        snapshot: &Snapshot,
        scope: &BTreeSet<UsergroupId>,
        cache: &mut LinkCache,
    ) -> Result<Vec<UsergroupId>, Error> {
        let lost = cache.lost(snapshot);
        // Asking and then reading is two requests a link. Searching is at most one a usergroup.
        if 2 * lost.len() > scope.iter().filter(|id| !cache.is_fresh(**id)).count() {
            return Ok(Vec::new());
        }
        let mut owners = Vec::new();
        for answer in self.each(lost, async |link| Ok((link, self.owner_of(link).await))).await? {
            match answer {
                (_, Some(owner)) if scope.contains(&owner) => owners.push(owner),
                (link, Some(_)) => _ = cache.elsewhere.insert(link),
                (_, None) => {}
            }
        }
        Ok(owners)
    }

    /// Fails with [`Error::Changing`] if the cache was wrong about any of these, and corrects it.
    pub(crate) async fn confirm_links(
        &self,
        ids: impl Iterator<Item = UsergroupId>,
        cache: &mut LinkCache,
    ) -> Result<(), Error> {
        let cached = ids.filter(|id| !cache.is_fresh(*id)).collect();
        if self.reread(cached, cache).await? {
            return Err(Error::Changing("the links"));
        }
        Ok(())
    }

    /// Says whether any entry changed.
    async fn reread(
        &self,
        ids: BTreeSet<UsergroupId>,
        cache: &mut LinkCache,
    ) -> Result<bool, Error> {
        progress::stage("reading links", ids.len());
        let read =
            async |id| self.links(id).await.inspect(|_| progress::step()).map(|links| (id, links));
        let mut changed = false;
        for (id, links) in self.each(ids, read).await? {
            changed |= cache.note_links(id, links);
        }
        Ok(changed)
    }
}
