//! FreeIPA's tree, its access rules and its compat tree, on 389-ds. FreeIPA's own plug-ins do not run.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Installation;
use super::posix::{may_read, posix_account};
use crate::directory::{self, BASE, Directory, Server, change};
use crate::process::eventually;

pub const USERS: &str = "cn=users,cn=accounts,dc=example,dc=test";
pub const GROUPS: &str = "cn=groups,cn=accounts,dc=example,dc=test";
pub const NETGROUPS: &str = "cn=ng,cn=alt,dc=example,dc=test";
pub const PRESERVED_USERS: &str = "cn=deleted users,cn=accounts,cn=provisioning,dc=example,dc=test";
pub const COMPAT_USERS: &str = "cn=users,cn=compat,dc=example,dc=test";
pub const COMPAT_GROUPS: &str = "cn=groups,cn=compat,dc=example,dc=test";
pub const COMPAT_NETGROUPS: &str = "cn=ng,cn=compat,dc=example,dc=test";

const PROVISIONING: &str = "cn=provisioning,dc=example,dc=test";
const COMPAT_PLUGIN: &str = "cn=Schema Compatibility,cn=plugins,cn=config";

pub fn user_dn(login: &str) -> String {
    format!("uid={login},{USERS}")
}

pub fn group_dn(name: &str) -> String {
    format!("cn={name},{GROUPS}")
}

/// A netgroup's DN holds its id, and not its name.
pub fn netgroup_dn(name: &str) -> String {
    format!("ipaUniqueID={},{NETGROUPS}", hex::encode(name))
}

/// The lines that give an entry an id which no other has had.
fn unique_id() -> String {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let number = LAST.fetch_add(1, Relaxed);
    format!("objectClass: ipaObject\nipaUniqueID: 00000000-0000-4000-8000-{number:012}\n")
}

/// Every new user is put into `ipausers`.
pub(super) fn user(login: &str, more: &str) -> String {
    let dn = user_dn(login);
    format!(
        "dn: {dn}\nobjectClass: inetOrgPerson\nobjectClass: inetUser\nobjectClass: krbPrincipalAux\n\
         cn: {login} Test\nsn: Test\nkrbPrincipalName: {login}@EXAMPLE.TEST\n{}{}{more}\n{}",
        posix_account(login),
        unique_id(),
        change(&group_dn("ipausers"), "add", "member", &[&dn])
    )
}

fn group_with(name: &str, more: &str) -> String {
    format!(
        "dn: {}\nobjectClass: groupOfNames\nobjectClass: nestedGroup\nobjectClass: ipaUserGroup\n\
         cn: {name}\n{}{more}\n",
        group_dn(name),
        unique_id()
    )
}

pub(super) fn group(name: &str) -> String {
    group_with(name, "objectClass: posixGroup\ngidNumber: 2000\n")
}

/// LDIF for a group of people from a trusted Active Directory, each named by their SID.
pub fn external_group(name: &str, sids: &[&str]) -> String {
    let members: String = sids.iter().map(|sid| format!("ipaExternalMember: {sid}\n")).collect();
    group_with(name, &format!("objectClass: ipaExternalGroup\n{members}"))
}

pub(super) fn netgroup(name: &str) -> String {
    format!("dn: {}\nobjectClass: ipaNISNetgroup\ncn: {name}\n\n", netgroup_dn(name))
}

pub(super) fn start() -> Directory {
    let directory = Directory::start(Server::Ds389, "", "");
    let unused = [directory::PEOPLE, directory::GROUPS];
    let steps = [
        unused.map(|dn| format!("dn: {dn}\nchangetype: delete\n\n")).concat(),
        schema(),
        containers(),
        access_rules(),
        change("cn=config", "replace", "nsslapd-dynamic-plugins", &["on"]),
        membership_plugins(),
        compat_plugin(),
        group_with("ipausers", ""),
    ];
    directory.apply(&steps.concat());
    directory
}

/// Only what the tests use. The OIDs are placeholders, which 389-ds allows.
fn schema() -> String {
    let text = "EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15";
    let attributes = [
        ("ipaUniqueID", text),
        ("ipaExternalMember", text),
        ("krbPrincipalName", text),
        ("krbPrincipalExpiration", "SYNTAX 1.3.6.1.4.1.1466.115.121.1.24"),
        ("memberUser", "SUP distinguishedName"),
    ];
    let classes = [
        ("ipaObject", "AUXILIARY MUST ipaUniqueID"),
        ("krbPrincipalAux", "AUXILIARY MAY ( krbPrincipalName $ krbPrincipalExpiration )"),
        ("nestedGroup", "SUP groupOfNames MAY memberOf"),
        ("ipaUserGroup", "SUP nestedGroup"),
        ("ipaExternalGroup", "MAY ipaExternalMember"),
        ("ipaNISNetgroup", "MUST ( ipaUniqueID $ cn ) MAY ( member $ memberUser $ memberOf )"),
    ];
    let define = |(name, rest): (&str, &str)| format!("( {name}-oid NAME '{name}' {rest} )");
    change("cn=schema", "add", "attributeTypes", &attributes.map(define))
        + &change("cn=schema", "add", "objectClasses", &classes.map(define))
}

fn containers() -> String {
    let container = |dn: &str| format!("dn: {dn}\nobjectClass: nsContainer\n\n");
    let parent = |dn: &'static str| dn.split_once(',').unwrap().1;
    let accounts = [parent(USERS), USERS, GROUPS];
    let others = [parent(NETGROUPS), NETGROUPS, PROVISIONING, parent(PRESERVED_USERS)];
    accounts.into_iter().chain(others).chain([PRESERVED_USERS]).map(container).collect()
}

/// Each names its attributes. None names `nsUniqueId` or `entryUUID`, and none shows a preserved user.
fn access_rules() -> String {
    let in_compat = |container: &str, class: &str, attributes: &str| {
        format!("(target=\"ldap:///{container}\"){}", may_read("anyone", class, attributes))
    };
    let posix = "uid cn gecos uidNumber gidNumber homeDirectory loginShell";
    let timestamps = "createTimestamp modifyTimestamp entryUSN";
    let of_suffix = [
        may_read("anyone", "domain", "dc"),
        may_read("anyone", "nsContainer", "cn"),
        in_compat(COMPAT_USERS, "*", posix),
        in_compat(COMPAT_GROUPS, "*", "cn gidNumber memberUid"),
        in_compat(COMPAT_NETGROUPS, "*", "cn memberNisNetgroup nisNetgroupTriple"),
    ];
    let private = "mail employeeType memberOf nsAccountLock ipaUniqueID krbPrincipalName \
        krbPrincipalExpiration";
    let of_users = [
        may_read("anyone", "posixAccount", &format!("{posix} sn givenName title description")),
        may_read("all", "posixAccount", &format!("{private} {timestamps}")),
    ];
    let members = format!("member memberOf memberUid memberUser {timestamps}");
    let of_groups = [
        may_read("anyone", "ipaUserGroup", "cn description gidNumber ipaUniqueID"),
        may_read("all", "ipaUserGroup", &format!("{members} ipaExternalMember")),
    ];
    let of_netgroups = [may_read("all", "ipaNISNetgroup", &format!("cn ipaUniqueID {members}"))];
    change(BASE, "replace", "aci", &of_suffix)
        + &change(USERS, "add", "aci", &of_users)
        + &change(GROUPS, "add", "aci", &of_groups)
        + &change(NETGROUPS, "add", "aci", &of_netgroups)
}

/// They keep `memberOf` up to date, and take a deleted or preserved user out of every group.
fn membership_plugins() -> String {
    let plugins = [
        ("MemberOf Plugin", "memberOfGroupAttr", "memberOfEntryScopeExcludeSubtree"),
        (
            "referential integrity postoperation",
            "referint-membership-attr",
            "nsslapd-pluginExcludeEntryScope",
        ),
    ];
    let enable = |(name, attributes, excluded): (&str, &str, &str)| {
        let dn = format!("cn={name},cn=plugins,cn=config");
        change(&dn, "add", attributes, &["memberUser"])
            + &change(&dn, "add", excluded, &[PROVISIONING])
            + &change(&dn, "replace", "nsslapd-pluginEnabled", &["on"])
    };
    plugins.map(enable).concat()
}

/// The plug-in of the package slapi-nis, which shows the accounts again in the form of RFC 2307.
fn compat_plugin() -> String {
    let copy = |name: &str, base: &str, class: &str, rdn: &str, attributes: &[&str]| {
        let attributes: String = attributes
            .iter()
            .map(|rule| format!("schema-compat-entry-attribute: {rule}\n"))
            .collect();
        format!(
            "dn: cn={name},{COMPAT_PLUGIN}\nobjectClass: extensibleObject\n\
             schema-compat-container-group: cn=compat,{BASE}\nschema-compat-container-rdn: cn={name}\n\
             schema-compat-search-base: {base}\nschema-compat-search-filter: (objectClass={class})\n\
             schema-compat-entry-rdn: {rdn}=%{{{rdn}}}\n{attributes}\n"
        )
    };
    let user = ["objectClass=posixAccount", "cn=%{cn}", "uidNumber=%{uidNumber}"];
    let group = [
        "objectClass=posixGroup",
        "gidNumber=%{gidNumber}",
        r#"memberUid=%deref_r("member","uid")"#,
    ];
    let netgroup = [
        "objectClass=nisNetgroup",
        r#"memberNisNetgroup=%deref_r("member","cn")"#,
        r#"nisNetgroupTriple=(-,%deref("memberUser","uid"),example.test)"#,
    ];
    let plugin = format!(
        "dn: {COMPAT_PLUGIN}\nobjectClass: nsSlapdPlugin\nobjectClass: extensibleObject\n\
         nsslapd-pluginPath: schemacompat-plugin\nnsslapd-pluginInitfunc: schema_compat_plugin_init\n\
         nsslapd-pluginType: object\nnsslapd-pluginBetxn: on\nnsslapd-pluginPrecedence: 40\n\
         nsslapd-pluginEnabled: off\nnsslapd-pluginId: compat\nnsslapd-pluginVersion: 0\n\
         nsslapd-pluginVendor: none\nnsslapd-pluginDescription: none\n\n"
    );
    plugin
        + &copy("users", USERS, "posixAccount", "uid", &user)
        + &copy("groups", GROUPS, "posixGroup", "cn", &group)
        + &copy("ng", NETGROUPS, "ipaNISNetgroup", "cn", &netgroup)
        + &change(COMPAT_PLUGIN, "replace", "nsslapd-pluginEnabled", &["on"])
}

impl Installation {
    /// The plug-in builds its tree some seconds after it starts.
    pub fn wait_for_compat_tree(&self) {
        eventually("the compat tree is built", || {
            [COMPAT_USERS, COMPAT_GROUPS, COMPAT_NETGROUPS]
                .iter()
                .all(|dn| self.search(dn, "base", "(objectClass=*)", &["1.1"]).contains("dn: "))
        });
    }
}
