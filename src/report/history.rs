//! The journal, run by run.

use chrono::Local;
use serde::Serialize;

use super::{Detail, FORMAT, Page, Printable, Tone};
use crate::state::{Kind, Outcome, Recorded};

pub(crate) struct History(pub Vec<Recorded>);

impl Printable for History {
    fn text(&self, _: Detail) -> Page {
        let mut page = Page::default();
        if self.0.is_empty() {
            page.line(Tone::Plain, "no changes on record");
        }
        write(&mut page, &self.0);
        page
    }

    fn json(&self) -> impl Serialize {
        serde_json::json!({ "format": FORMAT, "changes": self.0 })
    }
}

pub(super) fn write(page: &mut Page, history: &[Recorded]) {
    for run in history.chunk_by(|a, b| a.run == b.run) {
        let time = run[0].time.with_timezone(&Local).format("%F %T %:z");
        page.put(Tone::Strong, format!("run {}", run[0].run))
            .line(Tone::Plain, format!("  {time}"));
        run.iter().for_each(|recorded| line(page, recorded));
    }
}

fn line(page: &mut Page, Recorded { event, outcome, error, .. }: &Recorded) {
    let usergroup = event.usergroup.as_deref().unwrap_or_default();
    let login = event.login.as_ref().map_or("", |login| login.as_str());
    let (tone, what) = match event.action {
        Kind::Add => (Tone::Good, format!("{usergroup}: + {login}")),
        Kind::Remove => (Tone::Bad, format!("{usergroup}: - {login}")),
        Kind::CreateUsergroup => (Tone::Good, format!("{usergroup}: created")),
        Kind::Link => (Tone::Good, format!("{usergroup}: linked")),
        Kind::SetRoles => (Tone::Good, format!("{usergroup}: given roles")),
        Kind::DeleteUsergroup => (Tone::Bad, format!("{usergroup}: deleted")),
        Kind::CreateAccount => (Tone::Good, format!("account {login}: created")),
        Kind::DisableAccount => (Tone::Bad, format!("account {login}: disabled")),
        Kind::EnableAccount => (Tone::Good, format!("account {login}: enabled")),
    };
    let error = error.as_deref().unwrap_or("no answer was recorded");
    let (tone, mark) = match outcome {
        Outcome::Done => (tone, String::new()),
        Outcome::Failed => (Tone::Faint, format!("  [failed: {error}]")),
        Outcome::Unknown => (Tone::Wary, format!("  [outcome unknown: {error}]")),
    };
    page.put(tone, format!("  {what}"))
        .put(Tone::Plain, format!("   {}", event.reason))
        .line(tone, mark);
}
