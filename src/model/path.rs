//! How a linked group leads to one of its members.

use std::fmt;
use std::sync::Arc;

/// The groups from the linked one down to the one that has the member: `ops > night-shift`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct MembershipPath {
    groups: Arc<Vec<String>>,
    /// The last group does not list the member. It is their primary group in Active Directory.
    primary: bool,
}

impl MembershipPath {
    pub(crate) fn new(linked_group: &str) -> Self {
        Self { groups: Arc::new(vec![linked_group.to_owned()]), primary: false }
    }

    pub(crate) fn then(&self, subgroup: &str) -> Self {
        let mut groups = self.groups.to_vec();
        groups.push(subgroup.to_owned());
        Self { groups: Arc::new(groups), primary: false }
    }

    pub(crate) fn as_primary(&self) -> Self {
        Self { groups: self.groups.clone(), primary: true }
    }

    pub(crate) fn is_nested(&self) -> bool {
        self.groups.len() > 1
    }

    pub(crate) fn is_primary(&self) -> bool {
        self.primary
    }
}

impl fmt::Display for MembershipPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.groups.join(" > "))?;
        if self.primary {
            f.write_str(" (primary group)")?;
        }
        Ok(())
    }
}
