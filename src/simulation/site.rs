//! A made-up directory and Foreman. Each usergroup is linked to the group with the same number.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};

use crate::model::{
    AdminUsergroup, Administrator, Extent, Link, LinkId, Login, Member, Members, MembershipPath,
    Person, ReadError, Reading, Readings, SiteSizes, Snapshot, SourceId, UserId, Usergroup,
    UsergroupId, UsergroupSize,
};
use crate::plan::Step;

pub(super) const ADMINS: usize = 0;
pub(super) const STAFF: usize = 1;
pub(super) const FIRST_TEAM: usize = 2;
const SOURCE: SourceId = SourceId(1);

pub(super) type People = BTreeSet<u64>;

pub(super) struct Site {
    pub groups: Vec<People>,
    pub usergroups: Vec<People>,
    /// Everyone who has ever been there, by their number. Each has an account.
    people: Vec<Arc<Person>>,
    pub now: DateTime<Utc>,
    pub random: StdRng,
}

impl Site {
    /// In step. There is a team for each eight people, and at least three. Some are much larger
    /// than others.
    pub(super) fn new(people: u64, seed: u64) -> Self {
        let groups = vec![People::new(); FIRST_TEAM + (people as usize / 8).max(3)];
        let (now, random) =
            (DateTime::UNIX_EPOCH + chrono::Days::new(20_000), StdRng::seed_from_u64(seed));
        let mut site = Self { groups, usergroups: Vec::new(), people: Vec::new(), now, random };
        (0..people).for_each(|_| site.hire());
        site.groups[ADMINS] = (0..2.max(people.isqrt() / 3)).collect();
        site.usergroups = site.groups.clone();
        site
    }

    /// Into the staff, and into one to three teams.
    pub(super) fn hire(&mut self) {
        let id = self.people.len() as u64;
        self.people.push(Arc::new(Person { login: login(id), ..Person::default() }));
        self.groups[STAFF].insert(id);
        for _ in 0..self.random.random_range(1..=3) {
            let team = self.any_team();
            self.groups[team].insert(id);
        }
    }

    pub(super) fn any_team(&mut self) -> usize {
        let teams = (self.groups.len() - FIRST_TEAM) as f64;
        FIRST_TEAM + (self.random.random::<f64>().powi(2) * teams) as usize
    }

    pub(super) fn anyone_in(&mut self, group: usize) -> Option<u64> {
        self.groups[group].iter().copied().choose(&mut self.random)
    }

    pub(super) fn out_of_step(&self) -> BTreeSet<usize> {
        (0..self.groups.len()).filter(|&at| self.groups[at] != self.usergroups[at]).collect()
    }

    /// The changes that the rule asks for, worked out without the plan.
    pub(super) fn due(&self) -> BTreeSet<Step> {
        let of_one = |at: usize| {
            let usergroup = UsergroupId(at as u64);
            self.groups[at].symmetric_difference(&self.usergroups[at]).map(move |&id| {
                match self.groups[at].contains(&id) {
                    true => Step::Add { usergroup, user: UserId(id) },
                    false => Step::Remove { usergroup, user: UserId(id) },
                }
            })
        };
        self.out_of_step().into_iter().flat_map(of_one).collect()
    }

    pub(super) fn make(&mut self, step: &Step) {
        let has_changed = match step {
            Step::Add { usergroup, user } => self.usergroups[usergroup.0 as usize].insert(user.0),
            Step::Remove { usergroup, user } => {
                self.usergroups[usergroup.0 as usize].remove(&user.0)
            }
            _ => false,
        };
        assert!(has_changed, "{step:?} changes nothing");
    }

    /// What a run reads: the whole site, or a `part` of it. Its config manages only some usergroups.
    pub(super) fn read(
        &self,
        part: Option<&BTreeSet<usize>>,
        manages: impl Fn(usize) -> bool,
        can_read: impl Fn(usize) -> bool,
    ) -> (Snapshot, Readings) {
        let mut snapshot = Snapshot { sees_everyone: true, ..Snapshot::default() };
        snapshot.sources.insert(SOURCE, "corp".into());
        let (mut reading, mut rest, mut seen) =
            (Reading::default(), BTreeMap::new(), People::new());
        for at in 0..self.groups.len() {
            let id = UsergroupId(at as u64);
            if part.is_some_and(|part| !part.contains(&at)) {
                let size = UsergroupSize { members: self.usergroups[at].len() };
                rest.extend(manages(at).then_some((id, size)));
                continue;
            }
            let (name, admin, created_at) = (name(at), at == ADMINS, DateTime::UNIX_EPOCH);
            let (mut links, mut members) = (BTreeSet::new(), BTreeSet::new());
            if manages(at) {
                let link = Link { source_id: SOURCE, source: "corp".into(), group: name.clone() };
                snapshot.links.insert(LinkId(id.0), link);
                (links, members) = ([LinkId(id.0)].into(), ids(&self.usergroups[at]));
                let read = can_read(at).then(|| self.members(at));
                reading.groups.insert(name.clone(), read.ok_or(ReadError::because("cut")));
                seen.extend(self.groups[at].union(&self.usergroups[at]));
            }
            snapshot
                .usergroups
                .insert(id, Usergroup { id, name, admin, created_at, links, members });
        }
        for id in seen {
            snapshot.add_account(UserId(id), self.people[id as usize].login.clone(), SOURCE);
        }
        let (read_at, members) = (self.now, ids(&self.usergroups[ADMINS]));
        let rest = SiteSizes { read_at, usergroups: rest, enabled_accounts: [].into() };
        snapshot.extent = if part.is_some() { Extent::Part { rest } } else { Extent::WholeSite };
        snapshot.administrators =
            members.iter().map(|&id| Administrator { id, inherited: true }).collect();
        snapshot.admin_tree.0.insert(
            UsergroupId(ADMINS as u64),
            AdminUsergroup {
                read_at,
                has_flag: true,
                children: [].into(),
                members,
                is_fresh: true,
            },
        );
        (snapshot, Readings([(SOURCE, Ok(reading))].into()))
    }

    fn members(&self, group: usize) -> Members {
        let via = MembershipPath::new(&name(group));
        let member =
            |&id: &u64| Member { person: self.people[id as usize].clone(), via: via.clone() };
        Members { people: self.groups[group].iter().map(member).collect(), ..Members::default() }
    }
}

pub(super) fn name(usergroup: usize) -> String {
    format!("group{usergroup}")
}

pub(super) fn login(person: u64) -> Login {
    Login::from(format!("user{person}").as_str())
}

fn ids(people: &People) -> BTreeSet<UserId> {
    people.iter().copied().map(UserId).collect()
}
