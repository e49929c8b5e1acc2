//! Everything in which directory servers differ. The walk and the plan are the same for all.
//!
//! Entries are judged by their object classes wherever that is possible, because a source's server
//! type says little: `posix` is used for any server at all.

use super::dn::Dn;
use super::entry::Entry;
use super::filter::Filter;
use crate::foreman::{LdapSource, ServerType};

/// How the values of a member attribute name their members.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Syntax {
    Dn,
    DnWithOptionalId,
    Login,
    Triple,
    NetgroupName,
}

const GROUP_ATTRIBUTES: &[(&str, Syntax)] = &[
    ("member", Syntax::Dn),
    ("uniqueMember", Syntax::DnWithOptionalId),
    ("memberUid", Syntax::Login),
];

/// FreeIPA's own netgroups list users and groups by DN; its `cn=compat` copies hold triples.
const NETGROUP_ATTRIBUTES: &[(&str, Syntax)] = &[
    ("nisNetgroupTriple", Syntax::Triple),
    ("memberNisNetgroup", Syntax::NetgroupName),
    ("memberUser", Syntax::Dn),
    ("member", Syntax::Dn),
];

/// Each class of group, with an attribute that it promises.
const GROUP_CLASSES: &[(&str, &str)] = &[
    ("group", "member"),
    ("groupOfNames", "member"),
    ("groupOfMembers", "member"),
    ("groupOfEntries", "member"),
    ("groupOfUniqueNames", "uniqueMember"),
    ("posixGroup", "memberUid"),
    ("nisNetgroup", "nisNetgroupTriple"),
    ("nisNetgroup", "memberNisNetgroup"),
    ("ipaNisNetgroup", "memberUser"),
];

const NETGROUP_CLASSES: &[&str] = &["nisNetgroup", "ipaNisNetgroup"];
const PERSON_CLASSES: &[&str] =
    &["person", "inetOrgPerson", "posixAccount", "account", "user", "userProxy"];

/// In Active Directory a computer is a `user` and a contact is a `person`.
const NOT_PEOPLE: &[(&str, &str)] = &[
    ("computer", "a computer"),
    ("ipaHost", "a computer"),
    ("contact", "a contact"),
    ("foreignSecurityPrincipal", "a foreign security principal"),
];

/// Operational attributes among them come only when asked for by name.
pub(super) const DISABLED_MARKERS: [&str; 4] =
    ["userAccountControl", "nsAccountLock", "pwdAccountLockedTime", "loginDisabled"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Dialect {
    server: ServerType,
    netgroups: bool,
    rfc4519: bool,
}

impl Dialect {
    pub(super) fn of(source: &LdapSource) -> Option<Self> {
        (source.server_type != ServerType::Unknown).then(|| Self {
            server: source.server_type,
            netgroups: source.uses_netgroups(),
            rfc4519: source.uses_rfc4519(),
        })
    }

    pub(super) fn login_attribute(self) -> &'static str {
        if self.server == ServerType::ActiveDirectory { "sAMAccountName" } else { "uid" }
    }

    /// Foreman lets a FreeIPA account be a bare login. `user@realm` and `DOMAIN\user` go as they are.
    pub(super) fn bind_name(self, account: String, base: &Dn) -> String {
        if self.server == ServerType::FreeIpa && !account.contains('=') {
            return format!(
                "uid={},cn=users,cn=accounts,{}",
                ldap3::dn_escape(account),
                base.domain().as_str()
            );
        }
        account
    }

    /// The attributes from which memberships are made.
    pub(super) fn group_attributes(self) -> impl Iterator<Item = &'static str> {
        let netgroup = if self.netgroups { NETGROUP_ATTRIBUTES } else { &[] };
        let primary: &[&str] =
            if self.has_primary_groups() { &["objectSid", "primaryGroupID"] } else { &[] };
        let members = GROUP_ATTRIBUTES.iter().chain(netgroup).map(|(name, _)| *name);
        members.chain(primary.iter().copied())
    }

    /// Whether a link may name this entry. A netgroup and a group can share a name.
    pub(super) fn is_linkable(self, entry: &Entry) -> bool {
        is_group(entry) && entry.has_any_class(NETGROUP_CLASSES) == self.netgroups
    }

    /// Foreman counts the groups stored below a linked group, but only on these servers.
    pub(super) fn classes_counted_below(self) -> &'static [&'static str] {
        match self.server {
            ServerType::ActiveDirectory | ServerType::FreeIpa => &[],
            _ if self.netgroups => &["nisNetgroup"],
            _ if self.rfc4519 => &["posixGroup", "groupOfNames", "groupOfUniqueNames"],
            _ => &["posixGroup"],
        }
    }

    pub(super) fn has_primary_groups(self) -> bool {
        self.server == ServerType::ActiveDirectory
    }

    /// The attribute by which a member names this group, where the server keeps that right.
    pub(super) fn back_link(self, group: &Entry) -> Option<&'static str> {
        match self.server {
            ServerType::Netiq => Some("groupMembership"),
            ServerType::FreeIpa => Some("memberOf"),
            _ => group.has_any_class(&["group"]).then_some("memberOf"),
        }
    }

    /// FreeIPA shows everyone again under `cn=compat`, and keeps staged and deleted users under
    /// `cn=provisioning`. Neither counts, unless the base itself is in there.
    pub(super) fn is_shadow(self, dn: &Dn, base: &Dn) -> bool {
        let is_in = |container: &str| dn.has_rdn(container) && !base.has_rdn(container);
        self.server == ServerType::FreeIpa && (is_in("cn=compat") || is_in("cn=provisioning"))
    }

    pub(super) fn foreman_sees_nesting(self) -> bool {
        !self.netgroups && matches!(self.server, ServerType::ActiveDirectory | ServerType::FreeIpa)
    }
}

pub(super) fn member_attributes(group: &Entry) -> &'static [(&'static str, Syntax)] {
    if group.has_any_class(NETGROUP_CLASSES) { NETGROUP_ATTRIBUTES } else { GROUP_ATTRIBUTES }
}

/// The member attributes that the entry's classes allow, and so that the server's schema knows.
pub(super) fn promised_attributes(group: &Entry) -> impl Iterator<Item = &'static str> {
    GROUP_CLASSES.iter().filter(|(class, _)| group.has_any_class(&[class])).map(|(_, name)| *name)
}

pub(super) fn is_group(entry: &Entry) -> bool {
    promised_attributes(entry).next().is_some()
        || member_attributes(entry).iter().any(|(name, _)| entry.has(name))
}

/// A user's private group is sometimes the user's own entry. Listed as a member, it is the person.
pub(super) fn is_group_only(entry: &Entry) -> bool {
    is_group(entry) && !entry.has_any_class(PERSON_CLASSES)
}

pub(super) fn is_person(entry: &Entry) -> bool {
    entry.has_any_class(PERSON_CLASSES) && kind_of_non_person(entry).is_none()
}

/// Whether the entry came without an attribute that every Active Directory user has.
pub(super) fn hides(entry: &Entry, attribute: &str) -> bool {
    let is_mandatory = ["sAMAccountName", "userAccountControl"]
        .iter()
        .any(|name| name.eq_ignore_ascii_case(attribute));
    is_mandatory && entry.has_any_class(&["user"]) && !entry.has(attribute)
}

/// A global catalog has the members of universal groups, and of its own domain's.
pub(super) fn whole_in_a_global_catalog() -> Filter {
    Filter::any(&[Filter::has_bit("groupType", 8), Filter::has_bit("instanceType", 4)])
}

pub(super) fn kind_of_non_person(entry: &Entry) -> Option<&'static str> {
    NOT_PEOPLE.iter().find(|(class, _)| entry.has_any_class(&[class])).map(|(_, kind)| *kind)
}

pub(super) fn is_disabled(entry: &Entry) -> bool {
    let [control, lock, locked_time, login_disabled] =
        DISABLED_MARKERS.map(|name| entry.text(name).unwrap_or_default());
    control.parse::<i64>().is_ok_and(|flags| flags & 2 != 0)
        || lock.eq_ignore_ascii_case("true")
        || login_disabled.eq_ignore_ascii_case("true")
        // Any other time is a passing lock-out after wrong passwords, which a stranger can cause.
        || locked_time == "000001010000Z"
}

/// An `objectSid` split into its domain and its RID, if it belongs to a domain (`S-1-5-21-...`).
pub(super) fn split_sid(entry: &Entry) -> Option<(&[u8], u32)> {
    let (domain, rid) = entry.values("objectSid").first()?.split_last_chunk()?;
    domain.starts_with(&[1, 5, 0, 0, 0, 0, 0, 5, 21]).then(|| (domain, u32::from_le_bytes(*rid)))
}

/// Whether the text of result 32 gives away that the entry exists. Samba's does.
pub(super) fn admits_hiding(text: &str) -> bool {
    text.contains("Access check failed")
}
