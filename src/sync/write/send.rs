//! Sends one write, between its intent and its outcome in the journal.

use std::time::{Duration, Instant};

use chrono::Utc;

use super::{WriteError, Writer};
use crate::foreman;
use crate::model::{UserId, UsergroupId};
use crate::plan::Ledger;
use crate::state::{self, Event, Lock, Outcome, Pending, PendingWrites};
use crate::sync::{Engine, Observed};

/// Forgets the writes of earlier runs that this run's read shows to be over, and notes how they ended.
pub(super) fn writes_still_pending(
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
    if (observed.snapshot.extent.is_whole_site() || known > 0)
        && let Err(error) = engine.settle_journal(&observed.snapshot, ledger, &pending)
    {
        tracing::warn!("the outcome of an earlier write stays unknown: {error}");
    }
    Ok(pending)
}

impl Writer<'_> {
    /// Sends `request` only once its intent is on disk.
    pub(super) async fn send<T>(
        &mut self,
        events: Vec<Event>,
        request: impl Future<Output = Result<T, foreman::Error>>,
    ) -> Result<T, WriteError> {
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

    /// A [`send`](Self::send) that changes a usergroup's members. It is on record as pending from
    /// before it is sent until it is known to have ended, even if this process does not live to see that.
    pub(super) async fn send_members<T>(
        &mut self,
        id: UsergroupId,
        (add, remove): (Vec<UserId>, Vec<UserId>),
        events: Vec<Event>,
        request: impl Future<Output = Result<T, foreman::Error>>,
    ) -> Result<T, WriteError> {
        let (sent, started) = (Utc::now(), Instant::now());
        let mut write = Pending { sent, until: sent + self.patience(), add, remove };
        self.pending.insert(id, write.clone());
        let result = match self.engine.state.save(&self.pending) {
            Ok(()) => self.send(events, request).await,
            Err(error) => Err(error.into()),
        };
        self.pending.remove(&id);
        if matches!(&result, Err(WriteError::Foreman(error)) if error.leaves_outcome_unknown()) {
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
    pub(super) fn patience(&self) -> Duration {
        self.engine.config.foreman.timeout * 2
    }
}
