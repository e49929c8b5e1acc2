//! What a server tells us about an entry.

use crate::ldap::{Dn, Entry};

pub(super) enum EntryChange {
    Written(Entry),
    Gone(Dn),
    /// More than the size limit allows to be listed.
    Flood,
}
