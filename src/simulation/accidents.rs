//! Mistakes in the directory or in the settings.

use chrono::TimeDelta;

use super::program::{Program, Run};
use super::site::{ADMINS, FIRST_TEAM, STAFF, Site};

#[derive(Debug, Clone, Copy)]
pub(super) enum Accident {
    /// It matches one person in five.
    WrongFilter,
    /// The people of the largest team are deleted.
    EmptiedUnit,
    /// A script takes everyone out of the largest team, one by one, in 50 minutes.
    SlowDrain,
    EverybodyAnAdministrator,
}

pub(super) const ALL: [Accident; 4] = [
    Accident::WrongFilter,
    Accident::EmptiedUnit,
    Accident::SlowDrain,
    Accident::EverybodyAnAdministrator,
];

#[derive(Debug)]
#[allow(dead_code, reason = "some of these are only printed")]
pub(super) struct Outcome {
    made: usize,
    pub held: usize,
    holds: usize,
    /// A hold that grows is told again, with its new command.
    updates: usize,
    pub is_told_once: bool,
}

/// The accident, and then a day of runs in which nobody acts.
pub(super) fn suffer(people: u64, accident: Accident, seed: u64) -> Outcome {
    let mut site = Site::new(people, seed);
    let (mut program, mut made, mut told) = (Program::on(&mut site), 0, Vec::new());
    let largest = (FIRST_TEAM..site.groups.len()).max_by_key(|&at| site.groups[at].len()).unwrap();
    let team = site.groups[largest].clone();
    match accident {
        Accident::WrongFilter => site.groups.iter_mut().for_each(|it| it.retain(|id| id % 5 == 0)),
        Accident::EmptiedUnit => site.groups.iter_mut().for_each(|it| *it = &*it - &team),
        Accident::EverybodyAnAdministrator => site.groups[ADMINS] = site.groups[STAFF].clone(),
        Accident::SlowDrain => {
            while site.groups[largest].pop_first().is_some() {
                site.now += TimeDelta::minutes(50) / team.len() as i32;
                made += program.follow(&mut site).made.len();
                told.extend(program.deliver(&site));
            }
        }
    }
    for _ in 0..24 {
        made += program.sync(&mut site, &Run::default()).made.len();
        told.extend(program.deliver(&site));
        site.now += TimeDelta::hours(1);
    }
    let count = |start: &str| told.iter().filter(|(title, _)| title.starts_with(start)).count();
    let (holds, updates) = (program.holds().len(), count("The hold"));
    let is_told_once =
        count("Changes") == holds && (updates == 0 || matches!(accident, Accident::SlowDrain));
    Outcome { made, held: site.due().len(), holds, updates, is_told_once }
}
