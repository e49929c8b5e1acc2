//! What Foreman holds at the start of a run.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{
    AdminTree, LinkId, Login, RoleId, SourceId, SourcePolicy, UserId, UsergroupId, WhyLeftAlone,
};

#[derive(Debug, Clone, Default)]
pub(crate) struct Snapshot {
    /// The account that we act as.
    pub me: Option<UserId>,
    /// Whether it is an administrator, from whom no user is hidden.
    pub sees_everyone: bool,
    /// Whether the config narrows the view to one organization or location.
    pub is_narrowed: bool,
    pub extent: Extent,
    /// The names of the sources that the config leaves enabled.
    pub sources: BTreeMap<SourceId, String>,
    pub policies: BTreeMap<SourceId, SourcePolicy>,
    /// Every link of those sources, whether or not we manage its usergroup.
    pub links: BTreeMap<LinkId, Link>,
    pub admin_tree: AdminTree,
    /// Every usergroup that we can see.
    pub usergroups: BTreeMap<UsergroupId, Usergroup>,
    /// The accounts of those sources. A user who is not here is never added or removed.
    pub accounts: BTreeMap<UserId, Account>,
    /// The accounts of those sources that are of another realm, or under `ignore`.
    pub left_alone: BTreeMap<UserId, LeftAlone>,
    /// The logins of all other accounts. Read only when something may be created.
    pub other_logins: BTreeSet<Login>,
    /// Read only when a mirror names roles.
    pub roles: BTreeMap<String, RoleId>,
    /// Read only when accounts may be disabled.
    pub disabled: BTreeSet<UserId>,
    /// The enabled administrators. Read only before a change that could concern them.
    pub administrators: Vec<Administrator>,
}

/// How much of the site a snapshot has.
#[derive(Debug, Clone, Default)]
pub(crate) enum Extent {
    #[default]
    WholeSite,
    /// Only the links, usergroups and accounts in the run's scope. `rest` is what the last full run
    /// saw of the others.
    Part { rest: SiteSizes },
}

impl Extent {
    pub(crate) fn is_whole_site(&self) -> bool {
        matches!(self, Self::WholeSite)
    }

    pub(crate) fn rest(&self) -> Option<&SiteSizes> {
        match self {
            Self::WholeSite => None,
            Self::Part { rest } => Some(rest),
        }
    }
}

impl Snapshot {
    /// Whether a user who is not found does not exist.
    pub(crate) fn shows_everyone(&self) -> bool {
        self.sees_everyone && !self.is_narrowed
    }

    /// The links by which we manage a usergroup: none if it is excluded or has no LDAP link.
    pub(crate) fn links_of<'a>(
        &'a self,
        usergroup: &'a Usergroup,
    ) -> impl Iterator<Item = &'a Link> {
        let links = usergroup.links.iter().filter_map(|id| self.links.get(id));
        links.filter(|link| self.is_ours(link))
    }

    /// Its links to groups of other realms, which no directory of ours has.
    pub(crate) fn foreign_links<'a>(
        &'a self,
        usergroup: &'a Usergroup,
    ) -> impl Iterator<Item = &'a Link> {
        let links = usergroup.links.iter().filter_map(|id| self.links.get(id));
        links.filter(|link| !self.is_ours(link))
    }

    /// False for a link to a group of another realm.
    pub(crate) fn is_ours(&self, link: &Link) -> bool {
        self.policy(link.source_id).has_link(&link.group)
    }

    pub(crate) fn policy(&self, source: SourceId) -> &SourcePolicy {
        static PLAIN: SourcePolicy = SourcePolicy { ignore: Vec::new(), external: None };
        self.policies.get(&source).unwrap_or(&PLAIN)
    }

    /// Takes in a user of an enabled source.
    pub(crate) fn add_account(&mut self, id: UserId, login: Login, source: SourceId) {
        if let Some(why) = self.policy(source).leaves_alone(&login) {
            self.other_logins.insert(login.clone());
            self.left_alone.insert(id, LeftAlone { login, source, why });
        } else {
            self.accounts.insert(id, Account { id, login, source });
        }
    }

    pub(crate) fn enabled_accounts(&self, source: SourceId) -> impl Iterator<Item = UserId> {
        let own = self.accounts.values().filter(move |account| account.source == source);
        own.map(|account| account.id).filter(|id| !self.disabled.contains(id))
    }

    pub(crate) fn has_admin_flag(&self, id: UsergroupId) -> bool {
        match self.usergroups.get(&id) {
            Some(usergroup) => usergroup.admin,
            None => self.admin_tree.0.get(&id).is_some_and(|node| node.has_flag),
        }
    }

    /// By its own flag, or through a parent.
    pub(crate) fn grants_admin(&self, id: UsergroupId) -> bool {
        self.has_admin_flag(id)
            || self.admin_tree.0.values().any(|node| node.children.contains(&id))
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
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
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

/// A Foreman user of an enabled source.
#[derive(Debug, Clone)]
pub(crate) struct Account {
    pub id: UserId,
    pub login: Login,
    pub source: SourceId,
}

/// A Foreman user of an enabled source whom we never change.
#[derive(Debug, Clone)]
pub(crate) struct LeftAlone {
    pub login: Login,
    pub source: SourceId,
    pub why: WhyLeftAlone,
}

#[derive(Debug, Clone)]
pub(crate) struct Administrator {
    pub id: UserId,
    /// An administrator only through a usergroup.
    pub inherited: bool,
}

/// How large the site was when it was last read. A run that reads a part judges its limits by this.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SiteSizes {
    /// When the last full run read it.
    pub read_at: DateTime<Utc>,
    pub usergroups: BTreeMap<UsergroupId, UsergroupSize>,
    pub enabled_accounts: BTreeMap<SourceId, usize>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct UsergroupSize {
    /// Its members from enabled sources.
    pub members: usize,
}
