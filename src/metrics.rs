//! Prometheus metrics, for `/metrics` and for node_exporter's textfile collector alike.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::time::Duration;

use crate::report::Report;
use crate::state::{Access, replace};
use crate::text::printable;

const PREFIX: &str = "foreman_ldap_sync_";

/// These names are public. One that ends in `_total` is a counter.
const METRICS: [(&str, &str); 13] = [
    ("last_attempt_timestamp_seconds", "When the last run ended."),
    ("last_success_timestamp_seconds", "When the last run without a failure ended; 0 if none has."),
    ("last_run_success", "Whether the last run read and wrote everything."),
    ("last_run_duration_seconds", "How long the last run took."),
    ("runs_total", "Runs."),
    ("failed_runs_total", "Runs in which something could not be read or written."),
    ("additions_total", "Members added to usergroups."),
    ("removals_total", "Members removed from usergroups."),
    ("held_removals", "Removals that wait for approval."),
    ("holds", "Holds of every kind that wait for approval."),
    ("source_up", "Whether the last run could read every linked group of this source."),
    ("source_failures_total", "Runs that could not read every linked group of this source."),
    ("login_fights", "Users whose usergroups Foreman keeps rewriting at login."),
];

/// Values by series: a name without the prefix, and its labels.
#[derive(Debug, Default)]
pub(crate) struct Metrics(BTreeMap<String, f64>);

impl Metrics {
    /// Carries on from the file that an earlier one-shot run wrote, if there is one.
    pub(crate) fn resume(path: &Path) -> Self {
        let text = crate::config::read_text(path).unwrap_or_default();
        let samples = text.lines().filter_map(|line| line.strip_prefix(PREFIX)?.rsplit_once(' '));
        Self(
            samples
                .filter_map(|(series, value)| Some((series.to_owned(), value.parse().ok()?)))
                .collect(),
        )
    }

    pub(crate) fn write(&self, path: &Path) -> std::io::Result<()> {
        replace(path, self.to_string().as_bytes(), Access::Everyone)
    }

    /// `report` is `None` for a run that did not get as far as a plan.
    pub(crate) fn record(&mut self, report: Option<&Report>, took: Duration) {
        let now = chrono::Utc::now().timestamp() as f64;
        let succeeded = report.is_some_and(|report| !report.has_failures());
        let summary = report.map(Report::summary).unwrap_or_default();
        self.set("last_attempt_timestamp_seconds", now);
        let last_success = self.0.entry("last_success_timestamp_seconds".into()).or_default();
        if succeeded {
            *last_success = now;
        }
        self.set("last_run_success", succeeded.into());
        self.set("last_run_duration_seconds", took.as_secs_f64());
        self.add("runs_total", 1);
        self.add("failed_runs_total", (!succeeded).into());
        self.add("additions_total", summary.add);
        self.add("removals_total", summary.remove);

        let Some(report) = report else { return };
        self.set("held_removals", summary.held_removals as f64);
        self.set("holds", report.plan.holds.len() as f64);
        self.0.retain(|series, _| !series.starts_with("source_up{"));
        for (name, &is_up) in &report.sources {
            let label = printable(name).replace('\\', r"\\").replace('"', "\\\"");
            self.set(&format!("source_up{{source=\"{label}\"}}"), is_up.into());
            self.add(&format!("source_failures_total{{source=\"{label}\"}}"), (!is_up).into());
        }
    }

    pub(crate) fn set_login_fights(&mut self, users: usize) {
        self.set("login_fights", users as f64);
    }

    pub(crate) fn last_run_succeeded(&self) -> Option<bool> {
        self.0.get("last_run_success").map(|&value| value > 0.0)
    }

    fn set(&mut self, series: &str, value: f64) {
        self.0.insert(series.into(), value);
    }

    fn add(&mut self, series: &str, count: usize) {
        *self.0.entry(series.into()).or_default() += count as f64;
    }
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, help) in METRICS {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            writeln!(f, "# HELP {PREFIX}{name} {help}\n# TYPE {PREFIX}{name} {kind}")?;
            for (series, value) in
                self.0.iter().filter(|(series, _)| series.split('{').next() == Some(name))
            {
                writeln!(f, "{PREFIX}{series} {value}")?;
            }
        }
        Ok(())
    }
}
