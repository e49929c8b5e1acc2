//! What earlier runs did that later ones must know. If it is lost, the rule and the limits
//! still apply, and nothing is pruned, adopted or enabled.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Holds, Plan, holds};
use crate::model::{EntryId, Login, Snapshot, SourceId, UserId, Usergroup, UsergroupId};
use crate::stored::Stored;

/// How far Foreman's clock may differ from ours, when we recognise a usergroup by its creation time.
const CLOCK_SLACK: TimeDelta = TimeDelta::minutes(10);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// By the name of the usergroup and its LDAP group when it was made.
    pub mirrored: BTreeMap<String, Mirrored>,
    /// The accounts that we disabled.
    pub disabled: BTreeMap<UserId, Login>,
    /// The directory entry of each of them, if it was known.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub disabled_entries: BTreeMap<UserId, EntryId>,
    #[serde(default)]
    pub holds: Holds,
}

impl Stored for Ledger {
    const FILE: &str = "ledger.json";
    const FORMAT: u32 = 2;

    fn from_format_1(data: Value, status: Option<Value>) -> serde_json::Result<Self> {
        Ok(Self { holds: holds::upgrade(&data, status.as_ref())?, ..Self::deserialize(&data)? })
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Mirrored {
    pub source: SourceId,
    /// The mirror's filter, which is all the identity that a mirror has.
    pub filter: String,
    pub dn: String,
    #[serde(flatten)]
    pub stage: Stage,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(tag = "stage", rename_all = "snake_case")]
pub(crate) enum Stage {
    /// The request to create it was about to be sent, and `newest` was the highest id there was.
    Requested {
        at: DateTime<Utc>,
        newest: UsergroupId,
    },
    /// It exists, and may lack its link, its members or its roles.
    Made {
        id: UsergroupId,
        created_at: DateTime<Utc>,
    },
    Finished {
        id: UsergroupId,
        created_at: DateTime<Utc>,
    },
}

impl Mirrored {
    /// The usergroup's id and creation time, once Foreman has confirmed them.
    pub(crate) fn identity(&self) -> Option<(UsergroupId, DateTime<Utc>)> {
        match self.stage {
            Stage::Made { id, created_at } | Stage::Finished { id, created_at } => {
                Some((id, created_at))
            }
            Stage::Requested { .. } => None,
        }
    }

    /// The usergroup that we made under `name`, if it is still there.
    pub(crate) fn usergroup<'a>(
        &self,
        name: &str,
        snapshot: &'a Snapshot,
    ) -> Option<&'a Usergroup> {
        match self.stage {
            Stage::Requested { at, newest } => {
                let mut newer = snapshot.usergroups.range(newest..).map(|(_, usergroup)| usergroup);
                newer.find(|group| {
                    group.id > newest
                        && group.name == name
                        && (group.created_at - at).abs() < CLOCK_SLACK
                })
            }
            Stage::Made { id, created_at } | Stage::Finished { id, created_at } => {
                snapshot.usergroups.get(&id).filter(|usergroup| usergroup.created_at == created_at)
            }
        }
    }
}

impl Ledger {
    /// The id and the creation time of each usergroup that a mirror made.
    pub(crate) fn made(&self) -> BTreeSet<(UsergroupId, DateTime<Utc>)> {
        self.mirrored.values().filter_map(Mirrored::identity).collect()
    }

    pub(crate) fn note_disabled(&mut self, id: UserId, login: Login, entry: Option<EntryId>) {
        self.disabled.insert(id, login);
        match entry {
            Some(entry) => self.disabled_entries.insert(id, entry),
            None => self.disabled_entries.remove(&id),
        };
    }

    pub(crate) fn note_enabled(&mut self, id: UserId) {
        self.disabled.remove(&id);
        self.disabled_entries.remove(&id);
    }

    /// Forgets the accounts that someone else has enabled.
    pub(crate) fn forget_enabled(&mut self, plan: &Plan, snapshot: &Snapshot) {
        let touched: BTreeSet<UserId> = plan
            .accounts
            .iter()
            .filter(|account| account.change.state.hold().is_none())
            .filter_map(|account| account.change.id)
            .collect();
        self.disabled.retain(|id, _| {
            !plan.accounts_checked.contains(id)
                || snapshot.disabled.contains(id)
                || touched.contains(id)
        });
        self.disabled_entries.retain(|id, _| self.disabled.contains_key(id));
    }
}
