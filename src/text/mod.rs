//! Helpers for text that people read.

mod escape;
mod wildcard;
mod wording;

pub(crate) use escape::{printable, printable_json, shell_word};
pub(crate) use wildcard::matches_wildcard;
pub(crate) use wording::{count, digest, root_cause, short_list, suggestion};
