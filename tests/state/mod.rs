//! The state directory, and what is reported from it.

mod format_1;
mod journal;
mod status;
