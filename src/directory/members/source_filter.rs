//! The source's filter, and where a hidden attribute could make its answer wrong. No I/O.

use crate::directory::Settings;
use crate::directory::dialect::{self, ACCOUNT_CONTROL, HIDDEN_BY_HARDENING};
use crate::ldap::{Entry, Filter};

/// In Active Directory, a user who hides an attribute fails every test of it, and passes every
/// negated test. Other servers let such an entry pass neither.
#[derive(Default)]
pub(super) struct SourceFilter {
    /// As people are searched for with it.
    pub for_searches: Option<Filter>,
    /// The attributes that it tests, of those that a hardened domain hides.
    pub tested: Vec<&'static str>,
    /// Those of them whose absence lets a user pass.
    pub negated: Vec<&'static str>,
    tests_only_flags: bool,
}

impl SourceFilter {
    pub(super) fn new(settings: &Settings) -> Self {
        let filter = match settings.filter.clone().map(Filter::normalized) {
            Some(filter) if settings.dialect.is_active_directory() => filter,
            for_searches => return Self { for_searches, ..Self::default() },
        };
        let is_tested = |name: &&str| filter.attributes().any(|it| it.eq_ignore_ascii_case(name));
        let tested = Vec::from_iter(HIDDEN_BY_HARDENING.into_iter().filter(is_tested));
        let mut negated = Vec::from_iter(tested.iter().copied().filter(|it| filter.negates(it)));
        let tests_only_flags = filter.tests_only_bits_of(ACCOUNT_CONTROL);
        // With one more test, nobody passes because their flags are hidden.
        let flags =
            negated.extract_if(.., |name| tests_only_flags && *name == ACCOUNT_CONTROL).next();
        let filter = filter.and(flags.map(|_| dialect::flags_are_tested()).as_ref());
        Self { for_searches: Some(filter), tested, negated, tests_only_flags }
    }

    /// An attribute that this entry came without, and that may be why it passed or failed.
    pub(super) fn missing_from(&self, entry: &Entry, has_passed: bool) -> Option<&'static str> {
        let decisive = if has_passed { &self.negated } else { &self.tested };
        decisive.iter().copied().find(|name| dialect::is_user_without(entry, name))
    }

    /// Whether this is `userAccountControl`, and only its flags are tested.
    pub(super) fn tests_only_flags_of(&self, attribute: &str) -> bool {
        self.tests_only_flags && attribute.eq_ignore_ascii_case(ACCOUNT_CONTROL)
    }
}
