//! Finds out who is in each group, and what has become of each person.

mod absence;
mod graph;
mod group;
mod lookup;
mod netgroup;
mod reader;
mod walk;
mod watched;

pub(super) use lookup::Presence;
pub(super) use reader::{Reader, naming_terms};
pub(super) use walk::answer;
pub(crate) use watched::WatchedEntries;
