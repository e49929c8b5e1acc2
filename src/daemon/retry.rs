//! A change is signalled only once. If its run fails, this asks for another, but not for ever.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::OwnedTask;
use super::queue::RunQueue;
use crate::backoff::Backoff;
use crate::error::Error;
use crate::model::{Scope, Targets, UsergroupId};
use crate::plan::UsergroupPlan;
use crate::report::Report;

const MAX_RETRIES: u32 = 2;

/// How a run has left its work.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// No write has failed, on the whole site.
    AllDone,
    /// A run over a part of the site has had no fault. Others may still have work left.
    PartDone,
    Failed,
}

impl Ending {
    pub(super) fn of(result: Result<&Report, &Error>) -> Self {
        let report = match result {
            Ok(report) => report,
            // Each try with a rejected password counts towards a lock-out.
            Err(error) if error.is_rejected_login() => return Self::AllDone,
            Err(_) => return Self::Failed,
        };
        let plan = &report.plan;
        let mut failed = plan.usergroups.iter().filter(|usergroup| usergroup.error.is_some());
        if report.is_full {
            // Do not retry for a directory that is down. Its watcher starts a run when it answers again.
            let mut changes = failed.flat_map(UsergroupPlan::changes);
            if changes.any(|change| change.state.is_due()) { Self::Failed } else { Self::AllDone }
        } else {
            // Retry for any fault. If the change came from Foreman, no watcher reports it again.
            let has_failed = failed.next().is_some()
                || !plan.errors.is_empty()
                || plan.accounts.iter().any(|account| account.error.is_some());
            if has_failed { Self::Failed } else { Self::PartDone }
        }
    }
}

/// The pause after so many failed runs: five ticks, then 25, and then no further try.
fn pause(failures: u32, tick: Duration) -> Option<Duration> {
    let backoff = Backoff { first: tick.saturating_mul(5), factor: 5, longest: Duration::MAX };
    (failures <= MAX_RETRIES).then(|| backoff.after(failures))
}

pub(super) struct Retries {
    queue: RunQueue,
    /// Since the last full run in which no write failed.
    failures: u32,
    timer: Option<OwnedTask>,
    unblock_timers: BTreeMap<UsergroupId, OwnedTask>,
}

impl Retries {
    pub(super) fn new(queue: RunQueue) -> Self {
        Self { queue, failures: 0, timer: None, unblock_timers: BTreeMap::new() }
    }

    /// A full run begins, so the retry is no longer needed.
    pub(super) fn note_full_run(&mut self) {
        self.timer = None;
    }

    pub(super) fn after(&mut self, ending: Ending, tick: Duration) {
        match ending {
            Ending::PartDone => {}
            Ending::AllDone => (self.failures, self.timer) = (0, None),
            Ending::Failed => {
                self.failures = self.failures.saturating_add(1);
                if let Some(pause) = pause(self.failures, tick) {
                    let queue = self.queue.clone();
                    self.timer =
                        Some(later(pause, move || queue.add_routine("the last run failed")));
                }
            }
        }
    }

    /// Asks for a run at the time from which an unanswered write to this usergroup counts as lost.
    pub(super) fn when_unblocked(&mut self, id: UsergroupId, at: DateTime<Utc>, is_watched: bool) {
        let targets = Targets { usergroups: [id].into(), ..Targets::default() };
        let scope = if is_watched { Scope::Only(targets) } else { Scope::Full };
        let (queue, pause) = (self.queue.clone(), (at - Utc::now()).to_std().unwrap_or_default());
        self.unblock_timers.insert(id, later(pause, move || queue.add_leftover(scope)));
    }
}

fn later(pause: Duration, action: impl FnOnce() + 'static) -> OwnedTask {
    OwnedTask::spawn(async move {
        tokio::time::sleep(pause).await;
        action();
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn there_are_two_tries_after_five_ticks_and_after_twenty_five() {
        let seconds = |failures| Some(pause(failures, Duration::from_secs(2))?.as_secs());
        assert_eq!([1, 2, 3].map(seconds), [Some(10), Some(50), None]);
    }
}
