//! Properties of the plan, over small random sites.

mod window;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use proptest::collection::{btree_set, vec};
use proptest::option::weighted;
use proptest::prelude::*;

use super::*;
use crate::config::OtherSources;
use crate::model::{
    Account, Link, LinkId, Login, Member, Members, MembershipPath, Person, ReadError, Reading,
    SourceId, UserId, Usergroup, UsergroupId,
};

const PEOPLE: u64 = 14;

#[derive(Debug, Clone)]
struct Site {
    snapshot: Snapshot,
    readings: Readings,
    usergroups: Usergroups,
    ledger: Ledger,
    last_members: LastMembers,
    limits: Limits,
    now: DateTime<Utc>,
}

/// A link's source, and the people whom its group lists, unless it cannot be read.
type Group = (u64, Option<BTreeSet<u64>>);

fn site() -> impl Strategy<Value = Site> {
    let people = || btree_set(0..PEOPLE, 0..PEOPLE as usize);
    let usergroup = (people(), any::<bool>(), vec((1..3u64, weighted(0.85, people())), 0..3));
    // Source 0 stands for internal, external and disabled sources alike.
    (vec(0..3u64, PEOPLE as usize), vec(usergroup, 1..5), any::<bool>()).prop_map(build)
}

fn build((sources, usergroups, keep): (Vec<u64>, Vec<Drawn>, bool)) -> Site {
    let mut snapshot = Snapshot {
        sources: [1, 2].map(|id| (SourceId(id), format!("source{id}"))).into(),
        ..Snapshot::default()
    };
    for (id, source) in (0..).zip(sources).filter(|(_, source)| *source > 0) {
        let account = Account {
            id: UserId(id),
            login: Login::from(format!("User{id}").as_str()),
            source: SourceId(source),
        };
        snapshot.accounts.insert(account.id, account);
    }
    let mut readings: BTreeMap<SourceId, Reading> = BTreeMap::new();
    for (id, (members, admin, groups)) in (0..).zip(usergroups) {
        let mut links = BTreeSet::new();
        for (source, listed) in groups {
            let link_id = LinkId(snapshot.links.len() as u64);
            let link = Link {
                source_id: SourceId(source),
                source: format!("source{source}"),
                group: format!("group{link_id}"),
            };
            let read = listed.map(|listed| Members {
                people: listed.into_iter().map(member).collect(),
                ..Members::default()
            });
            readings
                .entry(link.source_id)
                .or_default()
                .groups
                .insert(link.group.clone(), read.ok_or(ReadError::because("cut")));
            snapshot.links.insert(link_id, link);
            links.insert(link_id);
        }
        let members = members.into_iter().map(UserId).collect();
        let usergroup = Usergroup {
            id: UsergroupId(id),
            name: format!("team{id}"),
            admin,
            created_at: Default::default(),
            links,
            members,
        };
        snapshot.usergroups.insert(usergroup.id, usergroup);
    }
    let other_sources = if keep { OtherSources::Keep } else { OtherSources::Remove };
    let readings = Readings(readings.into_iter().map(|(id, reading)| (id, Ok(reading))).collect());
    Site {
        snapshot,
        readings,
        usergroups: Usergroups { other_sources, ..Usergroups::default() },
        ledger: Ledger::default(),
        last_members: LastMembers::default(),
        limits: Limits::default(),
        now: DateTime::UNIX_EPOCH,
    }
}

/// A usergroup's members, its admin flag, and its links.
type Drawn = (BTreeSet<u64>, bool, Vec<Group>);

fn member(id: u64) -> Member {
    let login = Login::from(format!("USER{id}").as_str());
    Member {
        person: Arc::new(Person { login, ..Person::default() }),
        via: MembershipPath::new("group"),
    }
}

impl Site {
    fn plan(&self, approved: &[String]) -> Plan {
        let Self { snapshot, readings, usergroups, ledger, last_members, limits, now } = self;
        plan(Inputs {
            snapshot,
            readings,
            ledger,
            last_members,
            unanswered_writes: &BTreeSet::new(),
            config: Path::new("config.toml"),
            usergroups,
            limits,
            accounts: Accounts::default(),
            mirrors: &[],
            only: &[],
            approved,
            checked: &BTreeSet::new(),
            now: *now,
        })
    }

    fn holds(&self) -> Vec<String> {
        self.plan(&[]).holds.into_iter().map(|hold| hold.id).collect()
    }

    fn apply(&mut self, mut plan: Plan) {
        let mut holds = plan.next_holds.take().unwrap();
        for (_, state) in plan.steps().filter(|(_, state)| state.is_due()) {
            *state = State::Done;
        }
        let before = (&self.snapshot, &self.last_members, &self.limits);
        holds.window.note(&plan, before, self.now, |_, state| *state == State::Done);
        holds.note_made(&mut plan);
        self.ledger.holds = holds;
        self.last_members.note(&plan, &self.snapshot);
        for (step, _) in plan.steps().filter(|(_, state)| **state == State::Done) {
            let changed = match step {
                Step::Add { usergroup, user } => {
                    self.snapshot.usergroups.get_mut(&usergroup).unwrap().members.insert(user)
                }
                Step::Remove { usergroup, user } => {
                    self.snapshot.usergroups.get_mut(&usergroup).unwrap().members.remove(&user)
                }
                _ => false,
            };
            assert!(changed, "{step:?} changes nothing");
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_plan_touches_a_user_who_is_not_from_ldap_or_a_usergroup_without_a_link(site in site()) {
        for usergroup in site.plan(&site.holds()).usergroups {
            prop_assert!(!usergroup.links.is_empty());
            prop_assert!(usergroup.changes().all(|change| site.snapshot.accounts.contains_key(&change.id.unwrap())));
        }
    }

    #[test]
    fn applying_a_plan_leaves_nothing_to_plan(mut site in site()) {
        site.apply(site.plan(&site.holds()));
        prop_assert_eq!(site.plan(&[]).steps().count(), 0);
    }

    #[test]
    fn afterwards_an_account_of_a_linked_source_is_a_member_exactly_if_it_is_listed(mut site in site()) {
        site.apply(site.plan(&site.holds()));
        let Site { snapshot, readings, .. } = &site;
        for usergroup in snapshot.managed().filter(|group| snapshot.links_of(group).all(|link| readings.members(link).is_ok())) {
            for account in snapshot.accounts.values() {
                let own: Vec<&Link> = snapshot.links_of(usergroup).filter(|link| link.source_id == account.source).collect();
                let listed = own.iter().flat_map(|link| &readings.members(link).unwrap().people).any(|member| member.person.login == account.login);
                let is_kept = own.is_empty() && site.usergroups.other_sources == OtherSources::Keep;
                prop_assert!(is_kept || usergroup.members.contains(&account.id) == listed);
            }
        }
    }

    #[test]
    fn an_unread_link_never_yields_a_change(site in site()) {
        for usergroup in site.plan(&site.holds()).usergroups {
            let is_unread = usergroup.links.iter().any(|link| site.readings.members(link).is_err());
            prop_assert_eq!(usergroup.status() == Status::Failed, is_unread);
            prop_assert!(!is_unread || usergroup.changes().next().is_none());
        }
    }

    #[test]
    fn a_hold_withholds_only_removals_and_doing_the_rest_keeps_them_held(mut site in site()) {
        let held = |site: &Site| Vec::from_iter(site.plan(&[]).steps().filter(|(_, state)| state.hold().is_some()).map(|(step, _)| step));
        let before = held(&site);
        let only_removals = before.iter().all(|step| matches!(step, Step::Remove { .. }));
        prop_assert!(only_removals);
        site.apply(site.plan(&[]));
        prop_assert_eq!(held(&site), before);
    }
}
