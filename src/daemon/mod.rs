//! The service: one worker that runs when woken, so that runs can never overlap.

mod audit_rows;
mod audit_watch;
mod courier;
mod http;
mod log;
mod reload;
mod retry;
mod scheduler;
mod systemd;
mod waker;
mod watchers;

use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::audit_watch::AuditWatch;
use self::courier::Courier;
use self::http::Listener;
use self::retry::{Ending, NextTry, Retry};
use self::scheduler::Scheduler;
use self::waker::{Due, Waker};
use self::watchers::Watchers;
use crate::config::Config;
use crate::error::Error;
use crate::metrics::Metrics;
use crate::model::{Scope, Targets};
use crate::report::Report;
use crate::sync::{Engine, Job, Observed};

const LOCK_RETRY: Duration = Duration::from_secs(1);

/// A task that ends with its owner.
struct Task(tokio::task::JoinHandle<()>);

impl Task {
    fn spawn(work: impl Future<Output = ()> + 'static) -> Self {
        Self(tokio::task::spawn_local(work))
    }

    /// Returns once all that it held has been dropped.
    async fn end(mut self) {
        self.0.abort();
        _ = (&mut self.0).await;
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

struct Daemon {
    engine: Engine,
    stop: CancellationToken,
    waker: Waker,
    metrics: watch::Sender<Metrics>,
    listener: Listener,
    scheduler: Scheduler,
    watchers: Watchers,
    audits: AuditWatch,
    courier: Courier,
    retry: Retry,
    retry_timer: Option<Task>,
}

/// Runs until `stop` is cancelled.
pub(crate) async fn serve(config: Config, stop: CancellationToken) -> Result<(), Error> {
    let listen = |kind: SignalKind| signal(kind).map_err(Error::system("listen for signals"));
    let (mut reload, mut run_now) =
        (listen(SignalKind::hangup())?, listen(SignalKind::user_defined1())?);
    let waker = Waker::default();
    let mut daemon = Daemon::start(config, stop.clone(), waker.clone()).await?;
    let _watchdog = Task::spawn(systemd::keep_watchdog_fed());
    systemd::ready("starting the first run");

    waker.wake("start");
    loop {
        tokio::select! {
            biased;
            () = stop.cancelled() => break,
            _ = reload.recv() => stop.run_until_cancelled(daemon.reload()).await.unwrap_or_default(),
            _ = run_now.recv() => waker.wake("SIGUSR1"),
            (due, give_way) = waker.next() => {
                daemon.metrics.send_modify(|metrics| metrics.set_run_under_way(true));
                daemon.run(due, give_way).await;
                daemon.metrics.send_modify(|metrics| metrics.set_run_under_way(false));
            }
            never = watch_foreman(&mut daemon.audits, &daemon.engine, &waker, &daemon.metrics) => match never {},
        }
    }
    systemd::stopping();
    tracing::info!("stopped");
    Ok(())
}

async fn watch_foreman(
    audits: &mut AuditWatch,
    engine: &Engine,
    waker: &Waker,
    metrics: &watch::Sender<Metrics>,
) -> std::convert::Infallible {
    audits
        .keep(engine, waker, |fights| {
            metrics.send_modify(|metrics| metrics.note_audit_poll(fights))
        })
        .await
}

impl Daemon {
    async fn start(config: Config, stop: CancellationToken, waker: Waker) -> Result<Self, Error> {
        let (engine, metrics) =
            (Engine::new(config, stop.clone())?, watch::Sender::new(Metrics::default()));
        let mut listener = Listener::new(metrics.subscribe());
        listener.move_to(engine.config.daemon.listen).await?;
        Ok(Self {
            listener,
            scheduler: Scheduler::start(engine.config.daemon.schedule(), waker.clone()).await?,
            watchers: Watchers::default(),
            audits: AuditWatch::new(&engine.config),
            courier: Courier::start(&engine, metrics.clone()),
            retry: Retry::default(),
            retry_timer: None,
            engine,
            stop,
            waker,
            metrics,
        })
    }

    async fn run(&mut self, Due { reason, scope }: Due, give_way: CancellationToken) {
        if self.audits.is_rejected && !scope.is_full() {
            // Only the schedule tries a rejected password again, and its run covers this change.
            return;
        }
        let job = match self.engine.config.daemon.watch {
            Some(_) => Job::Watched {
                scope: scope.clone(),
                give_way,
                is_first_run: self.watchers.is_empty() && scope.is_full(),
            },
            None => Job::Sync { only: Vec::new(), approve: Vec::new() },
        };
        if scope.is_full() {
            self.retry_timer = None;
        }
        self.stop.run_until_cancelled(self.audits.mark_start(&self.engine, &self.waker)).await;
        systemd::status(&format!("running ({reason})"));
        let started = Instant::now();
        let result = tokio::select! {
            biased;
            result = self.engine.run(&job) => result,
            never = watch_foreman(&mut self.audits, &self.engine, &self.waker, &self.metrics) => match never {},
        };
        match result {
            Err(Error::Stopped) => {}
            Err(error) if error.is_locked() => {
                systemd::status("waiting for another run to finish");
                tracing::debug!("{error}");
                self.stop.run_until_cancelled(tokio::time::sleep(LOCK_RETRY)).await;
                self.waker.signal(reason, scope);
            }
            result => self.conclude(result, &reason, started.elapsed()),
        }
    }

    fn conclude(
        &mut self,
        result: Result<(Report, Observed), Error>,
        reason: &str,
        took: Duration,
    ) {
        let (outcome, status) = (result.as_ref().map(|(report, _)| report), self.engine.status());
        self.metrics.send_modify(|metrics| metrics.record(outcome.ok(), &status, took));
        self.courier.ring();
        self.audits.note_run(outcome.err());
        match outcome {
            Ok(report) => {
                log::run(report, reason, took);
                systemd::status(&log::summary(report, &status));
            }
            Err(error) => {
                tracing::error!(trigger = reason, "run failed: {error}");
                systemd::status(&format!("last run failed: {error}"));
            }
        }

        let Some(period) = self.engine.config.daemon.watch.map(|period| period.0) else { return };
        self.plan_retry(Ending::of(outcome), period);
        let Ok((report, observed)) = result else { return };
        if report.is_full {
            self.watchers.after_full_run(observed.asked, period, &self.waker, &self.metrics);
        } else {
            self.watchers.after_part(observed.asked, &self.waker);
        }
        if !report.plan.deferred.is_empty() {
            let rest = Targets { usergroups: report.plan.deferred, ..Targets::default() };
            self.waker.signal("the rest of a long write", Scope::Only(rest));
        }
    }

    fn plan_retry(&mut self, ending: Ending, period: Duration) {
        match self.retry.after(ending) {
            NextTry::Unchanged => {}
            NextTry::None => self.retry_timer = None,
            NextTry::After { periods } => {
                let waker = self.waker.clone();
                self.retry_timer = Some(Task::spawn(async move {
                    tokio::time::sleep(period.saturating_mul(periods)).await;
                    waker.wake("the last run failed");
                }));
            }
        }
    }
}
