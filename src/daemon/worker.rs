//! Makes the runs that are due, so that no leaver waits for long work.
//!
//! A long write ends its run after a step, and a later run does the rest. A long read goes on in
//! the background while small runs follow the changes. Only one run writes at any time.

use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::queue::{DueRun, RunQueue};
use super::retry::{Ending, Retries};
use super::sender::BackgroundSender;
use super::watchers::Watchers;
use super::{fairness, log, systemd};
use crate::error::Error;
use crate::metrics::Metrics;
use crate::model::Scope;
use crate::plan::Plan;
use crate::report::Report;
use crate::state::Lock;
use crate::sync::{Engine, Observed, Options, Planned, Purpose, Run, Session};

/// A long read pauses for small runs for so long in all. After that it goes on beside them, so that
/// it ends however busy the site is.
const MAX_PAUSE: Duration = Duration::from_secs(60);

pub(super) struct Worker {
    queue: RunQueue,
    metrics: watch::Sender<Metrics>,
    watchers: Watchers,
    sender: BackgroundSender,
    retries: Retries,
    /// From the last login, if that worked.
    session: Option<Session>,
    /// No full run has read the admin tree since it may have changed.
    doubts_admin_tree: bool,
    /// Foreman has rejected our password in the last run.
    pub is_rejected: bool,
}

/// A run that has made its writes.
struct FinishedRun {
    report: Report,
    observed: Observed,
}

/// What has happened during a long read.
#[derive(Default)]
struct Meanwhile {
    /// What each small run has read, and its plan as it was carried out.
    runs: Vec<(Observed, Plan)>,
    /// The changes for which a part of the site was not enough.
    postponed: Vec<DueRun>,
}

impl Worker {
    pub(super) fn new(engine: &Engine, queue: RunQueue, metrics: watch::Sender<Metrics>) -> Self {
        Self {
            watchers: Watchers::new(queue.clone(), metrics.clone()),
            sender: BackgroundSender::start(engine, metrics.clone()),
            retries: Retries::new(queue.clone()),
            session: None,
            doubts_admin_tree: true,
            is_rejected: false,
            queue,
            metrics,
        }
    }

    pub(super) async fn run(&mut self, engine: &Engine, lock: &Lock, due: &DueRun) {
        let started = Instant::now();
        systemd::status(&format!("running ({})", due.reason));
        let result = match self.run_part(engine, lock, &due.scope).await.transpose() {
            Some(result) => result,
            None => self.run_site(engine, lock).await,
        };
        let outcome = result.as_ref().map(|written| &written.report);
        engine.record(lock, outcome);
        self.conclude(engine, outcome, due, started);
    }

    /// `None` if the whole site must be read.
    async fn run_part(
        &mut self,
        engine: &Engine,
        lock: &Lock,
        scope: &Scope,
    ) -> Result<Option<FinishedRun>, Error> {
        let (Scope::Only(targets), Some(session)) = (scope, self.session.clone()) else {
            return Ok(None);
        };
        let trusts_admin_tree = !self.doubts_admin_tree && !self.queue.doubts_admin_tree();
        let options = Options { trusts_admin_tree, ..options(engine) };
        let mut run = Run::new(engine, Some(lock), session, options)?;
        let Some(planned) = run.plan_part(targets).await? else { return Ok(None) };
        self.watchers.after_part(&planned.observed);
        self.write(engine, lock, run, planned).await.map(Some)
    }

    async fn run_site(&mut self, engine: &Engine, lock: &Lock) -> Result<FinishedRun, Error> {
        self.doubts_admin_tree |= self.queue.note_full_run();
        self.retries.note_full_run();
        self.session = None;
        let mut session = engine.log_in().await?;
        self.session = Some(session.clone());

        // Until the watchers have started, no change is seen to which the read could give way.
        let (pause, gives_way) = (watch::Sender::new(false), !self.watchers.is_empty());
        if gives_way {
            session.foreman =
                session.foreman.in_background(pause.subscribe(), session.me.is_admin());
        }
        let mut run = Run::new(engine, Some(lock), session, options(engine))?;
        if self.doubts_admin_tree && options(engine).is_watched {
            run.forget_admin_tree();
        }
        let mut planned = if gives_way {
            self.plan_site_beside_small_runs(engine, lock, &mut run, &pause).await?
        } else {
            run.plan_site().await?
        };
        self.doubts_admin_tree = false;
        if let Some(period) = engine.config.daemon.watch {
            self.watchers.after_full_run(&mut planned.observed, period.0);
        }
        self.write(engine, lock, run, planned).await
    }

    async fn plan_site_beside_small_runs(
        &mut self,
        engine: &Engine,
        lock: &Lock,
        run: &mut Run<'_>,
        pause: &watch::Sender<bool>,
    ) -> Result<Planned, Error> {
        let read_has_ended = CancellationToken::new();
        let read = async {
            let _signal_on_return = read_has_ended.drop_guard_ref();
            run.plan_site().await
        };
        let (planned, Meanwhile { runs, postponed }) =
            tokio::join!(read, self.follow_changes(engine, lock, pause, &read_has_ended));
        postponed.into_iter().for_each(|due| self.queue.add_change(due.reason, due.scope));
        if runs.is_empty() {
            return planned;
        }
        let mut observed = planned?.observed;
        runs.into_iter().for_each(|(newer, plan)| observed.take_in(newer, &plan));
        run.plan_again(observed).await
    }

    /// Makes a small run for each change that comes before `end`.
    async fn follow_changes(
        &mut self,
        engine: &Engine,
        lock: &Lock,
        pause: &watch::Sender<bool>,
        end: &CancellationToken,
    ) -> Meanwhile {
        let (mut meanwhile, mut paused_for) = (Meanwhile::default(), Duration::ZERO);
        while let Some(due) = end.run_until_cancelled(self.queue.next_change()).await {
            let started = Instant::now();
            pause.send_replace(paused_for < MAX_PAUSE);
            let result = self.run_part(engine, lock, &due.scope).await;
            pause.send_replace(false);
            paused_for += started.elapsed();

            let Some(result) = result.transpose() else {
                meanwhile.postponed.push(due);
                continue;
            };
            let outcome = result.as_ref().map(|written| &written.report);
            engine.record(lock, outcome);
            self.conclude(engine, outcome, &due, started);
            meanwhile.runs.extend(result.map(|written| (written.observed, written.report.plan)));
        }
        meanwhile
    }

    /// Writes for as long as that is fair, and asks for another run for the rest.
    async fn write(
        &mut self,
        engine: &Engine,
        lock: &Lock,
        mut run: Run<'_>,
        Planned { mut plan, observed }: Planned,
    ) -> Result<FinishedRun, Error> {
        let is_watched = options(engine).is_watched;
        let budget = if is_watched { fairness::TURN } else { engine.config.foreman.timeout / 2 };
        let mut writer =
            run.start_writing(lock, Purpose::Sync, &observed, &mut plan, budget).await?;
        let at_first = writer.left();
        let mut left = at_first;
        while !(left.is_nothing()
            || is_watched && fairness::should_end(at_first, left, self.queue.has_a_change()))
        {
            left = writer.write_next(&mut plan).await;
        }
        for (usergroup, until) in writer.blocked(&plan) {
            self.retries.when_unblocked(usergroup, until, is_watched);
        }
        if !left.is_nothing() {
            self.queue.add_leftover(fairness::leftover(&plan));
        }
        Ok(FinishedRun { report: run.finish(writer, plan, &observed), observed })
    }

    /// Counts, tells and logs how a run has ended.
    pub(super) fn conclude(
        &mut self,
        engine: &Engine,
        outcome: Result<&Report, &Error>,
        DueRun { reason, .. }: &DueRun,
        started: Instant,
    ) {
        if matches!(outcome, Err(Error::Stopped)) {
            return;
        }
        let (standing, took) = (engine.standing(), started.elapsed());
        self.metrics.send_modify(|metrics| metrics.record(outcome.ok(), &standing, took));
        self.sender.wake();
        match outcome {
            Ok(report) => {
                log::run(report, reason, took);
                systemd::status(&log::summary(report, &standing));
            }
            Err(error) => {
                tracing::error!(trigger = reason, "run failed: {error}");
                systemd::status(&format!("last run failed: {error}"));
            }
        }
        self.is_rejected = outcome.is_err_and(Error::is_rejected_login);
        if let Some(period) = engine.config.daemon.watch {
            self.retries.after(Ending::of(outcome), period.0);
        }
    }
}

fn options(engine: &Engine) -> Options<'static> {
    Options { is_watched: engine.config.daemon.watch.is_some(), ..Options::default() }
}
