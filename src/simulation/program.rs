//! The program without its I/O. It calls the pure parts in the order in which `sync` does.

use std::collections::{BTreeMap, BTreeSet};

use super::site::Site;
use crate::config::{Config, Limits};
use crate::model::Snapshot;
use crate::notify::{Facts, Taken};
use crate::plan::{Inputs, LastMembers, Ledger, Plan, State, Step, plan};
use crate::report::Report;
use crate::status::{AdminLog, RunLog};

/// The state directory, and two configs that share it.
pub(super) struct Program {
    /// The first has the limits that `init` writes. The second has the default ones, and manages
    /// only the usergroups with an even number.
    pub configs: [Config; 2],
    pub ledger: Ledger,
    pub last_members: LastMembers,
    pub runs: RunLog,
    pub admins: AdminLog,
    /// `None` if it is lost.
    pub taken: Option<Taken>,
}

#[derive(Debug, Default, Clone)]
pub(super) struct Run {
    pub config: usize,
    /// As under `watch`.
    pub part: Option<BTreeSet<usize>>,
    /// As with `--usergroup`.
    pub only: Vec<String>,
    pub approved: Vec<String>,
    pub unreadable: BTreeSet<usize>,
    /// The process dies after so many changes.
    pub crashes_after: Option<usize>,
}

#[derive(Default)]
pub(super) struct Ran {
    pub made: BTreeSet<Step>,
    /// What the store shows under each id that the run has printed.
    pub held: BTreeMap<String, BTreeSet<Step>>,
}

/// A message's title and its lines.
pub(super) type Told = (String, Vec<String>);

fn config(limits: &str) -> Config {
    let file = tempfile::NamedTempFile::new().unwrap();
    let foreman = "[foreman]\nurl = 'https://foreman.test'\nusername = 'sync'\npassword = 'x'";
    std::fs::write(&file, format!("{foreman}\n[notify]\nmail_to = 'ops@example.test'\n{limits}"))
        .unwrap();
    Config::load(file.path()).unwrap()
}

fn note_admins(log: &mut AdminLog, snapshot: &Snapshot, plan: &Plan, site: &Site) {
    let changes = log.compare(snapshot, plan, ("run", site.now));
    log.note(changes, [], snapshot, ("run", site.now));
}

impl Program {
    /// After its first run.
    pub(super) fn on(site: &mut Site) -> Self {
        let mut program = Self {
            configs: [config(Limits::RECOMMENDED), config("")],
            ledger: Ledger::default(),
            last_members: LastMembers::default(),
            runs: RunLog::default(),
            admins: AdminLog::default(),
            taken: None,
        };
        program.sync(site, &Run::default());
        assert!(program.deliver(site).is_empty());
        program
    }

    /// A run over what has changed.
    pub(super) fn follow(&mut self, site: &mut Site) -> Ran {
        self.sync(site, &Run { part: Some(site.out_of_step()), ..Run::default() })
    }

    pub(super) fn sync(&mut self, site: &mut Site, run: &Run) -> Ran {
        self.admins.taken_by_all = self.receiver().admin_event;
        let (config, now) = (&self.configs[run.config], site.now);
        let manages = |at: usize| run.config == 0 || at.is_multiple_of(2);
        let (snapshot, readings) =
            site.read(run.part.as_ref(), manages, |at| !run.unreadable.contains(&at));
        let mut plan = plan(Inputs {
            snapshot: &snapshot,
            readings: &readings,
            ledger: &self.ledger,
            last_members: &self.last_members,
            unanswered_writes: &BTreeSet::new(),
            config: &config.identity,
            usergroups: &config.usergroups,
            limits: &config.limits,
            accounts: config.accounts,
            mirrors: &[],
            only: &run.only,
            approved: &run.approved,
            checked: &BTreeSet::new(),
            now,
        });
        if plan.needs_full_run {
            return self.sync(site, &Run { part: None, ..run.clone() });
        }

        let mut holds = plan.next_holds.take().unwrap();
        let before = (&snapshot, &self.last_members, &config.limits);
        self.ledger.holds = holds.clone();
        self.ledger.holds.window.note(&plan, before, now, |_, state| state.is_due());
        note_admins(&mut self.admins, &snapshot, &plan, site);

        let with_additions = self.last_members.with_additions(&plan);
        let printed = holds.shown(&config.identity).into_iter();
        let printed = printed.filter(|hold| plan.holds.iter().any(|it| it.id == hold.shown.id));
        let held = printed.map(|hold| (hold.shown.id.clone(), hold.steps())).collect();
        let mut ran = Ran { held, ..Ran::default() };
        for (step, state) in plan.steps() {
            if state.is_due() && run.crashes_after.is_none_or(|most| ran.made.len() < most) {
                site.make(&step);
                ran.made.insert(step);
                *state = State::Done;
            }
        }
        if run.crashes_after.is_none() {
            holds.window.note(&plan, before, now, |_, state| *state == State::Done);
            holds.note_made(&mut plan);
            self.ledger.holds = holds;
            note_admins(&mut self.admins, &snapshot, &plan, site);
            self.last_members.note(&plan, &snapshot);
            let report = Report::new(Some("run".into()), plan, &snapshot, &readings, &run.only);
            self.runs.note_run(Ok(&report), now);
        } else if let Some(members) = with_additions {
            self.last_members = members;
        }
        ran
    }

    fn receiver(&mut self) -> Taken {
        self.taken.get_or_insert_with(|| Taken::after(self.admins.taken_by_all)).clone()
    }

    pub(super) fn deliver(&mut self, site: &Site) -> Vec<Told> {
        let (mut taken, [config, _]) = (self.receiver(), &self.configs);
        let holds = self.ledger.holds.shown(&config.identity);
        let facts =
            Facts { runs: &self.runs, holds: &holds, admin_events: &self.admins.events, made: &[] };
        let due = taken.due(&facts, &config.notify, site.now);
        due.iter().for_each(|due| taken.take(due));
        self.taken = Some(taken);
        due.into_iter().map(|due| (due.message.title, due.message.lines)).collect()
    }

    /// The id and the reason of each hold.
    pub(super) fn holds(&self) -> Vec<(String, String)> {
        let holds = self.ledger.holds.shown(&self.configs[0].identity).into_iter();
        holds.map(|hold| (hold.shown.id, hold.shown.reason)).collect()
    }
}
