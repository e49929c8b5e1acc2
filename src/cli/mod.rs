//! The edge: arguments in, one result and one exit code out.

mod args;
#[cfg(test)]
mod generated;
mod init;
mod logging;

use std::ffi::OsString;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use self::args::{Cli, Command, Format, HistoryFilter, Output};
use crate::check::Checkup;
use crate::config::Config;
use crate::daemon::{self, Metrics};
use crate::error::Error;
use crate::model::Login;
use crate::progress;
use crate::report::{Detail, Explanation, History, Printable, Report};
use crate::state::Recorded;
use crate::sync::{Engine, Job};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    Drift = 3,
    Held = 4,
    /// `EX_TEMPFAIL` of sysexits.h.
    Locked = 75,
}

impl Exit {
    fn of_report(report: &Report) -> Self {
        match (report.has_failures(), report.plan.holds.is_empty()) {
            (true, _) => Self::Failed,
            (_, false) => Self::Held,
            _ => Self::Done,
        }
    }

    fn of_error(error: &Error) -> Self {
        match error {
            Error::Config(_) | Error::Usage(_) => Self::Usage,
            _ if error.is_locked() => Self::Locked,
            _ => Self::Failed,
        }
    }

    fn failed_if(failed: bool) -> Self {
        if failed { Self::Failed } else { Self::Done }
    }
}

/// Runs the `foreman-ldap-sync` command. The first argument is the program's name.
///
/// It sets up logging and signal handling for the whole process, and starts a runtime of its own.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
    let cli = match Cli::try_parse_from(args.into_iter().map(Into::<OsString>::into)) {
        Ok(cli) => cli,
        Err(error) => {
            _ = error.print();
            return ExitCode::from(if error.use_stderr() { Exit::Usage } else { Exit::Done } as u8);
        }
    };
    logging::start(cli.log_format, cli.verbose, matches!(cli.command, Command::Run));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let result = runtime.map_err(Error::system("start")).and_then(|runtime| {
        let result = tokio::task::LocalSet::new().block_on(&runtime, Box::pin(dispatch(cli)));
        // A name look-up that hangs must not keep the process from ending.
        runtime.shutdown_background();
        result
    });
    let exit = result.unwrap_or_else(|error| {
        tracing::error!("{error}");
        Exit::of_error(&error)
    });
    ExitCode::from(exit as u8)
}

async fn dispatch(Cli { config: path, verbose, command, .. }: Cli) -> Result<Exit, Error> {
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
            let (engine, started) = (writer()?, Instant::now());
            let result = report(&engine, Job::Sync { only: selection.only, approve }).await;
            let measured =
                metrics_file.map_or(Ok(()), |file| write_metrics(&file, &result, started));
            let exit = conclude(&result?, output, if quiet { Detail::Quiet } else { detail })?;
            measured.map(|()| exit)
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
        Command::Check(output) => {
            let checkup = progress::during(Checkup::run(&reader()?)).await;
            print(&checkup, output, detail).map(|()| Exit::failed_if(checkup.has_failures()))
        }
        Command::Explain { login, output } => {
            let explanation =
                progress::during(explain(&reader()?, Login::from(login.as_str()))).await?;
            print(&explanation, output, detail).map(|()| Exit::failed_if(!explanation.complete))
        }
        Command::History { filter, output } => {
            let history = reader()?.state.history(|recorded| filter.keeps(recorded))?;
            print(&History(history), output, detail).map(|()| Exit::Done)
        }
        Command::Init(options) => {
            write_out(&init::init(&path, options).await?.to_string()).map(|()| Exit::Done)
        }
    }
}

async fn report(engine: &Engine, job: Job) -> Result<Report, Error> {
    Ok(progress::during(engine.run(&job)).await?.0)
}

async fn explain(engine: &Engine, login: Login) -> Result<Explanation, Error> {
    let (report, survey) = engine.run(&Job::Explain(login.clone())).await?;
    let user = engine.foreman.user_by_login(&login).await?;
    let changes = engine.state.history(|recorded| recorded.event.login.as_ref() == Some(&login))?;
    Ok(Explanation::new(&login, user.as_ref(), &report, &survey, changes))
}

impl HistoryFilter {
    fn keeps(&self, Recorded { time, event, .. }: &Recorded) -> bool {
        self.login.as_deref().is_none_or(|login| event.login == Some(Login::from(login)))
            && (self.usergroup.is_none() || event.usergroup == self.usergroup)
            && self.since.is_none_or(|since| *time >= since)
            && self.until.is_none_or(|until| *time < until)
    }
}

fn write_metrics(
    file: &Path,
    result: &Result<Report, Error>,
    started: Instant,
) -> Result<(), Error> {
    // The run that has the lock speaks for this one.
    if result.as_ref().is_err_and(Error::is_locked) {
        return Ok(());
    }
    let mut metrics = Metrics::resume(file);
    metrics.record(result.as_ref().ok(), started.elapsed());
    metrics.write(file).map_err(Error::system(format!("write {}", file.display())))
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

fn print(result: &impl Printable, output: Output, detail: Detail) -> Result<(), Error> {
    write_out(&match output.format {
        Format::Text => result.text(detail).to_string(),
        Format::Json => {
            let json = serde_json::to_string_pretty(&result.json())
                .map_err(|error| Error::system("print JSON")(error.into()))?;
            crate::text::printable_json(&json) + "\n"
        }
    })
}

/// Colours only a terminal, and honours `NO_COLOR`. A reader that has had enough is no fault.
fn write_out(text: &str) -> Result<(), Error> {
    match anstream::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::system("print the result")(error))
        }
        _ => Ok(()),
    }
}
