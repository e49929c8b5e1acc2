//! What each command does.

use std::path::Path;
use std::time::Instant;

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
use crate::notify::{self, Channel};
use crate::report::{Detail, History, Report};
use crate::state::{Recorded, StateDir};
use crate::status::StatusView;
use crate::sync::{Engine, Job};
use crate::{daemon, progress};

pub(super) async fn dispatch(
    Cli { config: path, verbose, command, .. }: Cli,
) -> Result<Exit, Error> {
    let detail = if verbose > 0 { Detail::Verbose } else { Detail::Normal };
    // A command that only reads may die of a signal. One that writes finishes its write first.
    let reader = || Engine::new(Config::load(&path)?, CancellationToken::new());
    let writer = || Engine::new(Config::load(&path)?, stop_on_signal()?);
    match command {
        Command::Plan { check, selection, output } => {
            let report = report(&reader()?, Job::Plan { only: selection.only }).await?;
            let exit = conclude(&report, output, detail)?;
            Ok(if exit == Exit::Done && check && report.has_drift() { Exit::Drift } else { exit })
        }
        Command::Sync { approve, quiet, metrics_file, selection, output } => {
            let job = Job::Sync { only: selection.only, approve };
            sync(
                &writer()?,
                job,
                metrics_file.as_deref(),
                output,
                if quiet { Detail::Quiet } else { detail },
            )
            .await
        }
        Command::Status(output) => {
            let view = StatusView::read(&StateDir::new(&Config::state_dir_of(&path)?))?;
            print(&view, output, detail).map(|()| Exit::of_status(&view.status))
        }
        Command::Undo { run, output } => {
            conclude(&report(&writer()?, Job::Undo(run)).await?, output, detail)
        }
        Command::Prune { yes, output } => {
            conclude(&report(&writer()?, Job::Prune { delete: yes }).await?, output, detail)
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

async fn report(engine: &Engine, job: Job) -> Result<Report, Error> {
    Ok(progress::during(engine.run(&job)).await?.0)
}

impl HistoryFilter {
    fn keeps(&self, Recorded { time, event, .. }: &Recorded) -> bool {
        self.login.as_deref().is_none_or(|login| event.login == Some(Login::from(login)))
            && (self.usergroup.is_none() || event.usergroup == self.usergroup)
            && self.since.is_none_or(|since| *time >= since)
            && self.until.is_none_or(|until| *time < until)
    }
}

async fn sync(
    engine: &Engine,
    job: Job,
    metrics_file: Option<&Path>,
    output: Output,
    detail: Detail,
) -> Result<Exit, Error> {
    let started = Instant::now();
    let result = match report(engine, job).await {
        // The run that has the lock speaks for this one.
        Err(error) if error.is_locked() => return Err(error),
        result => result,
    };
    let mut metrics = metrics_file.map(Metrics::resume).unwrap_or_default();
    metrics.record(result.as_ref().ok(), &engine.status(), started.elapsed());
    let exit = result.and_then(|report| conclude(&report, output, detail));

    let failures = notify::deliver(&Channel::all(&engine.config.notify), &engine.state).await;
    metrics.add_notification_failures(failures);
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
    let exit = Exit::of_report(report);
    if detail != Detail::Quiet || exit != Exit::Done {
        print(report, output, detail)?;
    }
    Ok(exit)
}
