//! What a run is asked to do.

use std::collections::BTreeSet;

use tokio_util::sync::CancellationToken;

use crate::foreman::User;
use crate::model::{Login, Scope, Targets, UsergroupId};

#[derive(Debug)]
pub(crate) enum Job {
    Plan {
        only: Vec<String>,
    },
    Sync {
        only: Vec<String>,
        approve: Vec<String>,
    },
    /// A sync under `watch`. It also notes which entries it read, for the watchers.
    Watched {
        scope: Scope,
        /// Cancelled once a newer change is waiting. A long write then gives way after one step.
        give_way: CancellationToken,
        /// The watchers start only after it. So a long write makes one step, and leaves the rest to the next run.
        is_first_run: bool,
    },
    Explain {
        login: Login,
        /// The account with that login.
        user: Option<Box<User>>,
        /// The usergroups that the journal names with this person.
        usergroups: BTreeSet<UsergroupId>,
    },
    Undo(String),
    Prune {
        delete: bool,
    },
}

impl Job {
    pub(super) fn writes(&self) -> bool {
        matches!(
            self,
            Self::Sync { .. } | Self::Watched { .. } | Self::Undo(_) | Self::Prune { delete: true }
        )
    }

    /// Where to start, if a part of the site is enough.
    pub(super) fn targets(&self) -> Option<Targets> {
        match self {
            Self::Watched { scope: Scope::Only(targets), .. } => Some(targets.clone()),
            Self::Explain { usergroups, .. } => {
                Some(Targets { usergroups: usergroups.clone(), ..Targets::default() })
            }
            _ if !self.only().is_empty() => Some(Targets::default()),
            _ => None,
        }
    }

    /// The usergroups that `--usergroup` names.
    pub(super) fn only(&self) -> &[String] {
        match self {
            Self::Plan { only } | Self::Sync { only, .. } => only,
            _ => &[],
        }
    }

    pub(super) fn approved(&self) -> &[String] {
        match self {
            Self::Sync { approve, .. } => approve,
            _ => &[],
        }
    }
}
