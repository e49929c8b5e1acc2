//! The command line: it parses the arguments, runs one command, and gives its exit code.

mod args;
mod commands;
mod exit;
#[cfg(test)]
mod generated;
mod init;
mod logging;
mod output;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

use self::args::{Cli, Command};
use self::commands::dispatch;
use self::exit::Exit;
use crate::error::Error;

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
