//! Hides attributes and entries from the bind account, while OpenLDAP or 389-ds is running.

use crate::prelude::*;

/// In place of an attribute: the whole entry.
pub const ALL: &str = "*";

/// A directory in which these attributes can be hidden. `extra` is for OpenLDAP only.
pub fn start_hiding(server: Server, ldif: &str, attributes: &[&str], extra: &str) -> Directory {
    let rules = attributes.iter().map(|name| {
        let what = if *name == ALL { String::new() } else { format!("attrs={name}") };
        format!("\naccess to filter=(description={}) {what} by * none", switch(name))
    });
    let config = extra.to_owned() + &rules.collect::<String>();
    Directory::start(server, ldif, if server == OpenLdap { &config } else { "" })
}

pub fn while_hidden(directory: &Directory, dn: &str, attribute: &str, check: impl FnOnce()) {
    let (name, value) = match directory.server {
        OpenLdap => ("description", switch(attribute)),
        _ => ("aci", deny(attribute, "all")),
    };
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

fn switch(attribute: &str) -> String {
    format!("hide-{}", attribute.replace(ALL, "all"))
}
