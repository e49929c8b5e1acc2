//! Which usergroup each link was last seen on. No I/O.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::renewal;
use crate::foreman::usergroups::LinkSources;
use crate::model::{LinkId, Snapshot, SourceId, UsergroupId};

#[derive(Debug, Clone, Default)]
pub(crate) struct LinkCache {
    pub(super) usergroups: BTreeMap<UsergroupId, CachedLinks>,
    /// Links that were looked for in vain: their usergroups are excluded, or hidden from us.
    pub(super) elsewhere: BTreeSet<LinkId>,
    /// The source and the name of each link, as the last full run saw them.
    pub(super) links: BTreeMap<LinkId, (SourceId, String)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct CachedLinks {
    pub read_at: DateTime<Utc>,
    pub links: LinkSources,
    /// This run has read it.
    #[serde(skip)]
    fresh: bool,
}

impl CachedLinks {
    pub(super) fn agrees_with(&self, snapshot: &Snapshot) -> bool {
        self.links.iter().all(|(id, source)| {
            let listed = snapshot.links.get(id).map(|link| link.source_id);
            listed == source.filter(|source| snapshot.sources.contains_key(source))
        })
    }
}

impl LinkCache {
    /// Each link that was last seen on a usergroup in scope: that usergroup, the link's source
    /// and its name.
    pub(crate) fn placed_links(&self) -> impl Iterator<Item = (UsergroupId, SourceId, &str)> {
        self.usergroups.iter().flat_map(|(id, entry)| {
            let links = entry.links.keys().filter_map(|link| self.links.get(link));
            links.map(|(source, name)| (*id, *source, name.as_str()))
        })
    }

    /// Returns whether the usergroup's links differ from those that were cached.
    pub(super) fn note_links(&mut self, id: UsergroupId, links: LinkSources) -> bool {
        let has_changed = self.usergroups.get(&id).is_none_or(|old| old.links != links);
        self.usergroups.insert(id, CachedLinks { read_at: Utc::now(), links, fresh: true });
        has_changed
    }

    /// The usergroups that were last seen with a link to one of these sources, in order.
    pub(super) fn linked_to<T>(&self, sources: &BTreeMap<SourceId, T>) -> Vec<UsergroupId> {
        let is_linked = |entry: &CachedLinks| {
            entry.links.values().flatten().any(|source| sources.contains_key(source))
        };
        self.usergroups.iter().filter(|(_, entry)| is_linked(entry)).map(|(id, _)| *id).collect()
    }

    pub(super) fn is_fresh(&self, id: UsergroupId) -> bool {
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

    pub(super) fn doubtful(
        &self,
        scope: &BTreeSet<UsergroupId>,
        snapshot: &Snapshot,
    ) -> Vec<UsergroupId> {
        let claims = self.claims();
        let is_sound = |entry: &CachedLinks| {
            entry.agrees_with(snapshot) && entry.links.keys().all(|id| claims.get(id) == Some(&1))
        };
        let is_trusted = |id: &UsergroupId| {
            self.usergroups.get(id).is_some_and(|entry| entry.fresh || is_sound(entry))
        };
        scope.iter().copied().filter(|id| !is_trusted(id)).collect()
    }

    pub(super) fn unplaced(&self, snapshot: &Snapshot) -> BTreeSet<LinkId> {
        let claims = self.claims();
        snapshot.links.keys().copied().filter(|id| !claims.contains_key(id)).collect()
    }

    /// The links that no usergroup claims, and that have not been looked for yet.
    pub(super) fn lost(&self, snapshot: &Snapshot) -> BTreeSet<LinkId> {
        &self.unplaced(snapshot) - &self.elsewhere
    }

    /// The first `count` entries not yet read in this run, in the order of `rank`.
    pub(super) fn cached<K: Ord>(
        &self,
        count: usize,
        rank: impl Fn(UsergroupId, &CachedLinks) -> K,
    ) -> Vec<UsergroupId> {
        let mut cached: Vec<_> = self.usergroups.iter().filter(|(_, entry)| !entry.fresh).collect();
        cached.sort_by_key(|(id, entry)| rank(**id, entry));
        cached.into_iter().take(count).map(|(id, _)| *id).collect()
    }

    /// The entries to read again now, and at least the `fewest` oldest.
    pub(super) fn due_for_renewal(&self, fewest: usize, now: DateTime<Utc>) -> Vec<UsergroupId> {
        let entries = self.usergroups.iter().map(|(id, entry)| (*id, entry.read_at));
        renewal::due(entries, fewest, now)
    }

    pub(super) fn mark_all_as_cached(&mut self) {
        self.usergroups.values_mut().for_each(|entry| entry.fresh = false);
    }
}
