//! Compares a `console` block of the manual with what the program prints, or rewrites it.

use std::fs;
use std::sync::Mutex;

use regex_lite::{Captures, Regex};

use super::path_of;
use crate::prelude::*;

/// The line that stands above a block. The block's name follows.
pub const MARKER: &str = "<!-- transcript: ";
pub const FENCE: &str = "```console\n";

/// Text that differs from run to run, and what the manual shows in its place.
const EXAMPLES: [(&str, &str); 9] = [
    (r"\d{4}-\d\d-\d\dT[\d:]+Z", "2026-12-21T09:30:00Z"),
    (r#""age_seconds": \d+"#, r#""age_seconds": 21"#),
    (r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", "2026-12-21 09:30:00"),
    (r"\([\da-z ]+ ago\)", "(21s ago)"),
    (r"http://127[\d.]+:\d+(/foreman)?", "https://foreman.example.com"),
    (r"://127[\d.]+:\d+", "://ldap.example.com"),
    (r"127[\d.]+:\d+", "ldap.example.com"),
    (r"\bdc=test\b", "dc=com"),
    (r"\baccount \d+\b", "account 14"),
];
const RUN_IDS: (&str, &[&str]) = (
    r"\b\d{8}-\d{6}-[\da-f]{4}\b",
    &["20261221-093000-8320", "20261221-093500-bae0", "20261221-094000-51c7"],
);
const HOLD_IDS: (&str, &[&str]) =
    (r"\b[\da-f]{12}\b", &["6c0168822967", "d41f07b9a3e5", "2b95ce70f418"]);

/// The commands of one block, and their output.
#[must_use = "end it with `is_shown_in`"]
pub struct Transcript<'a> {
    site: &'a Site,
    commands: Vec<String>,
}

impl<'a> Transcript<'a> {
    pub fn of(site: &'a Site) -> Self {
        Self { site, commands: Vec::new() }
    }

    /// Runs a command, which must exit with `code`.
    #[track_caller]
    pub fn run(self, args: &str, code: i32) -> Self {
        let output = self.site.run(args).exits(code).all();
        self.with(args, &output)
    }

    /// Adds a command that the test has run itself.
    pub fn with(mut self, args: &str, output: &str) -> Self {
        self.commands.push(format!("$ sudo foreman-ldap-sync {args}\n{}\n", output.trim_end()));
        self
    }

    /// Fails unless `page` has this text in the block `name`. `UPDATE_GENERATED=1` writes it there.
    #[track_caller]
    pub fn is_shown_in(&self, page: &str, name: &str) {
        // Several tests may rewrite one page.
        static PAGES: Mutex<()> = Mutex::new(());
        let _turn = PAGES.lock().unwrap_or_else(|poisoned| poisoned.into_inner());

        let (text, printed) = (fs::read_to_string(path_of(page)).unwrap(), self.for_the_manual());
        let opening = format!("{MARKER}{name} -->\n{FENCE}");
        let Some((before, rest)) = text.split_once(&opening) else {
            panic!("{page} has no block that begins with\n{opening}");
        };
        let (shown, after) = rest.split_once("```").expect("the block has no end");
        if std::env::var_os("UPDATE_GENERATED").is_some() {
            fs::write(path_of(page), format!("{before}{opening}{printed}```{after}")).unwrap();
        } else {
            assert!(
                shown == printed,
                "`{name}` in {page} is stale; run this test with UPDATE_GENERATED=1.\n\
                 The page shows:\n{shown}\nThe program prints:\n{printed}"
            );
        }
    }

    fn for_the_manual(&self) -> String {
        let mut text = self.commands.join("\n");
        for (name, usual) in
            [("state", "/var/lib/foreman-ldap-sync"), ("", "/etc/foreman-ldap-sync/")]
        {
            text = text.replace(self.site.path(name).to_str().unwrap(), usual);
        }
        for (pattern, example) in EXAMPLES {
            text = Regex::new(pattern).unwrap().replace_all(&text, example).into_owned();
        }
        [RUN_IDS, HOLD_IDS].into_iter().fold(text, with_example_ids)
    }
}

/// Equal ids stay equal, and different ids stay different.
fn with_example_ids(text: String, (pattern, examples): (&str, &[&'static str])) -> String {
    let (mut unused, mut given) = (examples.iter(), std::collections::BTreeMap::new());
    let example_for = |id: &Captures| {
        *given.entry(id[0].to_owned()).or_insert_with(|| *unused.next().expect("too many ids"))
    };
    Regex::new(pattern).unwrap().replace_all(&text, example_for).into_owned()
}
