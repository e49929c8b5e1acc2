//! Keeps the status up to date after each sync, and queues what a person should be told.

use chrono::Utc;

use super::Engine;
use crate::error::Error;
use crate::report::Report;
use crate::state::Lock;
use crate::status::Status;
use crate::{notify, state};

impl Engine {
    /// A fault here never changes how the run ends.
    pub(crate) fn record(&self, lock: &Lock, result: Result<&Report, &Error>) {
        if !matches!(result, Err(Error::Stopped))
            && let Err(error) = self.try_record(lock, result)
        {
            tracing::warn!("`status` and the notifications will miss this run: {error}");
        }
    }

    fn try_record(&self, lock: &Lock, result: Result<&Report, &Error>) -> Result<(), state::Error> {
        let (mut status, now): (Status, _) = (lock.load()?, Utc::now());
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
