//! What `init` asks and says. Without a terminal, each answer must come from a flag.

use std::io::{self, IsTerminal};
use std::path::Path;

use dialoguer::console::{Key, Term};
use dialoguer::{Input, Password};
use secrecy::SecretString;

use crate::cli::output::write_out;
use crate::error::Error;
use crate::report::{Page, Tone};
use crate::text::printable;

pub(super) struct Dialog {
    pub is_interactive: bool,
    /// What is left for the person. It is said at the end.
    pub to_do: Vec<String>,
}

impl Dialog {
    pub(super) fn new() -> Self {
        Self {
            is_interactive: io::stdin().is_terminal() && io::stderr().is_terminal(),
            to_do: Vec::new(),
        }
    }

    pub(super) fn say(&self, tone: Tone, text: impl AsRef<str>) -> Result<(), Error> {
        let mut page = Page::default();
        page.line(tone, text);
        write_out(&page.to_string())
    }

    pub(super) fn ask(&self, flag: &str, prompt: &str) -> Result<String, Error> {
        self.needs_a_terminal(flag)?;
        Input::new().with_prompt(prompt).interact_text().map_err(no_answer)
    }

    pub(super) fn ask_secret(&self, flag: &str, prompt: &str) -> Result<SecretString, Error> {
        self.needs_a_terminal(flag)?;
        Ok(Password::new().with_prompt(prompt).interact().map_err(no_answer)?.into())
    }

    /// No, if there is nobody to ask.
    pub(super) fn agrees(&self, question: &str, default: bool) -> Result<bool, Error> {
        Ok(self.is_interactive
            && yes_or_no(question, default).map_err(Error::system("read the answer"))?)
    }

    fn needs_a_terminal(&self, flag: &str) -> Result<(), Error> {
        self.is_interactive
            .then_some(())
            .ok_or_else(|| Error::Usage(format!("there is no terminal to ask on, so give {flag}")))
    }
}

/// dialoguer's `Confirm` hides the cursor, and Ctrl-C would leave it hidden.
fn yes_or_no(question: &str, default: bool) -> io::Result<bool> {
    let terminal = Term::stderr();
    let choices = if default { "[Y/n]" } else { "[y/N]" };
    terminal.write_str(&format!("{} {choices} ", printable(question)))?;
    let answer = loop {
        match terminal.read_key()? {
            Key::Char('y' | 'Y') => break true,
            Key::Char('n' | 'N') => break false,
            Key::Enter => break default,
            _ => {}
        }
    };
    terminal.write_line(if answer { "yes" } else { "no" }).map(|()| answer)
}

pub(super) fn unusable(file: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Usage(format!("{} {cause}", file.display()))
}

fn no_answer(dialoguer::Error::IO(cause): dialoguer::Error) -> Error {
    Error::system("read the answer")(cause)
}
