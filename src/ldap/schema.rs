//! The attribute types that a server knows (RFC 4512, section 4.1.2).

use std::collections::HashMap;

use super::is_attribute_type;

/// By each name and OID, in lower case: the name under which the server sends that attribute.
#[derive(Debug, Default)]
pub(crate) struct Schema(HashMap<String, String>);

impl Schema {
    /// From values such as `( 0.9.2342.19200300.100.1.1 NAME ( 'uid' 'userid' ) EQUALITY ... )`.
    pub(crate) fn new<'a>(attribute_types: impl Iterator<Item = &'a str>) -> Self {
        let mut schema = Self::default();
        for description in attribute_types {
            let mut words = description.split([' ', '(', ')']).filter(|word| !word.is_empty());
            let oid = words.next();
            let quoted =
                words.skip(1).map_while(|word| word.strip_prefix('\'')?.strip_suffix('\''));
            let names: Vec<&str> =
                quoted.chain(oid).filter(|name| is_attribute_type(name)).collect();
            for name in &names {
                schema.0.insert(name.to_ascii_lowercase(), names[0].to_owned());
            }
        }
        schema
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `None` if the server does not know the attribute.
    pub(crate) fn usual_name(&self, name: &str) -> Option<&str> {
        self.0.get(&name.to_ascii_lowercase()).map(String::as_str)
    }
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
        let schema = Schema::new(types.into_iter());
        let names =
            ["USERID", "0.9.1", "nsrole", "mail", "a=b"].map(|name| schema.usual_name(name));
        assert_eq!(names, [Some("uid"), Some("uid"), Some("nsRole"), None, None]);
    }
}
