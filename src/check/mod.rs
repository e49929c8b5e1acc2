//! `check`: tests the whole set-up, and says how to fix each fault. It writes nothing to Foreman.

mod directories;
mod external;
mod foreman;
mod forms;
mod host;
mod links;
mod notifications;
mod obstacles;
mod people;
mod refresh_task;
mod service_user;
mod units;

use serde::Serialize;

pub(crate) use self::directories::LOGIN_PASSES_HOLDS;
pub(crate) use self::external::ProposedTable;
pub(crate) use self::forms::Names;
pub(crate) use self::obstacles::{Obstacle, obstacles, remedy};
use crate::report::{Detail, FORMAT, Page, Printable, Tone};
use crate::sync::Engine;

const GOOD_LINKS_SHOWN: usize = 10;
const LINES_SHOWN: usize = 20;
/// How many names stand for a longer list, within a line.
const EXAMPLES: usize = 3;

#[derive(Default)]
pub(crate) struct Checkup(Vec<Finding>);

#[derive(Serialize)]
struct Finding {
    status: Verdict,
    name: String,
    /// For a warning or a failure, the cause and how to fix it.
    detail: String,
    /// The people or links that it is about, or lines to paste into the config.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    lines: Vec<String>,
    /// There is one such test for each link, so the text shows only their number if they are many.
    #[serde(skip)]
    is_good_link: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    Warn,
    Fail,
}

impl Checkup {
    pub(crate) async fn run(engine: &Engine, sends_a_test: bool) -> Self {
        let mut checkup = Self::default();
        if foreman::check(engine, &mut checkup).await {
            directories::check(engine, &mut checkup).await;
        }
        host::check(engine, &mut checkup);
        notifications::check(&engine.config, sends_a_test, &mut checkup).await;
        checkup
    }

    pub(crate) fn has_failures(&self) -> bool {
        self.count(Verdict::Fail) > 0
    }

    fn count(&self, verdict: Verdict) -> usize {
        self.0.iter().filter(|test| test.status == verdict).count()
    }

    fn add(&mut self, status: Verdict, name: impl Into<String>, detail: impl ToString) {
        self.add_list(status, name, detail, Vec::new());
    }

    fn add_list(
        &mut self,
        status: Verdict,
        name: impl Into<String>,
        detail: impl ToString,
        lines: Vec<String>,
    ) {
        let (name, detail) = (name.into(), detail.to_string());
        self.0.push(Finding { status, name, detail, lines, is_good_link: false });
    }

    fn add_good_link(&mut self, name: String, detail: String) {
        let lines = Vec::new();
        self.0.push(Finding { status: Verdict::Ok, name, detail, lines, is_good_link: true });
    }

    /// Passes or fails by `result`, and hands on its value.
    fn test<T>(&mut self, name: impl Into<String>, result: Result<T, impl ToString>) -> Option<T> {
        match &result {
            Ok(_) => self.add(Verdict::Ok, name, ""),
            Err(fault) => self.add(Verdict::Fail, name, fault.to_string()),
        }
        result.ok()
    }

    /// Passes, unless there is something to warn of.
    fn advise(&mut self, name: impl Into<String>, warning: Option<String>) {
        self.add(
            if warning.is_some() { Verdict::Warn } else { Verdict::Ok },
            name,
            warning.unwrap_or_default(),
        );
    }
}

impl Finding {
    fn print(&self, page: &mut Page, is_verbose: bool) {
        let Self { status, name, detail, lines, .. } = self;
        let (tone, word) = match status {
            Verdict::Ok => (Tone::Good, "ok    "),
            Verdict::Warn => (Tone::Wary, "warn  "),
            Verdict::Fail => (Tone::Bad, "FAIL  "),
        };
        let separator = if detail.is_empty() { "" } else { ": " };
        page.put(tone, word).line(Tone::Plain, format!("{name}{separator}{detail}"));
        let shown = if is_verbose { lines.len() } else { lines.len().min(LINES_SHOWN) };
        let more = format!("and {} more; --verbose lists them", lines.len() - shown);
        for line in lines.iter().take(shown).chain((shown < lines.len()).then_some(&more)) {
            page.line(Tone::Plain, format!("        {line}"));
        }
    }
}

impl Printable for Checkup {
    fn text(&self, detail: Detail) -> Page {
        let (mut page, is_verbose) = (Page::default(), detail == Detail::Verbose);
        let good_links = self.0.iter().filter(|test| test.is_good_link).count();
        let first_good_link = self.0.iter().position(|test| test.is_good_link);
        for (index, test) in self.0.iter().enumerate() {
            if !test.is_good_link || good_links <= GOOD_LINKS_SHOWN || is_verbose {
                test.print(&mut page, is_verbose);
            } else if Some(index) == first_good_link {
                page.put(Tone::Good, "ok    ")
                    .line(Tone::Plain, format!("{good_links} links; --verbose lists them"));
            }
        }
        page.gap();
        let [ok, warn, fail] =
            [Verdict::Ok, Verdict::Warn, Verdict::Fail].map(|verdict| self.count(verdict));
        page.line(
            Tone::Strong,
            format!(
                "{ok} ok, {}, {}",
                crate::text::count(warn, "warning"),
                crate::text::count(fail, "failure")
            ),
        );
        page
    }

    fn json(&self) -> impl Serialize {
        serde_json::json!({ "format": FORMAT, "ok": !self.has_failures(), "checks": self.0 })
    }
}
