//! What earlier runs did that later ones must know. If it is lost, the rule and the limits
//! still apply, and nothing is pruned, adopted or enabled.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::window::Recent;
use super::{Plan, StandingHold, State, Step};
use crate::model::{EntryId, Login, Snapshot, SourceId, UserId, Usergroup, UsergroupId};
use crate::stored::Stored;

/// How far Foreman's clock may be from ours for a usergroup to pass as the one we asked for.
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
    /// By run: the changes that `undo` took back.
    pub undone: BTreeMap<String, BTreeSet<Step>>,
    /// The size that a usergroup, a source or the run had when its removals were first held, and
    /// each usergroup's share of a held run.
    pub held_at: BTreeMap<SizeKey, usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub standing: Vec<StandingHold>,
    #[serde(default, skip_serializing_if = "Recent::is_empty")]
    pub recent: Recent,
}

/// What a size in [`Ledger::held_at`] is of. It is stored as the English text of format 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) enum SizeKey {
    Site,
    /// Not a size: how many of the site's held removals are from this usergroup.
    ShareOfSite(UsergroupId),
    Usergroup(UsergroupId),
    Source(SourceId),
}

impl From<SizeKey> for String {
    fn from(key: SizeKey) -> Self {
        match key {
            SizeKey::Site => "run".into(),
            SizeKey::ShareOfSite(id) => format!("run, from usergroup {id}"),
            SizeKey::Usergroup(id) => format!("usergroup {id}"),
            SizeKey::Source(id) => format!("source {id}"),
        }
    }
}

impl TryFrom<String> for SizeKey {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (kind, id) = text.rsplit_once(' ').unwrap_or((&text, ""));
        match (kind, id.parse::<u64>()) {
            ("run", _) => Ok(Self::Site),
            ("run, from usergroup", Ok(id)) => Ok(Self::ShareOfSite(UsergroupId(id))),
            ("usergroup", Ok(id)) => Ok(Self::Usergroup(UsergroupId(id))),
            ("source", Ok(id)) => Ok(Self::Source(SourceId(id))),
            _ => Err(format!("`{text}` names nothing that can be held")),
        }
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

impl Stored for Ledger {
    const FILE: &str = "ledger.json";
}

impl Ledger {
    /// The id and the creation time of each usergroup that a mirror made.
    pub(crate) fn made(&self) -> BTreeSet<(UsergroupId, DateTime<Utc>)> {
        self.mirrored.values().filter_map(Mirrored::identity).collect()
    }

    /// To be done before the plan's additions are made.
    pub(crate) fn note_holds(&mut self, plan: &Plan) {
        for (key, size) in &plan.held_at {
            match size {
                Some(size) => self.held_at.insert(*key, *size),
                None => self.held_at.remove(key),
            };
        }
        if let Some(standing) = &plan.standing {
            self.standing.clone_from(standing);
        }
    }

    /// Forgets the changes that no limit will count again.
    pub(crate) fn move_window(&mut self, window: Option<TimeDelta>, now: DateTime<Utc>) {
        let Some(window) = window else {
            self.recent = Recent::default();
            return;
        };
        self.recent.keep_only(now - window, &self.standing, now);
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

    /// Forgets what a sync has shown to be over: an undone change that was approved or that the
    /// directory no longer asks for, and an account that someone else has enabled.
    pub(crate) fn settle(
        &mut self,
        plan: &mut Plan,
        snapshot: &Snapshot,
        in_doubt: impl Fn(UsergroupId) -> bool,
    ) {
        let open: BTreeSet<Step> = plan
            .steps()
            .filter(|(_, state)| **state != State::Done)
            .map(|(step, _)| step)
            .collect();
        let planned: BTreeSet<UsergroupId> = plan
            .usergroups
            .iter()
            .filter(|group| group.error.is_none())
            .filter_map(|group| group.id)
            .collect();
        let was_examined = |step: &Step| match *step {
            Step::Add { usergroup, .. } | Step::Remove { usergroup, .. } => {
                planned.contains(&usergroup) && !in_doubt(usergroup)
            }
            Step::Disable { user, .. } | Step::Enable { user, .. } => {
                plan.accounts_checked.contains(&user)
            }
            Step::Create { .. } => true,
        };
        self.undone.retain(|_, steps| {
            steps.retain(|step| open.contains(step) || !was_examined(step));
            !steps.is_empty()
        });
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
