//! Carries out a plan, one write at a time, each between its intent and its outcome in the journal.

mod accounts;
mod members;
mod mirror;
mod order;
mod prune;
mod settle;

use std::collections::BTreeSet;
use std::time::Instant;

use chrono::Utc;
use tokio_util::sync::CancellationToken;

pub(super) use self::order::Turns;
use self::order::{Priority, StepSize};
pub(super) use self::prune::spare_those_in_use;
use super::entries::AccountEntries;
use super::{Engine, Job, Observed};
use crate::model::{UserId, UsergroupId};
use crate::plan::{Ledger, Lifecycle, Plan, State, UsergroupPlan};
use crate::state::{self, Event, Journal, Lock, Outcome, Pending, PendingWrites};
use crate::{foreman, progress};

/// After this many outages in a row, the remaining writes are left to the next run.
const MAX_OUTAGES: usize = 3;

/// Why one usergroup or account was not brought into step.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{0}{advice}", advice = advice(.0))]
    Foreman(#[from] foreman::Error),
    #[error("not written, because no record could be kept of it: {0}")]
    State(#[from] state::Error),
    #[error("{0}")]
    Other(String),
}

fn advice(error: &foreman::Error) -> &'static str {
    if error.invalid_fields().iter().any(|field| field == "external_usergroups") {
        ". Foreman itself cannot find one of this usergroup's linked groups; mend or delete that link"
    } else if error.to_string().contains("already exists") {
        ". Foreman has this login in an organization or a location that we do not see"
    } else {
        ""
    }
}

struct Writer<'a> {
    engine: &'a Engine,
    observed: &'a Observed,
    ledger: Ledger,
    pending: PendingWrites,
    entries: AccountEntries,
    step_size: StepSize,
    /// Under `watch`: cancelled once a newer change is waiting.
    give_way: Option<&'a CancellationToken>,
    /// Nothing watches the directories yet, so no change can ask a long write to give way.
    is_first_run: bool,
    /// The plan has an addition to a usergroup that grants admin rights.
    adds_administrators: bool,
    journal: Journal,
    outages: usize,
}

pub(super) async fn apply(
    engine: &Engine,
    lock: &Lock,
    run: &str,
    job: &Job,
    observed: &Observed,
    ledger: Ledger,
    plan: &mut Plan,
) -> Result<(), state::Error> {
    let (give_way, step_size) = match job {
        Job::Watched { give_way, .. } => (Some(give_way), StepSize::Smallest),
        _ => (None, StepSize::Within(engine.config.foreman.timeout / 2)),
    };
    let needs_entries = !observed.checked.is_empty() || !plan.accounts.is_empty();
    let mut writer = Writer {
        engine,
        observed,
        pending: writes_still_pending(engine, lock, observed, &ledger)?,
        ledger,
        entries: if needs_entries {
            AccountEntries::updated(&engine.state, lock, observed)?
        } else {
            AccountEntries::default()
        },
        step_size,
        give_way,
        is_first_run: matches!(job, Job::Watched { is_first_run: true, .. }),
        adds_administrators: plan
            .usergroups
            .iter()
            .any(|usergroup| usergroup.admin && !usergroup.add.is_empty()),
        journal: Journal::new(&engine.state, run),
        outages: 0,
    };

    // The limits count a change from before it is sent, in case this process does not live to
    // see it made. Afterwards they count only what was made, or may have been.
    let (window, recent) = (engine.config.limits.window(), writer.ledger.recent.clone());
    writer.remember(|ledger| {
        ledger.note_holds(plan);
        ledger.recent.add(plan, Utc::now(), |_, state| state.is_due());
        ledger.move_window(window, Utc::now());
        if let Job::Undo(undone) = job {
            super::undo::hold_back(undone, plan, ledger);
        }
    })?;

    if give_way.is_some() && plan.accounts.iter().any(|account| account.change.id.is_none()) {
        writer.make_quick_removals(plan).await;
    }
    writer.change_accounts(plan).await;
    writer.change_usergroups(plan).await;

    let in_doubt: BTreeSet<UsergroupId> = writer.pending.keys().copied().collect();
    let remembered = writer.remember(|ledger| {
        ledger.recent = recent;
        ledger.recent.add(plan, Utc::now(), |usergroup, state| {
            *state == State::Done
                || state.is_due() && usergroup.is_some_and(|id| in_doubt.contains(&id))
        });
        ledger.move_window(window, Utc::now());
        if matches!(job, Job::Sync { .. } | Job::Watched { .. }) {
            ledger.settle(plan, &observed.snapshot, |id| in_doubt.contains(&id));
        }
    });
    plan.errors.extend(remembered.err().map(|error| error.to_string()));
    Ok(())
}

/// Forgets the writes of earlier runs that this run's read shows to be over, and notes how they ended.
fn writes_still_pending(
    engine: &Engine,
    lock: &Lock,
    observed: &Observed,
    ledger: &Ledger,
) -> Result<PendingWrites, state::Error> {
    let mut pending: PendingWrites = lock.load()?;
    let known = pending.len();
    pending.retain(|id, write| match observed.snapshot.managed().find(|group| group.id == *id) {
        Some(usergroup) => !write.is_over(&usergroup.members),
        None => !write.is_expired(),
    });
    if pending.len() != known {
        engine.state.save(&pending)?;
    }
    // This reads the whole journal, which a quick run does only if it has a reason to.
    if (observed.snapshot.rest.is_none() || known > 0)
        && let Err(error) = engine.settle_journal(&observed.snapshot, ledger, &pending)
    {
        tracing::warn!("the outcome of an earlier write stays unknown: {error}");
    }
    Ok(pending)
}

impl Writer<'_> {
    /// Creating many accounts takes long, and leavers must not wait for it.
    async fn make_quick_removals(&mut self, plan: &mut Plan) {
        for usergroup in plan.usergroups.iter_mut().filter(|usergroup| {
            usergroup.is_due() && usergroup.lifecycle.is_none() && !usergroup.admin
        }) {
            if self.rank(usergroup).0 == Priority::QuickRemoval {
                let result = self.change_usergroup(usergroup, None).await;
                usergroup.error = self.tally(result);
            }
        }
    }

    /// Its priority, and its size.
    fn rank(&self, usergroup: &UsergroupPlan) -> (Priority, usize) {
        let known = usergroup.id.and_then(|id| self.observed.snapshot.usergroups.get(&id));
        let size = known.map_or(0, |known| known.members.len());
        (self.engine.turns.borrow().priority(usergroup, size), size)
    }

    /// Access is taken away first, and first where Foreman is quickest.
    async fn change_usergroups(&mut self, plan: &mut Plan) {
        let mut due: Vec<(bool, Priority, usize, &mut UsergroupPlan)> = Vec::new();
        for usergroup in plan.usergroups.iter_mut().filter(|usergroup| usergroup.is_due()) {
            let must_wait = usergroup.id.is_some_and(|id| self.pending.contains_key(&id));
            let (priority, size) = self.rank(usergroup);
            due.push((must_wait, priority, size, usergroup));
        }
        due.sort_by_key(|(must_wait, priority, size, _)| (*must_wait, *priority, *size));

        progress::stage("writing usergroups", due.len());
        // Every run makes one step of the long writes, so that they end however busy the site is.
        let (mut has_begun_long_writes, mut passed_over) = (false, BTreeSet::new());
        for (_, priority, _, usergroup) in due {
            let may_give_way = priority != Priority::QuickRemoval && usergroup.lifecycle.is_none();
            let give_way = self.give_way.filter(|_| may_give_way);
            if has_begun_long_writes && give_way.is_some_and(CancellationToken::is_cancelled) {
                passed_over.extend(usergroup.id);
                continue;
            }
            has_begun_long_writes |= may_give_way;
            if let Some(give_way) = give_way
                && self.is_first_run
                && priority == Priority::Removal
            {
                give_way.cancel();
            }
            let result = self.change_usergroup(usergroup, give_way).await;
            usergroup.error = self.tally(result);
            if may_give_way && usergroup.is_due() && usergroup.changes().any(order::is_ready) {
                plan.deferred.extend(usergroup.id);
            }
            progress::step();
        }
        self.engine.turns.borrow_mut().note_run(&passed_over);
        plan.deferred.extend(passed_over);
    }

    async fn change_usergroup(
        &mut self,
        usergroup: &mut UsergroupPlan,
        give_way: Option<&CancellationToken>,
    ) -> Result<(), Failure> {
        self.may_go_on()?;
        match usergroup.lifecycle.clone() {
            None | Some((_, State::Held(_))) => {
                self.change_members_until(usergroup, give_way).await
            }
            Some((Lifecycle::Create(setup), _)) => self.create_usergroup(usergroup, &setup).await,
            Some((Lifecycle::Delete, _)) => self.delete_usergroup(usergroup).await,
        }
    }

    fn may_go_on(&self) -> Result<(), Failure> {
        if self.engine.stop.is_cancelled() {
            Err(Failure::Other("left for the next run: this one was told to stop".into()))
        } else if self.outages >= MAX_OUTAGES {
            Err(Failure::Other("left for the next run: Foreman has stopped answering".into()))
        } else {
            Ok(())
        }
    }

    /// Counts outages, and gives the text to report.
    fn tally(&mut self, result: Result<(), Failure>) -> Option<String> {
        match &result {
            Err(Failure::Foreman(error)) if error.is_outage() => self.outages += 1,
            Ok(()) => self.outages = 0,
            Err(_) => {}
        }
        result.err().map(|failure| failure.to_string())
    }

    /// Changes the ledger, on disk too.
    fn remember(&mut self, change: impl FnOnce(&mut Ledger)) -> Result<(), state::Error> {
        let mut ledger = self.ledger.clone();
        change(&mut ledger);
        if ledger != self.ledger {
            self.engine.state.save(&ledger)?;
            self.ledger = ledger;
        }
        Ok(())
    }

    /// Sends `request` only once its intent is on disk.
    async fn write<T>(
        &mut self,
        events: Vec<Event>,
        request: impl Future<Output = Result<T, foreman::Error>>,
    ) -> Result<T, Failure> {
        self.may_go_on()?;
        self.journal.intent(events)?;
        let result = request.await;
        let outcome = match &result {
            Ok(_) => Outcome::Done,
            Err(error)
                if error.leaves_outcome_unknown()
                    || matches!(error, foreman::Error::WriteMismatch(_)) =>
            {
                Outcome::Unknown
            }
            Err(_) => Outcome::Failed,
        };
        if let Err(error) =
            self.journal.outcome(outcome, result.as_ref().err().map(ToString::to_string))
        {
            tracing::error!("the outcome of a write is missing from the journal: {error}");
        }
        Ok(result?)
    }

    /// A [`write`](Self::write) that changes a usergroup's members. It is on record as pending from
    /// before it is sent until it is known to have ended, even if this process does not live to see that.
    async fn write_members<T>(
        &mut self,
        id: UsergroupId,
        (add, remove): (Vec<UserId>, Vec<UserId>),
        events: Vec<Event>,
        request: impl Future<Output = Result<T, foreman::Error>>,
    ) -> Result<T, Failure> {
        let (sent, started) = (Utc::now(), Instant::now());
        let mut write = Pending { sent, until: sent + self.patience(), add, remove };
        self.pending.insert(id, write.clone());
        let result = match self.engine.state.save(&self.pending) {
            Ok(()) => self.write(events, request).await,
            Err(error) => Err(error.into()),
        };
        self.pending.remove(&id);
        if matches!(&result, Err(Failure::Foreman(error)) if error.leaves_outcome_unknown()) {
            // The longer Foreman has been at it already, the longer it may yet take.
            write.until = write.until.max(Utc::now() + started.elapsed() * 10);
            self.pending.insert(id, write);
        }
        if let Err(error) = self.engine.state.save(&self.pending) {
            tracing::warn!("the next write to this usergroup may wait needlessly: {error}");
        }
        result
    }

    /// How long a write that nobody saw end is given, and how long a run waits for one.
    fn patience(&self) -> std::time::Duration {
        self.engine.config.foreman.timeout * 2
    }
}
