//! Carries out a plan, one write at a time. The caller decides whether to go on after each.

mod accounts;
mod agenda;
mod members;
mod mirror;
mod prune;
mod send;
mod settle;

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use chrono::{DateTime, Utc};

pub(crate) use self::agenda::Left;
use self::agenda::{Agenda, Item, Task, is_ready};
pub(super) use self::prune::spare_those_in_use;
use super::entries::AccountEntries;
use super::{Engine, Observed, Run};
use crate::foreman::{self, Client};
use crate::model::UsergroupId;
use crate::plan::{Holds, LastMembers, Lifecycle, Plan, PlanError, State, UsergroupPlan};
use crate::progress;
use crate::state::{self, Journal, Lock, OpenLedger, PendingWrites};
use crate::text::count;

/// After this many outages in a row, the remaining writes are left to the next run.
const MAX_OUTAGES: usize = 3;
/// How often a run looks whether an unanswered write has ended.
const POLL: Duration = Duration::from_millis(500);

/// Why one usergroup or account was not brought into step.
#[derive(Debug, thiserror::Error)]
enum WriteError {
    #[error("{0}{advice}", advice = advice(.0))]
    Foreman(#[from] foreman::Error),
    #[error("not written, because no record could be kept of it: {0}")]
    State(#[from] state::Error),
    #[error("an earlier write got no answer and may be running until {}; a second one would double rows", .until.format("%F %T UTC"))]
    Blocked { until: DateTime<Utc> },
    /// Nothing has gone wrong: the change is left for the next run.
    #[error("the run was told to stop")]
    Stopped,
    #[error("{0}")]
    Other(String),
}

fn advice(error: &foreman::Error) -> &'static str {
    if error.refuses_field("external_usergroups") {
        ". Foreman itself cannot find one of this usergroup's linked groups; mend or delete that link"
    } else if error.refuses_field("login") {
        ". If it is taken, Foreman has this login in an organization or a location that we do not see"
    } else {
        ""
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose<'a> {
    Sync,
    /// Of the run with this id.
    Undo(&'a str),
    Prune,
}

pub(crate) struct Writer<'a> {
    engine: &'a Engine,
    foreman: Client,
    observed: &'a Observed,
    purpose: Purpose<'a>,
    /// The run's id.
    run: String,
    /// How long Foreman may be expected to take over one write.
    budget: Duration,
    agenda: Agenda,
    /// The usergroups on which an earlier write may still be running, and until when.
    blocked: Vec<(Task, DateTime<Utc>)>,
    ledger: OpenLedger<'a>,
    /// The store of holds before any of this run's changes is in its window.
    holds: Holds,
    pending: PendingWrites,
    entries: AccountEntries,
    /// The plan has an addition to a usergroup that grants admin rights.
    adds_administrators: bool,
    journal: Journal,
    outages: usize,
}

impl<'a> Writer<'a> {
    pub(super) fn start<'e: 'a>(
        run: &Run<'e>,
        lock: &Lock,
        purpose: Purpose<'a>,
        observed: &'a Observed,
        plan: &mut Plan,
        budget: Duration,
    ) -> Result<Self, state::Error> {
        let (engine, id) = (run.engine, run_id());
        let has_external = observed.snapshot.policies.values().any(|it| it.external.is_some());
        let needs_entries =
            !observed.checked.is_empty() || !plan.accounts.is_empty() || has_external;
        let mut writer = Self {
            engine,
            foreman: run.foreman.clone(),
            observed,
            purpose,
            budget,
            agenda: Agenda::new(plan, &observed.snapshot, budget),
            blocked: Vec::new(),
            pending: send::writes_still_pending(engine, lock, observed, &run.ledger)?,
            ledger: OpenLedger::new(&engine.state, run.ledger.clone(), lock.load()?),
            holds: plan.next_holds.take().unwrap_or_else(|| run.ledger.holds.clone()),
            entries: if needs_entries {
                AccountEntries::updated(&engine.state, lock, observed)?
            } else {
                AccountEntries::default()
            },
            adds_administrators: plan
                .usergroups
                .iter()
                .any(|usergroup| usergroup.admin && !usergroup.add.is_empty()),
            journal: Journal::new(&engine.state, &id),
            run: id,
            outages: 0,
        };

        // The limits count a change from before it is sent, in case this process does not live to
        // see it made. Afterwards they count only what was made, or may have been.
        if let Purpose::Undo(undone) = purpose {
            writer.holds.note_undo(undone, super::undo::taken_back(plan), Utc::now());
        }
        let holds = writer.holds_after(plan, &run.last_members, |_, state| state.is_due());
        writer.ledger.rewrite(|ledger| ledger.holds = holds)?;
        if !writer.agenda.has_accounts() {
            accounts::pass_on_new_ids(plan);
        }
        progress::stage("writing", writer.agenda.len());
        Ok(writer)
    }

    /// The store of holds, with the changes for which `is_made` is true in its window.
    fn holds_after(
        &self,
        plan: &Plan,
        last_members: &LastMembers,
        is_made: impl Fn(Option<UsergroupId>, &State) -> bool,
    ) -> Holds {
        let mut holds = self.holds.clone();
        let before = (&self.observed.snapshot, last_members, &self.engine.config.limits);
        holds.window.note(plan, before, Utc::now(), is_made);
        holds
    }

    pub(super) fn run_id(&self) -> &str {
        &self.run
    }

    pub(crate) fn left(&self) -> Left {
        self.agenda.left()
    }

    /// Does the most urgent piece of work: one account, one new or deleted usergroup, or as many
    /// changes to one usergroup's members as fit the budget. It never waits for an earlier write.
    pub(crate) async fn write_next(&mut self, plan: &mut Plan) -> Left {
        let Some(task) = self.agenda.next() else { return self.left() };
        match task.item {
            Item::Account(at) => {
                let result = self.change_account(&mut plan.accounts[at]).await;
                plan.accounts[at].error = self.error_to_report(result);
                if !self.agenda.has_accounts() && !self.engine.stop.is_cancelled() {
                    accounts::pass_on_new_ids(plan);
                }
                progress::step();
            }
            Item::Usergroup(at) if plan.usergroups[at].is_due() => {
                self.write_usergroup(task, &mut plan.usergroups[at]).await;
            }
            Item::Usergroup(_) => progress::step(),
        }
        if self.engine.stop.is_cancelled() {
            self.agenda.clear();
        }
        self.left()
    }

    async fn write_usergroup(&mut self, task: Task, usergroup: &mut UsergroupPlan) {
        let result = self.change_usergroup(usergroup).await;
        if let Err(WriteError::Blocked { until }) = result {
            self.blocked.push((task, until));
        }
        usergroup.error = self.error_to_report(result);
        if usergroup.error.is_none() && usergroup.changes().any(is_ready) {
            self.agenda.resume(task, usergroup);
        } else {
            progress::step();
        }
    }

    async fn change_usergroup(&mut self, usergroup: &mut UsergroupPlan) -> Result<(), WriteError> {
        self.may_go_on()?;
        match usergroup.lifecycle.clone() {
            None | Some((_, State::Held(_))) => self.change_some_members(usergroup).await,
            Some((Lifecycle::Create(setup), _)) => self.create_usergroup(usergroup, &setup).await,
            Some((Lifecycle::Delete, _)) => self.delete_usergroup(usergroup).await,
        }
    }

    /// For a run by hand or by cron, which no other run follows at once. When all else is done,
    /// it waits for earlier writes that are about to end.
    pub(super) async fn write_all(&mut self, plan: &mut Plan) {
        let (deadline, mut has_warned) = (Utc::now() + self.patience(), false);
        loop {
            while !self.write_next(plan).await.is_nothing() {}
            self.blocked.retain(|(_, until)| *until <= deadline);
            if self.blocked.is_empty() || self.engine.stop.is_cancelled() {
                return;
            }
            for (task, _) in std::mem::take(&mut self.blocked) {
                let Item::Usergroup(at) = task.item else { continue };
                let usergroup = &mut plan.usergroups[at];
                if let Some(cause) = usergroup.error.take().filter(|_| !has_warned) {
                    tracing::warn!(usergroup = usergroup.name, "waiting: {cause}");
                }
                self.agenda.resume(task, usergroup);
            }
            has_warned = true;
            tokio::time::sleep(POLL).await;
        }
    }

    /// The usergroups that have had a write without an answer, and when each may be written again.
    pub(crate) fn blocked(&self, plan: &Plan) -> Vec<(UsergroupId, DateTime<Utc>)> {
        let id = |task: &Task| match task.item {
            Item::Usergroup(at) => plan.usergroups[at].id,
            Item::Account(_) => None,
        };
        self.blocked.iter().filter_map(|(task, until)| Some((id(task)?, *until))).collect()
    }

    /// A change that has not been written stays due, with no error. Returns the run's id.
    pub(super) fn finish(mut self, plan: &mut Plan, last_members: &LastMembers) -> String {
        let mut holds = self.holds_after(plan, last_members, |usergroup, state| {
            let is_unanswered = usergroup.is_some_and(|id| self.pending.contains_key(&id));
            *state == State::Done || state.is_due() && is_unanswered
        });
        holds.note_made(plan);
        let (observed, purpose) = (self.observed, self.purpose);
        let remembered = self.ledger.rewrite(|ledger| {
            ledger.holds = holds;
            if purpose == Purpose::Sync {
                ledger.forget_enabled(plan, &observed.snapshot);
            }
        });
        if let Err(error) = remembered {
            plan.errors
                .push(PlanError { text: error.to_string(), about: ["ledger".into()].into() });
        }
        let left = plan.unwritten();
        if left > 0 {
            plan.notes.push(format!("left for the next run: {}", count(left, "change")));
        }
        self.run
    }

    fn may_go_on(&self) -> Result<(), WriteError> {
        if self.engine.stop.is_cancelled() {
            Err(WriteError::Stopped)
        } else if self.outages >= MAX_OUTAGES {
            Err(WriteError::Other("left for the next run: Foreman has stopped answering".into()))
        } else {
            Ok(())
        }
    }

    /// Also counts the outages in a row.
    fn error_to_report(&mut self, result: Result<(), WriteError>) -> Option<String> {
        match &result {
            Err(WriteError::Stopped) => return None,
            Err(WriteError::Foreman(error)) if error.is_outage() => self.outages += 1,
            Ok(()) => self.outages = 0,
            Err(_) => {}
        }
        result.err().map(|failure| failure.to_string())
    }
}

/// Sorts by time, and is short enough to type.
fn run_id() -> String {
    let now = Utc::now();
    format!("{}-{:04x}", now.format("%Y%m%d-%H%M%S"), RandomState::new().hash_one(now) & 0xffff)
}
