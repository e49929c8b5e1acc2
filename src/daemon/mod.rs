//! The service. The schedule, the signals and the watchers only ask for runs, and one worker makes them.

mod audit;
mod fairness;
mod http;
mod log;
mod queue;
mod reload;
mod retry;
mod scheduler;
mod sender;
mod systemd;
mod watchers;
mod worker;

use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::audit::AuditWatch;
use self::http::Listener;
use self::queue::{DueRun, RunQueue};
use self::scheduler::Scheduler;
use self::worker::Worker;
use crate::config::Config;
use crate::error::Error;
use crate::metrics::Metrics;
use crate::sync::Engine;

const LOCK_RETRY: Duration = Duration::from_secs(1);

/// A task that ends with its owner.
struct OwnedTask(tokio::task::JoinHandle<()>);

impl OwnedTask {
    fn spawn(work: impl Future<Output = ()> + 'static) -> Self {
        Self(tokio::task::spawn_local(work))
    }

    /// Returns once all that it held has been dropped.
    async fn end(mut self) {
        self.0.abort();
        _ = (&mut self.0).await;
    }
}

impl Drop for OwnedTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

struct Daemon {
    engine: Engine,
    queue: RunQueue,
    metrics: watch::Sender<Metrics>,
    listener: Listener,
    scheduler: Scheduler,
    audits: AuditWatch,
    worker: Worker,
}

/// Runs until `stop` is cancelled.
pub(crate) async fn serve(config: Config, stop: CancellationToken) -> Result<(), Error> {
    let listen = |kind: SignalKind| signal(kind).map_err(Error::system("listen for signals"));
    let (mut reload, mut run_now) =
        (listen(SignalKind::hangup())?, listen(SignalKind::user_defined1())?);
    let queue = RunQueue::default();
    let mut daemon = Daemon::start(Engine::new(config, stop.clone())?, queue.clone()).await?;
    let _watchdog = OwnedTask::spawn(systemd::keep_watchdog_fed());
    systemd::ready("starting the first run");

    queue.add_routine("start");
    loop {
        tokio::select! {
            biased;
            () = stop.cancelled() => break,
            _ = reload.recv() => stop.run_until_cancelled(daemon.reload()).await.unwrap_or_default(),
            _ = run_now.recv() => queue.add_routine("SIGUSR1"),
            due = queue.next() => {
                daemon.metrics.send_modify(|metrics| metrics.set_run_under_way(true));
                daemon.run(due).await;
                daemon.metrics.send_modify(|metrics| metrics.set_run_under_way(false));
            }
            never = daemon.audits.keep(&daemon.engine) => match never {},
        }
    }
    systemd::stopping();
    tracing::info!("stopped");
    Ok(())
}

impl Daemon {
    async fn start(engine: Engine, queue: RunQueue) -> Result<Self, Error> {
        let metrics = watch::Sender::new(Metrics::default());
        let mut listener = Listener::new(metrics.subscribe());
        listener.move_to(engine.config.daemon.listen).await?;
        Ok(Self {
            listener,
            scheduler: Scheduler::start(engine.config.daemon.schedule(), queue.clone()).await?,
            audits: AuditWatch::new(&engine.config, queue.clone(), metrics.clone()),
            worker: Worker::new(&engine, queue.clone(), metrics.clone()),
            engine,
            queue,
            metrics,
        })
    }

    async fn run(&mut self, due: DueRun) {
        let Self { engine, audits, worker, queue, .. } = self;
        if audits.is_rejected && !due.scope.is_full() {
            // Only the schedule tries a rejected password again, and its run covers this change.
            return;
        }
        engine.stop.run_until_cancelled(audits.mark_start(engine)).await;
        match engine.state.lock(Duration::ZERO).await.map_err(Error::from) {
            Ok(lock) => {
                tokio::select! {
                    biased;
                    () = worker.run(engine, &lock, &due) => {}
                    never = audits.keep(engine) => match never {},
                }
                audits.is_rejected = worker.is_rejected;
            }
            Err(error) if error.is_locked() => {
                systemd::status("waiting for another run to finish");
                tracing::debug!("{error}");
                engine.stop.run_until_cancelled(tokio::time::sleep(LOCK_RETRY)).await;
                queue.add_change(due.reason, due.scope);
            }
            Err(error) => worker.conclude(engine, Err(&error), &due, Instant::now()),
        }
    }
}
