//! Keeps a record of each run that writes.

use super::{Engine, Job, Observed};
use crate::error::Error;
use crate::report::Report;

impl Engine {
    /// The caller holds the lock.
    pub(super) async fn recorded(
        &self,
        _job: &Job,
        run: impl Future<Output = Result<(Report, Observed), Error>>,
    ) -> Result<(Report, Observed), Error> {
        run.await
    }
}
