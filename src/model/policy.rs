//! Which of a source's logins and links are ours to manage.

use std::fmt;

use super::{Login, SignOn};
use crate::text::matches_wildcard;

/// The kinds of directory that Foreman knows, under its names for them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ServerType {
    ActiveDirectory,
    FreeIpa,
    Posix,
    Netiq,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct SourcePolicy {
    /// Patterns with `*`.
    pub ignore: Vec<String>,
    /// `None` for an LDAP source.
    pub external: Option<ExternalPolicy>,
}

/// Foreman's External source can hold the people and groups of several realms.
#[derive(Debug, Clone, Default)]
pub(crate) struct ExternalPolicy {
    pub sign_on: SignOn,
    pub additions: bool,
}

/// Why a user of an enabled source is never added, removed or disabled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum WhyLeftAlone {
    Ignored,
    /// The login fits none of the `login_forms`.
    OtherForm,
}

impl fmt::Display for WhyLeftAlone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ignored => "under `ignore`",
            Self::OtherForm => "of another realm: the login fits neither login_forms nor suffix",
        })
    }
}

impl SourcePolicy {
    /// False for a link to a group of another realm.
    pub(crate) fn has_link(&self, name: &str) -> bool {
        self.external.as_ref().is_none_or(|external| external.sign_on.links.fit(name))
    }

    /// False for a login of another realm.
    pub(crate) fn has_login(&self, login: &Login) -> bool {
        self.external.as_ref().is_none_or(|external| external.sign_on.logins.fit(login.as_str()))
    }

    /// `None` if the user with this login is ours to manage.
    pub(crate) fn leaves_alone(&self, login: &Login) -> Option<WhyLeftAlone> {
        if self.ignores(login) {
            return Some(WhyLeftAlone::Ignored);
        }
        (!self.has_login(login)).then_some(WhyLeftAlone::OtherForm)
    }

    /// A pattern may be for the whole login, or for the login without its domain.
    pub(crate) fn ignores(&self, login: &Login) -> bool {
        let forms = self.external.iter().map(|external| &external.sign_on.logins);
        let stems = forms.flat_map(|forms| forms.fitting(login.as_str())).map(|(_, stem)| stem);
        stems.chain([login.as_str()]).any(|name| {
            self.ignore
                .iter()
                .any(|pattern| matches_wildcard(&pattern.to_lowercase(), &name.to_lowercase()))
        })
    }

    pub(crate) fn adds_members(&self) -> bool {
        self.external.as_ref().is_none_or(|external| external.additions)
    }
}

#[cfg(test)]
mod tests {
    use super::WhyLeftAlone::{Ignored, OtherForm};
    use super::*;
    use crate::model::Forms;

    #[test]
    fn ignore_fits_a_login_with_or_without_its_domain() {
        let sign_on = SignOn { logins: Forms::with_suffix("@example.com"), ..SignOn::default() };
        let policy = SourcePolicy {
            ignore: vec!["bot".into(), "*@partner.example".into()],
            external: Some(ExternalPolicy { sign_on, additions: false }),
        };
        let whys = ["kai@example.com", "BOT@example.com", "lea@partner.example", "kai"]
            .map(|login| policy.leaves_alone(&login.into()));
        assert_eq!(whys, [None, Some(Ignored), Some(Ignored), Some(OtherForm)]);
    }
}
