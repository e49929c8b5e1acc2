//! Hides attributes and entries from the bind account, while the server is running.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::directory::{BASE, Directory, Server};

/// In place of an attribute: the whole entry. Samba still shows its DN.
pub const ALL: &str = "*";

/// Which rights are taken away. Samba has one right for both.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Denied {
    Both,
    Read,
    Search,
}

/// A directory in which these attributes can be hidden. `extra` is for OpenLDAP only.
pub fn start_hiding(server: Server, ldif: &str, attributes: &[&str], extra: &str) -> Directory {
    let mut config = extra.to_owned();
    for (denied, left) in
        [(Denied::Both, "none"), (Denied::Read, "search"), (Denied::Search, "=rd")]
    {
        for name in attributes {
            let what = if *name == ALL { String::new() } else { format!("attrs={name}") };
            let switch = switch(name, denied);
            config += &format!("\naccess to filter=(description={switch}) {what} by * {left}");
        }
    }
    Directory::start(server, ldif, if server == Server::OpenLdap { &config } else { "" })
}

/// For good.
pub fn hide(directory: &Directory, dn: &str, attribute: &str, denied: Denied) {
    if directory.server == Server::Samba {
        return deny_reading(directory, dn, attribute);
    }
    let (name, value) = rule(directory.server, attribute, denied);
    directory.modify(dn, "add", name, &value);
}

/// For OpenLDAP and 389-ds.
pub fn while_hidden(directory: &Directory, dn: &str, attribute: &str, check: impl FnOnce()) {
    let (name, value) = rule(directory.server, attribute, Denied::Both);
    directory.modify(dn, "add", name, &value);
    check();
    directory.modify(dn, "delete", name, &value);
}

/// An ACI for 389-ds.
pub fn deny(attribute: &str, rights: &str) -> String {
    format!(
        "(targetattr=\"{attribute}\")(version 3.0; acl \"hide\"; deny ({rights}) userdn=\"ldap:///all\";)"
    )
}

/// The attribute and the value that an entry gets.
fn rule(server: Server, attribute: &str, denied: Denied) -> (&'static str, String) {
    match server {
        Server::OpenLdap => ("description", switch(attribute, denied)),
        _ => ("aci", deny(attribute, ["all", "read", "search"][denied as usize])),
    }
}

fn switch(attribute: &str, denied: Denied) -> String {
    format!("hide-{}-{denied:?}", attribute.replace(ALL, "all"))
}

/// Puts a "deny" first in the entry's access control list. [MS-DTYP] 2.4.4 to 2.4.6 have the layouts.
fn deny_reading(directory: &Directory, dn: &str, attribute: &str) {
    const READ_PROPERTY: [u8; 4] = [0x10, 0, 0, 0];
    const AUTHENTICATED_USERS: [u8; 12] = [1, 1, 0, 0, 0, 0, 0, 5, 11, 0, 0, 0];
    const HAS_OBJECT_TYPE: [u8; 4] = [1, 0, 0, 0];
    let (kind, object) = match attribute {
        ALL => (1, Vec::new()),
        _ => (6, [&HAS_OBJECT_TYPE[..], &schema_id(directory, attribute)].concat()),
    };
    let mut entry = [&[kind, 0, 0, 0], &READ_PROPERTY, &object[..], &AUTHENTICATED_USERS].concat();
    entry[2] = entry.len() as u8;

    let mut descriptor = directory.values(dn, "nTSecurityDescriptor").remove(0);
    let number_at = |at: usize| u16::from_le_bytes([descriptor[at], descriptor[at + 1]]);
    let start = usize::from(number_at(16));
    let (size, count) = (number_at(start + 2), number_at(start + 4));
    let header = [4, size + entry.len() as u16, count + 1, 0].map(u16::to_le_bytes).concat();
    assert_eq!(start + usize::from(size), descriptor.len(), "Samba puts this list last");
    descriptor.splice(start..start + header.len(), header.into_iter().chain(entry));
    directory.apply(&format!(
        "dn: {dn}\nchangetype: modify\nreplace: nTSecurityDescriptor\nnTSecurityDescriptor:: {}\n",
        STANDARD.encode(descriptor)
    ));
}

fn schema_id(directory: &Directory, attribute: &str) -> Vec<u8> {
    let schema = format!("cn=Schema,cn=Configuration,{BASE}");
    let found = directory.search(&schema, &format!("(lDAPDisplayName={attribute})"), &["1.1"]);
    directory.values(&found[0].dn, "schemaIDGUID").remove(0)
}
