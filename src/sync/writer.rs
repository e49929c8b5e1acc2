//! Carries out a plan, one write at a time, each between its intent and its outcome in the journal.

use std::time::Instant;

use chrono::Utc;

use super::{Engine, Job, Observed};
use crate::model::{UserId, UsergroupId};
use crate::plan::{Ledger, Lifecycle, Plan, UsergroupPlan};
use crate::state::{self, Event, Journal, Outcome, Pending, PendingWrites};
use crate::{foreman, progress};

/// After this many outages in a row, the remaining writes are left to the next run.
const MAX_OUTAGES: usize = 3;

/// Why one usergroup or account was not brought into step.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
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

pub(super) struct Writer<'a> {
    pub engine: &'a Engine,
    pub observed: &'a Observed,
    pub ledger: Ledger,
    pub pending: PendingWrites,
    journal: Journal,
    outages: usize,
}

pub(super) async fn apply(
    engine: &Engine,
    run: &str,
    job: &Job,
    observed: &Observed,
    ledger: Ledger,
    plan: &mut Plan,
) -> Result<(), state::Error> {
    let mut pending: PendingWrites = engine.state.load()?;
    let known = pending.len();
    let members = |id: &UsergroupId| {
        observed.snapshot.managed().find(|group| group.id == *id).map(|group| &group.members)
    };
    pending.retain(|id, write| {
        !members(id).map_or(write.is_expired(), |members| write.is_over(members))
    });
    if pending.len() != known {
        engine.state.save(&pending)?;
    }
    let mut writer = Writer {
        engine,
        observed,
        ledger,
        pending,
        journal: Journal::new(&engine.state, run),
        outages: 0,
    };
    writer.remember(|ledger| ledger.note_holds(plan))?;
    if let Job::Undo(undone) = job {
        writer.remember(|ledger| super::undo::hold_back(undone, plan, ledger))?;
    }

    writer.change_accounts(plan).await;
    let mut due: Vec<&mut UsergroupPlan> =
        plan.usergroups.iter_mut().filter(|group| group.is_due()).collect();
    // Access is taken away first, and from the usergroups that Foreman is quickest with.
    due.sort_by_cached_key(|group| {
        let must_wait = group.id.is_some_and(|id| writer.pending.contains_key(&id));
        (
            must_wait,
            group.remove.is_empty(),
            group
                .id
                .and_then(|id| observed.snapshot.usergroups.get(&id))
                .map(|group| group.members.len()),
        )
    });
    progress::stage("writing usergroups", due.len());
    for usergroup in due {
        let result = writer.change_usergroup(usergroup).await;
        usergroup.error = writer.tally(result);
        progress::step();
    }

    if matches!(job, Job::Sync { .. } | Job::Watched { .. }) {
        let pending = std::mem::take(&mut writer.pending);
        let settled = writer.remember(|ledger| {
            ledger.settle(plan, &observed.snapshot, |id| pending.contains_key(&id))
        });
        plan.errors.extend(settled.err().map(|error| error.to_string()));
    }
    Ok(())
}

impl Writer<'_> {
    async fn change_usergroup(&mut self, usergroup: &mut UsergroupPlan) -> Result<(), Failure> {
        self.may_go_on()?;
        match usergroup.lifecycle.clone() {
            None => self.change_members(usergroup).await,
            Some((Lifecycle::Create(setup), _)) => self.create_usergroup(usergroup, &setup).await,
            Some((Lifecycle::Delete, _)) => self.delete_usergroup(usergroup).await,
        }
    }

    pub(super) fn may_go_on(&self) -> Result<(), Failure> {
        if self.engine.stop.is_cancelled() {
            Err(Failure::Other("left for the next run: this one was told to stop".into()))
        } else if self.outages >= MAX_OUTAGES {
            Err(Failure::Other("left for the next run: Foreman has stopped answering".into()))
        } else {
            Ok(())
        }
    }

    /// Counts outages, and gives the text to report.
    pub(super) fn tally(&mut self, result: Result<(), Failure>) -> Option<String> {
        match &result {
            Err(Failure::Foreman(error)) if error.is_outage() => self.outages += 1,
            Ok(()) => self.outages = 0,
            Err(_) => {}
        }
        result.err().map(|failure| failure.to_string())
    }

    /// Changes the ledger, on disk too.
    pub(super) fn remember(
        &mut self,
        change: impl FnOnce(&mut Ledger),
    ) -> Result<(), state::Error> {
        let mut ledger = self.ledger.clone();
        change(&mut ledger);
        if ledger != self.ledger {
            self.engine.state.save(&ledger)?;
            self.ledger = ledger;
        }
        Ok(())
    }

    /// Sends `request` only once its intent is on disk.
    pub(super) async fn write<T>(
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
    pub(super) async fn write_members<T>(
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
    pub(super) fn patience(&self) -> std::time::Duration {
        self.engine.config.foreman.timeout * 2
    }
}
