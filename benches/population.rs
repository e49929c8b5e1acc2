//! The benchmark's site: the same people and groups on every run.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use test_support::directory::{Server, change, group_dn, logins, posix_group};

/// 500 members, of whom 50 have an account.
pub const WIDE: &str = "wide";
/// Its usergroup has the admin flag.
pub const ADMINS: &str = "admins";
/// The most members of an ordinary group.
const ORDINARY: usize = 60;

pub struct Population {
    /// The first four fifths have a Foreman account.
    pub people: Vec<String>,
    pub groups: Vec<Group>,
    server: Server,
    random: StdRng,
    ordinary_groups_taken: usize,
}

pub struct Group {
    pub name: String,
    /// Indexes into the people.
    pub members: BTreeSet<usize>,
}

impl Population {
    /// At scale 1: 5,000 people and 500 groups; two of 2,000, eighteen of 300, the rest of 5 to 60.
    /// [`WIDE`] and [`ADMINS`] come on top of those.
    pub fn new(scale: usize, server: Server) -> Self {
        let (people, mut random) = (logins("user", 5000 * scale), StdRng::seed_from_u64(1));
        let groups = logins("group", 500 * scale).into_iter().enumerate().map(|(number, name)| {
            let size = match number / scale {
                0..2 => 2000,
                2..20 => 300,
                _ => random.random_range(5..=ORDINARY),
            };
            Group {
                name,
                members: rand::seq::index::sample(&mut random, people.len(), size)
                    .into_iter()
                    .collect(),
            }
        });
        let mut site =
            Self { groups: groups.collect(), people, server, random, ordinary_groups_taken: 0 };
        let (accounts, everyone) = (site.accounts().len(), site.people.len());
        let with_accounts = (0..accounts).step_by(accounts / 50);
        let without = (accounts..everyone).step_by((everyone - accounts) / 500).take(450);
        site.groups
            .push(Group { name: WIDE.into(), members: with_accounts.chain(without).collect() });
        let mut members = BTreeSet::new();
        while members.len() < 30 {
            members.insert(site.person_of_ordinary_groups());
        }
        site.groups.push(Group { name: ADMINS.into(), members });
        site
    }

    pub fn group_called(&self, name: &str) -> usize {
        self.groups.iter().position(|group| group.name == name).unwrap()
    }

    /// Another one each time.
    pub fn next_ordinary_group(&mut self) -> usize {
        self.ordinary_groups_taken += 1;
        self.groups.len() / 5 + self.ordinary_groups_taken
    }

    /// Someone with an account who is in three groups, all of an ordinary size.
    pub fn person_of_ordinary_groups(&mut self) -> usize {
        let accounts = self.accounts().len();
        let mut candidates = std::iter::repeat_with(|| self.random.random_range(0..accounts));
        let is_ordinary = |group: &&Group| group.members.len() <= ORDINARY && group.name != ADMINS;
        let fits = |person: &usize| {
            let own = Vec::from_iter(self.groups.iter().filter(|it| it.members.contains(person)));
            own.len() == 3 && own.iter().all(is_ordinary)
        };
        candidates.find(fits).unwrap()
    }

    /// For a person who is deleted. Returns the groups that they were in.
    pub fn forget(&mut self, person: usize) -> Vec<String> {
        let groups = self.groups.iter_mut();
        groups
            .filter_map(|group| group.members.remove(&person).then(|| group.name.clone()))
            .collect()
    }

    pub fn accounts(&self) -> &[String] {
        &self.people[..self.people.len() / 5 * 4]
    }

    pub fn members_with_accounts(&self, group: &Group) -> Vec<usize> {
        group.members.range(..self.accounts().len()).copied().collect()
    }

    pub fn memberships(&self) -> Vec<(usize, usize)> {
        let groups = self.groups.iter().enumerate();
        groups
            .flat_map(|(at, group)| {
                self.members_with_accounts(group).into_iter().map(move |member| (at, member))
            })
            .collect()
    }

    /// OpenLDAP gets POSIX groups.
    pub fn ldif(&self) -> String {
        let group = |group: &Group| {
            let members = Vec::from_iter(group.members.iter().map(|&member| &self.people[member]));
            match self.server {
                Server::OpenLdap => posix_group(&group_dn(&group.name), &members),
                server => server.group(&group.name, &members),
            }
        };
        self.server.people(&self.people) + &self.groups.iter().map(group).collect::<String>()
    }

    /// Changes 1% of the memberships, half by leaving and half by joining, and returns the LDIF.
    pub fn churn(&mut self) -> String {
        let mut ldif = String::new();
        for (group, leaver) in self.memberships().into_iter().step_by(200) {
            let joiner = self.outsider(group);
            ldif += &(self.change(group, "delete", leaver) + &self.change(group, "add", joiner));
        }
        ldif
    }

    /// Someone with an account who is in other groups, but not in this one.
    pub fn outsider(&mut self, group: usize) -> usize {
        let accounts = self.accounts().len();
        let mut candidates = std::iter::repeat_with(|| self.random.random_range(0..accounts));
        let fits = |person: &usize| {
            let is_in = |group: &Group| group.members.contains(person);
            !is_in(&self.groups[group]) && self.groups.iter().any(is_in)
        };
        candidates.find(fits).unwrap()
    }

    /// `how` is `add` or `delete`.
    pub fn change(&mut self, group: usize, how: &str, person: usize) -> String {
        let Group { name, members } = &mut self.groups[group];
        _ = if how == "add" { members.insert(person) } else { members.remove(&person) };
        let (dn, login) = (group_dn(name), &self.people[person]);
        match self.server {
            Server::OpenLdap => change(&dn, how, "memberUid", &[login]),
            server => change(&dn, how, "member", &[server.person_dn(login)]),
        }
    }
}
