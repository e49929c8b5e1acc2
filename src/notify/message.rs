//! One notification, and its text for a chat and for a mail.

use serde::{Deserialize, Serialize};

use crate::plan::{ShownHold, approve_all_command};
use crate::text::printable;

pub(super) const MAX_LINES: usize = 25;
/// Mattermost takes about 16,000 characters in one post.
const MAX_LINE_CHARS: usize = 500;
/// A character with no width. It keeps a chat or a mail program from seeing a pattern.
const BREAK: char = '\u{200b}';

/// These names are public.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MessageKind {
    Held,
    Failed,
    Recovered,
    Admin,
    Changed,
    Test,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Message {
    pub event: MessageKind,
    pub run: Option<String>,
    /// Never holds a name from Foreman or the directory.
    pub title: String,
    pub lines: Vec<String>,
    pub holds: Vec<ShownHold>,
}

impl Message {
    pub(super) fn new(
        event: MessageKind,
        title: impl Into<String>,
        lines: impl IntoIterator<Item = String>,
    ) -> Self {
        let mut all = lines.into_iter();
        let shown = all.by_ref().take(MAX_LINES);
        let mut lines: Vec<String> =
            shown.map(|line| line.chars().take(MAX_LINE_CHARS).collect()).collect();
        if let more @ 1.. = all.count() {
            lines.push(format!("and {more} more"));
        }
        Self { event, run: None, title: title.into(), lines, holds: Vec::new() }
    }

    pub(super) fn test() -> Self {
        Self::new(MessageKind::Test, "This is a test of the notifications", [])
    }

    /// For a receiver that has refused this message.
    pub(super) fn title_only(&self) -> Self {
        let line = "the details were refused; `foreman-ldap-sync status` and `history` have them";
        Self { lines: vec![line.into()], holds: Vec::new(), ..self.clone() }
    }

    fn subject(&self, foreman: &str) -> String {
        format!("foreman-ldap-sync for {foreman}: {}", self.title)
    }

    /// A command has no name from Foreman or the directory, and must stay as it is.
    fn body(&self) -> String {
        let lines = self.lines.iter().map(|line| without_links(&printable(line)));
        let next_steps = self.holds.iter().flat_map(|hold| hold.next_steps(&hold.approve));
        let run = self.run.iter().map(|run| format!("run {run}"));
        lines.chain(next_steps).chain(run).map(|line| line + "\n").collect()
    }

    /// The names go into a code block, where Slack and Mattermost format nothing.
    pub(super) fn chat_text(&self, foreman: &str) -> String {
        let body = self.body().replace('`', "'").replace('&', "&amp;").replace('<', "&lt;");
        let subject = self.subject(foreman);
        if body.is_empty() { subject } else { format!("{subject}\n```\n{body}```") }
    }
}

/// The subject and the text of one mail with all of these messages.
pub(super) fn mail_text(messages: &[Message], foreman: &str) -> (String, String) {
    let mut subject = messages.first().map(|first| first.subject(foreman)).unwrap_or_default();
    if let more @ 1.. = messages.len().saturating_sub(1) {
        subject += &format!(" (and {more} more)");
    }
    let parts = messages.iter().map(|message| format!("{}.\n\n{}", message.title, message.body()));
    let holds: Vec<ShownHold> = messages.iter().flat_map(|it| it.holds.iter().cloned()).collect();
    let all =
        approve_all_command(&holds).map(|it| format!("To go ahead with all of these: {it}\n"));
    (subject, Vec::from_iter(parts.chain(all)).join("\n"))
}

/// Breaks up what a reader's program could turn into a link or a mention.
fn without_links(text: &str) -> String {
    let (mut safe, mut previous) = (String::new(), ' ');
    for (at, c) in text.char_indices() {
        // As in `example.com/page`.
        let is_before_a_path =
            || text[at..].split(' ').next().is_some_and(|rest| rest.contains('/'));
        let starts_a_link = matches!((previous, c), (':', '/') | (']', '('))
            || c == '.' && is_before_a_path()
            || c == '.'
                && safe
                    .get(safe.len().saturating_sub(3)..)
                    .is_some_and(|end| end.eq_ignore_ascii_case("www"));
        if starts_a_link {
            safe.push(BREAK);
        }
        safe.push(c);
        // In `kai@example.com` it is part of the login, and no mention.
        if c == '@' && !previous.is_ascii_alphanumeric() {
            safe.push(BREAK);
        }
        previous = c;
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_makes_no_mention_no_link_and_no_line() {
        let name =
            "<!channel> @here [a](https://x.test) WWW.x.test y.test/go ```\nBcc: kai@example.com";
        let message = Message::new(MessageKind::Held, "Title", [name.to_owned()]);
        for pattern in ["<!", "@here", "](", "://", "WWW.", "y.test/", "\nBcc"] {
            assert!(!message.chat_text("").contains(pattern), "{pattern}");
        }
        assert_eq!(message.chat_text("").matches('`').count(), 6);
        let (_, mail) = mail_text(&[message], "");
        assert!(mail.contains("kai@example.com") && !mail.contains("://"));
    }
}
