//! The settings with which each set-up is read.

use super::events::{ALLOWED, ALLOWED_PARENT, with_user_groups};
use crate::prelude::*;

/// Who is no member, although a group lists them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Dropped {
    Nobody,
    Disabled,
    DisabledAndExpired,
}

/// The source's filter. Those on `memberOf` have the forms that Foreman's manual suggests.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Filter {
    None,
    Class,
    OneGroup,
    EitherGroup,
    InChain,
}

impl Filter {
    pub fn tests_member_of(self) -> bool {
        !matches!(self, Self::None | Self::Class)
    }

    fn suits(self, setup: Setup) -> bool {
        match setup {
            Setup::DebianSlapd | Setup::Dscreate | Setup::FreeIpaCompat => !self.tests_member_of(),
            _ => self != Self::InChain || setup.server() == Samba,
        }
    }

    fn text(self, setup: Setup) -> String {
        let [allowed, parent] =
            [ALLOWED, ALLOWED_PARENT].map(|name| with_user_groups(setup).group_dn(name));
        match (self, setup.server()) {
            (Self::None, _) => String::new(),
            (Self::Class, Samba) => "(&(objectCategory=person)(objectClass=user))".into(),
            (Self::Class, Ds389) => "(objectClass=posixAccount)".into(),
            (Self::Class, OpenLdap) => "(objectClass=inetOrgPerson)".into(),
            (Self::OneGroup, _) => format!("(memberOf={allowed})"),
            (Self::EitherGroup, _) => format!("(|(memberOf={parent})(memberOf={allowed}))"),
            (Self::InChain, _) => format!("(memberOf:1.2.840.113556.1.4.1941:={parent})"),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Variant {
    pub dropped: Dropped,
    /// `[accounts]` with `create` and `disable`.
    pub accounts: bool,
    pub filter: Filter,
    /// The base DN is the suffix, and not the container of the people.
    pub at_suffix: bool,
}

impl Variant {
    /// Nothing is turned on, and the base DN is the usual one.
    pub fn plain(setup: Setup) -> Self {
        let at_suffix = setup.source()["base_dn"] == BASE;
        Self { dropped: Dropped::Nobody, accounts: false, filter: Filter::None, at_suffix }
    }

    pub fn with_all_on(self) -> Self {
        Self { dropped: Dropped::DisabledAndExpired, accounts: true, ..self }
    }

    /// The others sync only after the events, which saves most of the table's time.
    pub fn syncs_daily(self, setup: Setup) -> bool {
        self == Self::plain(setup).with_all_on()
    }

    /// Every pair of `dropped` and `accounts`. Then each filter and the other base DN, with
    /// those all off and all on.
    pub fn all(setup: Setup) -> Vec<Self> {
        let plain = Self::plain(setup);
        let mut variants = Vec::new();
        for dropped in [Dropped::Nobody, Dropped::Disabled, Dropped::DisabledAndExpired] {
            variants.extend([false, true].map(|accounts| Self { dropped, accounts, ..plain }));
        }
        let filters = [Filter::Class, Filter::OneGroup, Filter::EitherGroup, Filter::InChain];
        let filters = filters.into_iter().filter(|filter| filter.suits(setup));
        let other_base = Self { at_suffix: !plain.at_suffix, ..plain };
        let other_base = (setup != Setup::FreeIpaCompat).then_some(other_base);
        for other in filters.map(|filter| Self { filter, ..plain }).chain(other_base) {
            variants.extend([other, other.with_all_on()]);
        }
        variants
    }

    pub fn apply(self, site: &Site, setup: Setup) {
        let base = match setup.source()["base_dn"].take() {
            _ if self.at_suffix => BASE.into(),
            usual if usual == BASE => PEOPLE.into(),
            usual => usual,
        };
        site.set_source(json!({ "base_dn": base, "ldap_filter": self.filter.text(setup) }));
        site.set("sources.corp", "drop_disabled", self.dropped != Dropped::Nobody);
        let expired = self.dropped == Dropped::DisabledAndExpired;
        site.set("sources.corp", "expired_as_disabled", expired);
        site.set("accounts", "create", self.accounts);
        site.set("accounts", "disable", self.accounts);
        if self.accounts {
            site.grant(&["create_users", "edit_users", "assign_organizations", "assign_locations"]);
        }
    }
}
