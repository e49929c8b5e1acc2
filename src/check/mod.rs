//! `check`: tests the whole set-up, and says how to fix each fault. It writes nothing to Foreman.

mod directories;
mod foreman;
mod host;
mod links;
mod notifications;
mod obstacles;
mod refresh_task;
mod service_user;
mod units;

use serde::Serialize;

pub(crate) use self::directories::LOGIN_PASSES_HOLDS;
pub(crate) use self::obstacles::{Obstacle, obstacles, remedy};
use crate::report::{Detail, FORMAT, Page, Printable, Tone};
use crate::sync::Engine;

const GOOD_LINKS_SHOWN: usize = 10;

#[derive(Default)]
pub(crate) struct Checkup(Vec<Test>);

#[derive(Serialize)]
struct Test {
    status: Verdict,
    name: String,
    /// For a warning or a failure, the cause and how to fix it.
    detail: String,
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
        self.0.push(Test {
            status,
            name: name.into(),
            detail: detail.to_string(),
            is_good_link: false,
        });
    }

    fn add_good_link(&mut self, name: String, detail: String) {
        self.0.push(Test { status: Verdict::Ok, name, detail, is_good_link: true });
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

impl Printable for Checkup {
    fn text(&self, detail: Detail) -> Page {
        let mut page = Page::default();
        let good_links = self.0.iter().filter(|test| test.is_good_link).count();
        let (shows_links, mut has_counted) =
            (good_links <= GOOD_LINKS_SHOWN || detail == Detail::Verbose, false);
        for Test { status, name, detail, is_good_link } in &self.0 {
            if *is_good_link && !shows_links {
                if !std::mem::replace(&mut has_counted, true) {
                    page.put(Tone::Good, "ok    ")
                        .line(Tone::Plain, format!("{good_links} links; --verbose lists them"));
                }
                continue;
            }
            let (tone, word) = match status {
                Verdict::Ok => (Tone::Good, "ok    "),
                Verdict::Warn => (Tone::Wary, "warn  "),
                Verdict::Fail => (Tone::Bad, "FAIL  "),
            };
            page.put(tone, word).line(
                Tone::Plain,
                if detail.is_empty() { name.clone() } else { format!("{name}: {detail}") },
            );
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
