//! A change is signalled only once. If its run fails, this asks for another, but not for ever.

use crate::error::Error;
use crate::foreman;
use crate::plan::UsergroupPlan;
use crate::report::Report;

/// In watch periods.
const PAUSES: [u32; 2] = [5, 25];

/// How a run has left its work.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// Nothing is left undone, on the whole site.
    AllDone,
    /// It says nothing about what earlier runs left undone.
    PartDone,
    Unfinished,
}

impl Ending {
    pub(super) fn of(result: Result<&Report, &Error>) -> Self {
        match result {
            // No watcher reports the change again if it came from Foreman.
            Ok(report) if !report.is_full => {
                if report.has_failures() {
                    Self::Unfinished
                } else {
                    Self::PartDone
                }
            }
            // A directory that could not be read is its watcher's business.
            Ok(Report { plan, .. }) => {
                let failed = plan.usergroups.iter().filter(|usergroup| usergroup.error.is_some());
                if failed.flat_map(UsergroupPlan::changes).any(|change| change.state.is_due()) {
                    Self::Unfinished
                } else {
                    Self::AllDone
                }
            }
            // Each try counts towards a lock-out.
            Err(Error::Foreman(foreman::Error::Login { .. })) => Self::AllDone,
            Err(_) => Self::Unfinished,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum NextTry {
    After {
        periods: u32,
    },
    None,
    /// As was decided before this run.
    Unchanged,
}

#[derive(Default)]
pub(super) struct Retry {
    /// Since the last full run that left nothing undone.
    failures: usize,
}

impl Retry {
    pub(super) fn after(&mut self, ending: Ending) -> NextTry {
        match ending {
            Ending::PartDone => NextTry::Unchanged,
            Ending::AllDone => {
                self.failures = 0;
                NextTry::None
            }
            Ending::Unfinished => {
                self.failures += 1;
                PAUSES
                    .get(self.failures - 1)
                    .map_or(NextTry::Unchanged, |&periods| NextTry::After { periods })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Ending::{AllDone, PartDone, Unfinished};
    use super::NextTry::{After, Unchanged};
    use super::*;

    #[test]
    fn there_are_two_tries_and_a_success_elsewhere_does_not_call_them_off() {
        let mut retry = Retry::default();
        assert_eq!(
            [Unfinished, PartDone, Unfinished, Unfinished, AllDone, Unfinished]
                .map(|ending| retry.after(ending)),
            [
                After { periods: 5 },
                Unchanged,
                After { periods: 25 },
                Unchanged,
                NextTry::None,
                After { periods: 5 }
            ]
        );
    }
}
