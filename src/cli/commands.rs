//! What each command does.

use std::path::Path;
use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::args::{Cli, Command, HistoryFilter, Output};
use super::exit::Exit;
use super::init;
use super::output::print;
use crate::check::Checkup;
use crate::config::Config;
use crate::error::Error;
use crate::metrics::Metrics;
use crate::model::Login;
use crate::notify::{self, Sender};
use crate::report::{Detail, History, Report};
use crate::state::{Recorded, StateDir};
use crate::status::StatusView;
use crate::sync::Engine;
use crate::{daemon, progress};

/// A person who approves should not have to try again because the service is in a run.
const WAIT_TO_APPROVE: Duration = Duration::from_secs(5 * 60);

pub(super) async fn dispatch(
    Cli { config: path, verbose, command, .. }: Cli,
) -> Result<Exit, Error> {
    let detail = if verbose > 0 { Detail::Verbose } else { Detail::Normal };
    // A signal ends a command that only reads at once. One that writes finishes its write first.
    let reader = || Engine::new(Config::load(&path)?, CancellationToken::new());
    let writer = || {
        let engine = Engine::new(Config::load(&path)?, stop_on_signal()?)?;
        let sender = Sender::start(&engine.config, &engine.state);
        Ok::<_, Error>((engine, sender))
    };
    match command {
        Command::Plan { check, selection, output } => {
            let (report, _) = progress::during(reader()?.plan(&selection.only)).await?;
            let exit = conclude(&report, output, detail)?;
            Ok(if exit == Exit::Done && check && report.has_drift() { Exit::Drift } else { exit })
        }
        Command::Sync { approve, quiet, metrics_file, wait, selection, output } => {
            let wait = wait.longest.or((!approve.is_empty()).then_some(WAIT_TO_APPROVE));
            let ((engine, sender), started) = (writer()?, Instant::now());
            let run = engine.sync(&selection.only, &approve, wait.unwrap_or_default());
            let (result, detail) =
                (progress::during(run).await, if quiet { Detail::Quiet } else { detail });
            let print = |report: Report| conclude(&report, output, detail);
            after_sync(
                (&engine, &sender),
                result,
                started.elapsed(),
                metrics_file.as_deref(),
                print,
            )
            .await
        }
        Command::Status(output) => {
            let state = StateDir::new(&Config::state_dir_of(&path)?);
            let view =
                StatusView::read(&state, &Config::identity_of(&path), notify::faults(&state)?)?;
            print(&view, output, detail).map(|()| Exit::of_status(&view))
        }
        Command::Undo { run, wait, output } => {
            let (engine, sender) = writer()?;
            let report =
                progress::during(engine.undo(&run, wait.longest.unwrap_or_default())).await?;
            let exit = conclude(&report, output, detail);
            sender.deliver().await;
            exit
        }
        Command::Prune { yes: false, output, .. } => {
            let report = progress::during(reader()?.prune(false, Duration::ZERO)).await?;
            conclude(&report, output, detail)
        }
        Command::Prune { yes: true, wait, output } => {
            let (engine, sender) = writer()?;
            let report =
                progress::during(engine.prune(true, wait.longest.unwrap_or_default())).await?;
            let exit = conclude(&report, output, detail);
            sender.deliver().await;
            exit
        }
        Command::Run => {
            daemon::serve(Config::load(&path)?, stop_on_signal()?).await.map(|()| Exit::Done)
        }
        Command::Check { notify, output } => {
            let checkup = progress::during(Checkup::run(&reader()?, notify)).await;
            print(&checkup, output, detail).map(|()| Exit::failed_if(checkup.has_failures()))
        }
        Command::Explain { login, output } => {
            let explanation =
                progress::during(reader()?.explain(Login::from(login.as_str()))).await?;
            print(&explanation, output, detail).map(|()| Exit::failed_if(!explanation.complete))
        }
        Command::History { filter, output } => {
            let history = StateDir::new(&Config::state_dir_of(&path)?)
                .history(|recorded| filter.keeps(recorded))?;
            print(&History(history), output, detail).map(|()| Exit::Done)
        }
        Command::Init(options) => init::run(&path, options).await,
    }
}

impl HistoryFilter {
    fn keeps(&self, Recorded { time, event, .. }: &Recorded) -> bool {
        self.login.as_deref().is_none_or(|login| event.login == Some(Login::from(login)))
            && (self.usergroup.is_none() || event.usergroup == self.usergroup)
            && self.since.is_none_or(|since| *time >= since)
            && self.until.is_none_or(|until| *time < until)
    }
}

/// Prints the report, sends the notifications, and writes the metrics.
async fn after_sync(
    (engine, sender): (&Engine, &Sender),
    result: Result<Report, Error>,
    took: Duration,
    metrics_file: Option<&Path>,
    print: impl FnOnce(Report) -> Result<Exit, Error>,
) -> Result<Exit, Error> {
    let result = match result {
        // The run that has the lock sends the messages and writes the metrics.
        Err(error) if error.is_locked() => return Err(error),
        result => result,
    };
    let mut metrics = metrics_file.map(Metrics::resume).unwrap_or_default();
    metrics.record(result.as_ref().ok(), &engine.standing(), took);
    let exit = result.and_then(print);

    metrics.add_notification_failures(sender.deliver().await);
    let written = metrics_file.map(|file| {
        metrics.write(file).map_err(Error::system(format!("write {}", file.display())))
    });
    exit.and_then(|exit| written.transpose().map(|_| exit))
}

fn stop_on_signal() -> Result<CancellationToken, Error> {
    let stop = CancellationToken::new();
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut signal, stop) =
            (signal(kind).map_err(Error::system("listen for signals"))?, stop.clone());
        tokio::spawn(async move {
            signal.recv().await;
            tracing::info!("stopping, once any write that is under way has ended");
            stop.cancel();
        });
    }
    Ok(stop)
}

fn conclude(report: &Report, output: Output, detail: Detail) -> Result<Exit, Error> {
    // After a signal, the caller must not take the run for complete.
    let was_stopped = report.run.is_some() && report.plan.unwritten() > 0;
    let exit = if was_stopped { Exit::Failed } else { Exit::of_report(report) };
    if detail != Detail::Quiet || exit != Exit::Done {
        print(report, output, detail)?;
    }
    Ok(exit)
}
