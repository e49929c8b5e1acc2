//! A search result entry, with its values as bytes.
//!
//! ldap3's `SearchEntry` panics on a DN that is not UTF-8, minds the case of attribute names, and
//! files a whole attribute elsewhere if one value is binary.

use std::hash::{DefaultHasher, Hash, Hasher};

use ldap3::asn1::StructureTag;

use super::dn::Dn;
use super::error::Error;

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub dn: Dn,
    attributes: Vec<Attribute>,
}

#[derive(Debug, Clone)]
pub(crate) struct Attribute {
    name: String,
    /// Present if the values are only a part of the attribute.
    pub range: Option<Range>,
    pub values: Vec<Vec<u8>>,
}

/// Active Directory's `;range=0-1499`. The last part ends in `*`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Range {
    pub first: usize,
    pub last: Option<usize>,
}

impl Entry {
    pub(crate) fn parse(tag: StructureTag) -> Result<Self, Error> {
        let parse = || {
            let [dn, attributes] = <[_; 2]>::try_from(tag.expect_constructed()?).ok()?;
            let attributes = attributes.expect_constructed()?.into_iter().map(Attribute::parse);
            Some((dn.expect_primitive()?, attributes.collect::<Option<Vec<_>>>()?))
        };
        let fault = |cause: &dyn std::fmt::Display| {
            Error::Incomplete(format!("the server sent an entry that cannot be read: {cause}"))
        };
        let (dn, mut attributes) = parse().ok_or_else(|| fault(&"it is malformed"))?;
        let dn = String::from_utf8(dn).map_err(|_| fault(&"its DN is not UTF-8"))?;
        // Beside a range, Active Directory sends the plain attribute too, with no values.
        attributes.retain(|attribute| !attribute.values.is_empty() || attribute.range.is_some());
        Ok(Self { dn: dn.parse().map_err(|error| fault(&error))?, attributes })
    }

    /// Every part that came under this name: as a rule one, but a server may repeat an attribute.
    pub(crate) fn parts(&self, name: &str) -> impl Iterator<Item = &Attribute> {
        self.attributes.iter().filter(move |attribute| attribute.name.eq_ignore_ascii_case(name))
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.parts(name).next().is_some()
    }

    pub(crate) fn values(&self, name: &str) -> Vec<&[u8]> {
        self.parts(name).flat_map(|part| &part.values).map(Vec::as_slice).collect()
    }

    /// The values that are UTF-8.
    pub(crate) fn texts(&self, name: &str) -> impl Iterator<Item = &str> {
        self.parts(name)
            .flat_map(|part| &part.values)
            .filter_map(|value| str::from_utf8(value).ok())
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        self.texts(name).next()
    }

    pub(crate) fn has_any_class(&self, classes: &[&str]) -> bool {
        self.texts("objectClass")
            .any(|own| classes.iter().any(|class| own.eq_ignore_ascii_case(class)))
    }

    /// The `cn` that is in the DN, or else the first.
    pub(crate) fn common_name(&self) -> String {
        match (self.dn.naming_attribute(), self.text("cn")) {
            (Some((attribute, value)), cn) if attribute == "cn" || cn.is_none() => value,
            (_, cn) => cn.unwrap_or_default().to_owned(),
        }
    }

    pub(crate) fn is_partial(&self) -> bool {
        self.attributes
            .iter()
            .any(|attribute| attribute.range.is_some_and(|range| range.last.is_some()))
    }

    /// A digest of the named attributes that is the same in whatever order a server sends them.
    pub(crate) fn digest(&self, names: &[String]) -> u64 {
        let hash = |name: &String, value: &[u8]| {
            let mut hasher = DefaultHasher::new();
            (name, value).hash(&mut hasher);
            hasher.finish()
        };
        let hashes = names
            .iter()
            .flat_map(|name| self.values(name).into_iter().map(move |value| hash(name, value)));
        hashes.fold(0, u64::wrapping_add)
    }
}

impl Attribute {
    fn parse(tag: StructureTag) -> Option<Self> {
        let [description, values] = <[_; 2]>::try_from(tag.expect_constructed()?).ok()?;
        let description =
            String::from_utf8(description.expect_primitive()?).ok()?.to_ascii_lowercase();
        let values = values.expect_constructed()?.into_iter().map(StructureTag::expect_primitive);
        let (name, range) = match description.split_once(";range=") {
            None => (description, None),
            Some((name, range)) => {
                let (first, last) = range.split_once('-')?;
                let last = if last == "*" { None } else { Some(last.parse().ok()?) };
                (name.to_owned(), Some(Range { first: first.parse().ok()?, last }))
            }
        };
        Some(Self { name, range, values: values.collect::<Option<_>>()? })
    }
}
