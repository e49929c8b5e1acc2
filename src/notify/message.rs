//! One notification, and its text for a chat and for a mail.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::status::ShownHold;
use crate::text::printable;

const MAX_LINES: usize = 25;
/// Mattermost takes about 16,000 characters in one post.
const MAX_LINE_CHARS: usize = 500;
/// A character with no width. It keeps a chat or a mail program from seeing a pattern.
const BREAK: char = '\u{200b}';

/// These names are public.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Event {
    Held,
    Failed,
    Recovered,
    Admin,
    Changed,
    Test,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Message {
    pub event: Event,
    pub time: DateTime<Utc>,
    pub run: Option<String>,
    /// The host, from the config.
    pub foreman: String,
    /// Never holds a name from Foreman or the directory.
    pub title: String,
    pub lines: Vec<String>,
    pub holds: Vec<ShownHold>,
}

impl Message {
    pub(super) fn new(
        event: Event,
        title: impl Into<String>,
        lines: impl IntoIterator<Item = String>,
        time: DateTime<Utc>,
    ) -> Self {
        let mut all = lines.into_iter();
        let mut lines: Vec<String> = all
            .by_ref()
            .take(MAX_LINES)
            .map(|line| line.chars().take(MAX_LINE_CHARS).collect())
            .collect();
        if let more @ 1.. = all.count() {
            lines.push(format!("and {more} more"));
        }
        Self {
            event,
            time,
            run: None,
            foreman: String::new(),
            title: title.into(),
            lines,
            holds: Vec::new(),
        }
    }

    pub(super) fn test(time: DateTime<Utc>) -> Self {
        Self::new(Event::Test, "This is a test of the notifications", [], time)
    }

    pub(super) fn subject(&self) -> String {
        format!("foreman-ldap-sync for {}: {}", self.foreman, self.title)
    }

    fn body(&self) -> String {
        let run = self.run.iter().map(|run| format!("run {run}"));
        self.lines
            .iter()
            .cloned()
            .chain(run)
            .map(|line| without_links(&printable(&line)) + "\n")
            .collect()
    }

    pub(super) fn mail_text(&self) -> String {
        format!("{}.\n\n{}", self.title, self.body())
    }

    /// The names go into a code block, where Slack and Mattermost format nothing.
    pub(super) fn chat_text(&self) -> String {
        let body = self.body().replace('`', "'").replace('&', "&amp;").replace('<', "&lt;");
        if body.is_empty() { self.subject() } else { format!("{}\n```\n{body}```", self.subject()) }
    }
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
        let message = Message::new(Event::Held, "Title", [name.to_owned()], Utc::now());
        for pattern in ["<!", "@here", "](", "://", "WWW.", "y.test/", "\nBcc"] {
            assert!(!message.chat_text().contains(pattern), "{pattern}");
        }
        assert_eq!(message.chat_text().matches('`').count(), 6);
        assert!(
            message.mail_text().contains("kai@example.com") && !message.mail_text().contains("://")
        );
    }
}
