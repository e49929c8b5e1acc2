//! Writes that may still be running inside Foreman. Two at once on one usergroup double its rows.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::model::{UserId, UsergroupId};
use crate::stored::Stored;

pub(crate) type PendingWrites = BTreeMap<UsergroupId, Pending>;

impl Stored for PendingWrites {
    const FILE: &str = "pending.json";
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Pending {
    pub sent: DateTime<Utc>,
    /// From then on the write is taken to be lost.
    pub until: DateTime<Utc>,
    pub add: Vec<UserId>,
    pub remove: Vec<UserId>,
}

impl Pending {
    /// Foreman writes in one transaction, so once the change shows, the write has ended.
    pub(crate) fn is_over(&self, members: &BTreeSet<UserId>) -> bool {
        let shows = self.add.iter().all(|id| members.contains(id))
            && !self.remove.iter().any(|id| members.contains(id));
        let can_show = !(self.add.is_empty() && self.remove.is_empty());
        self.is_expired() || can_show && shows
    }

    /// Also if the clock has been set back a long way, or it would block for that long.
    pub(crate) fn is_expired(&self) -> bool {
        !(self.sent - (self.until - self.sent)..self.until).contains(&Utc::now())
    }
}
