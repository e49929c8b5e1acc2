//! OpenLDAP behind a relay that answers as lldap's source code does.

use std::net::SocketAddr;

use ldap3_proto::proto::{
    LdapFilter, LdapOp, LdapPartialAttribute, LdapResultCode, LdapSearchRequest, LdapSearchScope,
};

use crate::directory::{BASE, Directory, Server};
use crate::proxy::Proxy;
use crate::relay::{Product, always, never};

pub(super) fn start() -> (Directory, Option<Proxy>) {
    let config = "moduleload memberof\noverlay memberof\nmemberof-refint true";
    let directory = Directory::start(Server::OpenLdap, "", config);
    let at = SocketAddr::new(directory.address().ip(), 0);
    let relay = Proxy::relay(at, directory.address(), Lldap);
    (directory, Some(relay))
}

struct Lldap;

impl Product for Lldap {
    /// An attribute that lldap computes counts as present, even if it has no value.
    fn rewrite_test(&self, attribute: &str, test: &mut LdapFilter) {
        let is_presence = matches!(test, LdapFilter::Present(_));
        let class = |name: &str| LdapFilter::Equality("objectClass".into(), name.into());
        match attribute.to_lowercase().as_str() {
            "member" | "uniquemember" if is_presence => *test = class("groupOfNames"),
            "memberof" if is_presence => *test = class("person"),
            "entryuuid" | "entrydn" if is_presence => *test = always(),
            "member" | "memberof" | "objectclass" | "cn" | "uid" | "mail" | "sn" | "givenname"
            | "entryuuid" | "entrydn" => {}
            _ => *test = never(),
        }
    }

    fn rewrite_answer(&self, search: &LdapSearchRequest, answer: &mut Vec<LdapOp>) {
        let is_empty = answer.len() == 1;
        for part in answer {
            match part {
                LdapOp::SearchResultEntry(entry) if entry.dn.is_empty() => {
                    entry.attributes = root_attributes();
                }
                // OpenLDAP needs an empty value in an empty group, and lldap does not.
                LdapOp::SearchResultEntry(entry) => entry.attributes.retain_mut(|attribute| {
                    attribute.vals.retain(|value| !value.is_empty());
                    !attribute.vals.is_empty()
                }),
                LdapOp::SearchResultDone(result) if is_empty => {
                    let is_base = search.scope == LdapSearchScope::Base;
                    result.code = if is_base {
                        LdapResultCode::NoSuchObject
                    } else {
                        LdapResultCode::Success
                    };
                    result.matcheddn.clear();
                }
                _ => {}
            }
        }
    }
}

fn root_attributes() -> Vec<LdapPartialAttribute> {
    let values = [
        ("vendorName", "LLDAP"),
        ("namingContexts", BASE),
        ("defaultNamingContext", BASE),
        ("subschemaSubentry", "cn=Subschema"),
    ];
    let attribute = |(name, value): (&str, &str)| LdapPartialAttribute {
        atype: name.into(),
        vals: vec![value.into()],
    };
    values.map(attribute).into()
}
