//! The path of one record.
//!
//! Foreman takes the `7` of `usergroups/7` for a name first, and for an id only if no usergroup is
//! called 7. The same goes for sources. Users, whose logins are often numbers, go by id first.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt::Display;

#[derive(Default)]
pub(super) struct Paths {
    /// The plain paths that lead to a record by its name.
    taken: RefCell<BTreeSet<String>>,
}

impl Paths {
    pub(super) fn note_name(&self, collection: &str, name: impl Display) {
        if let Ok(number) = name.to_string().parse::<u64>() {
            self.taken.borrow_mut().insert(format!("{collection}/{number}"));
        }
    }

    /// The documented plain path, unless a name that has been noted is in its way.
    pub(super) fn of(&self, collection: &str, id: impl Display) -> String {
        let plain = format!("{collection}/{id}");
        if self.taken.borrow().contains(&plain) { only_an_id(plain) } else { plain }
    }
}

/// Foreman reads `7-anything` as the id 7.
pub(super) fn only_an_id(id: impl Display) -> String {
    format!("{id}-~")
}
