//! What is kept about Foreman from one run to the next. What a write depends on is read again first.

use std::collections::{BTreeMap, BTreeSet};

use chrono::Utc;
use serde::{Deserialize, Serialize};

use super::link_cache::{CachedLinks, LinkCache};
use super::renewal::is_recent;
use crate::model::{AdminTree, LinkId, SiteSizes, SourceId, UsergroupId};
use crate::stored::Stored;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "StoredCache", into = "StoredCache")]
pub(crate) struct SiteCache {
    /// The URL of the Foreman that it is about.
    foreman: String,
    pub links: LinkCache,
    pub admin_tree: AdminTree,
    pub sizes: Option<SiteSizes>,
}

impl Stored for SiteCache {
    const FILE: &str = "links.json";
}

impl SiteCache {
    /// An empty cache, if this one is about another Foreman.
    pub(crate) fn only_if_about(self, foreman: &str) -> Self {
        if self.foreman == foreman {
            self
        } else {
            Self { foreman: foreman.into(), ..Self::default() }
        }
    }

    /// `None` if no full run has read the site lately.
    pub(crate) fn recent_sizes(&self) -> Option<&SiteSizes> {
        self.sizes.as_ref().filter(|sizes| is_recent(sizes.read_at, Utc::now()))
    }

    /// For a run that starts over: what it has read so far is read again where that matters.
    pub(crate) fn mark_all_as_cached(&mut self) {
        self.links.mark_all_as_cached();
        self.admin_tree.0.values_mut().for_each(|node| node.is_fresh = false);
    }
}

/// The cache as it is stored.
#[derive(Serialize, Deserialize)]
struct StoredCache {
    foreman: String,
    usergroups: BTreeMap<UsergroupId, CachedLinks>,
    elsewhere: BTreeSet<LinkId>,
    #[serde(default)]
    links: BTreeMap<LinkId, (SourceId, String)>,
    #[serde(default)]
    admin_tree: AdminTree,
    #[serde(default)]
    sizes: Option<SiteSizes>,
}

impl From<StoredCache> for SiteCache {
    fn from(
        StoredCache { foreman, usergroups, elsewhere, links, admin_tree, sizes }: StoredCache,
    ) -> Self {
        Self { foreman, links: LinkCache { usergroups, elsewhere, links }, admin_tree, sizes }
    }
}

impl From<SiteCache> for StoredCache {
    fn from(SiteCache { foreman, links, admin_tree, sizes }: SiteCache) -> Self {
        let LinkCache { usergroups, elsewhere, links } = links;
        Self { foreman, usergroups, elsewhere, links, admin_tree, sizes }
    }
}
