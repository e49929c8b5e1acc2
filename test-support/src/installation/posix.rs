//! OpenLDAP as Debian sets it up, and 389-ds as `dscreate` does.

use crate::directory::{BASE, Directory, GROUPS, PEOPLE, Server, change};

pub(super) fn start_debian() -> Directory {
    let config = "overlay ppolicy\n\
        access to attrs=userPassword by self write by anonymous auth by * none\n\
        access to * by * read";
    Directory::start(Server::OpenLdap, "", config)
}

/// An ACI of 389-ds. `who` is `anyone`, or `all` for those who have logged in.
pub(super) fn may_read(who: &str, class: &str, attributes: &str) -> String {
    let attributes = Vec::from_iter(attributes.split_whitespace()).join(" || ");
    format!(
        "(targetattr=\"objectClass || {attributes}\")(targetfilter=\"(objectClass={class})\")\
         (version 3.0; acl \"{who} reads {class}\"; allow (read, search, compare) userdn=\"ldap:///{who}\";)"
    )
}

pub(super) fn start_dscreate() -> Directory {
    let directory = Directory::start(Server::Ds389, "", "");
    let of_suffix = [
        may_read("anyone", "domain", "dc description"),
        may_read("anyone", "organizationalUnit", "ou"),
    ];
    let of_people = "uid cn displayName description mail memberOf nsUniqueId nsAccountLock \
        uidNumber gidNumber gecos homeDirectory loginShell";
    let of_groups = "cn description member memberUid gidNumber nsUniqueId";
    let rules = [
        change(BASE, "replace", "aci", &of_suffix),
        change(PEOPLE, "add", "aci", &[may_read("anyone", "posixAccount", of_people)]),
        change(GROUPS, "add", "aci", &[may_read("anyone", "groupOfNames", of_groups)]),
    ];
    directory.apply(&rules.concat());
    directory
}

/// As `dsidm user create` makes one.
pub(super) fn dscreate_user(login: &str, more: &str) -> String {
    format!(
        "dn: {}\nobjectClass: nsPerson\nobjectClass: nsAccount\nobjectClass: nsOrgPerson\n\
         cn: {login}\ndisplayName: {login}\n{}{more}\n",
        Server::Ds389.person_dn(login),
        posix_account(login)
    )
}

pub(super) fn posix_account(login: &str) -> String {
    format!(
        "objectClass: posixAccount\nuid: {login}\nuidNumber: 1000\ngidNumber: 1000\n\
         homeDirectory: /home/{login}\n"
    )
}
