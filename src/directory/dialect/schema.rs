//! What an entry's object classes and attributes say about it, on any server.

use crate::ldap::{Dn, Entry, Filter};
use crate::model::Login;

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

/// Each class of group, with an attribute that it promises.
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
pub(in crate::directory) fn promised_attributes(
    group: &Entry,
) -> impl Iterator<Item = &'static str> {
    GROUP_CLASSES.iter().filter(|(class, _)| group.has_any_class(&[class])).map(|(_, name)| *name)
}

pub(in crate::directory) fn is_group(entry: &Entry) -> bool {
    promised_attributes(entry).next().is_some()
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

/// Whether the entry came without an attribute that every Active Directory user has.
pub(in crate::directory) fn hides(entry: &Entry, attribute: &str) -> bool {
    let is_mandatory = ["sAMAccountName", "userAccountControl", "accountExpires", "primaryGroupID"]
        .iter()
        .any(|name| name.eq_ignore_ascii_case(attribute));
    is_mandatory && entry.has_any_class(&["user"]) && !entry.has(attribute)
}

/// False for a distribution group of Active Directory, which is only a mailing list.
pub(in crate::directory) fn is_security_group(group: &Entry) -> bool {
    const SECURITY: i64 = 0x8000_0000;
    group_type(group).is_none_or(|flags| flags & SECURITY != 0)
}

fn group_type(group: &Entry) -> Option<i64> {
    group.text("groupType")?.parse().ok()
}

/// A group passes one of these tests if it lists the entry at `dn`.
pub(in crate::directory) fn tests_for_member(dn: &Dn) -> [Filter; 2] {
    ["member", "uniqueMember"].map(|attribute| Filter::equals(attribute, dn.as_str()))
}

/// A global catalog has the members of universal groups, and of its own domain's.
pub(in crate::directory) fn whole_in_a_global_catalog() -> Filter {
    Filter::any(&[Filter::has_bit("groupType", 8), Filter::has_bit("instanceType", 4)])
}

pub(in crate::directory) fn kind_of_non_person(entry: &Entry) -> Option<&'static str> {
    NOT_PEOPLE.iter().find(|(class, _)| entry.has_any_class(&[class])).map(|(_, kind)| *kind)
}

/// An `objectSid` split into its domain and its RID, if it belongs to a domain (`S-1-5-21-...`).
pub(in crate::directory) fn split_sid(entry: &Entry) -> Option<(&[u8], u32)> {
    let (domain, rid) = entry.values("objectSid").first()?.split_last_chunk()?;
    domain.starts_with(&[1, 5, 0, 0, 0, 0, 0, 5, 21]).then(|| (domain, u32::from_le_bytes(*rid)))
}

/// Whether the text of result 32 gives away that the entry exists. Samba's does.
pub(in crate::directory) fn admits_hiding(text: &str) -> bool {
    text.contains("Access check failed")
}

/// OpenLDAP's dynlist overlay fills in the members of a dynamic group, in an attribute that the
/// entry's classes do not allow.
pub(in crate::directory) fn is_filled_in_by_the_server(group: &Entry) -> bool {
    let is_stored = |name: &str| promised_attributes(group).any(|promised| promised == name);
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
