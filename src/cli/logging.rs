//! Logs, to standard error or straight to journald.

use std::fmt;
use std::io::Write;

use tracing::field::{Field, Value, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::args::LogFormat;
use crate::text::{printable, printable_json};

pub(super) fn start(format: LogFormat, verbose: u8, is_daemon: bool) {
    let level = match verbose {
        0 if !is_daemon => Level::WARN,
        0 | 1 => Level::INFO,
        _ => Level::DEBUG,
    };
    let layer = match (format, journald().filter(|_| format == LogFormat::Auto)) {
        (_, Some(journald)) => Escaped(journald).boxed(),
        (LogFormat::Json, _) => tracing_subscriber::fmt::layer()
            .json()
            .flatten_event(true)
            .with_writer(|| EscapedJson(Stderr))
            .boxed(),
        _ => tracing_subscriber::fmt::layer()
            .event_format(TextFormat { timed: is_daemon })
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

/// Each write is one whole line of JSON.
struct EscapedJson(Stderr);

impl Write for EscapedJson {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        self.0.write_all(printable_json(&String::from_utf8_lossy(line)).as_bytes())?;
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.0.flush()
    }
}

/// Passes each event on with its fields as [`printable`] text. journald stores them as they come.
struct Escaped<L>(L);

impl<S: Subscriber, L: Layer<S>> Layer<S> for Escaped<L> {
    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let fields = event.metadata().fields();
        let mut texts = Texts(vec![None; fields.len()]);
        event.record(&mut texts);
        let values: Vec<Option<&dyn Value>> =
            texts.0.iter().map(|text| text.as_ref().map(|text| text as &dyn Value)).collect();
        self.0.on_event(&Event::new(event.metadata(), &fields.value_set_all(&values)), context);
    }
}

/// The value of each field of an event, in their order.
struct Texts(Vec<Option<String>>);

impl Visit for Texts {
    fn record_str(&mut self, field: &Field, value: &str) {
        if let Some(text) = self.0.get_mut(field.index()) {
            *text = Some(printable(value).into());
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

/// `error: message key=value`, always on one line.
struct TextFormat {
    timed: bool,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for TextFormat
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
