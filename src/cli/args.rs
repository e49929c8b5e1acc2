//! The command line. The comments on these items are the help text and the manual pages.

use std::path::PathBuf;
use std::time::Duration;

use chrono::{DateTime, Local, NaiveDate, NaiveDateTime, TimeDelta, Utc};
use clap::{Args, Parser, Subcommand, ValueEnum};

use super::init::Init;

const EXIT_CODES: &str = "\
Exit codes:
  0   done
  1   something could not be read or written
  2   bad usage or config
  3   `plan --check` found drift
  4   changes are held
  75  another run has the lock
Where several apply: 1, then 4, then 3.";

/// Keeps Foreman usergroups in step with LDAP
#[derive(Debug, Parser)]
#[command(name = "foreman-ldap-sync", version, after_long_help = EXIT_CODES, max_term_width = 100)]
pub(super) struct Cli {
    /// The config file
    #[arg(long, global = true, value_name = "FILE", env = "FOREMAN_LDAP_SYNC_CONFIG", hide_env_values = true,
        default_value = crate::config::DEFAULT_PATH, display_order = 100)]
    pub config: PathBuf,

    /// Show every note; twice, also log every request and search
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = 101)]
    pub verbose: u8,

    /// How to log to standard error
    #[arg(long, global = true, value_name = "FORMAT", default_value = "auto", display_order = 102)]
    pub log_format: LogFormat,

    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Show what would change and why; writes nothing to Foreman
    Plan {
        /// Exit with 3 if anything would change
        #[arg(long)]
        check: bool,
        #[command(flatten)]
        selection: Selection,
        #[command(flatten)]
        output: Output,
    },
    /// Bring the usergroups into step, once
    Sync {
        /// Go ahead with the changes under this hold; may be repeated
        #[arg(long, value_name = "ID")]
        approve: Vec<String>,
        /// Print only what needs attention
        #[arg(short, long)]
        quiet: bool,
        /// Write metrics here, for node_exporter's textfile collector
        #[arg(long, value_name = "FILE")]
        metrics_file: Option<PathBuf>,
        #[command(flatten)]
        wait: Wait,
        #[command(flatten)]
        selection: Selection,
        #[command(flatten)]
        output: Output,
    },
    /// Run as a daemon: once at the start, then on the schedule
    Run,
    /// Show the last run, what is held and what is failing; asks no server
    Status(Output),
    /// Test the whole set-up, and say how to fix each fault
    Check {
        /// Also send a test message to each receiver under [notify]
        #[arg(long)]
        notify: bool,
        #[command(flatten)]
        output: Output,
    },
    /// Set up: write a config from what Foreman already knows, and if asked make our account
    Init(Init),
    /// Say why a person is, or is not, in each usergroup
    Explain {
        /// The person's login
        login: String,
        #[command(flatten)]
        output: Output,
    },
    /// Show what past runs changed
    History {
        #[command(flatten)]
        filter: HistoryFilter,
        #[command(flatten)]
        output: Output,
    },
    /// Take back one run's changes, and hold them
    Undo {
        /// The run's id, as `sync` and `history` print it
        run: String,
        #[command(flatten)]
        wait: Wait,
        #[command(flatten)]
        output: Output,
    },
    /// List the mirrored usergroups whose LDAP group is gone
    Prune {
        /// Delete them
        #[arg(long)]
        yes: bool,
        #[command(flatten)]
        wait: Wait,
        #[command(flatten)]
        output: Output,
    },
}

#[derive(Debug, Args)]
pub(super) struct Selection {
    /// Only this usergroup; may be repeated
    #[arg(long = "usergroup", value_name = "NAME")]
    pub only: Vec<String>,
}

#[derive(Debug, Clone, Copy, Args)]
pub(super) struct Wait {
    /// If another run has the lock, wait for up to so long; `--approve` waits for 5m by default
    #[arg(long = "wait", value_name = "DURATION", value_parser = duration)]
    pub longest: Option<Duration>,
}

#[derive(Debug, Clone, Copy, Args)]
pub(super) struct Output {
    /// How to print the result
    #[arg(long, default_value = "text")]
    pub format: Format,
}

#[derive(Debug, Args)]
pub(super) struct HistoryFilter {
    /// Only changes to this login
    #[arg(long)]
    pub login: Option<String>,
    /// Only changes to this usergroup
    #[arg(long, value_name = "NAME")]
    pub usergroup: Option<String>,
    /// Only from this time on: 2026-03-01, '2026-03-01 14:30', or an age such as 2d
    #[arg(long, value_name = "TIME", value_parser = time)]
    pub since: Option<DateTime<Utc>>,
    /// Only before this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    pub until: Option<DateTime<Utc>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum LogFormat {
    /// journald's own fields under systemd, and otherwise text
    Auto,
    /// One line an event
    Text,
    /// One JSON object an event
    Json,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    humantime::parse_duration(text).map_err(|_| "expected a duration such as 30s or 5m")
}

fn time(text: &str) -> Result<DateTime<Utc>, &'static str> {
    let ago = || {
        Utc::now()
            .checked_sub_signed(TimeDelta::from_std(humantime::parse_duration(text).ok()?).ok()?)
    };
    let local = || {
        let forms = ["%F %T", "%F %R", "%FT%T", "%FT%R"]
            .map(|form| NaiveDateTime::parse_from_str(text, form).ok());
        let wall = forms
            .into_iter()
            .flatten()
            .next()
            .or_else(|| text.parse::<NaiveDate>().ok().map(NaiveDateTime::from))?;
        Some(wall.and_local_timezone(Local).earliest()?.to_utc())
    };
    text.parse()
        .ok()
        .or_else(local)
        .or_else(ago)
        .ok_or("expected 2026-03-01, '2026-03-01 14:30', or an age such as 2d")
}
