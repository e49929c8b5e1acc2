//! Helpers for text that people read.

mod escape;
mod wording;

pub(crate) use escape::{printable, printable_json, shell_word};
pub(crate) use wording::{count, root_cause, short_list, suggestion};
