//! The state directory, and what is reported from it.

mod journal;
mod status;
