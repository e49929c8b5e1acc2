//! A run as log events: one for each change and each fault, with fields to search by.

use std::time::Duration;

use tracing::{error, info, warn};

use crate::plan::{AccountChange, State, UsergroupPlan};
use crate::report::Report;
use crate::status::Standing;
use crate::text::count;

pub(super) fn run(report: &Report, trigger: &str, took: Duration) {
    let (run, plan) = (report.run.as_deref(), &report.plan);
    plan.accounts.iter().for_each(|change| account(run, change));
    plan.usergroups.iter().for_each(|change| usergroup(run, change));
    for hold in &plan.holds {
        let next_steps = Vec::from_iter(hold.next_steps(&report.approval(&hold.id))).join("; ");
        warn!(run, hold = hold.id, "held: {}; `plan` shows it; {next_steps}", hold.reason);
    }
    plan.errors.iter().for_each(|it| error!(run, "{}", it.text));
    plan.notes.iter().for_each(|note| info!(run, "{note}"));
    let duration_ms = took.as_millis() as u64;
    let scope = if report.is_full { "full" } else { "part" };
    info!(run, trigger, scope, duration_ms, "run finished: {}", report.headline());
}

/// For `systemctl status`.
pub(super) fn summary(report: &Report, standing: &Standing) -> String {
    if report.is_full {
        return format!("last run: {}", report.headline());
    }
    let (holds, failures) =
        (count(standing.holds().len(), "hold"), count(standing.runs.failures.len(), "failure"));
    format!(
        "last run, of a part of the site: {}. On the whole site: {holds}, {failures}",
        report.headline()
    )
}

fn usergroup(run: Option<&str>, plan: &UsergroupPlan) {
    let usergroup = plan.name.as_str();
    if let Some((lifecycle, State::Done)) = &plan.lifecycle {
        let action = lifecycle.verb();
        info!(run, usergroup, action, "{action}d the usergroup {usergroup}");
    }
    let kinds = [("add", "added to", &plan.add), ("remove", "removed from", &plan.remove)];
    for (action, what, changes) in kinds {
        for change in changes.iter().filter(|change| change.state == State::Done) {
            let (login, reason) = (change.login.as_str(), &change.reason);
            info!(run, usergroup, login, action, "{login} {what} {usergroup}: {reason}");
        }
    }
    if let Some(cause) = plan.failure() {
        error!(run, usergroup, "{usergroup}: {cause}");
    }
}

fn account(run: Option<&str>, AccountChange { action, change, error, .. }: &AccountChange) {
    let (login, action, reason) = (change.login.as_str(), action.verb(), &change.reason);
    if let Some(cause) = error {
        error!(run, login, action, "cannot {action} the account {login}: {cause}");
    } else if change.state == State::Done {
        info!(run, login, action, "{action}d the account {login}: {reason}");
    }
}
