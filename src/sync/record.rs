//! Keeps the status up to date after each sync, and queues what a person should be told.

use chrono::Utc;

use super::{Engine, Job};
use crate::error::Error;
use crate::report::Report;
use crate::status::Status;
use crate::{notify, state};

impl Engine {
    /// The caller holds the lock. A fault here never changes how the run ends.
    pub(super) fn record(&self, job: &Job, result: Result<&Report, &Error>) {
        let says_nothing = match (job, result) {
            (_, Err(Error::Stopped)) => true,
            // A mistyped `--usergroup`.
            (Job::Sync { only, .. }, Err(Error::Usage(_))) => !only.is_empty(),
            (Job::Sync { .. } | Job::Watched { .. }, _) => false,
            _ => true,
        };
        if !says_nothing && let Err(error) = self.try_record(result) {
            tracing::warn!("`status` and the notifications will miss this run: {error}");
        }
    }

    fn try_record(&self, result: Result<&Report, &Error>) -> Result<(), state::Error> {
        let (mut status, now): (Status, _) = (self.state.load()?, Utc::now());
        status.note_run(result, now);
        // If the process dies between these two, a message is sent twice rather than never.
        let queued = notify::queue(&self.config, &self.state, &status, result.ok(), now);
        self.state.save(&status).and(queued)
    }

    /// As far as it can be read.
    pub(crate) fn status(&self) -> Status {
        self.state.load().unwrap_or_default()
    }
}
