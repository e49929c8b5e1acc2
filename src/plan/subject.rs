//! What a hold is about.

use serde::{Deserialize, Serialize};

use crate::model::{SourceId, UsergroupId};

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
    NewAdmins,
    NewUsergroups,
    NewAccounts,
    /// Disabling the accounts of one source.
    Disabling(SourceId),
    /// Enabling accounts that may belong to someone else now.
    Enabling(SourceId),
    /// What `undo` took back from this run.
    Undone(String),
}
