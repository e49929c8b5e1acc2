//! Distinguished names (RFC 4514, and the older spellings of RFC 2253, section 4).
//!
//! Equality here is sound but not complete: two equal `Dn`s name the same entry on every server,
//! but a server may also equate others (by Unicode case or form, say). A DN that matches nothing is
//! therefore looked up on the server before it counts as missing.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Dn(Arc<Spellings>);

#[derive(Debug)]
struct Spellings {
    written: Box<str>,
    /// In ASCII lower case, with a literal `,`, `+` or `\` always as a hexadecimal escape.
    key: Box<str>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not a valid DN")]
pub(crate) struct InvalidDn(String);

/// An attribute's type and its unescaped value.
type Pair = (String, String);

impl Dn {
    pub(crate) fn root() -> Self {
        Self(Arc::new(Spellings { written: "".into(), key: "".into() }))
    }

    /// A `uniqueMember` value, which may end in an id such as `#'0101'B` (RFC 4517, 3.3.21).
    pub(crate) fn from_unique_member(value: &str) -> Result<Self, InvalidDn> {
        let id = value.strip_suffix("'B").and_then(|rest| rest.rsplit_once("#'"));
        let id = id.filter(|(dn, bits)| {
            !dn.ends_with('\\') && bits.bytes().all(|bit| matches!(bit, b'0' | b'1'))
        });
        id.map_or(value, |(dn, _)| dn).parse()
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0.written
    }

    pub(crate) fn is_root(&self) -> bool {
        self.0.key.is_empty()
    }

    /// The first attribute of the first RDN: something to search by that is nearly always indexed.
    pub(crate) fn naming_attribute(&self) -> Option<Pair> {
        Parser(self.as_str()).pair()
    }

    pub(crate) fn parent(&self) -> Option<Self> {
        let mut parser = Parser(self.as_str());
        parser.rdn()?;
        parser.eat(&[',', ';']).then(|| parser.0.parse().ok())?
    }

    /// `attribute` must be the name of an attribute.
    pub(crate) fn child(&self, attribute: &str, value: &str) -> Self {
        let rdn = format!("{attribute}={}", ldap3::dn_escape(value));
        let written = if self.is_root() { rdn } else { format!("{rdn},{}", self.as_str()) };
        let key = Parser(&written).key().unwrap_or_else(|| written.clone());
        Self(Arc::new(Spellings { written: written.into(), key: key.into() }))
    }

    /// Whether every server spells this DN as we do, apart from ASCII case and spaces.
    pub(crate) fn has_one_spelling(&self) -> bool {
        let is_usual = |rdn: &str| {
            ["dc=", "ou=", "o=", "cn=", "c=", "l=", "st="].iter().any(|name| rdn.starts_with(name))
        };
        self.is_root() || self.0.key.is_ascii() && self.0.key.split([',', '+']).all(is_usual)
    }

    /// This DN, its parent, and so on up.
    pub(crate) fn ancestry(&self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self.clone()), Self::parent)
    }

    /// Whether this is `base` or below it. A base is typed by hand, so this compares loosely.
    pub(crate) fn is_under(&self, base: &Self) -> bool {
        let ends_with = |key: &str, base: &str| {
            key.strip_suffix(base)
                .is_some_and(|rest| base.is_empty() || rest.is_empty() || rest.ends_with(','))
        };
        let loosely = |dn: &Self| -> String {
            Vec::from_iter(dn.0.key.split_whitespace()).join(" ").to_lowercase().nfc().collect()
        };
        ends_with(&self.0.key, &base.0.key) || ends_with(&loosely(self), &loosely(base))
    }

    /// Whether any RDN is `rdn`, which is given in lower case.
    pub(crate) fn has_rdn(&self, rdn: &str) -> bool {
        self.0.key.split(',').any(|own| own == rdn)
    }

    /// `example.com` for a DN that ends in `dc=example,dc=com`.
    pub(crate) fn dns_domain(&self) -> Option<String> {
        let domain = self.domain();
        let labels: Option<Vec<&str>> =
            domain.0.key.split(',').map(|rdn| rdn.strip_prefix("dc=")).collect();
        Some(labels?.join("."))
    }

    /// The `dc=` part at the end, or else the last RDN.
    pub(crate) fn domain(&self) -> Self {
        let is_domain = |dn: &Self| {
            dn.0.key.split(',').all(|rdn| rdn.starts_with("dc=")) || !dn.0.key.contains(',')
        };
        self.ancestry().find(is_domain).unwrap_or_else(|| self.clone())
    }
}

impl FromStr for Dn {
    type Err = InvalidDn;

    fn from_str(written: &str) -> Result<Self, InvalidDn> {
        let key =
            Parser(written).key().ok_or_else(|| InvalidDn(written.chars().take(200).collect()))?;
        Ok(Self(Arc::new(Spellings {
            written: written.trim_start_matches(' ').into(),
            key: key.into(),
        })))
    }
}

impl TryFrom<String> for Dn {
    type Error = InvalidDn;

    fn try_from(written: String) -> Result<Self, InvalidDn> {
        written.parse()
    }
}

impl PartialEq for Dn {
    fn eq(&self, other: &Self) -> bool {
        self.0.key == other.0.key
    }
}

impl Eq for Dn {}

impl Ord for Dn {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.key.cmp(&other.0.key)
    }
}

impl PartialOrd for Dn {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Dn {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.key.hash(state);
    }
}

impl fmt::Display for Dn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_root() { "the root" } else { self.as_str() })
    }
}

/// The text that is still to be parsed.
struct Parser<'a>(&'a str);

impl Parser<'_> {
    fn key(mut self) -> Option<String> {
        if self.0.trim_matches(' ').is_empty() {
            return Some(String::new());
        }
        let mut rdns = vec![self.rdn()?];
        while self.eat(&[',', ';']) {
            rdns.push(self.rdn()?);
        }
        self.0.is_empty().then(|| rdns.join(","))
    }

    fn rdn(&mut self) -> Option<String> {
        let mut pairs = Vec::new();
        while pairs.is_empty() || self.eat(&['+']) {
            let (mut pair, value) = self.pair()?;
            pair.push('=');
            for c in value.chars() {
                match c {
                    '\\' => pair.push_str(r"\5c"),
                    ',' => pair.push_str(r"\2c"),
                    '+' => pair.push_str(r"\2b"),
                    other => pair.push(other.to_ascii_lowercase()),
                }
            }
            pairs.push(pair);
        }
        pairs.sort();
        Some(pairs.join("+"))
    }

    fn pair(&mut self) -> Option<Pair> {
        let (attribute, rest) = self.0.split_once('=')?;
        let attribute = attribute.trim_matches(' ');
        if !super::filter::is_attribute_type(attribute) {
            return None;
        }
        self.0 = rest;
        let value = if self.eat(&['"']) {
            let value = self.value(&['"'], false)?;
            self.eat(&['"']).then_some(value)?
        } else {
            self.value(&[',', ';', '+'], true)?
        };
        self.0 = self.0.trim_start_matches(' ');
        Some((attribute.to_ascii_lowercase(), value))
    }

    fn value(&mut self, ends: &[char], trim: bool) -> Option<String> {
        let mut bytes = Vec::new();
        let mut significant = 0;
        while let Some(c) = self.0.chars().next().filter(|c| !ends.contains(c)) {
            let (literal, rest) = self.0.split_at(c.len_utf8());
            self.0 = rest;
            if c == '\\' {
                bytes.push(self.escaped()?);
            } else {
                bytes.extend_from_slice(literal.as_bytes());
            }
            if c != ' ' || !trim {
                significant = bytes.len();
            }
        }
        bytes.truncate(significant);
        String::from_utf8(bytes).ok()
    }

    /// What follows a backslash: two hexadecimal digits, or a special character.
    fn escaped(&mut self) -> Option<u8> {
        let mut byte = [0];
        if let Some((digits, rest)) = self.0.split_at_checked(2)
            && hex::decode_to_slice(digits, &mut byte).is_ok()
        {
            self.0 = rest;
            return Some(byte[0]);
        }
        let (special, rest) = self.0.split_at_checked(1)?;
        self.0 = rest;
        special.bytes().next().filter(|byte| byte.is_ascii_punctuation() || *byte == b' ')
    }

    /// Skips spaces, and then one of `expected` if it is next.
    fn eat(&mut self, expected: &[char]) -> bool {
        self.0 = self.0.trim_start_matches(' ');
        self.0.strip_prefix(expected).map(|rest| self.0 = rest).is_some()
    }
}

#[cfg(test)]
mod tests;
