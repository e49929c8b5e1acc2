//! Search filters. Values get in only through [`Filter::equals`] and its kin, which escape them.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

/// ldap3 parses filters by recursion.
const MAX_TERMS: usize = 200;

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Filter(String);

#[derive(Debug, thiserror::Error)]
#[error(
    "not an LDAP filter (RFC 4515) of at most {MAX_TERMS} terms, such as '(&(objectClass=groupOfNames)(cn=foreman-*))'"
)]
pub(crate) struct Invalid;

impl Filter {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn anything() -> Self {
        Self::present("objectClass")
    }

    pub(crate) fn present(attribute: &str) -> Self {
        Self(format!("({attribute}=*)"))
    }

    pub(crate) fn equals(attribute: &str, value: &str) -> Self {
        Self(format!("({attribute}={})", ldap3::ldap_escape(value)))
    }

    pub(crate) fn at_least(attribute: &str, value: &str) -> Self {
        Self(format!("({attribute}>={})", ldap3::ldap_escape(value)))
    }

    /// Active Directory's bitwise AND.
    pub(crate) fn has_bit(attribute: &str, bit: u32) -> Self {
        Self(format!("({attribute}:1.2.840.113556.1.4.803:={bit})"))
    }

    pub(crate) fn any<'a>(terms: impl IntoIterator<Item = &'a Self>) -> Self {
        Self(format!("(|{})", terms.into_iter().map(Self::as_str).collect::<String>()))
    }

    pub(crate) fn of_class(classes: &[&str]) -> Self {
        let terms: Vec<Self> =
            classes.iter().map(|class| Self::equals("objectClass", class)).collect();
        Self::any(&terms)
    }

    pub(crate) fn and(self, other: Option<&Self>) -> Self {
        match other {
            Some(other) => Self(format!("(&{self}{other})")),
            None => self,
        }
    }

    pub(crate) fn negated(self) -> Self {
        Self(format!("(!{self})"))
    }

    /// The attributes that it tests.
    pub(crate) fn attributes(&self) -> impl Iterator<Item = &str> {
        let names =
            self.0.split('(').filter_map(|term| term.split(['=', ':', '<', '>', '~', ';']).next());
        names.filter(|name| is_attribute_type(name))
    }
}

impl FromStr for Filter {
    type Err = Invalid;

    /// Takes what Foreman's parser takes and ldap3's does not: spaces and line breaks between the
    /// parts, `!=`, and a single term without brackets.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        let text = if text.starts_with('(') { text.to_owned() } else { format!("({text})") };
        let mut tidy = String::new();
        for piece in text.split_inclusive(['(', ')']) {
            let (content, bracket) = piece.split_at(piece.trim_end_matches(['(', ')']).len());
            tidy += &match content.split_once('=').map(|(left, value)| (left.trim(), value.trim()))
            {
                None => content.trim().to_owned(),
                Some((left, value)) => match left.strip_suffix('!') {
                    Some(attribute) => format!("!({}={value})", attribute.trim_end()),
                    None => format!("{}={value}", left.replace(char::is_whitespace, "")),
                },
            };
            tidy += bracket;
        }
        let is_valid = tidy.matches('(').count() <= MAX_TERMS && ldap3::parse_filter(&tidy).is_ok();
        is_valid.then_some(Self(tidy)).ok_or(Invalid)
    }
}

impl TryFrom<String> for Filter {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A name or a numeric OID (RFC 4512, section 1.4), and so safe to put into a filter as it is.
pub(crate) fn is_attribute_type(text: &str) -> bool {
    let is_number = |arc: &str| arc.parse::<u32>().is_ok_and(|number| number.to_string() == arc);
    if text.starts_with(|c: char| c.is_ascii_alphabetic()) {
        text.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
    } else {
        text.contains('.') && text.split('.').all(is_number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_are_taken_as_loosely_as_foreman_takes_them() {
        let tidy = |text: &str| text.parse::<Filter>().unwrap().0;
        assert_eq!(tidy(" objectClass=person\n"), "(objectClass=person)");
        assert_eq!(tidy("(&\n  (cn = Kai Berg)\n  (l != x) )"), "(&(cn=Kai Berg)(!(l=x)))");
        let in_chain = "(memberOf:1.2.840.113556.1.4.1941:=cn=a b,dc=x)";
        assert_eq!(tidy(in_chain), in_chain);
    }

    #[test]
    fn broken_or_bottomless_filters_are_refused() {
        let deep = format!("{}(a=b){}", "(!".repeat(100_000), ")".repeat(100_000));
        for text in ["", "(cn=a", "(cn=a))", "(a=b)(c=d)", "(cn=a)ü", &deep] {
            assert!(text.parse::<Filter>().is_err());
        }
    }

    #[test]
    fn a_value_is_never_a_pattern() {
        assert_eq!(Filter::equals("cn", r"a.b (eu)*\").0, r"(cn=a.b \28eu\29\2a\5c)");
    }
}
