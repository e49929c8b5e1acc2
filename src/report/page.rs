//! Lines for a terminal. All text passes through here, where it is made harmless.

use std::fmt::{self, Write};

use anstyle::{AnsiColor, Style};

use crate::text::printable;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tone {
    Plain,
    Strong,
    Faint,
    Good,
    Bad,
    Wary,
}

impl Tone {
    fn style(self) -> Style {
        match self {
            Self::Plain => Style::new(),
            Self::Strong => Style::new().bold(),
            Self::Faint => Style::new().dimmed(),
            Self::Good => AnsiColor::Green.on_default(),
            Self::Bad => AnsiColor::Red.on_default(),
            Self::Wary => AnsiColor::Yellow.on_default(),
        }
    }
}

/// Text with colour codes, which the output stream drops where they are not wanted.
#[derive(Debug, Default)]
pub(crate) struct Page(String);

impl Page {
    /// Adds to the current line.
    pub(crate) fn put(&mut self, tone: Tone, text: impl AsRef<str>) -> &mut Self {
        let style = tone.style();
        _ = write!(self.0, "{style}{}{style:#}", printable(text.as_ref()));
        self
    }

    /// Adds to the current line, and ends it.
    pub(crate) fn line(&mut self, tone: Tone, text: impl AsRef<str>) {
        self.put(tone, text).0.push('\n');
    }

    /// An empty line, except at the top.
    pub(crate) fn gap(&mut self) {
        if !self.is_empty() {
            self.0.push('\n');
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
