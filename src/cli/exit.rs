//! The exit codes.

use crate::error::Error;
use crate::report::Report;
use crate::status::StatusView;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    Drift = 3,
    Held = 4,
    /// `EX_TEMPFAIL` of sysexits.h.
    Locked = 75,
}

impl Exit {
    pub(super) fn of_report(report: &Report) -> Self {
        match (report.has_failures(), report.plan.holds.is_empty()) {
            (true, _) => Self::Failed,
            (_, false) => Self::Held,
            _ => Self::Done,
        }
    }

    pub(super) fn of_status(StatusView { runs, holds, .. }: &StatusView) -> Self {
        match (runs.failures.is_empty(), holds.is_empty()) {
            (false, _) => Self::Failed,
            (_, false) => Self::Held,
            _ => Self::failed_if(runs.last_run.is_none()),
        }
    }

    pub(super) fn of_error(error: &Error) -> Self {
        match error {
            Error::Config(_) | Error::Usage(_) => Self::Usage,
            _ if error.is_locked() => Self::Locked,
            _ => Self::Failed,
        }
    }

    pub(super) fn failed_if(failed: bool) -> Self {
        if failed { Self::Failed } else { Self::Done }
    }
}
