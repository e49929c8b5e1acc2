//! Keeps the record of a run from which `status` and the notifications are made.
//!
//! A fault here never changes how the run ends. What cannot be saved stays in memory, so that it is
//! still told when the disk is full.

use chrono::Utc;

use super::{Engine, Run};
use crate::config::Topic;
use crate::error::Error;
use crate::model::{Snapshot, UserId};
use crate::notify;
use crate::plan::{LastMembers, Ledger, Plan};
use crate::report::Report;
use crate::state::{self, Lock};
use crate::status::{AdminLog, RunLog, Standing};

impl Engine {
    pub(crate) fn record(&self, lock: &Lock, result: Result<&Report, &Error>) {
        if !matches!(result, Err(Error::Stopped))
            && let Err(error) = self.try_record(lock, result)
        {
            tracing::warn!("`status` will miss this run: {error}");
        }
    }

    fn try_record(&self, lock: &Lock, result: Result<&Report, &Error>) -> Result<(), state::Error> {
        let (mut runs, now): (RunLog, _) = (lock.load()?, Utc::now());
        runs.note_run(result, now);
        // In format 1, the status has a part of each hold. The ledger must take that over first.
        let saved = lock.upgrade::<Ledger>().and_then(|()| self.state.save_or_keep(&runs));
        if let Err(error) = &saved {
            runs.note_fault(format!("the state of the last run was not saved: {error}"), now);
            self.state.keep(&runs);
        }
        lock.mark_outdated::<RunLog>(saved.is_err());
        saved
    }

    pub(crate) fn standing(&self) -> Standing {
        Standing::as_far_as_readable(&self.state, &self.config.identity)
    }
}

impl Run<'_> {
    /// Before the writes: notes who has gained or lost admin rights since the last run.
    pub(super) async fn note_admins_as_found(&self, run: &str, plan: &Plan, snapshot: &Snapshot) {
        let Some(stored) = self.admin_log() else { return };
        let (mut log, now) = (stored.clone(), (run, Utc::now()));
        let taken = notify::admin_event_taken_by_all(&self.engine.state);
        log.taken_by_all = taken.unwrap_or(log.taken_by_all);
        let mut changes = log.compare(snapshot, plan, now);
        // The snapshot has no logins of internal users, and does not say who has the admin flag.
        let ids: Vec<UserId> = changes.iter().map(|change| change.user).collect();
        let users = self.foreman.users_by_id(&ids).await.unwrap_or_default();
        changes
            .retain(|it| !users.iter().any(|user| user.id == it.user && user.admin == Some(true)));
        log.note(changes, users.into_iter().map(|user| (user.id, user.login)), snapshot, now);
        self.save_admin_log(&log, &stored);
    }

    /// After the writes: notes who has gained or lost them by this run.
    pub(super) fn note_admins_as_left(&self, run: &str, plan: &Plan, snapshot: &Snapshot) {
        let concerns_admins = plan.usergroups.iter().any(|it| it.admin && it.has_changes());
        let Some(stored) = concerns_admins.then(|| self.admin_log()).flatten() else { return };
        let (mut log, now) = (stored.clone(), (run, Utc::now()));
        let changes = log.compare(snapshot, plan, now);
        log.note(changes, [], snapshot, now);
        self.save_admin_log(&log, &stored);
    }

    /// `None` if nobody wants to know.
    fn admin_log(&self) -> Option<AdminLog> {
        let lock = self.lock.filter(|_| self.engine.config.notify.covers(Topic::Admin))?;
        let log = lock.load();
        log.inspect_err(|error| tracing::warn!("changes of administrators are not told: {error}"))
            .ok()
    }

    fn save_admin_log(&self, log: &AdminLog, stored: &AdminLog) {
        if log != stored
            && let Err(error) = self.engine.state.save_or_keep(log)
        {
            tracing::warn!("a change of administrators may be told twice: {error}");
        }
    }

    /// Before the writes.
    pub(super) fn note_additions(&self, plan: &Plan) {
        self.last_members.with_additions(plan).inspect(|members| self.save_members(members));
    }

    /// Only a window needs to know who the members were.
    pub(super) fn note_members(&mut self, plan: &Plan, snapshot: &Snapshot) {
        let has_a_window =
            self.ledger.holds.window.is_in_use() || self.engine.config.limits.window().is_some();
        let may_have_noted_additions = plan.has_changes();
        if has_a_window && (self.last_members.note(plan, snapshot) || may_have_noted_additions) {
            self.save_members(&self.last_members);
        }
    }

    fn save_members(&self, members: &LastMembers) {
        if let Err(error) = self.engine.state.save(members) {
            tracing::warn!("the window may count too much or too little: {error}");
        }
    }
}
