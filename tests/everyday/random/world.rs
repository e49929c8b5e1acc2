//! A small random directory in an OU of its own, and a Foreman that is not in step with it.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use test_support::directory::change;
use test_support::installation::active_directory;

use crate::prelude::*;

pub const PEOPLE_IN_A_WORLD: usize = 8;
const GROUPS_IN_A_WORLD: usize = 5;
const LINKED_GROUPS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Filter {
    None,
    Title,
    /// Not on Samba, where the manual says that a hidden title passes it.
    NotTitle,
    /// Only on Samba.
    NotDisabled,
    /// Only on Samba. It tests the last group, which has no link.
    MemberOf,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Naming {
    /// The DN starts with the login.
    Plain,
    /// The DN does not show the login.
    FullName,
    /// The login in Foreman is a mail address, or a `userPrincipalName`.
    Address,
}

#[derive(Debug)]
pub struct World {
    pub server: Server,
    pub base: String,
    /// The last of them has been deleted.
    pub logins: Vec<String>,
    pub groups: Vec<String>,
    pub naming: Naming,
    pub filter: Filter,
    pub drop_disabled: bool,
    pub disable_accounts: bool,
}

impl World {
    /// Names start with the seed, because those of Samba must be unique in the domain.
    pub fn new(server: Server, seed: u64, random: &mut StdRng) -> Self {
        let names = |kind, count| Vec::from_iter((0..count).map(|it| format!("w{seed}{kind}{it}")));
        let filters: &[Filter] = match server {
            Samba => &[Filter::None, Filter::Title, Filter::NotDisabled, Filter::MemberOf],
            _ => &[Filter::None, Filter::Title, Filter::NotTitle],
        };
        Self {
            server,
            base: format!("ou=w{seed},{BASE}"),
            logins: names('p', PEOPLE_IN_A_WORLD),
            groups: names('g', GROUPS_IN_A_WORLD),
            naming: [Naming::Plain, Naming::FullName, Naming::Address][seed as usize % 3],
            filter: *filters.choose(random).unwrap(),
            drop_disabled: random.random_bool(0.5),
            disable_accounts: random.random_bool(0.5),
        }
    }

    pub fn present(&self) -> &[String] {
        &self.logins[..PEOPLE_IN_A_WORLD - 1]
    }

    pub fn linked(&self) -> &[String] {
        &self.groups[..LINKED_GROUPS]
    }

    pub fn filter_group(&self) -> String {
        self.group_dn(&self.groups[GROUPS_IN_A_WORLD - 1])
    }

    pub fn person_dn(&self, login: &str) -> String {
        let dn = match self.naming {
            Naming::FullName => format!("cn=Person {login},{PEOPLE}"),
            _ => self.server.person_dn(login),
        };
        dn.replace(BASE, &self.base)
    }

    /// The login in Foreman.
    pub fn account(&self, login: &str) -> String {
        if self.naming == Naming::Address { format!("{login}@example.test") } else { login.into() }
    }

    fn address_attribute(&self) -> &'static str {
        if self.server == Samba { "userPrincipalName" } else { "mail" }
    }

    pub fn name_attribute(&self) -> &'static str {
        if self.server == Samba { "sAMAccountName" } else { "uid" }
    }

    pub fn group_dn(&self, name: &str) -> String {
        group_dn(name).replace(BASE, &self.base)
    }

    pub fn login_attribute(&self) -> &'static str {
        if self.naming == Naming::Address {
            self.address_attribute()
        } else {
            self.name_attribute()
        }
    }

    /// The attribute and the value that mark a disabled person.
    pub fn lock(&self) -> (&'static str, &'static str) {
        match self.server {
            OpenLdap => ("pwdAccountLockedTime", "000001010000Z"),
            Ds389 => ("nsAccountLock", "TRUE"),
            Samba => ("userAccountControl", "546"),
        }
    }

    /// Groups may list each other in a circle. Except on Samba, some list logins, and not DNs.
    pub fn write(&self, directory: &Directory, random: &mut StdRng) {
        let server = self.server;
        let units = [BASE, PEOPLE, GROUPS].map(|dn| unit(&dn.replace(BASE, &self.base)));
        let mut ldif = units.concat();
        for login in &self.logins {
            let dn = self.person_dn(login);
            let titles =
                ["title: staff\n", "title: staff\n", "title: staff\n", "title: guest\n", ""];
            let title = *titles.choose(random).unwrap();
            let address = format!("{}: {login}@example.test\n", self.address_attribute());
            ldif += &server.person_at(&dn, login, &(address + title));
            if random.random_bool(0.2) {
                ldif += &change(&dn, "replace", self.lock().0, &[self.lock().1]);
            }
        }
        let (mut lists, mut primary) = (String::new(), Vec::new());
        for name in &self.groups {
            let dn = self.group_dn(name);
            let share = if dn == self.filter_group() { 0.6 } else { 0.3 };
            let people = Vec::from_iter(self.logins.iter().filter(|_| random.random_bool(share)));
            if server != Samba && random.random_bool(0.3) {
                ldif += &posix_group(&dn, &people);
                continue;
            }
            ldif += &match server {
                Samba => active_directory::group(&dn, active_directory::GLOBAL),
                _ => server.group(name, NOBODY).replace(BASE, &self.base),
            };
            let nested = self.groups.iter().filter(|it| *it != name && random.random_bool(0.2));
            let nested = Vec::from_iter(nested.map(|name| self.group_dn(name)));
            for member in people.iter().map(|login| self.person_dn(login)).chain(nested) {
                lists += &change(&dn, "add", "member", &[member]);
            }
            let chosen = people.choose(random).filter(|_| server == Samba);
            primary.extend(chosen.map(|login| (self.person_dn(login), dn)));
        }
        directory.apply(&(ldif + &lists));
        for (person, group) in primary.into_iter().filter(|_| random.random_bool(0.5)) {
            let token = directory.texts(&group, "primaryGroupToken");
            directory.modify(&person, "replace", "primaryGroupID", &token[0]);
        }
        directory.delete(&self.person_dn(&self.logins[PEOPLE_IN_A_WORLD - 1]));
    }

    /// Each linked group has a usergroup of its name, with random members.
    pub fn site(&self, directory: &Directory, random: &mut StdRng) -> Site {
        let site = Site::new(directory);
        let [people, groups] = [PEOPLE, GROUPS].map(|dn| dn.replace(BASE, &self.base));
        let filter = match self.filter {
            Filter::None => String::new(),
            Filter::Title => "(title=staff)".into(),
            Filter::NotTitle => "(!(title=guest))".into(),
            Filter::NotDisabled => "(!(userAccountControl:1.2.840.113556.1.4.803:=2))".into(),
            Filter::MemberOf => format!("(memberOf={})", self.filter_group()),
        };
        site.set_source(json!({ "base_dn": people, "groups_base": groups, "ldap_filter": filter }));
        site.set_source(json!({ "attr_login": self.login_attribute() }));
        site.set("sources.corp", "drop_disabled", self.drop_disabled);
        site.set("accounts", "disable", self.disable_accounts);
        site.grant(&["edit_users"]);
        let accounts = Vec::from_iter(self.logins.iter().map(|login| self.account(login)));
        site.accounts(&accounts);
        for name in self.linked() {
            let members = Vec::from_iter(accounts.iter().filter(|_| random.random_bool(0.65)));
            site.seed_usergroup(name, &members);
        }
        site
    }
}
