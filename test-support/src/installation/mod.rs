//! Directories as they are installed at real sites, with the access rules that an ordinary account meets.

pub mod active_directory;
pub mod freeipa;
mod lldap;
mod posix;

use std::net::SocketAddr;
use std::process::Command;

use serde_json::{Value, json};

use super::directory::{BASE, BIND_PASSWORD, Directory, GROUPS, PEOPLE, Server, change, unit};
use super::process::Ran;
use super::proxy::Proxy;

/// Where [`Installation::move_away`] puts people, except in FreeIPA.
pub const FORMER_STAFF: &str = "ou=former,dc=example,dc=test";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Setup {
    /// 389-ds with FreeIPA's tree, access rules and compat plug-in. Groups are user groups.
    FreeIpa,
    /// The same server, read through `cn=compat` alone.
    FreeIpaCompat,
    /// The same server. Groups are netgroups, which are read through `cn=compat`.
    FreeIpaNetgroups,
    /// Samba with its default rights. The base is the domain's root, as in the next three.
    ActiveDirectory,
    /// `memberOf`, `userAccountControl` and `accountExpires` of other users are hidden.
    HardenedAd,
    /// A controller of a forest's root domain, which refers to a child domain.
    Forest,
    /// That forest on port 3268: both domains, and only some attributes.
    GlobalCatalog,
    /// Debian's access rules, and password policies. A group still lists someone who is deleted.
    DebianSlapd,
    /// 389-ds with the access rules of `dscreate`, which show only people and groups in their own OUs.
    Dscreate,
    /// OpenLDAP behind a relay with lldap's answers. lldap cannot nest, disable or move.
    Lldap,
}

impl Setup {
    pub fn is_freeipa(self) -> bool {
        matches!(self, Self::FreeIpa | Self::FreeIpaCompat | Self::FreeIpaNetgroups)
    }

    pub fn server(self) -> Server {
        match self {
            Self::FreeIpa | Self::FreeIpaCompat | Self::FreeIpaNetgroups | Self::Dscreate => {
                Server::Ds389
            }
            Self::ActiveDirectory | Self::HardenedAd | Self::Forest | Self::GlobalCatalog => {
                Server::Samba
            }
            Self::DebianSlapd | Self::Lldap => Server::OpenLdap,
        }
    }

    /// The usual settings of Foreman's source.
    pub fn source(self) -> Value {
        let (server_type, base, groups_base) = match self {
            Self::FreeIpa => ("free_ipa", freeipa::USERS, freeipa::GROUPS),
            Self::FreeIpaCompat => ("free_ipa", freeipa::COMPAT_USERS, freeipa::COMPAT_GROUPS),
            Self::FreeIpaNetgroups => ("free_ipa", freeipa::USERS, freeipa::COMPAT_NETGROUPS),
            _ if self.server() == Server::Samba => ("active_directory", BASE, GROUPS),
            _ => ("posix", PEOPLE, GROUPS),
        };
        json!({
            "server_type": server_type, "base_dn": base, "groups_base": groups_base,
            "attr_login": if self.server() == Server::Samba { "sAMAccountName" } else { "uid" },
            "use_netgroups": self == Self::FreeIpaNetgroups,
        })
    }

    pub fn person_dn(self, login: &str) -> String {
        if self.is_freeipa() { freeipa::user_dn(login) } else { self.server().person_dn(login) }
    }

    pub fn group_dn(self, name: &str) -> String {
        match self {
            Self::FreeIpa | Self::FreeIpaCompat => freeipa::group_dn(name),
            Self::FreeIpaNetgroups => freeipa::netgroup_dn(name),
            _ => super::directory::group_dn(name),
        }
    }

    /// A member is a DN, a login, or `@` and a group's name.
    pub fn member_dn(self, member: &str) -> String {
        match member.strip_prefix('@') {
            Some(group) => self.group_dn(group),
            None if member.contains('=') => member.into(),
            None => self.person_dn(member),
        }
    }

    /// LDIF for a person, whose password is [`BIND_PASSWORD`] except in Active Directory.
    pub fn person(self, login: &str) -> String {
        let more = format!("mail: {login}@example.test\n");
        let with_password = format!("{more}userPassword: {BIND_PASSWORD}\n");
        match self {
            _ if self.is_freeipa() => freeipa::user(login, &with_password),
            _ if self.server() == Server::Samba => {
                let more = format!("{more}userPrincipalName: {login}@example.test\n");
                Server::Samba.person_at(&self.person_dn(login), login, &more)
            }
            Self::Dscreate => posix::dscreate_user(login, &with_password),
            _ => Server::OpenLdap.person_at(&self.person_dn(login), login, &with_password),
        }
    }

    /// LDIF for a group. Its members must exist by then.
    pub fn group(self, name: &str, members: &[impl AsRef<str>]) -> String {
        let empty = match self {
            Self::FreeIpa | Self::FreeIpaCompat => freeipa::group(name),
            Self::FreeIpaNetgroups => freeipa::netgroup(name),
            _ if self.server() == Server::Samba => {
                active_directory::group(&self.group_dn(name), active_directory::GLOBAL)
            }
            _ => self.server().group(name, super::NOBODY),
        };
        let members = members.iter().map(|member| self.membership("add", name, member.as_ref()));
        empty + &members.collect::<String>()
    }

    /// LDIF that changes one member of a group. `how` is `add` or `delete`.
    pub fn membership(self, how: &str, group: &str, member: &str) -> String {
        let is_netgroup_user = self == Self::FreeIpaNetgroups && !member.starts_with('@');
        let attribute = if is_netgroup_user { "memberUser" } else { "member" };
        change(&self.group_dn(group), how, attribute, &[self.member_dn(member)])
    }
}

pub struct Installation {
    pub setup: Setup,
    /// The real server, on which its administrator makes changes. Its own `join`, `leave` and
    /// `delete` do not know FreeIPA's DNs.
    pub directory: Directory,
    /// What clients connect to, where the real server cannot act its part alone.
    pub relay: Option<Proxy>,
}

impl Installation {
    /// With these people and groups. A nested group comes before the one that lists it.
    pub fn start(setup: Setup, people: &[impl AsRef<str>], groups: &[(&str, &[&str])]) -> Self {
        let (directory, relay) = match setup {
            Setup::FreeIpa | Setup::FreeIpaCompat | Setup::FreeIpaNetgroups => {
                (freeipa::start(), None)
            }
            Setup::ActiveDirectory => (active_directory::start(), None),
            Setup::HardenedAd => (active_directory::start_hardened(), None),
            Setup::Forest => active_directory::start_forest(),
            Setup::GlobalCatalog => active_directory::start_catalog(),
            Setup::DebianSlapd => (posix::start_debian(), None),
            Setup::Dscreate => (posix::start_dscreate(), None),
            Setup::Lldap => lldap::start(),
        };
        let mut ldif = if setup.is_freeipa() { String::new() } else { unit(FORMER_STAFF) };
        ldif.extend(people.iter().map(|login| setup.person(login.as_ref())));
        ldif.extend(groups.iter().map(|(name, members)| setup.group(name, members)));
        directory.apply(&ldif);
        let installation = Self { setup, directory, relay };
        if matches!(setup, Setup::FreeIpaCompat | Setup::FreeIpaNetgroups) {
            installation.wait_for_compat_tree();
        }
        installation
    }

    /// Where clients connect without TLS.
    pub fn address(&self) -> SocketAddr {
        self.relay.as_ref().map_or(self.directory.address(), |relay| relay.address)
    }

    /// What `ldapsearch` prints for the bind account, with the references and the result.
    pub fn search(&self, base: &str, scope: &str, filter: &str, attributes: &[&str]) -> String {
        let mut command = Command::new("ldapsearch");
        command.args(["-x", "-o", "ldif-wrap=no", "-H", &format!("ldap://{}", self.address())]);
        command.args(["-D", &self.directory.reader(), "-w", BIND_PASSWORD]);
        command.args(["-b", base, "-s", scope, filter]).args(attributes);
        let printed = Ran::of(&mut command).all();
        printed
            .lines()
            .filter(|line| !line.starts_with('#'))
            .flat_map(|line| [line, "\n"])
            .collect()
    }

    pub fn add_person(&self, login: &str) {
        self.directory.apply(&self.setup.person(login));
    }

    pub fn add_group(&self, name: &str, members: &[&str]) {
        self.directory.apply(&self.setup.group(name, members));
    }

    pub fn join(&self, group: &str, member: &str) {
        self.directory.apply(&self.setup.membership("add", group, member));
    }

    pub fn leave(&self, group: &str, member: &str) {
        self.directory.apply(&self.setup.membership("delete", group, member));
    }

    pub fn delete(&self, member: &str) {
        self.directory.delete(&self.setup.member_dn(member));
    }

    pub fn set_disabled(&self, login: &str, disabled: bool) {
        self.directory.set_disabled_at(&self.setup.person_dn(login), disabled);
    }

    /// Moves a person to [`FORMER_STAFF`], or preserves them in FreeIPA. Returns their new DN.
    pub fn move_away(&self, login: &str) -> String {
        let parent = if self.setup.is_freeipa() { freeipa::PRESERVED_USERS } else { FORMER_STAFF };
        let dn = self.setup.person_dn(login);
        let (rdn, _) = dn.split_once(',').unwrap();
        self.directory.apply(&format!(
            "dn: {dn}\nchangetype: modrdn\nnewrdn: {rdn}\ndeleteoldrdn: 1\nnewsuperior: {parent}\n"
        ));
        format!("{rdn},{parent}")
    }
}
