//! The service: one worker that runs when woken, so that runs can never overlap.

mod audit_watch;
mod http;
mod log;
mod retry;
mod scheduler;
mod systemd;
mod watchers;

use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use self::audit_watch::AuditWatch;
use self::retry::Retry;
use self::scheduler::Scheduler;
use self::watchers::Watchers;
use crate::config::Config;
use crate::error::Error;
use crate::foreman;
use crate::metrics::Metrics;
use crate::model::Scope;
use crate::sync::{Engine, Job};

const LOCK_RETRY: Duration = Duration::from_secs(1);

/// Asks for a run, and says why. Requests that come while one is waiting merge with it.
#[derive(Clone)]
struct Waker(mpsc::Sender<String>);

impl Waker {
    fn wake(&self, reason: impl Into<String>) {
        _ = self.0.try_send(reason.into());
    }
}

/// A task that ends with its owner.
struct Task(tokio::task::JoinHandle<()>);

impl Task {
    fn spawn(work: impl Future<Output = ()> + 'static) -> Self {
        Self(tokio::task::spawn_local(work))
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
    listener: Option<Task>,
    scheduler: Scheduler,
    watchers: Watchers,
    audits: AuditWatch,
    retry: Retry,
}

/// Runs until `stop` is cancelled.
pub(crate) async fn serve(config: Config, stop: CancellationToken) -> Result<(), Error> {
    let listen = |kind: SignalKind| signal(kind).map_err(Error::system("listen for signals"));
    let (mut reload, mut run_now) =
        (listen(SignalKind::hangup())?, listen(SignalKind::user_defined1())?);
    let (sender, mut requests) = mpsc::channel(1);
    let mut daemon = Daemon::start(config, stop.clone(), Waker(sender)).await?;
    let _watchdog = Task::spawn(systemd::keep_watchdog_fed());
    systemd::ready("starting the first run");

    daemon.waker.wake("start");
    loop {
        tokio::select! {
            biased;
            () = stop.cancelled() => break,
            _ = reload.recv() => stop.run_until_cancelled(daemon.reload()).await.unwrap_or_default(),
            _ = run_now.recv() => daemon.waker.wake("SIGUSR1"),
            Some(reason) = requests.recv() => daemon.run(&reason).await,
            () = daemon.audits.tick() => daemon.poll_audits().await,
        }
    }
    systemd::stopping();
    tracing::info!("stopped");
    Ok(())
}

impl Daemon {
    async fn start(config: Config, stop: CancellationToken, waker: Waker) -> Result<Self, Error> {
        let metrics = watch::Sender::new(Metrics::default());
        Ok(Self {
            listener: config
                .daemon
                .listen
                .map(|address| http::listen(address, metrics.subscribe()))
                .transpose()?,
            scheduler: Scheduler::start(config.daemon.schedule(), waker.clone()).await?,
            watchers: Watchers::default(),
            audits: AuditWatch::new(&config),
            retry: Retry::default(),
            engine: Engine::new(config, stop.clone())?,
            stop,
            waker,
            metrics,
        })
    }

    async fn run(&mut self, reason: &str) {
        let period = self.engine.config.daemon.watch.map(|period| period.0);
        let job = if period.is_some() {
            Job::Watched { scope: Scope::Full, give_way: CancellationToken::new() }
        } else {
            Job::Sync { only: Vec::new(), approve: Vec::new() }
        };
        self.retry.call_off();
        self.stop.run_until_cancelled(self.audits.mark_start(&self.engine)).await;
        systemd::status(&format!("running ({reason})"));
        let started = Instant::now();
        let result = self.engine.run(&job).await;
        match &result {
            Err(Error::Stopped) => return,
            Err(error) if error.is_locked() => {
                systemd::status("waiting for another run to finish");
                tracing::debug!("{error}");
                self.stop.run_until_cancelled(tokio::time::sleep(LOCK_RETRY)).await;
                return self.waker.wake(reason);
            }
            _ => {}
        }
        let outcome = result.as_ref().map(|(report, _)| report);
        self.metrics.send_modify(|metrics| metrics.record(outcome.ok(), started.elapsed()));
        self.audits.note_run(outcome.err());
        if let Some(period) = period {
            self.retry.note_run(outcome, period, &self.waker);
        }
        match result {
            Ok((report, observed)) => {
                log::run(&report, reason, started.elapsed());
                systemd::status(&format!("last run: {}", report.headline()));
                self.watchers.update(observed.asked, period, &self.waker);
            }
            Err(error) => {
                tracing::error!(trigger = reason, "run failed: {error}");
                systemd::status(&format!("last run failed: {error}"));
            }
        }
    }

    async fn poll_audits(&mut self) {
        if let Some(Some(reason)) =
            self.stop.run_until_cancelled(self.audits.poll(&self.engine)).await
        {
            self.waker.wake(reason);
        }
        self.metrics.send_modify(|metrics| metrics.set_login_fights(self.audits.fights()));
    }

    async fn reload(&mut self) {
        systemd::reloading();
        match self.try_reload().await {
            Ok(()) => {
                tracing::info!("config reloaded");
                systemd::ready("config reloaded");
                self.waker.wake("reload");
            }
            Err(error) => {
                tracing::error!("keeping the old config: {error}");
                systemd::ready(&format!("keeping the old config: {error}"));
            }
        }
    }

    /// Everything that can fail comes before anything is replaced.
    async fn try_reload(&mut self) -> Result<(), Error> {
        let engine = Engine::new(Config::load(&self.engine.config.path)?, self.stop.clone())?;
        let config = &engine.config;
        match engine.foreman.sources_for(config).await {
            Ok(sources) => {
                config.check_source_names(sources.iter().map(|source| source.name.as_str()))?
            }
            Err(error @ (foreman::Error::Login { .. } | foreman::Error::Tls { .. })) => {
                return Err(error.into());
            }
            // Foreman being down says nothing against the config.
            Err(_) => {}
        }
        if config.daemon.listen != self.engine.config.daemon.listen {
            self.listener = config
                .daemon
                .listen
                .map(|address| http::listen(address, self.metrics.subscribe()))
                .transpose()?;
        }
        self.scheduler.set(config.daemon.schedule());
        self.audits = AuditWatch::new(config);
        self.watchers = Watchers::default();
        self.engine = engine;
        Ok(())
    }
}
