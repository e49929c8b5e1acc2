//! What a hold is about.

use serde::{Deserialize, Serialize};

use crate::model::{SourceId, UserId, UsergroupId};

/// A hold's id changes whenever its changes do. Its subject stays the same.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(tag = "kind", content = "of", rename_all = "snake_case")]
pub(crate) enum HoldSubject {
    /// The removals from one usergroup.
    Removals(UsergroupId),
    /// All removals, because together they are too many for the site.
    AllRemovals,
    /// The additions to one usergroup.
    NewMembers(UsergroupId),
    /// The first members of the usergroup that a mirror would create under this name.
    FirstMembers(String),
    NewAdmins,
    NewUsergroups,
    NewAccounts,
    /// Disabling the accounts of one source.
    Disabling(SourceId),
    /// Enabling an account whose login may belong to someone else now.
    Enabling(UserId),
    /// What `undo` took back from this run.
    Undone(String),
}

impl HoldSubject {
    /// Whether the hold can cover changes to several usergroups or accounts.
    pub(crate) fn is_site_wide(&self) -> bool {
        !matches!(
            self,
            Self::Removals(_) | Self::NewMembers(_) | Self::FirstMembers(_) | Self::Enabling(_)
        )
    }
}
