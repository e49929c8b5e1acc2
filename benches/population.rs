//! The benchmark's site: the same people and groups on every run.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use test_support::directory::{Server, group_dn, logins, posix_group};

pub struct Population {
    /// The first four fifths have a Foreman account.
    pub people: Vec<String>,
    pub groups: Vec<Group>,
    random: StdRng,
}

pub struct Group {
    pub name: String,
    /// Indexes into the people.
    pub members: BTreeSet<usize>,
}

impl Population {
    /// At scale 1: 5,000 people and 500 groups; two of 2,000, eighteen of 300, the rest of 5 to 60.
    pub fn new(scale: usize) -> Self {
        let (people, mut random) = (logins("user", 5000 * scale), StdRng::seed_from_u64(1));
        let groups = logins("group", 500 * scale).into_iter().enumerate().map(|(number, name)| {
            let size = match number / scale {
                0..2 => 2000,
                2..20 => 300,
                _ => random.random_range(5..=60),
            };
            Group {
                name,
                members: rand::seq::index::sample(&mut random, people.len(), size)
                    .into_iter()
                    .collect(),
            }
        });
        Self { groups: groups.collect(), people, random }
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

    pub fn ldif(&self) -> String {
        let group = |group: &Group| {
            posix_group(
                &group_dn(&group.name),
                &Vec::from_iter(group.members.iter().map(|&member| &self.people[member])),
            )
        };
        Server::OpenLdap.people(&self.people) + &self.groups.iter().map(group).collect::<String>()
    }

    /// Changes 1% of the memberships, half by leaving and half by joining, and returns the LDIF.
    /// The memberships are evenly spaced, so that two rounds cost Foreman the same.
    pub fn churn(&mut self) -> String {
        let mut ldif = String::new();
        for (group, leaver) in self.memberships().into_iter().step_by(200) {
            let joiner = self.outsider(group);
            ldif += &(self.change(group, "delete", leaver) + &self.change(group, "add", joiner));
        }
        ldif
    }

    /// Someone with an account who is not in the group.
    pub fn outsider(&mut self, group: usize) -> usize {
        let accounts = self.accounts().len();
        let mut candidates = std::iter::repeat_with(|| self.random.random_range(0..accounts));
        candidates.find(|person| !self.groups[group].members.contains(person)).unwrap()
    }

    /// `how` is `add` or `delete`.
    pub fn change(&mut self, group: usize, how: &str, person: usize) -> String {
        let Group { name, members } = &mut self.groups[group];
        _ = if how == "add" { members.insert(person) } else { members.remove(&person) };
        format!(
            "dn: {}\nchangetype: modify\n{how}: memberUid\nmemberUid: {}\n\n",
            group_dn(name),
            self.people[person]
        )
    }
}
