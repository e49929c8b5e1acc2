//! Everything at once: accidents, every kind of run, crashes, two configs, lost files and outages.
//!
//! The promises are checked against the site itself, and against what the program has shown.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use rand::RngExt;
use rand::seq::IteratorRandom;

use super::ordinary::Event;
use super::program::{Program, Run};
use super::site::{ADMINS, People, STAFF, Site, login, name};
use crate::model::UserId;
use crate::plan::Step;

#[derive(Debug, Default)]
pub(super) struct Tally {
    runs: usize,
    crashes: usize,
    lost_files: usize,
    pub approvals: usize,
    pub admin_changes: usize,
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |a, b| Self {
            runs: a.runs + b.runs,
            crashes: a.crashes + b.crashes,
            lost_files: a.lost_files + b.lost_files,
            approvals: a.approvals + b.approvals,
            admin_changes: a.admin_changes + b.admin_changes,
        })
    }
}

struct Trial {
    site: Site,
    program: Program,
    /// The changes of accidents that still stand. Each accident is beyond a limit by itself.
    wrong: BTreeSet<Step>,
    /// Those of them that a run has held, and that nobody has approved.
    waiting: BTreeSet<Step>,
    /// Each id that a run has printed: all that it showed, and what of that has been due ever since.
    printed: BTreeMap<String, [BTreeSet<Step>; 2]>,
    /// Who is an administrator, by the messages alone.
    believed: BTreeSet<String>,
    is_receiver_down: bool,
    tally: Tally,
}

/// Panics if a promise is broken.
pub(super) fn endure(people: u64, rounds: usize, seed: u64) -> Tally {
    let mut site = Site::new(people, seed);
    let (program, believed) = (Program::on(&mut site), administrators(&site));
    let (wrong, waiting, printed, tally) = Default::default();
    let mut trial =
        Trial { site, program, wrong, waiting, printed, believed, is_receiver_down: false, tally };
    for _ in 0..rounds {
        trial.site.now += TimeDelta::minutes(trial.site.random.random_range(1..40));
        match trial.site.random.random_range(0..20) {
            0 | 1 => trial.accident(),
            2 => trial.lose_a_file(),
            3 => trial.is_receiver_down ^= true,
            4 | 5 => trial.approve(),
            _ => trial.ordinary_event(),
        }
        trial.any_run();
    }
    trial.tally
}

fn administrators(site: &Site) -> BTreeSet<String> {
    site.usergroups[ADMINS].iter().map(|&id| login(id).to_string()).collect()
}

fn place(step: &Step) -> (usize, u64) {
    let (Step::Add { usergroup, user: UserId(id) } | Step::Remove { usergroup, user: UserId(id) }) =
        step
    else {
        panic!("{step:?} is not a change of members")
    };
    (usergroup.0 as usize, *id)
}

impl Trial {
    /// A team is emptied, or six people are made administrators. If that has happened there
    /// already, it is put right.
    fn accident(&mut self) {
        let site = &mut self.site;
        let at = if site.random.random_bool(0.3) { ADMINS } else { site.any_team() };
        let (due, members) = (site.due(), site.usergroups[at].clone());
        let others: People = site.groups[STAFF].difference(&members).copied().take(6).collect();
        site.groups[at] = match at {
            _ if due.iter().any(|step| place(step).0 == at) => members,
            ADMINS if others.len() == 6 => &members | &others,
            _ if at != ADMINS && members.len() >= 5 => People::new(),
            _ => return,
        };
        self.wrong.extend(site.due().difference(&due).cloned());
    }

    /// It leaves the changes of accidents as they are.
    fn ordinary_event(&mut self) {
        Event::any(&mut self.site).happen(&mut self.site);
        for step in &self.wrong {
            let ((at, id), is_addition) = (place(step), matches!(step, Step::Add { .. }));
            let (group, usergroup) = (&mut self.site.groups[at], &mut self.site.usergroups[at]);
            let (has, lacks) = if is_addition { (group, usergroup) } else { (usergroup, group) };
            has.insert(id);
            lacks.remove(&id);
        }
    }

    fn lose_a_file(&mut self) {
        self.tally.lost_files += 1;
        match self.site.random.random_range(0..5) {
            0 => self.program.runs = Default::default(),
            1 => self.program.last_members = Default::default(),
            2 => self.program.admins = Default::default(),
            3 => self.program.taken = None,
            _ => (self.program.ledger, self.wrong, self.waiting, self.printed) = Default::default(),
        }
    }

    /// With any command that was ever printed, and that has something left to release.
    fn approve(&mut self) {
        let useful = self.printed.iter().filter(|(_, [_, due])| !due.is_empty());
        let Some((id, [shown, due])) = useful.choose(&mut self.site.random) else { return };
        let (approved, due) = (vec![id.clone()], due.clone());
        // What is left of such an accident is judged anew, and may be within the limits.
        let touched: BTreeSet<usize> = (shown & &self.wrong).iter().map(|it| place(it).0).collect();
        for steps in [&mut self.wrong, &mut self.waiting] {
            steps.retain(|step| !touched.contains(&place(step).0));
        }
        let made = self.run(&Run { approved, ..Run::default() });
        assert!(made.is_superset(&due), "a printed command left {:?}", &due - &made);
        self.tally.approvals += 1;
    }

    fn any_run(&mut self) {
        let site = &mut self.site;
        let (mut run, some) =
            (Run::default(), site.out_of_step().into_iter().choose(&mut site.random));
        run.config = site.random.random_bool(0.2).into();
        match site.random.random_range(0..4) {
            0 => {}
            1 => run.part = Some(site.out_of_step()),
            2 => run.part = Some(some.into_iter().collect()),
            _ => {
                (run.part, run.only) =
                    (Some([some.unwrap_or(0)].into()), vec![name(some.unwrap_or(0))])
            }
        }
        match site.random.random_range(0..10) {
            0 => run.unreadable = some.into_iter().collect(),
            1 => run.unreadable = (0..site.groups.len()).collect(),
            2 => run.crashes_after = Some(site.random.random_range(0..3)),
            _ => {}
        }
        self.run(&run);
    }

    fn run(&mut self, run: &Run) -> BTreeSet<Step> {
        self.forget_what_is_over();
        let (holds, ran) = (self.program.holds(), self.program.sync(&mut self.site, run));
        let unapproved = &ran.made & &self.waiting;
        assert!(unapproved.is_empty(), "{run:?} made {unapproved:?} in spite of {holds:?}");
        for (id, steps) in ran.held {
            self.waiting.extend(&steps & &self.wrong);
            let [shown, due] = self.printed.entry(id).or_default();
            shown.extend(steps.clone());
            due.extend(steps);
        }
        self.forget_what_is_over();
        self.tally.runs += 1;
        self.tally.crashes += usize::from(run.crashes_after.is_some());
        if run.crashes_after.is_none() && !self.is_receiver_down {
            self.listen();
            if run.part.is_none() && run.unreadable.is_empty() {
                assert_eq!(self.believed, administrators(&self.site));
            }
        }
        ran.made
    }

    fn forget_what_is_over(&mut self) {
        let due = self.site.due();
        let printed = self.printed.values_mut().map(|[_, due]| due);
        for steps in printed.chain([&mut self.wrong, &mut self.waiting]) {
            steps.retain(|step| due.contains(step));
        }
    }

    fn listen(&mut self) {
        let messages = self.program.deliver(&self.site).into_iter();
        for line in
            messages.filter(|(title, _)| title.contains("admin")).flat_map(|(_, lines)| lines)
        {
            let words = line.split([' ', ',']).filter(|word| word.starts_with("user"));
            let people: BTreeSet<String> = words.map(String::from).collect();
            self.tally.admin_changes += 1;
            self.believed = match line {
                _ if line.contains("begins anew") => people,
                _ if line.starts_with("add")
                    || line.contains("gained")
                    || line.contains(" is an ") =>
                {
                    &self.believed | &people
                }
                _ => &self.believed - &people,
            };
        }
    }
}
