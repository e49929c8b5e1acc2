//! A site on which nothing goes wrong.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::program::{Program, Run};
use super::site::{ADMINS, FIRST_TEAM, STAFF, Site};

#[derive(Debug, Clone, Copy)]
pub(super) enum Event {
    Join,
    Leave,
    Move,
    TemporaryAccess,
    /// In Foreman, to a usergroup whose group does not have that person.
    HandAddition,
    /// Foreman's own sync, which misses one nested membership.
    Login,
}

/// How often each happens to one person in a year.
const RATES: [(Event, f64); 6] = [
    (Event::Join, 0.2),
    (Event::Leave, 0.2),
    (Event::Move, 0.3),
    (Event::TemporaryAccess, 1.0),
    (Event::HandAddition, 0.3),
    (Event::Login, 1.0),
];
/// A small site has at least the events of so many people, apart from joiners and leavers.
const BUSY_AS: u64 = 100;
const WORKING_DAY: i64 = 8 * 60 * 60;

#[derive(Debug, Default)]
pub(super) struct Tally {
    pub events: usize,
    changes: usize,
    last_member_holds: usize,
    /// Their reasons.
    pub other_holds: Vec<String>,
}

impl Event {
    pub(super) fn any(site: &mut Site) -> Self {
        RATES.choose(&mut site.random).unwrap().0
    }

    /// Returns the group and the person of a temporary access.
    pub(super) fn happen(self, site: &mut Site) -> Option<(usize, u64)> {
        let team = site.any_team();
        // An administrator is needed about as often as a member of one team.
        let group = if site.random.random_range(1..site.groups.len()) == 1 { ADMINS } else { team };
        match (self, site.anyone_in(STAFF)) {
            (Self::Join, _) | (_, None) => site.hire(),
            (Self::Leave, Some(person)) => {
                site.groups.iter_mut().for_each(|it| _ = it.remove(&person))
            }
            (Self::Move, Some(person)) => {
                let teams = site.groups[FIRST_TEAM..].iter_mut().filter(|it| it.contains(&person));
                teams.choose(&mut site.random).map(|old| old.remove(&person));
                site.groups[group].insert(person);
            }
            (Self::TemporaryAccess, Some(person)) => {
                return site.groups[group].insert(person).then_some((group, person));
            }
            (Self::HandAddition, Some(person)) => _ = site.usergroups[group].insert(person),
            (Self::Login, _) => {
                let person = site.anyone_in(group)?;
                site.usergroups[group].remove(&person);
            }
        }
        None
    }
}

/// Events come at random times in office hours, and a run follows each. A full run ends each day.
pub(super) fn live(people: u64, days: i64, seed: u64) -> Tally {
    let mut site = Site::new(people, seed);
    let (mut program, mut tally, start) = (Program::on(&mut site), Tally::default(), site.now);
    for day in (0..days).filter(|day| day % 7 < 5) {
        // By the second: an event, or the end of a temporary access.
        let mut agenda: BTreeMap<i64, Result<Event, (usize, u64)>> = BTreeMap::new();
        for (event, rate) in RATES {
            let is_turnover = matches!(event, Event::Join | Event::Leave);
            for _ in 0..if is_turnover { people } else { people.max(BUSY_AS) } {
                if site.random.random_bool(rate / 261.0) {
                    agenda.insert(site.random.random_range(0..WORKING_DAY), Ok(event));
                }
            }
        }
        while let Some((second, next)) = agenda.pop_first() {
            site.now = start + TimeDelta::days(day) + TimeDelta::seconds(second);
            match next.map(|event| event.happen(&mut site)) {
                Ok(None) => {}
                Ok(Some(access)) => {
                    agenda.insert(second + site.random.random_range(600..WORKING_DAY), Err(access));
                }
                Err((group, person)) => _ = site.groups[group].remove(&person),
            }
            tally.events += 1;
            tally.changes += program.follow(&mut site).made.len();
            approve_all(&mut program, &mut site, &mut tally);
        }
        assert!(program.sync(&mut site, &Run::default()).made.is_empty() && site.due().is_empty());
    }
    tally
}

fn approve_all(program: &mut Program, site: &mut Site, tally: &mut Tally) {
    for (id, reason) in program.holds() {
        match reason.ends_with("its last member") {
            true => tally.last_member_holds += 1,
            false => tally.other_holds.push(reason),
        }
        program.sync(site, &Run { approved: vec![id], ..Run::default() });
    }
}
