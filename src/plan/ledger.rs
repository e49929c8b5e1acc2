//! What earlier runs did that later ones must know. If it is lost, the rule and the limits
//! still apply, and nothing is pruned, adopted or enabled.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::{Plan, State, Step};
use crate::model::{Login, Snapshot, SourceId, UserId, Usergroup, UsergroupId};

/// How far Foreman's clock may be from ours for a usergroup to pass as the one we asked for.
const CLOCK_SLACK: TimeDelta = TimeDelta::minutes(10);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// By the name of the usergroup and its LDAP group when it was made.
    pub mirrored: BTreeMap<String, Mirrored>,
    /// The accounts that we disabled.
    pub disabled: BTreeMap<UserId, Login>,
    /// By run: the changes that `undo` took back.
    pub undone: BTreeMap<String, BTreeSet<Step>>,
    /// The size that a usergroup, a source or the run had when its removals were first held, and
    /// each usergroup's share of a held run.
    pub held_at: BTreeMap<String, usize>,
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

    /// To be done before the plan's additions are made.
    pub(crate) fn note_holds(&mut self, plan: &Plan) {
        for (subject, size) in &plan.held_at {
            match size {
                Some(size) => self.held_at.insert(subject.clone(), *size),
                None => self.held_at.remove(subject),
            };
        }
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
            Step::Create { source, .. }
            | Step::Disable { source, .. }
            | Step::Enable { source, .. } => plan.accounts_checked.contains(&source),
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
            let was_checked = snapshot
                .accounts
                .get(id)
                .is_some_and(|account| plan.accounts_checked.contains(&account.source));
            !was_checked || snapshot.disabled.contains(id) || touched.contains(id)
        });
    }
}
