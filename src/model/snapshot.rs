//! What Foreman holds at the start of a run.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{LinkId, Login, RoleId, SourceId, UserId, UsergroupId};

#[derive(Debug, Clone, Default)]
pub(crate) struct Snapshot {
    /// The account that we act as.
    pub me: Option<UserId>,
    /// Whether it is an administrator, from whom no user is hidden.
    pub sees_everyone: bool,
    /// The names of the LDAP sources that the config leaves enabled.
    pub sources: BTreeMap<SourceId, String>,
    /// Every link of those sources, whether or not we manage its usergroup.
    pub links: BTreeMap<LinkId, Link>,
    /// Every usergroup that we can see.
    pub usergroups: BTreeMap<UsergroupId, Usergroup>,
    /// The accounts of those sources. A user who is not here is never added or removed.
    pub accounts: BTreeMap<UserId, Account>,
    /// The logins of all other accounts. Read only when something may be created.
    pub other_logins: BTreeSet<Login>,
    /// Read only when a mirror names roles.
    pub roles: BTreeMap<String, RoleId>,
    /// Read only when accounts may be disabled.
    pub disabled: BTreeSet<UserId>,
    /// The enabled administrators. Read only when accounts may be disabled.
    pub administrators: Vec<Administrator>,
}

impl Snapshot {
    /// The links by which we manage a usergroup: none if it is excluded or has no LDAP link.
    pub(crate) fn links_of<'a>(
        &'a self,
        usergroup: &'a Usergroup,
    ) -> impl Iterator<Item = &'a Link> {
        usergroup.links.iter().filter_map(|id| self.links.get(id))
    }

    pub(crate) fn source_called(&self, name: &str) -> Option<SourceId> {
        self.sources.iter().find(|(_, own)| *own == name).map(|(id, _)| *id)
    }

    pub(crate) fn managed(&self) -> impl Iterator<Item = &Usergroup> {
        let usergroups = self.usergroups.values();
        usergroups.filter(|usergroup| self.links_of(usergroup).next().is_some())
    }

    /// A usergroup's members that belong to an enabled LDAP source.
    pub(crate) fn ldap_members<'a>(
        &'a self,
        usergroup: &'a Usergroup,
    ) -> impl Iterator<Item = &'a Account> {
        usergroup.members.iter().filter_map(|id| self.accounts.get(id))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Usergroup {
    pub id: UsergroupId,
    pub name: String,
    pub admin: bool,
    /// With the id, it tells this usergroup from any other, even on another Foreman.
    pub created_at: DateTime<Utc>,
    /// Links to sources of every kind. Left empty if the config leaves the usergroup out.
    pub links: BTreeSet<LinkId>,
    /// Read for managed usergroups only.
    pub members: BTreeSet<UserId>,
}

/// Ties a usergroup to a group of an LDAP source.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Link {
    #[serde(skip)]
    pub source_id: SourceId,
    pub source: String,
    pub group: String,
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.source, self.group)
    }
}

/// A Foreman user who logs in through an LDAP source.
#[derive(Debug, Clone)]
pub(crate) struct Account {
    pub id: UserId,
    pub login: Login,
    pub source: SourceId,
}

#[derive(Debug, Clone)]
pub(crate) struct Administrator {
    pub id: UserId,
    /// An administrator only through a usergroup.
    pub inherited: bool,
}
