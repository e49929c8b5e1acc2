//! Search filters (RFC 4515). A value gets into one only through a function that escapes it, such
//! as [`Filter::equals`].

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

/// Filters are parsed by recursion, here and in ldap3.
const MAX_TERMS: usize = 200;
/// Active Directory's rule that follows nesting.
const IN_CHAIN: &str = "1.2.840.113556.1.4.1941";
/// Its rules for flags.
const ALL_BITS: &str = ":1.2.840.113556.1.4.803:=";
const ANY_BIT: &str = ":1.2.840.113556.1.4.804:=";

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Filter {
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
    Test(Test),
}

/// One comparison, such as `cn=kai` or `groupType:1.2.840.113556.1.4.803:=8`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Test {
    /// Empty in an extensible match on any attribute.
    attribute: String,
    /// All that stands between the attribute and the value. It ends in `=`.
    operator: String,
    /// Escaped.
    value: String,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "not an LDAP filter (RFC 4515) of at most {MAX_TERMS} terms, such as '(&(objectClass=groupOfNames)(cn=foreman-*))'"
)]
pub(crate) struct InvalidFilter;

impl Filter {
    fn test(attribute: &str, operator: &str, value: impl Into<String>) -> Self {
        Self::Test(Test {
            attribute: attribute.into(),
            operator: operator.into(),
            value: value.into(),
        })
    }

    pub(crate) fn anything() -> Self {
        Self::present("objectClass")
    }

    pub(crate) fn present(attribute: &str) -> Self {
        Self::test(attribute, "=", "*")
    }

    /// Matches an entry with or without the attribute, unless access rules forbid the test.
    pub(crate) fn searchable(attribute: &str) -> Self {
        Self::Or(vec![Self::present(attribute), Self::present(attribute).negated()])
    }

    pub(crate) fn equals(attribute: &str, value: &str) -> Self {
        Self::test(attribute, "=", ldap3::ldap_escape(value))
    }

    pub(crate) fn ends_with(attribute: &str, end: &str) -> Self {
        Self::test(attribute, "=", format!("*{}", ldap3::ldap_escape(end)))
    }

    pub(crate) fn at_least(attribute: &str, value: &str) -> Self {
        Self::test(attribute, ">=", ldap3::ldap_escape(value))
    }

    /// Active Directory's bitwise AND.
    pub(crate) fn has_bit(attribute: &str, bit: u32) -> Self {
        Self::test(attribute, ALL_BITS, bit.to_string())
    }

    pub(crate) fn has_any_bit(attribute: &str) -> Self {
        Self::test(attribute, ANY_BIT, i32::MAX.to_string())
    }

    pub(crate) fn in_chain(attribute: &str, dn: &str) -> Self {
        Self::test(attribute, &format!(":{IN_CHAIN}:="), ldap3::ldap_escape(dn))
    }

    pub(crate) fn any<'a>(terms: impl IntoIterator<Item = &'a Self>) -> Self {
        Self::Or(terms.into_iter().cloned().collect())
    }

    /// `None` if there are no terms.
    pub(crate) fn all(terms: impl IntoIterator<Item = Self>) -> Option<Self> {
        let mut terms: Vec<Self> = terms.into_iter().collect();
        if terms.len() > 1 { Some(Self::And(terms)) } else { terms.pop() }
    }

    pub(crate) fn of_class(classes: &[&str]) -> Self {
        Self::Or(classes.iter().map(|class| Self::equals("objectClass", class)).collect())
    }

    pub(crate) fn and(self, other: Option<&Self>) -> Self {
        match other {
            Some(other) => Self::And(vec![self, other.clone()]),
            None => self,
        }
    }

    /// The opposite filter, in which only single tests are negated.
    ///
    /// A test of an attribute that we may not search is undefined, and so is its negation (RFC 4511,
    /// section 4.5.1.7). So an entry matches this only if it certainly fails the original. `(!F)`
    /// would not do, because 389-ds turns "undefined or false" into false.
    pub(crate) fn negated(self) -> Self {
        self.with_plain_negations(true)
    }

    /// The same filter, in which only single tests are negated. On 389-ds, an entry that hides what
    /// is tested could pass `(!(|(a=1)(b=2)))`. It never passes this.
    pub(crate) fn normalized(self) -> Self {
        self.with_plain_negations(false)
    }

    /// Whether an entry can pass because it lacks a value of this attribute. It must be normalized.
    pub(crate) fn negates(&self, attribute: &str) -> bool {
        match self {
            Self::And(terms) | Self::Or(terms) => terms.iter().any(|term| term.negates(attribute)),
            Self::Not(test) => test.attributes().any(|own| own.eq_ignore_ascii_case(attribute)),
            Self::Test(_) => false,
        }
    }

    /// Whether it tests this attribute, and only for its flags.
    pub(crate) fn tests_only_bits_of(&self, attribute: &str) -> bool {
        let mut tests = self.tests();
        tests.retain(|test| test.attribute.eq_ignore_ascii_case(attribute));
        !tests.is_empty() && tests.iter().all(|test| [ALL_BITS, ANY_BIT].contains(&&*test.operator))
    }

    fn with_plain_negations(self, negate: bool) -> Self {
        let each = |terms: Vec<Self>| {
            terms.into_iter().map(|term| term.with_plain_negations(negate)).collect()
        };
        match (self, negate) {
            (Self::And(terms), false) | (Self::Or(terms), true) => Self::And(each(terms)),
            (Self::Or(terms), false) | (Self::And(terms), true) => Self::Or(each(terms)),
            (Self::Not(inner), _) => inner.with_plain_negations(!negate),
            (test @ Self::Test(_), true) => Self::Not(test.into()),
            (test @ Self::Test(_), false) => test,
        }
    }

    /// The same filter, but every test that `is_ignored` selects by its attribute and value, and the
    /// negation of such a test, is true. It must have come from [`negated`](Self::negated).
    pub(crate) fn ignoring(self, is_ignored: &impl Fn(&str, &str) -> bool) -> Self {
        let each =
            |terms: Vec<Self>| terms.into_iter().map(|term| term.ignoring(is_ignored)).collect();
        match self {
            Self::And(terms) => Self::And(each(terms)),
            Self::Or(terms) => Self::Or(each(terms)),
            one if one.tests().iter().any(|test| is_ignored(&test.attribute, &test.value)) => {
                Self::anything()
            }
            one => one,
        }
    }

    fn tests(&self) -> Vec<&Test> {
        match self {
            Self::And(terms) | Self::Or(terms) => terms.iter().flat_map(Self::tests).collect(),
            Self::Not(inner) => inner.tests(),
            Self::Test(test) => vec![test],
        }
    }

    /// The attributes that it tests.
    pub(crate) fn attributes(&self) -> impl Iterator<Item = &str> {
        self.tests()
            .into_iter()
            .map(|test| test.attribute.as_str())
            .filter(|name| is_attribute_type(name))
    }

    /// The DNs of the groups whose nested members it tests for.
    pub(crate) fn chained_groups(&self) -> impl Iterator<Item = String> {
        let chained = self.tests().into_iter().filter(|test| test.operator.contains(IN_CHAIN));
        chained.filter_map(|test| ldap3::ldap_unescape(&test.value).ok().map(String::from))
    }
}

impl FromStr for Filter {
    type Err = InvalidFilter;

    /// Takes what Foreman's parser takes and ldap3's does not: spaces and line breaks between the
    /// parts, `!=`, and a single term without brackets.
    fn from_str(text: &str) -> Result<Self, InvalidFilter> {
        let text = text.trim();
        let text = if text.starts_with('(') { text.to_owned() } else { format!("({text})") };
        if text.matches('(').count() > MAX_TERMS {
            return Err(InvalidFilter);
        }
        match parse(&text) {
            // ldap3 checks the names and the escapes.
            Some((filter, "")) if ldap3::parse_filter(filter.to_string()).is_ok() => Ok(filter),
            _ => Err(InvalidFilter),
        }
    }
}

/// The filter in the first pair of brackets, and the text after it.
fn parse(text: &str) -> Option<(Filter, &str)> {
    let text = text.strip_prefix('(')?.trim_start();
    let Some(mut rest) = text.strip_prefix(['&', '|', '!']).map(str::trim_start) else {
        let (test, rest) = text.split_once(')')?;
        return Some((parse_test(test)?, rest.trim_start()));
    };
    let mut terms: Vec<Filter> = Vec::new();
    while !rest.starts_with(')') {
        let (term, after) = parse(rest)?;
        terms.push(term);
        rest = after;
    }
    let filter = match text.chars().next()? {
        '&' => Filter::And(terms),
        '|' => Filter::Or(terms),
        _ if terms.len() == 1 => Filter::Not(terms.pop()?.into()),
        _ => return None,
    };
    Some((filter, rest.strip_prefix(')')?.trim_start()))
}

fn parse_test(text: &str) -> Option<Filter> {
    let (left, value) = text.split_once('=').filter(|_| !text.contains('('))?;
    let left = left.replace(char::is_whitespace, "");
    if let Some(attribute) = left.strip_suffix('!') {
        return Some(Filter::Not(Filter::test(attribute, "=", value.trim()).into()));
    }
    let (attribute, operator) =
        left.split_at(left.find([':', '<', '>', '~', ';']).unwrap_or(left.len()));
    Some(Filter::test(attribute, &format!("{operator}="), value.trim()))
}

impl TryFrom<String> for Filter {
    type Error = InvalidFilter;

    fn try_from(text: String) -> Result<Self, InvalidFilter> {
        text.parse()
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, terms) = match self {
            Self::Test(Test { attribute, operator, value }) => {
                return write!(f, "({attribute}{operator}{value})");
            }
            Self::Not(inner) => return write!(f, "(!{inner})"),
            Self::And(terms) => ('&', terms),
            Self::Or(terms) => ('|', terms),
        };
        write!(f, "({sign}")?;
        terms.iter().try_for_each(|term| term.fmt(f))?;
        f.write_str(")")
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
    use proptest::prelude::*;

    use super::*;

    fn filter(text: &str) -> Filter {
        text.parse().unwrap()
    }

    #[test]
    fn filters_are_taken_as_loosely_as_foreman_takes_them() {
        let tidy = |text: &str| filter(text).to_string();
        assert_eq!(tidy(" objectClass=person\n"), "(objectClass=person)");
        assert_eq!(tidy("(&\n  (cn = Kai Berg)\n  (l != x) )"), "(&(cn=Kai Berg)(!(l=x)))");
        let in_chain = "(memberOf:1.2.840.113556.1.4.1941:=cn=a b,dc=x)";
        assert_eq!(tidy(in_chain), in_chain);
        assert_eq!(Vec::from_iter(filter(in_chain).chained_groups()), ["cn=a b,dc=x"]);
    }

    #[test]
    fn broken_or_bottomless_filters_are_refused() {
        let deep = format!("{}(a=b){}", "(!".repeat(100_000), ")".repeat(100_000));
        for text in ["", "(cn=a", "(cn=a))", "(a=b)(c=d)", "(cn=a)ü", "(!(a=b)(c=d))", &deep] {
            assert!(text.parse::<Filter>().is_err());
        }
    }

    #[test]
    fn a_value_is_never_a_pattern() {
        assert_eq!(Filter::equals("cn", r"a.b (eu)*\").to_string(), r"(cn=a.b \28eu\29\2a\5c)");
    }

    #[test]
    fn a_negation_reaches_the_single_tests() {
        let opposite = filter("(&(|(a=1)(b=2))(!(|(c=3)(!(d=4)))))").negated();
        assert_eq!(opposite.to_string(), "(|(&(!(a=1))(!(b=2)))(|(c=3)(!(d=4))))");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_parses_prints_as_the_same_filter(text in r"(\(|\)|\(&|\(\||\(!|\(a=é\)|\(b != 2\)| ){0,9}") {
            if let Ok(parsed) = text.parse::<Filter>() {
                prop_assert_eq!(filter(&parsed.to_string()), parsed);
            }
        }
    }
}
