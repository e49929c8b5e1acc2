//! The usergroups that grant admin rights: those with the flag, and all that lie within them.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{UserId, UsergroupId};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct AdminTree(pub BTreeMap<UsergroupId, AdminUsergroup>);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct AdminUsergroup {
    pub read_at: DateTime<Utc>,
    pub has_flag: bool,
    pub children: BTreeSet<UsergroupId>,
    /// Known only if it was read in this run.
    #[serde(skip)]
    pub members: BTreeSet<UserId>,
    #[serde(skip)]
    pub is_fresh: bool,
}

impl AdminTree {
    pub(crate) fn with_descendants(&self, id: UsergroupId) -> BTreeSet<UsergroupId> {
        let (mut family, mut waiting) = (BTreeSet::new(), vec![id]);
        while let Some(id) = waiting.pop() {
            if family.insert(id) {
                waiting.extend(self.0.get(&id).into_iter().flat_map(|node| &node.children));
            }
        }
        family
    }

    /// Whether it is known, from this run, that the usergroup is all that keeps some admin
    /// usergroup from being empty.
    pub(crate) fn depends_on(&self, id: UsergroupId) -> bool {
        let has_no_members = |other: &UsergroupId| {
            *other == id
                || self.0.get(other).is_some_and(|node| node.is_fresh && node.members.is_empty())
        };
        let flagged = self.0.iter().filter(|(_, node)| node.has_flag);
        let mut families = flagged.map(|(root, _)| self.with_descendants(*root));
        families.any(|family| family.contains(&id) && family.iter().all(has_no_members))
    }
}
