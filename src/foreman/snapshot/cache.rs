//! What is kept from one run to the next about Foreman: which usergroup each link is on, which
//! usergroups grant admin rights, and how large the site is. No write rests on it alone.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use crate::foreman::usergroups::LinkSources;
use crate::model::{AdminTree, LinkId, SiteSizes, Snapshot, SourceId, UsergroupId};
use crate::stored::Stored;

/// A link can move to another usergroup without a trace, so nothing older than this is trusted.
const MAX_AGE: TimeDelta = TimeDelta::days(1);

pub(super) fn is_recent(read_at: DateTime<Utc>) -> bool {
    (TimeDelta::zero()..MAX_AGE).contains(&(Utc::now() - read_at))
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct LinkCache {
    foreman: String,
    pub(super) usergroups: BTreeMap<UsergroupId, Entry>,
    /// Links that were looked for in vain: their usergroups are excluded, or hidden from us.
    pub(super) elsewhere: BTreeSet<LinkId>,
    /// The source and the name of each link, as the last full run saw them.
    #[serde(default)]
    pub(super) links: BTreeMap<LinkId, (SourceId, String)>,
    #[serde(default)]
    pub(super) admin_tree: AdminTree,
    #[serde(default)]
    pub sizes: Option<SiteSizes>,
}

impl Stored for LinkCache {
    const FILE: &str = "links.json";
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    pub read_at: DateTime<Utc>,
    pub links: LinkSources,
    #[serde(skip)]
    fresh: bool,
}

impl Entry {
    pub(super) fn agrees_with(&self, snapshot: &Snapshot) -> bool {
        self.links.iter().all(|(id, source)| {
            let listed = snapshot.links.get(id).map(|link| link.source_id);
            listed == source.filter(|source| snapshot.sources.contains_key(source))
        })
    }
}

impl LinkCache {
    /// Forgets everything if it is about another Foreman.
    pub(crate) fn keep_only_for(&mut self, foreman: &str) {
        if self.foreman != foreman {
            *self = Self { foreman: foreman.into(), ..Self::default() };
        }
    }

    /// The sizes go too, so that no run reads only a part until a full one has read the tree again.
    pub(crate) fn forget_admin_tree(&mut self) {
        (self.admin_tree, self.sizes) = Default::default();
    }

    /// `None` if no full run has read the site lately.
    pub(crate) fn sizes(&self) -> Option<&SiteSizes> {
        self.sizes.as_ref().filter(|sizes| is_recent(sizes.read_at))
    }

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
        self.usergroups.insert(id, Entry { read_at: Utc::now(), links, fresh: true });
        has_changed
    }

    /// The usergroups that were last seen with a link to one of these sources, in order.
    pub(super) fn linked_to<T>(&self, sources: &BTreeMap<SourceId, T>) -> Vec<UsergroupId> {
        let is_linked = |entry: &Entry| {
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
        let is_sound = |entry: &Entry| {
            is_recent(entry.read_at)
                && entry.agrees_with(snapshot)
                && entry.links.keys().all(|id| claims.get(id) == Some(&1))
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
        rank: impl Fn(UsergroupId, &Entry) -> K,
    ) -> Vec<UsergroupId> {
        let mut cached: Vec<_> = self.usergroups.iter().filter(|(_, entry)| !entry.fresh).collect();
        cached.sort_by_key(|(id, entry)| rank(**id, entry));
        cached.into_iter().take(count).map(|(id, _)| *id).collect()
    }

    /// From now on, what this run has read counts as cached, and is read again where that matters.
    pub(crate) fn age(&mut self) {
        self.usergroups.values_mut().for_each(|entry| entry.fresh = false);
        self.admin_tree.0.values_mut().for_each(|node| node.is_fresh = false);
    }
}
