//! What only Active Directory has: kinds of groups, SIDs, and attributes that every user has.

use super::{ACCOUNT_CONTROL, ACCOUNT_EXPIRES, MEMBER_OF};
use crate::ldap::{Dn, Entry, Filter};

/// A hardened domain shows these only to the group "Pre-Windows 2000 Compatible Access".
pub(in crate::directory) const HIDDEN_BY_HARDENING: [&str; 3] =
    [ACCOUNT_CONTROL, ACCOUNT_EXPIRES, MEMBER_OF];

pub(in crate::directory) fn is_hidden_by_hardening(attribute: &str) -> bool {
    HIDDEN_BY_HARDENING.iter().any(|name| name.eq_ignore_ascii_case(attribute))
}

/// Matches a user if the server tests the flags of `userAccountControl` for us. Samba does that even
/// where it hides the value.
pub(in crate::directory) fn flags_are_tested() -> Filter {
    Filter::Or(vec![Filter::present(ACCOUNT_CONTROL), Filter::has_any_bit(ACCOUNT_CONTROL)])
}

pub(in crate::directory) fn is_user_without(entry: &Entry, attribute: &str) -> bool {
    entry.has_any_class(&["user"]) && !entry.has(attribute)
}

/// Whether the entry came without an attribute that every Active Directory user has.
pub(in crate::directory) fn hides(entry: &Entry, attribute: &str) -> bool {
    let is_mandatory = ["sAMAccountName", ACCOUNT_CONTROL, ACCOUNT_EXPIRES, "primaryGroupID"]
        .iter()
        .any(|name| name.eq_ignore_ascii_case(attribute));
    is_mandatory && is_user_without(entry, attribute)
}

/// False for a distribution group of Active Directory, which is only a mailing list.
pub(in crate::directory) fn is_security_group(group: &Entry) -> bool {
    const SECURITY: i64 = 0x8000_0000;
    group_type(group).is_none_or(|flags| flags & SECURITY != 0)
}

/// A global group can hold only the people and global groups of its own domain.
pub(in crate::directory) fn is_global_group(group: &Entry) -> bool {
    const GLOBAL: i64 = 2;
    group_type(group).is_some_and(|flags| flags & GLOBAL != 0)
}

fn group_type(group: &Entry) -> Option<i64> {
    group.text("groupType")?.parse().ok()
}

/// A global catalog has the members of universal groups, and of its own domain's.
pub(in crate::directory) fn whole_in_a_global_catalog() -> Filter {
    Filter::any(&[Filter::has_bit("groupType", 8), Filter::has_bit("instanceType", 4)])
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

pub(in crate::directory) fn primary_rid(user: &Entry) -> Option<u32> {
    user.text("primaryGroupID")?.parse().ok()
}

/// A RID means something only within its domain, and a global catalog holds several.
pub(in crate::directory) fn has_primary_group(
    user: &Entry,
    (domain, rid): &(Vec<u8>, u32),
) -> bool {
    primary_rid(user) == Some(*rid) && split_sid(user).is_none_or(|(own, _)| own == domain)
}

/// As text, such as `S-1-5-21-1-2-3-513`.
pub(in crate::directory) fn primary_group_sid(user: &Entry) -> Option<String> {
    let (domain, _) = split_sid(user)?;
    let numbers = domain.get(8..)?.as_chunks().0.iter().map(|bytes| u32::from_le_bytes(*bytes));
    let numbers: String = numbers.chain([primary_rid(user)?]).map(|n| format!("-{n}")).collect();
    Some(format!("S-1-5{numbers}"))
}

/// Whether this DN stands for a person or a group of a trusted domain outside the forest.
pub(in crate::directory) fn is_foreign_principal(dn: &Dn) -> bool {
    dn.has_rdn("cn=foreignsecurityprincipals")
        && dn.naming_attribute().is_some_and(|(_, sid)| sid.starts_with("S-1-5-21-"))
}

/// At a domain's root, a controller also refers to its configuration and its DNS zones.
pub(in crate::directory) fn is_system_partition(dn: &Dn) -> bool {
    ["cn=configuration", "dc=domaindnszones", "dc=forestdnszones"].iter().any(|rdn| dn.has_rdn(rdn))
}
