//! Logs, to standard error or straight to journald.

use std::fmt;
use std::io::Write;

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::args::LogFormat;
use crate::text::printable;

pub(super) fn start(format: LogFormat, verbose: u8, is_daemon: bool) {
    let level = match verbose {
        0 if !is_daemon => Level::WARN,
        0 | 1 => Level::INFO,
        _ => Level::DEBUG,
    };
    let layer = match (format, journald().filter(|_| format == LogFormat::Auto)) {
        (_, Some(journald)) => journald.boxed(),
        (LogFormat::Json, _) => tracing_subscriber::fmt::layer()
            .json()
            .flatten_event(true)
            .with_writer(|| Stderr)
            .boxed(),
        _ => tracing_subscriber::fmt::layer()
            .event_format(Line { timed: is_daemon })
            .with_writer(|| Stderr)
            .boxed(),
    };
    // Only our own events: other crates make no promise to keep secrets out of theirs.
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    if tracing_subscriber::registry().with(layer.with_filter(ours)).try_init().is_ok() {
        quieten_caught_panics();
    }
}

/// systemd names the stream that it has connected, so that a redirected one can be told from it.
fn journald() -> Option<tracing_journald::Layer> {
    let stderr = rustix::fs::fstat(std::io::stderr()).ok()?;
    std::env::var("JOURNAL_STREAM")
        .ok()
        .filter(|stream| *stream == format!("{}:{}", stderr.st_dev, stderr.st_ino))?;
    let priorities = PriorityMappings {
        info: Priority::Informational,
        debug: Priority::Debug,
        ..PriorityMappings::new()
    };
    Some(tracing_journald::layer().ok()?.with_field_prefix(None).with_priority_mappings(priorities))
}

/// ldap3's panics on malformed replies are caught, and reported as the failed reads that they are.
fn quieten_caught_panics() {
    let default = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.location().is_some_and(|at| at.file().contains("/ldap3")) {
            tracing::debug!("{panic}");
        } else {
            default(panic);
        }
    }));
}

struct Stderr;

impl Write for Stderr {
    /// A closed standard error is nothing that could be logged.
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        _ = crate::progress::aside(|| std::io::stderr().write_all(line));
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// `error: message key=value`, always on one line.
struct Line {
    timed: bool,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Line
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let (mut message, mut fields) = (String::new(), String::new());
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| match field.name() {
            "message" => message = format!("{value:?}"),
            name => fields += &format!(" {name}={value:?}"),
        });
        if self.timed {
            write!(out, "{} ", chrono::Local::now().format("%FT%T%:z"))?;
        }
        let level = event.metadata().level().as_str().to_lowercase();
        writeln!(out, "{level}: {}{}", printable(&message), printable(&fields))
    }
}
