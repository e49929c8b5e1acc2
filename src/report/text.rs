//! A report as a diff.

use std::collections::BTreeSet;

use super::{Detail, Page, Report, Tone};
use crate::plan::{
    AccountAction, AccountChange, Change, Lifecycle, ShownHold, State, Status, UsergroupPlan,
};
use crate::text::count;

const NOTES_SHOWN: usize = 5;
const MAX_LOGIN_COLUMN: usize = 32;

pub(super) fn render(report: &Report, detail: Detail) -> Page {
    let plan = &report.plan;
    let mut text = ReportText {
        report,
        detail,
        page: Page::default(),
        notes_left_out: 0,
        holds_shown: BTreeSet::new(),
    };
    plan.usergroups.iter().for_each(|usergroup| text.usergroup(usergroup));
    text.accounts(&plan.accounts);
    for hold in plan.holds.iter().filter(|hold| !text.holds_shown.contains(hold.id.as_str())) {
        text.page.gap();
        text.page.line(Tone::Wary, format!("HELD: {}", hold.reason));
        next_steps(&mut text.page, report, hold);
    }
    for error in &plan.errors {
        text.page.put(Tone::Bad, "FAILED: ").line(Tone::Plain, &error.text);
    }
    if detail == Detail::Quiet && text.page.is_empty() {
        return text.page;
    }
    for note in &plan.notes {
        text.page.line(Tone::Plain, format!("note: {note}"));
    }
    text.summary();
    text.page
}

fn next_steps(page: &mut Page, report: &Report, hold: &ShownHold) {
    for line in hold.next_steps(&report.approval(&hold.id)) {
        page.line(Tone::Wary, format!("  {line}"));
    }
}

struct ReportText<'a> {
    report: &'a Report,
    detail: Detail,
    page: Page,
    notes_left_out: usize,
    /// The holds that were dealt with under their one usergroup.
    holds_shown: BTreeSet<&'a str>,
}

impl<'a> ReportText<'a> {
    fn usergroup(&mut self, usergroup: &'a UsergroupPlan) {
        let is_shown = match usergroup.status() {
            Status::Failed | Status::Held => true,
            Status::Changed => self.detail != Detail::Quiet,
            Status::InStep => self.detail == Detail::Verbose && !usergroup.notes.is_empty(),
        };
        if !is_shown {
            self.notes_left_out += usergroup.notes.len();
            return;
        }
        let holds: Vec<&'a ShownHold> =
            self.report.plan.holds.iter().filter(|hold| usergroup.is_under(hold)).collect();
        self.heading(usergroup, &holds);
        // A mark on each line is needed only where the heading does not speak for all of them.
        let is_mixed = usergroup.changes().any(|change| change.state.hold().is_none());
        let width = login_column(usergroup.changes());
        for (sign, tone, changes) in
            [("+", Tone::Good, &usergroup.add), ("-", Tone::Bad, &usergroup.remove)]
        {
            changes.iter().for_each(|change| self.change(sign, tone, change, width, is_mixed));
        }
        if let Some(error) = usergroup.failure() {
            self.page.line(Tone::Bad, format!("  {error}"));
        }
        let shown = if self.detail == Detail::Verbose { usize::MAX } else { NOTES_SHOWN };
        self.notes_left_out += usergroup.notes.len().saturating_sub(shown);
        usergroup
            .notes
            .iter()
            .take(shown)
            .for_each(|note| self.page.line(Tone::Faint, format!("  note: {note}")));
        let plan = &self.report.plan;
        let is_its_own = |hold: &&ShownHold| {
            let on_accounts =
                plan.accounts.iter().any(|account| account.change.state.hold() == Some(&hold.id));
            !on_accounts
                && plan.usergroups.iter().filter(|other| other.is_under(hold)).nth(1).is_none()
        };
        for hold in holds.into_iter().filter(is_its_own) {
            next_steps(&mut self.page, self.report, hold);
            self.holds_shown.insert(&hold.id);
        }
    }

    fn heading(&mut self, usergroup: &UsergroupPlan, holds: &[&ShownHold]) {
        let links: Vec<String> = usergroup.links.iter().map(ToString::to_string).collect();
        self.page
            .put(Tone::Strong, &usergroup.name)
            .put(Tone::Plain, format!("  ({})", links.join(", ")));
        if usergroup.admin {
            self.page.put(Tone::Wary, "  admin");
        }
        match &usergroup.lifecycle {
            Some((Lifecycle::Create(setup), _)) => {
                let roles: Vec<&str> = setup.roles.iter().map(|(name, _)| name.as_str()).collect();
                let roles = if roles.is_empty() {
                    "no roles".into()
                } else {
                    format!("the roles {}", roles.join(", "))
                };
                self.page.put(Tone::Good, format!("  NEW, with {roles}"));
            }
            Some((Lifecycle::Delete, _)) => _ = self.page.put(Tone::Bad, "  DELETE"),
            None => {}
        }
        for hold in holds {
            self.page.put(Tone::Wary, format!("  HELD: {}", hold.reason));
        }
        let has_failed = usergroup.status() == Status::Failed;
        self.page.line(Tone::Bad, if has_failed { "  FAILED" } else { "" });
    }

    fn change(&mut self, sign: &str, tone: Tone, change: &Change, width: usize, mark_held: bool) {
        let (tone, mark) = match change.state {
            State::Held(_) => (Tone::Wary, if mark_held { "  [held]" } else { "" }),
            State::Planned | State::Approved if self.report.run.is_some() => {
                (Tone::Faint, "  [not done]")
            }
            _ => (tone, ""),
        };
        self.page.put(tone, format!("  {sign} {:width$}", change.login));
        self.page.put(Tone::Plain, format!("   {}", change.reason)).line(tone, mark);
    }

    fn accounts(&mut self, accounts: &[AccountChange]) {
        let needs_attention = |account: &&AccountChange| {
            account.error.is_some() || account.change.state.hold().is_some()
        };
        let shown: Vec<&AccountChange> = accounts
            .iter()
            .filter(|account| self.detail != Detail::Quiet || needs_attention(account))
            .collect();
        if !shown.is_empty() {
            self.page.line(Tone::Strong, "accounts");
        }
        let width = login_column(shown.iter().map(|account| &account.change));
        for account in shown {
            let tone =
                if account.action == AccountAction::Disable { Tone::Bad } else { Tone::Good };
            self.change(
                &format!("{:7}", account.action.verb()),
                tone,
                &account.change,
                width,
                true,
            );
            account
                .notes
                .iter()
                .for_each(|note| self.page.line(Tone::Faint, format!("    note: {note}")));
            account
                .error
                .iter()
                .for_each(|error| self.page.line(Tone::Bad, format!("    {error}")));
        }
    }

    fn summary(&mut self) {
        let summary = self.report.summary();
        self.page.gap();
        self.page.line(Tone::Strong, self.report.headline());
        if let waiting @ 1.. = summary.without_account.saturating_sub(summary.create_accounts) {
            self.page.line(
                Tone::Faint,
                format!("{} of linked groups without a Foreman account", count(waiting, "member")),
            );
        }
        if summary.ignored > 0 {
            let accounts = count(summary.ignored, "account");
            self.page.line(
                Tone::Faint,
                format!("{accounts} left alone: of another realm, or under `ignore`"),
            );
        }
        if self.notes_left_out > 0 {
            self.page.line(
                Tone::Faint,
                format!(
                    "{} on skipped members not shown; --verbose shows all",
                    count(self.notes_left_out, "note")
                ),
            );
        }
        let wrote = summary.add + summary.remove > 0 || summary.others().next().is_some();
        match &self.report.run {
            Some(run) if wrote => self.page.line(Tone::Faint, format!("run {run}")),
            None if summary.delete_usergroups > 0 => {
                self.page.line(Tone::Wary, "to go ahead: foreman-ldap-sync prune --yes")
            }
            _ => {}
        }
    }
}

fn login_column<'a>(changes: impl Iterator<Item = &'a Change>) -> usize {
    changes
        .map(|change| change.login.as_str().chars().count())
        .max()
        .unwrap_or(0)
        .min(MAX_LOGIN_COLUMN)
}
