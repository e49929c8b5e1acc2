//! What an entry's object classes and attributes say about it, on any server.

use crate::ldap::{Dn, Entry, Filter};
use crate::model::Login;

pub(in crate::directory) const MEMBER_OF: &str = "memberOf";
/// FreeIPA lists the people and groups of a trusted domain in it, by SID.
pub(in crate::directory) const EXTERNAL_MEMBER: &str = "ipaExternalMember";
pub(in crate::directory) const GID: &str = "gidNumber";

/// How the values of a member attribute name their members.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::directory) enum Syntax {
    Dn,
    DnWithOptionalId,
    Login,
    Triple,
    NetgroupName,
    /// A search whose results are the members of a dynamic group.
    Url,
}

impl Syntax {
    pub(in crate::directory) fn is_a_dn(self) -> bool {
        matches!(self, Self::Dn | Self::DnWithOptionalId)
    }
}

pub(super) const GROUP_ATTRIBUTES: &[(&str, Syntax)] = &[
    ("member", Syntax::Dn),
    ("uniqueMember", Syntax::DnWithOptionalId),
    ("memberUid", Syntax::Login),
    ("memberURL", Syntax::Url),
    // eDirectory's nested groups.
    ("groupMember", Syntax::Dn),
];

/// FreeIPA's own netgroups list users and groups by DN; its `cn=compat` copies hold triples.
pub(super) const NETGROUP_ATTRIBUTES: &[(&str, Syntax)] = &[
    ("nisNetgroupTriple", Syntax::Triple),
    ("memberNisNetgroup", Syntax::NetgroupName),
    ("memberUser", Syntax::Dn),
    ("member", Syntax::Dn),
];

/// Each class of group, with a member attribute that the class allows.
const GROUP_CLASSES: &[(&str, &str)] = &[
    ("group", "member"),
    ("groupOfNames", "member"),
    ("groupOfMembers", "member"),
    ("groupOfEntries", "member"),
    ("groupOfUniqueNames", "uniqueMember"),
    ("posixGroup", "memberUid"),
    ("groupOfURLs", "memberURL"),
    ("nisNetgroup", "nisNetgroupTriple"),
    ("nisNetgroup", "memberNisNetgroup"),
    ("ipaNisNetgroup", "memberUser"),
];

pub(super) const NETGROUP_CLASSES: &[&str] = &["nisNetgroup", "ipaNisNetgroup"];
const PERSON_CLASSES: &[&str] = &[
    "person",
    "organizationalPerson",
    "inetOrgPerson",
    "nsPerson",
    "posixAccount",
    "account",
    "user",
    "userProxy",
];

/// In Active Directory a computer is a `user` and a contact is a `person`.
const NOT_PEOPLE: &[(&str, &str)] = &[
    ("computer", "a computer"),
    ("ipaHost", "a computer"),
    ("contact", "a contact"),
    ("foreignSecurityPrincipal", "a foreign security principal"),
];

pub(super) fn member_attributes(group: &Entry) -> &'static [(&'static str, Syntax)] {
    if group.has_any_class(NETGROUP_CLASSES) { NETGROUP_ATTRIBUTES } else { GROUP_ATTRIBUTES }
}

/// The member attributes that the entry's classes allow, and so that the server's schema knows.
pub(in crate::directory) fn allowed_member_attributes(
    group: &Entry,
) -> impl Iterator<Item = &'static str> {
    GROUP_CLASSES.iter().filter(|(class, _)| group.has_any_class(&[class])).map(|(_, name)| *name)
}

pub(in crate::directory) fn is_group(entry: &Entry) -> bool {
    allowed_member_attributes(entry).next().is_some()
        || member_attributes(entry).iter().any(|(name, _)| entry.has(name))
}

/// A user's private group is sometimes the user's own entry. Listed as a member, it is the person.
pub(in crate::directory) fn is_group_only(entry: &Entry) -> bool {
    is_group(entry) && !entry.has_any_class(PERSON_CLASSES)
}

/// `uid` counts too: OpenLDAP does not list the classes from which a site's own class is derived.
pub(in crate::directory) fn is_person(entry: &Entry) -> bool {
    let has_own_uid = entry.has("uid") && !is_group(entry) && !entry.has_any_class(&["alias"]);
    (entry.has_any_class(PERSON_CLASSES) || has_own_uid) && kind_of_non_person(entry).is_none()
}

/// An entry that is named by a `uid` is a person.
pub(in crate::directory) fn uid_in(dn: &Dn) -> Option<Login> {
    let (attribute, value) = dn.naming_attribute()?;
    (attribute == "uid").then(|| Login::stripped(&value))
}

/// A group passes one of these tests if it lists the entry at `dn`.
pub(in crate::directory) fn tests_for_member(dn: &Dn) -> [Filter; 2] {
    ["member", "uniqueMember"].map(|attribute| Filter::equals(attribute, dn.as_str()))
}

pub(in crate::directory) fn kind_of_non_person(entry: &Entry) -> Option<&'static str> {
    NOT_PEOPLE.iter().find(|(class, _)| entry.has_any_class(&[class])).map(|(_, kind)| *kind)
}

pub(in crate::directory) fn is_external_group(group: &Entry) -> bool {
    group.has_any_class(&["ipaExternalGroup"]) || group.has(EXTERNAL_MEMBER)
}

/// A filter for the entries which show that the directory trusts another domain.
pub(in crate::directory) fn signs_of_a_trust() -> Filter {
    let lists_sids =
        Filter::of_class(&["ipaExternalGroup"]).and(Some(&Filter::present(EXTERNAL_MEMBER)));
    Filter::Or(vec![Filter::of_class(&["trustedDomain", "ipaNTTrustedDomain"]), lists_sids])
}

/// OpenLDAP's dynlist overlay fills in the members of a dynamic group, in an attribute that the
/// entry's classes do not allow.
pub(in crate::directory) fn is_filled_in_by_the_server(group: &Entry) -> bool {
    let is_stored = |name: &str| allowed_member_attributes(group).any(|allowed| allowed == name);
    !group.has_any_class(&["extensibleObject"])
        && GROUP_ATTRIBUTES.iter().any(|(name, _)| group.has(name) && !is_stored(name))
}

/// Whether a naming context can hold people. Servers keep their own data in others.
pub(in crate::directory) fn is_user_partition(context: &Dn) -> bool {
    context.naming_attribute().is_some_and(|(attribute, value)| {
        attribute != "cn"
            && !["domaindnszones", "forestdnszones", "ipaca", "netscaperoot"]
                .contains(&value.to_ascii_lowercase().as_str())
    })
}
