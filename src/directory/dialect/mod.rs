//! What depends on a source's server type.
//!
//! The type says little, because `posix` is used for any server at all. So entries are judged by
//! their object classes wherever that is possible; see [`schema`].

mod account;
mod active_directory;
pub(super) mod netgroup;
mod schema;

pub(super) use self::account::*;
pub(super) use self::active_directory::*;
pub(super) use self::schema::*;
use crate::ldap::{Dn, Entry, Filter};
use crate::model::{LdapSource, ServerType};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::directory) struct Dialect {
    server: ServerType,
    netgroups: bool,
    rfc4519: bool,
}

impl Dialect {
    pub(in crate::directory) fn new(server: ServerType, source: &LdapSource) -> Self {
        Self {
            server,
            netgroups: source.uses_netgroups() && server != ServerType::ActiveDirectory,
            rfc4519: source.uses_rfc4519(),
        }
    }

    pub(in crate::directory) fn server_type(self) -> ServerType {
        self.server
    }

    pub(in crate::directory) fn is_active_directory(self) -> bool {
        self.server == ServerType::ActiveDirectory
    }

    /// The attributes in which this group may list members.
    pub(in crate::directory) fn member_attributes(
        self,
        group: &Entry,
    ) -> impl Iterator<Item = (&'static str, Syntax)> {
        // In Active Directory, `memberUid` is left over from Services for Unix, and grants nothing.
        let counts = move |(_, syntax): &(&str, Syntax)| {
            !(self.is_active_directory() && *syntax == Syntax::Login)
        };
        member_attributes(group).iter().copied().filter(counts)
    }

    pub(in crate::directory) fn login_attribute(self) -> &'static str {
        if self.server == ServerType::ActiveDirectory { "sAMAccountName" } else { "uid" }
    }

    /// A filter for everyone who has a login. In Active Directory, groups and computers have one too.
    pub(in crate::directory) fn anyone(self, login_attribute: &str) -> Filter {
        let is_user = Filter::And(vec![
            Filter::equals("objectClass", "user"),
            Filter::equals("objectClass", "computer").negated(),
        ]);
        Filter::present(login_attribute).and(self.is_active_directory().then_some(&is_user))
    }

    /// The attribute that a person's DN most often starts with.
    pub(in crate::directory) fn usual_naming_attribute(self) -> &'static str {
        match self.server {
            ServerType::ActiveDirectory | ServerType::Netiq => "cn",
            _ => "uid",
        }
    }

    /// Foreman lets a FreeIPA account be a bare login. `user@realm` and `DOMAIN\user` go as they are.
    pub(in crate::directory) fn bind_name(self, account: &str, base: &Dn) -> String {
        if self.server == ServerType::FreeIpa && !account.contains('=') {
            return format!(
                "uid={},cn=users,cn=accounts,{}",
                ldap3::dn_escape(account),
                base.domain().as_str()
            );
        }
        account.to_owned()
    }

    /// The attributes from which memberships are made.
    pub(in crate::directory) fn group_attributes(self) -> impl Iterator<Item = &'static str> {
        let netgroup = if self.netgroups { NETGROUP_ATTRIBUTES } else { &[] };
        let own: &[&str] = if self.is_active_directory() {
            &["objectSid", "primaryGroupID", "groupType"]
        } else {
            &[]
        };
        let members = GROUP_ATTRIBUTES.iter().chain(netgroup).map(|(name, _)| *name);
        members.chain(own.iter().copied())
    }

    /// Whether a link may name this entry. A netgroup, a group and a FreeIPA host group can share a name.
    pub(in crate::directory) fn is_linkable(self, entry: &Entry) -> bool {
        is_group(entry)
            && entry.has_any_class(NETGROUP_CLASSES) == self.netgroups
            && !entry.has_any_class(&["ipaHostGroup"])
    }

    /// Foreman counts the groups stored below a linked group, but only on these servers.
    pub(in crate::directory) fn classes_counted_below(self) -> &'static [&'static str] {
        match self.server {
            ServerType::ActiveDirectory | ServerType::FreeIpa => &[],
            _ if self.netgroups => &["nisNetgroup"],
            _ if self.rfc4519 => &["posixGroup", "groupOfNames", "groupOfUniqueNames"],
            _ => &["posixGroup"],
        }
    }

    /// The attribute by which a member names this group, where the server keeps that right.
    pub(in crate::directory) fn back_link(self, group: &Entry) -> Option<&'static str> {
        match self.server {
            ServerType::Netiq => Some("groupMembership"),
            ServerType::FreeIpa => Some("memberOf"),
            _ => group.has_any_class(&["group"]).then_some("memberOf"),
        }
    }

    /// FreeIPA shows everyone again under `cn=compat`, and keeps staged and deleted users under
    /// `cn=provisioning`. Neither counts, unless the base itself is in there.
    pub(in crate::directory) fn is_shadow(self, dn: &Dn, base: &Dn) -> bool {
        let is_in = |container: &str| dn.has_rdn(container) && !base.has_rdn(container);
        self.server == ServerType::FreeIpa && (is_in("cn=compat") || is_in("cn=provisioning"))
    }

    pub(in crate::directory) fn foreman_sees_nesting(self) -> bool {
        !self.netgroups && matches!(self.server, ServerType::ActiveDirectory | ServerType::FreeIpa)
    }
}
