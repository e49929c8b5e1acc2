//! A change is signalled only once. If its run fails, this asks for another, but not for ever.

use std::time::Duration;

use super::{Task, Waker};
use crate::error::Error;
use crate::foreman;
use crate::plan::UsergroupPlan;
use crate::report::Report;

/// In watch periods.
const PAUSES: [u32; 2] = [5, 25];

#[derive(Default)]
pub(super) struct Retry {
    /// Since the last run that left nothing undone.
    failures: usize,
    timer: Option<Task>,
}

impl Retry {
    pub(super) fn note_run(
        &mut self,
        result: Result<&Report, &Error>,
        period: Duration,
        waker: &Waker,
    ) {
        let is_unfinished = match result {
            // A directory that could not be read is its watcher's business.
            Ok(report) => {
                let mut changes = report.plan.usergroups.iter().flat_map(UsergroupPlan::changes);
                changes.any(|change| change.state.is_due())
            }
            // Each try counts towards a lock-out.
            Err(Error::Foreman(foreman::Error::Login { .. })) => false,
            Err(_) => true,
        };
        let pause = PAUSES.get(self.failures).filter(|_| is_unfinished);
        self.failures = if is_unfinished { self.failures + 1 } else { 0 };
        self.timer = pause.map(|&periods| {
            let waker = waker.clone();
            Task::spawn(async move {
                tokio::time::sleep(period.saturating_mul(periods)).await;
                waker.wake("the last run failed");
            })
        });
    }

    /// Any run will do as the next try.
    pub(super) fn call_off(&mut self) {
        self.timer = None;
    }
}
