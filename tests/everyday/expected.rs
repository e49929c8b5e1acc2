//! The right result for one person, from what has happened and what the set-up lets an account see.

use super::events::{Day, Event};
use super::variants::{Dropped, Variant};
use crate::prelude::*;

/// `None` is "unknown": Foreman stays as it is, and the run fails.
pub type Answer = Option<bool>;

#[derive(Debug, Clone, Copy)]
pub struct Case {
    pub setup: Setup,
    pub variant: Variant,
    pub day: Day,
}

impl Case {
    fn has_happened(self, event: Event, one_of: &[Event]) -> bool {
        self.day > Day::Before && one_of.contains(&event)
    }

    fn is_moved(self, event: Event) -> bool {
        self.has_happened(event, &[Event::Moved, Event::Relisted])
    }

    /// To move someone away in FreeIPA is to delete them and keep a hidden copy.
    fn is_gone(self, event: Event) -> bool {
        self.has_happened(event, &[Event::Deleted])
            || self.is_moved(event) && self.setup.is_freeipa()
    }

    /// The groups list a DN that cannot be read. The new OU has no read rule, and the rules of
    /// `dscreate` make a missing entry answer like a hidden one.
    fn may_be_hidden(self, event: Event) -> bool {
        self.setup == Setup::Dscreate
            && (self.has_happened(event, &[Event::Deleted, Event::Moved])
                || self.is_moved(event) && self.variant.at_suffix)
    }

    /// Hidden, and outside the base DN. The manual says that this leaves no trace.
    pub fn may_look_gone(self, event: Event) -> bool {
        self.setup == Setup::Dscreate && self.is_moved(event) && !self.may_be_hidden(event)
    }

    fn is_disabled(self, event: Event) -> Answer {
        let ends_count = self.variant.dropped == Dropped::DisabledAndExpired;
        match self.setup {
            Setup::HardenedAd | Setup::FreeIpaCompat => None,
            _ if event == Event::Disabled && self.day == Day::After => Some(true),
            Setup::GlobalCatalog if ends_count => None,
            _ => Some(ends_count && self.has_happened(event, &[Event::Expired])),
        }
    }

    fn passes_filter(self, event: Event) -> Answer {
        match self.variant.filter.tests_member_of() {
            true if self.setup == Setup::HardenedAd => None,
            tested => Some(!(tested && self.has_happened(event, &[Event::Barred]))),
        }
    }

    /// It is the same for a direct member, a nested one and the last one.
    pub fn is_member(self, event: Event) -> Answer {
        let value_is_stale =
            self.has_happened(event, &[Event::Moved]) && self.setup.server() != Samba;
        let is_outside = self.is_moved(event) && !self.variant.at_suffix;
        if self.may_be_hidden(event) {
            return None;
        }
        if !event.is_listed(self.day) || self.is_gone(event) || value_is_stale || is_outside {
            return Some(false);
        }
        let is_dropped = match self.variant.dropped {
            Dropped::Nobody => Some(false),
            _ => self.is_disabled(event),
        };
        match (self.passes_filter(event), is_dropped) {
            (Some(false), _) | (_, Some(true)) => Some(false),
            (Some(true), Some(false)) => Some(true),
            _ => None,
        }
    }

    pub fn account_is_disabled(self, event: Event) -> Answer {
        match self.variant.accounts {
            false => Some(false),
            true if self.may_be_hidden(event) => None,
            true if self.is_gone(event) => Some(true),
            true => self.is_disabled(event),
        }
    }

    pub fn gets_an_account(self, event: Event) -> bool {
        self.variant.accounts && self.is_member(event) == Some(true)
    }
}
