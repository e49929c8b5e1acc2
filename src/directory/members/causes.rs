//! The words for what could not be seen, each with its next step.
//!
//! Access rules, another domain and a global catalog all leave something out of an answer, but
//! each has a remedy of its own.

use std::fmt::Display;

use super::reader::Reader;
use crate::directory::dialect;
use crate::ldap::Dn;

const BY_HAND: &str = "or make the change in Foreman by hand";

pub(super) fn hidden_attribute(attribute: &str, of: impl Display) -> String {
    format!("access rules hide {attribute} of {of}; let the bind account read and search it")
}

pub(super) fn hidden_member(dn: &Dn) -> String {
    let could_be =
        if dialect::uid_in(dn).is_some() { "" } else { ", which could be a whole group" };
    format!(
        "access rules hide its member {dn}{could_be}; let the bind account read it. If it was deleted, or does not belong there, take it out of the group"
    )
}

pub(super) fn user_without_login(attribute: &str, dn: &Dn) -> String {
    format!(
        "{dn} may be that person, and shows no {attribute}; if access rules hide it, \
         let the bind account read and search it, {BY_HAND}"
    )
}

pub(super) fn referred_member(dn: &Dn) -> String {
    format!(
        "its member {dn} is on another server, and referrals are not followed; \
         set base DNs that leave that part out, {BY_HAND}"
    )
}

pub(super) fn referred_part(base: &Dn, url: &str) -> String {
    format!(
        "a part of {base} is on another server ({url}), and referrals are not followed; \
         set a base DN that leaves that part out, {BY_HAND}"
    )
}

pub(super) fn named_but_not_listed(group: &Dn, back_link: &str, member: &str) -> String {
    format!(
        "{back_link} of {member} names a group that does not list them. If access rules hide member of {group}, \
         let the bind account read and search it. If they have left that group, delete that {back_link} value"
    )
}

pub(super) fn primary_by_gid(group: &Dn) -> String {
    format!(
        "their gidNumber is that of {group}, so SSSD counts them as a member, but that group does not list them; \
         add them to it, or change their gidNumber, or set primary_groups = false"
    )
}

pub(super) fn group_of_another_domain(dn: &Dn) -> String {
    format!(
        "they may be in it through {dn}, which is of another domain ({}) that this server does not hold; \
         set urls to a global catalog (port 3269), which has the universal groups of every domain, {BY_HAND}",
        domain_name(dn)
    )
}

pub(super) fn person_of_another_domain(dn: &Dn) -> String {
    format!(
        "they may be its member {dn}, who is of another domain ({}); {}",
        domain_name(dn),
        for_a_foreigner()
    )
}

pub(super) fn people_of_a_trusted_domain(group: &Dn) -> String {
    format!(
        "{group} has members of a trusted domain, whose names this directory does not hold; {}",
        for_a_foreigner()
    )
}

pub(super) fn login_of_another_domain() -> String {
    format!(
        "this directory trusts another domain, and the login may be of that one; {}",
        for_a_foreigner()
    )
}

fn for_a_foreigner() -> String {
    format!("put the logins of that domain under `ignore`, {BY_HAND}")
}

pub(super) fn not_in_the_catalog(group: &Dn) -> String {
    format!(
        "a global catalog does not hold the members of {group}; make that group universal, \
         or give its domain ({}) a source of its own, on port 636",
        domain_name(group)
    )
}

fn domain_name(dn: &Dn) -> String {
    dn.dns_domain().unwrap_or_else(|| dn.domain().to_string())
}

impl Reader<'_> {
    /// Why a person's `attribute` did not come. `what` is how to name it, as in `memberOf of kai`.
    pub(super) fn not_shown(&self, attribute: &str, what: impl Display) -> String {
        let is_kept_from_users = dialect::is_hidden_by_hardening(attribute);
        let is_end_date = attribute.eq_ignore_ascii_case(dialect::ACCOUNT_EXPIRES);
        if self.connection.is_global_catalog() && (is_end_date || !is_kept_from_users) {
            let lack = if is_end_date { "has no end dates" } else { "has only some attributes" };
            format!(
                "a global catalog {lack}, and does not hold {attribute}; \
                 set urls to a domain controller's port 636, or do without the setting that needs it"
            )
        } else if self.settings.base.has_rdn("cn=compat") {
            format!(
                "the copies under cn=compat do not show {what}; set the base DNs to those under cn=accounts"
            )
        } else if self.settings.dialect.is_active_directory() {
            format!(
                "access rules hide {what}; add the bind account to the group \
                 \"Pre-Windows 2000 Compatible Access\", or let it read {attribute}"
            )
        } else {
            format!("access rules hide {what}; let the bind account read and search it")
        }
    }

    pub(super) fn filter_cannot_see(&self, attribute: &str, of: &Dn) -> String {
        self.not_shown(
            attribute,
            format_args!("what the source's filter tests ({attribute}) of {of}"),
        )
    }

    pub(super) fn marker_not_shown(&self, marker: &str, of: impl Display) -> String {
        let may_be_invalid =
            dialect::is_end_date(marker) && !self.settings.dialect.is_active_directory();
        let cause = self.not_shown(marker, format_args!("{marker} of {of}"));
        let also = if may_be_invalid { ", and check that its value is valid" } else { "" };
        format!("{cause}{also}. Until then we cannot tell who is disabled")
    }
}
