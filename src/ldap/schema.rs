//! The attribute types and object classes that a server knows (RFC 4512, section 4.1).

use std::collections::HashMap;

use super::is_attribute_type;

#[derive(Debug, Default)]
pub(crate) struct Schema {
    attributes: NameIndex,
    classes: NameIndex,
}

/// By each name and OID, in lower case: the name that the server itself uses.
type NameIndex = HashMap<String, String>;

impl Schema {
    pub(crate) fn new<'a>(
        attribute_types: impl Iterator<Item = &'a str>,
        object_classes: impl Iterator<Item = &'a str>,
    ) -> Self {
        Self { attributes: names(attribute_types), classes: names(object_classes) }
    }

    /// `None` if the server does not know the attribute.
    pub(crate) fn usual_name(&self, name: &str) -> Option<&str> {
        self.attributes.get(&name.to_ascii_lowercase()).map(String::as_str)
    }

    /// Whether a test of `attribute` for `value` names what the server certainly does not know.
    pub(crate) fn lacks(&self, attribute: &str, value: &str) -> bool {
        let is_class = attribute.eq_ignore_ascii_case("objectClass");
        let (known, name) =
            if is_class { (&self.classes, value) } else { (&self.attributes, attribute) };
        is_attribute_type(name)
            && !known.is_empty()
            && !known.contains_key(&name.to_ascii_lowercase())
    }
}

/// From values such as `( 0.9.2342.19200300.100.1.1 NAME ( 'uid' 'userid' ) EQUALITY ... )`.
fn names<'a>(descriptions: impl Iterator<Item = &'a str>) -> NameIndex {
    let mut known = NameIndex::new();
    for description in descriptions {
        let mut words = description.split([' ', '(', ')']).filter(|word| !word.is_empty());
        let oid = words.next();
        let quoted = words.skip(1).map_while(|word| word.strip_prefix('\'')?.strip_suffix('\''));
        let names: Vec<&str> = quoted.chain(oid).filter(|name| is_attribute_type(name)).collect();
        known.extend(names.iter().map(|name| (name.to_ascii_lowercase(), names[0].to_owned())));
    }
    known
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_alias_and_the_oid_lead_to_the_first_name() {
        let types = [
            "( 0.9.1 NAME ( 'uid' 'userid' ) DESC 'mail' )",
            "( x-oid NAME 'nsRole' )",
            "(",
            "( 1.2 NAME 'a=b' )",
        ];
        let schema = Schema::new(types.into_iter(), std::iter::empty());
        let names =
            ["USERID", "0.9.1", "nsrole", "mail", "a=b"].map(|name| schema.usual_name(name));
        assert_eq!(names, [Some("uid"), Some("uid"), Some("nsRole"), None, None]);
    }
}
