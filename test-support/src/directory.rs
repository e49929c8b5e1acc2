//! Real directory servers, each on a loopback address of its own, and LDIF that suits each.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::certificate::Identity;
use super::process::{Ran, build_folder};

pub const BASE: &str = "dc=example,dc=test";
pub const PEOPLE: &str = "ou=people,dc=example,dc=test";
pub const GROUPS: &str = "ou=groups,dc=example,dc=test";
pub const BIND_PASSWORD: &str = "Passw0rd.ldap";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Server {
    OpenLdap,
    Ds389,
    Samba,
}

impl Server {
    pub fn person_dn(self, login: &str) -> String {
        format!("{}={login},{PEOPLE}", if self == Self::Samba { "cn" } else { "uid" })
    }

    pub fn person(self, login: &str) -> String {
        self.person_at(&self.person_dn(login), login, "")
    }

    /// `more` is further lines, each with its line end.
    pub fn person_at(self, dn: &str, login: &str, more: &str) -> String {
        let cn = if dn.starts_with("cn=") { String::new() } else { format!("cn: {login}\n") };
        let sn = if more.contains("sn:") { "" } else { "sn: Test\n" };
        match self {
            // 544 is an enabled account that needs no password.
            Self::Samba => format!(
                "dn: {dn}\nobjectClass: user\nsAMAccountName: {login}\nuserAccountControl: 544\n{sn}{more}\n"
            ),
            _ => format!("dn: {dn}\nobjectClass: inetOrgPerson\nuid: {login}\n{cn}{sn}{more}\n"),
        }
    }

    pub fn people(self, logins: &[impl AsRef<str>]) -> String {
        logins.iter().map(|login| self.person(login.as_ref())).collect()
    }

    /// A member is a DN, a login, or `@` and a group's name.
    pub fn member_dn(self, member: &str) -> String {
        match member.strip_prefix('@') {
            Some(group) => group_dn(group),
            None if member.contains('=') => member.into(),
            None => self.person_dn(member),
        }
    }

    pub fn group(self, name: &str, members: &[impl AsRef<str>]) -> String {
        let members: String = members
            .iter()
            .map(|member| format!("member: {}\n", self.member_dn(member.as_ref())))
            .collect();
        let (class, placeholder) = match self {
            Self::Samba => ("group", ""),
            Self::Ds389 => ("groupOfNames", ""),
            // OpenLDAP refuses a groupOfNames without members.
            Self::OpenLdap => ("groupOfNames", "member:\n"),
        };
        format!(
            "dn: {}\nobjectClass: {class}\ncn: {name}\n{placeholder}{members}\n",
            group_dn(name)
        )
    }
}

pub fn group_dn(name: &str) -> String {
    format!("cn={name},{GROUPS}")
}

pub fn unit(dn: &str) -> String {
    format!("dn: {dn}\nobjectClass: organizationalUnit\nou: {}\n\n", &dn[3..dn.find(',').unwrap()])
}

pub fn posix_group(dn: &str, logins: &[impl AsRef<str>]) -> String {
    let members: String =
        logins.iter().map(|login| format!("memberUid: {}\n", login.as_ref())).collect();
    format!(
        "dn: {dn}\nobjectClass: posixGroup\ncn: {}\ngidNumber: 5000\n{members}\n",
        &dn[3..dn.find(',').unwrap()]
    )
}

/// A record that changes one attribute. `how` is `add`, `delete` or `replace`.
pub fn change(dn: &str, how: &str, attribute: &str, values: &[impl AsRef<str>]) -> String {
    let values: String =
        values.iter().map(|value| format!("{attribute}: {}\n", value.as_ref())).collect();
    format!("dn: {dn}\nchangetype: modify\n{how}: {attribute}\n{values}\n")
}

pub fn logins(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{prefix}{number:05}")).collect()
}

/// A loopback address that no other test has.
pub fn unused_ip() -> String {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let (pid, number) = (std::process::id(), TAKEN.fetch_add(1, Ordering::Relaxed));
    format!("127.{}.{}.{}", 1 + pid / 250 % 250, pid % 250, 1 + number % 250)
}

/// An entry that `ldapsearch` has printed.
pub struct Entry {
    pub dn: String,
    values: Vec<(String, Vec<u8>)>,
}

impl Entry {
    fn parse(record: &str) -> Self {
        let decode = |(name, value): (&str, &str)| match value.strip_prefix(": ") {
            Some(encoded) => (name.into(), STANDARD.decode(encoded).unwrap()),
            None => (name.into(), value.trim_start().into()),
        };
        let mut values: Vec<(String, Vec<u8>)> =
            record.lines().filter_map(|line| line.split_once(':')).map(decode).collect();
        Self { dn: String::from_utf8(values.remove(0).1).unwrap(), values }
    }

    pub fn values(&self, attribute: &str) -> impl Iterator<Item = &[u8]> {
        let own = self.values.iter().filter(|(name, _)| name.eq_ignore_ascii_case(attribute));
        own.map(|(_, value)| &value[..])
    }

    /// Case does not matter.
    pub fn has(&self, attribute: &str, value: &str) -> bool {
        self.values(attribute).any(|own| own.eq_ignore_ascii_case(value.as_bytes()))
    }
}

pub struct Directory {
    pub server: Server,
    pub ip: String,
    pub identity: Identity,
    launcher: Child,
    folder: tempfile::TempDir,
}

impl Directory {
    /// `ldif` comes after `ou=people` and `ou=groups`. `extra` goes into the server's config.
    pub fn start(server: Server, ldif: &str, extra: &str) -> Self {
        let ip = unused_ip();
        let (folder, identity) = (tempfile::tempdir().unwrap(), Identity::new(&ip));
        let seed = [&unit(PEOPLE), &unit(GROUPS), ldif].concat();
        let files = [
            ("ca.pem", &*identity.ca),
            ("cert.pem", &identity.certificate),
            ("key.pem", &identity.key),
            ("seed.ldif", &seed),
            ("extra.conf", extra),
        ];
        files
            .iter()
            .for_each(|(name, content)| std::fs::write(folder.path().join(name), content).unwrap());

        let kind = ["openldap", "389ds", "samba"][server as usize];
        let mut launcher = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/serve-directory"));
        let mut launcher = launcher
            .arg(kind)
            .arg(folder.path())
            .arg(&ip)
            .arg(build_folder().join("test-servers"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let ready = BufReader::new(launcher.stdout.take().unwrap()).lines().next();
        let directory = Self { server, ip, identity, launcher, folder };
        assert!(
            ready.is_some(),
            "{kind} did not start; scripts/test installs it, and Samba needs root"
        );
        directory
    }

    /// The port without TLS.
    pub fn address(&self) -> SocketAddr {
        SocketAddr::new(
            self.ip.parse().unwrap(),
            if self.server == Server::Samba { 389 } else { 10389 },
        )
    }

    pub fn ldaps(&self) -> String {
        format!("ldaps://{}:{}", self.ip, if self.server == Server::Samba { 636 } else { 10636 })
    }

    pub fn ca_file(&self) -> PathBuf {
        self.path("ca.pem")
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// An ordinary account, to which the server's limits apply.
    pub fn reader(&self) -> String {
        if self.server == Server::Samba {
            "reader@example.test".into()
        } else {
            format!("cn=reader,{BASE}")
        }
    }

    /// Runs one of the `ldap*` tools as the administrator, and returns what it prints.
    pub fn tool(&self, tool: &str, args: &[&str], input: &str) -> String {
        let admin = if self.server == Server::Samba {
            "Administrator@example.test".into()
        } else {
            format!("cn=admin,{BASE}")
        };
        let mut command = Command::new(tool);
        command
            .env("LDAPTLS_CACERT", self.ca_file())
            .args(["-x", "-H", &self.ldaps(), "-D", &admin, "-w", BIND_PASSWORD])
            .args(args);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, input).unwrap();
        let ran = Ran::of_tool(command.stdin(file.reopen().unwrap()));
        assert_eq!(ran.code, Some(0), "{input}\n{}", ran.stderr);
        ran.stdout
    }

    /// The entries under `base`, as the administrator sees them.
    pub fn search(&self, base: &str, filter: &str, attributes: &[&str]) -> Vec<Entry> {
        self.entries(&[&["-b", base, filter], attributes].concat())
    }

    fn entries(&self, args: &[&str]) -> Vec<Entry> {
        let ldif = self.tool("ldapsearch", &[&["-LLL", "-o", "ldif-wrap=no"], args].concat(), "");
        ldif.split("\n\n").filter(|record| record.starts_with("dn:")).map(Entry::parse).collect()
    }

    /// The values of one attribute, as the administrator sees them.
    pub fn values(&self, dn: &str, attribute: &str) -> Vec<Vec<u8>> {
        let entries = self.entries(&["-s", "base", "-b", dn, attribute]).into_iter();
        entries.flat_map(|entry| entry.values).map(|(_, value)| value).collect()
    }

    /// The same, for an attribute that holds text.
    pub fn texts(&self, dn: &str, attribute: &str) -> Vec<String> {
        let values = self.values(dn, attribute).into_iter();
        values.map(|value| String::from_utf8(value).unwrap()).collect()
    }

    /// A record without a `changetype` is added.
    pub fn apply(&self, ldif: &str) {
        self.tool("ldapmodify", &["-a"], ldif);
    }

    /// `how` is `add`, `delete` or `replace`.
    pub fn modify(&self, dn: &str, how: &str, attribute: &str, value: &str) {
        self.apply(&change(dn, how, attribute, &[value]));
    }

    pub fn join(&self, group: &str, member: &str) {
        self.modify(&group_dn(group), "add", "member", &self.server.member_dn(member));
    }

    pub fn leave(&self, group: &str, member: &str) {
        self.modify(&group_dn(group), "delete", "member", &self.server.member_dn(member));
    }

    pub fn delete(&self, member: &str) {
        self.apply(&format!("dn: {}\nchangetype: delete\n", self.server.member_dn(member)));
    }

    /// OpenLDAP needs `overlay ppolicy` for this.
    pub fn set_disabled(&self, login: &str, disabled: bool) {
        self.set_disabled_at(&self.server.person_dn(login), disabled);
    }

    pub fn set_disabled_at(&self, dn: &str, disabled: bool) {
        let (how, attribute, value) = match self.server {
            Server::Samba => {
                ("replace", "userAccountControl", if disabled { "546" } else { "544" })
            }
            Server::Ds389 => ("replace", "nsAccountLock", if disabled { "TRUE" } else { "false" }),
            Server::OpenLdap => {
                (if disabled { "add" } else { "delete" }, "pwdAccountLockedTime", "000001010000Z")
            }
        };
        self.modify(dn, how, attribute, value);
    }
}

impl Drop for Directory {
    /// Waiting closes the launcher's input, on which it ends the server.
    fn drop(&mut self) {
        _ = self.launcher.wait();
    }
}
