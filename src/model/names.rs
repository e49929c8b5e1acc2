//! Ids and logins, each with its own type so that one cannot stand in for another.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident),*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub(crate) struct $name(pub u64);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

ids!(
    UserId,
    UsergroupId,
    RoleId,
    /// An authentication source.
    SourceId,
    /// What Foreman's API calls an external usergroup.
    LinkId
);

/// A login. It keeps its spelling, and compares as Foreman compares logins.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub(crate) struct Login {
    spelt: Arc<str>,
    lowered: Arc<str>,
}

impl Login {
    /// The login that Foreman stores for this text: without what Ruby's `strip` takes off its ends.
    pub(crate) fn stripped(text: &str) -> Self {
        text.trim_matches([' ', '\t', '\n', '\x0b', '\x0c', '\r', '\0']).into()
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.spelt
    }

    /// Whether `name` is this login, with or without its domain.
    pub(crate) fn is_called(&self, name: &str) -> bool {
        let name = Self::from(name).lowered;
        let mut parts = self.lowered.split('@').take(1).flat_map(|start| start.rsplit('\\'));
        name == self.lowered || parts.next() == Some(&name)
    }
}

impl From<&str> for Login {
    /// Ruby's `downcase` maps each character alone. `str::to_lowercase` would treat a final sigma
    /// differently, and full case folding would merge `ß` with `ss`.
    fn from(text: &str) -> Self {
        let spelt: Arc<str> = text.into();
        if text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
            return Self { lowered: spelt.clone(), spelt };
        }
        let lowered: String = text.chars().flat_map(char::to_lowercase).collect();
        Self { spelt, lowered: lowered.into() }
    }
}

impl From<String> for Login {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<Login> for String {
    fn from(login: Login) -> Self {
        login.as_str().into()
    }
}

impl Ord for Login {
    fn cmp(&self, other: &Self) -> Ordering {
        self.lowered.cmp(&other.lowered)
    }
}

impl PartialOrd for Login {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Login {
    fn eq(&self, other: &Self) -> bool {
        self.lowered == other.lowered
    }
}

impl Eq for Login {}

impl Hash for Login {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.lowered.hash(state);
    }
}

impl fmt::Display for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.spelt)
    }
}

/// One key for all the spellings that some LDAP server takes for the same name (RFC 4518).
///
/// Servers differ, so this decides no match, and is never sent to one.
pub(crate) fn fold_name(name: &str) -> String {
    let words: Vec<&str> = name.split_whitespace().collect();
    let name = words.join(" ");
    if name.is_ascii() {
        return name.to_ascii_lowercase();
    }
    // The dot is what is left of the Turkish İ in lower case.
    let is_ignored =
        |c: &char| matches!(c, '\u{ad}' | '\u{307}' | '\u{200b}'..='\u{200d}' | '\u{feff}');
    name.nfkd()
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
        .filter(|c| !is_ignored(c))
        .nfc()
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logins_compare_by_foremans_lower_casing() {
        assert_eq!(Login::from("KAI"), Login::from("Kai"));
        assert_eq!(Login::from("JÜRGEN"), Login::from("jürgen"));
        assert_eq!(Login::from("ΟΔΟΣ"), Login::from("οδοσ"));
        assert_ne!(Login::from("ΟΔΟΣ"), Login::from("οδος"));
        assert_ne!(Login::from("groß"), Login::from("gross"));
    }
}
