//! How much of the site a run covers.

use std::collections::BTreeSet;

use super::{Login, SourceId, UserId, UsergroupId};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Every usergroup and account.
    Full,
    /// Only what these can affect. The run says nothing about the rest.
    Only(Targets),
}

/// What has changed, or what someone has asked about.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Targets {
    pub usergroups: BTreeSet<UsergroupId>,
    /// Linked LDAP groups, named as in the directory request that read them.
    pub groups: BTreeSet<(SourceId, String)>,
    /// People whose directory entry has changed. Their accounts may have to be disabled or enabled.
    pub people: BTreeSet<(SourceId, Login)>,
    /// Foreman users who are new, or whose login or source has changed. The run covers their
    /// accounts, the usergroups that they are in, and those that they should be in.
    pub users: BTreeSet<UserId>,
}

impl Scope {
    pub(crate) fn is_full(&self) -> bool {
        *self == Self::Full
    }
}

impl Targets {
    pub(crate) fn add(&mut self, other: Self) {
        self.usergroups.extend(other.usergroups);
        self.groups.extend(other.groups);
        self.people.extend(other.people);
        self.users.extend(other.users);
    }

    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}
