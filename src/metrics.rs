//! Prometheus metrics, for `/metrics` and for node_exporter's textfile collector alike.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::time::Duration;

use crate::plan::Listed;
use crate::report::Report;
use crate::state::{Access, replace};
use crate::status::Standing;
use crate::text::printable;

const PREFIX: &str = "foreman_ldap_sync_";

macro_rules! metrics {
    ($($metric:ident = $name:literal: $help:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        enum Metric {
            $($metric),*
        }

        /// These names are public. One that ends in `_total` is a counter.
        const METRICS: &[(Metric, &str, &str)] = &[$((Metric::$metric, $name, $help)),*];
    };
}

metrics! {
    LastAttempt = "last_attempt_timestamp_seconds": "When the last run ended.",
    LastSuccess = "last_success_timestamp_seconds": "When the last run after which nothing was failing ended; 0 if none has.",
    LastRunSuccess = "last_run_success": "Whether nothing was failing after the last run.",
    LastRunDuration = "last_run_duration_seconds": "How long the last run took.",
    RunUnderWay = "run_under_way": "Whether the service is in a run now.",
    Runs = "runs_total": "Runs.",
    FailedRuns = "failed_runs_total": "Runs in which something could not be read or written.",
    Additions = "additions_total": "Members added to usergroups.",
    Removals = "removals_total": "Members removed from usergroups.",
    HeldRemovals = "held_removals": "Removals that wait for approval.",
    Holds = "holds": "Holds of every kind that wait for approval.",
    OldestHold = "oldest_hold_timestamp_seconds": "When the oldest hold began; 0 if there is none.",
    SourceUp = "source_up": "Whether every linked group of this source could be read.",
    SourceFailures = "source_failures_total": "Runs that could not read every linked group of this source.",
    LoginFights = "login_fights": "Users whose usergroups Foreman keeps rewriting at login.",
    AuditPolls = "audit_polls_total": "Times that watch has asked Foreman for changes.",
    SourcePolls = "source_polls_total": "Times that watch has asked this source for changes.",
    NotificationFailures = "notification_failures_total": "Tries to send a notification that failed.",
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Series {
    metric: Metric,
    /// The label's value, escaped.
    source: Option<String>,
}

impl From<Metric> for Series {
    fn from(metric: Metric) -> Self {
        Self { metric, source: None }
    }
}

impl Series {
    fn of_source(metric: Metric, name: &str) -> Self {
        Self { metric, source: Some(printable(name).replace('\\', r"\\").replace('"', "\\\"")) }
    }

    fn parse(text: &str) -> Option<Self> {
        let (name, source) = match text.split_once("{source=\"") {
            Some((name, label)) => (name, Some(label.strip_suffix("\"}")?.to_owned())),
            None => (text, None),
        };
        METRICS.iter().find(|(_, own, _)| *own == name).map(|&(metric, ..)| Self { metric, source })
    }
}

#[derive(Debug, Default)]
pub(crate) struct Metrics(BTreeMap<Series, f64>);

impl Metrics {
    /// Carries on from the file that an earlier one-shot run wrote, if there is one.
    pub(crate) fn resume(path: &Path) -> Self {
        let text = crate::config::read_text(path).unwrap_or_default();
        let samples = text.lines().filter_map(|line| line.strip_prefix(PREFIX)?.rsplit_once(' '));
        Self(
            samples
                .filter_map(|(series, value)| Some((Series::parse(series)?, value.parse().ok()?)))
                .collect(),
        )
    }

    pub(crate) fn write(&self, path: &Path) -> std::io::Result<()> {
        replace(path, self.to_string().as_bytes(), Access::Everyone)
    }

    /// `report` is `None` for a run that did not get as far as a plan. `standing` knows what is held or
    /// failing outside a run over a part of the site.
    pub(crate) fn record(&mut self, report: Option<&Report>, standing: &Standing, took: Duration) {
        let now = chrono::Utc::now().timestamp() as f64;
        let has_failed = report.is_none_or(Report::has_failures);
        let is_sound = !has_failed
            && (report.is_some_and(|report| report.is_full) || standing.runs.failures.is_empty());
        let summary = report.map(Report::summary).unwrap_or_default();
        self.set(Metric::LastAttempt, now);
        self.add(Metric::LastSuccess, 0);
        if is_sound {
            self.set(Metric::LastSuccess, now);
        }
        self.set(Metric::LastRunSuccess, is_sound.into());
        self.set(Metric::LastRunDuration, took.as_secs_f64());
        self.add(Metric::Runs, 1);
        self.add(Metric::FailedRuns, has_failed.into());
        self.add(Metric::Additions, summary.add);
        self.add(Metric::Removals, summary.remove);
        self.add(Metric::NotificationFailures, 0);
        let holds = standing.holds();
        self.set(Metric::Holds, holds.len() as f64);
        self.set(Metric::HeldRemovals, holds.iter().map(Listed::removals).sum::<usize>() as f64);
        let oldest = holds.first().map_or(0, |hold| hold.shown.since.timestamp());
        self.set(Metric::OldestHold, oldest as f64);

        let Some(report) = report else { return };
        if report.is_full {
            self.0.retain(|series, _| series.metric != Metric::SourceUp);
        }
        for (name, &is_up) in &report.sources {
            let up = self.0.entry(Series::of_source(Metric::SourceUp, name)).or_insert(1.0);
            if !is_up || is_sound {
                *up = is_up.into();
            }
            self.add(Series::of_source(Metric::SourceFailures, name), (!is_up).into());
        }
    }

    pub(crate) fn set_run_under_way(&mut self, is_running: bool) {
        self.set(Metric::RunUnderWay, is_running.into());
    }

    pub(crate) fn note_audit_poll(&mut self, login_fights: usize) {
        self.add(Metric::AuditPolls, 1);
        self.set(Metric::LoginFights, login_fights as f64);
    }

    pub(crate) fn note_source_poll(&mut self, name: &str) {
        self.add(Series::of_source(Metric::SourcePolls, name), 1);
    }

    pub(crate) fn add_notification_failures(&mut self, count: usize) {
        self.add(Metric::NotificationFailures, count);
    }

    /// `None` before the first run has ended.
    pub(crate) fn is_sound(&self) -> Option<bool> {
        self.0.get(&Metric::LastRunSuccess.into()).map(|&value| value > 0.0)
    }

    fn set(&mut self, metric: Metric, value: f64) {
        self.0.insert(metric.into(), value);
    }

    fn add(&mut self, series: impl Into<Series>, count: usize) {
        *self.0.entry(series.into()).or_default() += count as f64;
    }
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (metric, name, help) in METRICS {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            writeln!(f, "# HELP {PREFIX}{name} {help}\n# TYPE {PREFIX}{name} {kind}")?;
            for (series, value) in self.0.iter().filter(|(series, _)| series.metric == *metric) {
                match &series.source {
                    Some(source) => writeln!(f, "{PREFIX}{name}{{source=\"{source}\"}} {value}")?,
                    None => writeln!(f, "{PREFIX}{name} {value}")?,
                }
            }
        }
        Ok(())
    }
}
