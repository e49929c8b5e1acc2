//! Active Directory on Samba: one domain, a hardened one, and a forest.
//!
//! Samba serves no forest. So it stores the child domain itself, and a relay answers as Microsoft
//! documents for a controller of the root domain, or for a global catalog.

use std::net::SocketAddr;

use ldap3_proto::proto::{
    LdapFilter, LdapOp, LdapResult, LdapResultCode, LdapSearchRequest, LdapSearchResultEntry,
};

use super::{Installation, Setup};
use crate::directory::{BASE, Directory, Server, change, unused_ip};
use crate::proxy::Proxy;
use crate::relay::{Product, never};

pub const CHILD_DOMAIN: &str = "dc=child,dc=example,dc=test";
pub const DOMAIN_USERS: &str = "cn=Domain Users,cn=Users,dc=example,dc=test";
/// Its members may read every attribute of users. Hardening takes them all out.
pub const COMPATIBLE_ACCESS: &str =
    "cn=Pre-Windows 2000 Compatible Access,cn=Builtin,dc=example,dc=test";
/// The bind account.
pub const READER: &str = "cn=reader,cn=Users,dc=example,dc=test";

/// Values of `groupType`. The highest bit marks a security group.
pub const GLOBAL: i32 = i32::MIN | 2;
pub const DOMAIN_LOCAL: i32 = i32::MIN | 4;
pub const UNIVERSAL: i32 = i32::MIN | 8;
pub const DISTRIBUTION: i32 = 8;

/// Some of the attributes that Microsoft's schema leaves out of a global catalog.
const NOT_IN_CATALOG: [&str; 7] = [
    "accountExpires",
    "company",
    "department",
    "employeeID",
    "employeeType",
    "pwdLastSet",
    "title",
];

/// The description of the child domain's groups, by which a filter can tell them from the others.
const CHILD_MARK: &str = "of the child domain";

/// LDIF for an empty group, whose account name is its `cn`.
pub fn group(dn: &str, group_type: i32) -> String {
    let name = &dn[3..dn.find(',').unwrap()];
    format!("dn: {dn}\nobjectClass: group\nsAMAccountName: {name}\ngroupType: {group_type}\n\n")
}

/// It takes passwords without TLS, which the relay and a real Foreman send.
fn start_with(ldif: &str) -> Directory {
    Directory::start(Server::Samba, ldif, "ldap server require strong auth = no")
}

pub(super) fn start() -> Directory {
    start_with("")
}

pub(super) fn start_hardened() -> Directory {
    let directory = start();
    directory.apply(&change(COMPATIBLE_ACCESS, "replace", "member", crate::NOBODY));
    directory
}

/// A running Samba never answers a request for a new partition, so it is made before the start.
fn start_with_child_domain() -> Directory {
    start_with(&format!(
        "dn: {CHILD_DOMAIN}\nobjectClass: domainDNS\ninstanceType: 13\n\n\
         dn: cn=CHILD,cn=Partitions,cn=Configuration,{BASE}\nobjectClass: crossRef\n\
         nCName: {CHILD_DOMAIN}\ndnsRoot: child.example.test\nnETBIOSName: CHILD\nsystemFlags: 3\n"
    ))
}

pub(super) fn start_forest() -> (Directory, Option<Proxy>) {
    let directory = start_with_child_domain();
    let at = SocketAddr::new(directory.address().ip(), 0);
    let relay = Proxy::relay(at, directory.address(), RootController { is_catalog: true });
    (directory, Some(relay))
}

pub(super) fn start_catalog() -> (Directory, Option<Proxy>) {
    let directory = start_with_child_domain();
    let [at, to] = [&unused_ip(), &directory.ip].map(|ip| format!("{ip}:3268").parse().unwrap());
    (directory, Some(Proxy::relay(at, to, Catalog)))
}

impl Installation {
    /// Another controller of the forest's root domain, which is no global catalog.
    pub fn plain_controller(&self) -> Proxy {
        let to = self.directory.address();
        Proxy::relay(SocketAddr::new(to.ip(), 0), to, RootController { is_catalog: false })
    }

    /// Adds a person to the child domain, and returns their DN.
    pub fn add_child_person(&self, login: &str) -> String {
        let dn = format!("cn={login},{CHILD_DOMAIN}");
        self.directory.apply(&Server::Samba.person_at(&dn, login, ""));
        dn
    }

    /// Adds a group to the child domain, and returns its DN. A global catalog has its members only
    /// if it is universal.
    pub fn add_child_group(&self, name: &str, group_type: i32, members: &[&str]) -> String {
        let dn = format!("cn={name},{CHILD_DOMAIN}");
        let mark = change(&dn, "add", "description", &[CHILD_MARK]);
        self.directory.apply(&(group(&dn, group_type) + &mark));
        if self.setup != Setup::GlobalCatalog || group_type & 8 != 0 {
            let members = Vec::from_iter(members.iter().map(|it| self.setup.member_dn(it)));
            self.directory.apply(&change(&dn, "replace", "member", &members));
        }
        dn
    }

    /// A new group is [`GLOBAL`], and so cannot list anyone of another domain.
    pub fn make_universal(&self, group: &str) {
        let dn = self.setup.group_dn(group);
        self.directory.modify(&dn, "replace", "groupType", &UNIVERSAL.to_string());
    }

    /// The person must be a member of the group, which then no longer lists them.
    pub fn set_primary_group(&self, login: &str, group: &str) {
        let token = self.directory.texts(&self.setup.group_dn(group), "primaryGroupToken");
        self.directory.modify(&self.setup.person_dn(login), "replace", "primaryGroupID", &token[0]);
    }
}

fn is_in_child_domain(dn: &str) -> bool {
    dn.to_lowercase().ends_with(CHILD_DOMAIN)
}

fn entries(answer: &mut [LdapOp]) -> impl Iterator<Item = &mut LdapSearchResultEntry> {
    answer.iter_mut().filter_map(|part| match part {
        LdapOp::SearchResultEntry(entry) => Some(entry),
        _ => None,
    })
}

/// Takes the child domain's DNs out of one attribute.
fn forget_child_domain(entry: &mut LdapSearchResultEntry, name: &str) {
    for attribute in entry.attributes.iter_mut().filter(|it| it.atype.eq_ignore_ascii_case(name)) {
        attribute.vals.retain(|dn| !is_in_child_domain(&String::from_utf8_lossy(dn)));
    }
    entry.attributes.retain(|attribute| !attribute.vals.is_empty());
}

/// A controller on its usual port. Most are global catalogs too. Only those show the groups of the
/// child domain in `memberOf`.
struct RootController {
    is_catalog: bool,
}

impl Product for RootController {
    fn rewrite_test(&self, attribute: &str, test: &mut LdapFilter) {
        if !self.is_catalog
            && attribute.eq_ignore_ascii_case("memberOf")
            && matches!(test, LdapFilter::Equality(_, group) if is_in_child_domain(group))
        {
            *test = never();
        }
    }

    fn rewrite_answer(&self, search: &LdapSearchRequest, answer: &mut Vec<LdapOp>) {
        if is_in_child_domain(&search.base) {
            *answer = vec![LdapOp::SearchResultDone(LdapResult {
                code: LdapResultCode::Referral,
                matcheddn: String::new(),
                message: "0000202B: RefErr".into(),
                referral: vec![format!("ldap://child.example.test/{}", search.base)],
            })];
        }
        for entry in entries(answer) {
            forget_child_domain(entry, "namingContexts");
            if !self.is_catalog {
                forget_child_domain(entry, "memberOf");
                let says =
                    entry.attributes.iter_mut().filter(|it| it.atype == "isGlobalCatalogReady");
                says.for_each(|attribute| attribute.vals = vec![b"FALSE".into()]);
            }
        }
    }
}

struct Catalog;

fn is_in_catalog(attribute: &str) -> bool {
    !NOT_IN_CATALOG.iter().any(|name| name.eq_ignore_ascii_case(attribute))
}

impl Product for Catalog {
    fn rewrite_test(&self, attribute: &str, test: &mut LdapFilter) {
        if !is_in_catalog(attribute) {
            *test = never();
        } else if attribute.eq_ignore_ascii_case("instanceType") {
            // It is taken for a test of the bit "writable", which a catalog's copies lack.
            let is_copy = LdapFilter::Equality("description".into(), CHILD_MARK.into());
            *test = LdapFilter::Not(is_copy.into());
        }
    }

    fn rewrite_answer(&self, _: &LdapSearchRequest, answer: &mut Vec<LdapOp>) {
        for entry in entries(answer) {
            forget_child_domain(entry, "namingContexts");
            entry.attributes.retain(|attribute| is_in_catalog(&attribute.atype));
            for attribute in &mut entry.attributes {
                if attribute.atype == "instanceType" && is_in_child_domain(&entry.dn) {
                    attribute.vals = vec![b"0".into()];
                }
            }
        }
    }
}
