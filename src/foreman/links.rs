//! Which usergroup each link belongs to.
//!
//! Foreman tells only one usergroup at a time, so the answers are cached. The cache is a guess: it
//! is held against each source's list of links in every run, and a usergroup's links are read
//! afresh before any change to it is even shown.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::usergroups::LinkSources;
use super::{Client, Error};
use crate::model::{LinkId, Snapshot, SourceId, UsergroupId};
use crate::progress;

/// A link can move to another usergroup without a trace. To notice, each run rereads the oldest few
/// entries, and all that are older than a day.
const REREAD_EACH_RUN: usize = 2;
const MAX_AGE: TimeDelta = TimeDelta::days(1);
const SEARCH_BATCH: usize = 32;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct LinkCache {
    foreman: String,
    usergroups: BTreeMap<UsergroupId, Entry>,
    /// Links that were looked for in vain: their usergroups are excluded, or hidden from us.
    elsewhere: BTreeSet<LinkId>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Entry {
    read_at: DateTime<Utc>,
    links: LinkSources,
    #[serde(skip)]
    fresh: bool,
}

impl Entry {
    fn agrees_with(&self, snapshot: &Snapshot) -> bool {
        self.links.iter().all(|(id, source)| {
            let listed = snapshot.links.get(id).map(|link| link.source_id);
            listed == source.filter(|source| snapshot.sources.contains_key(source))
        })
    }
}

impl LinkCache {
    /// Forgets what is about another Foreman, or about usergroups outside `scope`.
    pub(super) fn keep_only(&mut self, foreman: &str, scope: &BTreeSet<UsergroupId>) {
        if self.foreman != foreman {
            *self = Self { foreman: foreman.into(), ..Self::default() };
        }
        self.usergroups.retain(|id, _| scope.contains(id));
    }

    /// The usergroups that were last seen with a link to one of these sources, in order.
    pub(super) fn linked_to<T>(&self, sources: &BTreeMap<SourceId, T>) -> Vec<UsergroupId> {
        let is_linked = |entry: &Entry| {
            entry.links.values().flatten().any(|source| sources.contains_key(source))
        };
        self.usergroups.iter().filter(|(_, entry)| is_linked(entry)).map(|(id, _)| *id).collect()
    }

    fn is_fresh(&self, id: UsergroupId) -> bool {
        self.usergroups.get(&id).is_some_and(|entry| entry.fresh)
    }

    /// How many usergroups claim each link.
    fn claims(&self) -> BTreeMap<LinkId, usize> {
        let mut claims = BTreeMap::new();
        for id in self.usergroups.values().flat_map(|entry| entry.links.keys()) {
            *claims.entry(*id).or_default() += 1;
        }
        claims
    }

    fn doubtful(&self, scope: &BTreeSet<UsergroupId>, snapshot: &Snapshot) -> Vec<UsergroupId> {
        let (claims, now) = (self.claims(), Utc::now());
        let is_sound = |entry: &Entry| {
            (TimeDelta::zero()..MAX_AGE).contains(&(now - entry.read_at))
                && entry.agrees_with(snapshot)
                && entry.links.keys().all(|id| claims.get(id) == Some(&1))
        };
        let is_trusted = |id: &UsergroupId| {
            self.usergroups.get(id).is_some_and(|entry| entry.fresh || is_sound(entry))
        };
        scope.iter().copied().filter(|id| !is_trusted(id)).collect()
    }

    fn unplaced(&self, snapshot: &Snapshot) -> BTreeSet<LinkId> {
        let claims = self.claims();
        snapshot.links.keys().copied().filter(|id| !claims.contains_key(id)).collect()
    }

    /// The links that no usergroup claims, and that have not been looked for yet.
    fn lost(&self, snapshot: &Snapshot) -> BTreeSet<LinkId> {
        &self.unplaced(snapshot) - &self.elsewhere
    }

    /// The first `count` entries not yet read in this run, in the order of `rank`.
    fn cached<K: Ord>(
        &self,
        count: usize,
        rank: impl Fn(UsergroupId, &Entry) -> K,
    ) -> Vec<UsergroupId> {
        let mut cached: Vec<_> = self.usergroups.iter().filter(|(_, entry)| !entry.fresh).collect();
        cached.sort_by_key(|(id, entry)| rank(**id, entry));
        cached.into_iter().take(count).map(|(id, _)| *id).collect()
    }

    /// Drops this run's marks, so that what was read counts as cached again.
    pub(crate) fn age(&mut self) {
        self.usergroups.values_mut().for_each(|entry| entry.fresh = false);
    }
}

impl Client {
    /// Fills in the links of the usergroups in `scope`.
    pub(super) async fn place_links(
        &self,
        snapshot: &mut Snapshot,
        scope: &BTreeSet<UsergroupId>,
        named: &[String],
        cache: &mut LinkCache,
    ) -> Result<(), Error> {
        let mut next = cache.cached(REREAD_EACH_RUN, |_, entry| entry.read_at);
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
        for (id, entry) in &cache.usergroups {
            // A link made since its source was read would pass for one that is not LDAP.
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
            changed |= cache.usergroups.get(&id).is_none_or(|old| old.links != links);
            cache.usergroups.insert(id, Entry { read_at: Utc::now(), links, fresh: true });
        }
        Ok(changed)
    }
}
