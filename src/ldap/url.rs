//! The search in an LDAP URL (RFC 4516), with which a dynamic group says who its members are.

use std::str::FromStr;

use percent_encoding::percent_decode_str;

use super::{Dn, Filter, Scope};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SearchUrl {
    pub base: Dn,
    pub attributes: Vec<String>,
    pub scope: Scope,
    pub filter: Filter,
}

impl SearchUrl {
    /// Whether the entry at `dn` lies within the search's base and scope.
    pub(crate) fn reaches(&self, dn: &Dn) -> bool {
        match self.scope {
            Scope::Base => *dn == self.base,
            Scope::OneLevel => dn.parent().is_some_and(|parent| parent == self.base),
            Scope::Subtree => dn.is_under(&self.base),
        }
    }
}

impl FromStr for SearchUrl {
    type Err = String;

    /// Takes only a URL that names no host, and so means the server that has it.
    fn from_str(text: &str) -> Result<Self, String> {
        let fault =
            |cause: &str| format!("`{}` {cause}", text.chars().take(200).collect::<String>());
        let (scheme, rest) = text.trim().split_once("://").unwrap_or_default();
        if !["ldap", "ldaps"].contains(&scheme.to_ascii_lowercase().as_str()) {
            return Err(fault("is not an LDAP URL"));
        }
        let rest = rest.strip_prefix('/').ok_or_else(|| fault("names a host, which is not contacted; leave the host out, as in ldap:///ou=people,..."))?;
        let parts: Result<Vec<_>, _> =
            rest.split('?').map(|part| percent_decode_str(part).decode_utf8()).collect();
        let parts = parts.map_err(|_| fault("is not UTF-8"))?;
        let part = |index: usize| -> &str { parts.get(index).map_or("", |part| part) };
        if parts.len() > 5 || !part(4).is_empty() {
            return Err(fault("has an extension, which is not understood"));
        }
        Ok(Self {
            base: part(0).parse().map_err(|_| fault("has no valid base DN"))?,
            attributes: part(1)
                .split(',')
                .filter(|name| !name.is_empty())
                .map(String::from)
                .collect(),
            scope: match part(2).to_ascii_lowercase().as_str() {
                "" | "base" => Scope::Base,
                "one" => Scope::OneLevel,
                "sub" => Scope::Subtree,
                _ => return Err(fault("has a scope other than base, one or sub")),
            },
            filter: match part(3) {
                "" => Filter::anything(),
                filter => filter.parse().map_err(|_| fault("has no valid filter"))?,
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_are_decoded_and_have_defaults() {
        let url: SearchUrl = "LDAP:///ou=a%20b,dc=x??SUB?(cn=J%C3%BC%3f)".parse().unwrap();
        assert_eq!(
            (url.base.as_str(), url.scope, url.filter.to_string().as_str()),
            ("ou=a b,dc=x", Scope::Subtree, "(cn=Jü?)")
        );
        let url: SearchUrl = "ldap:///uid=kai,dc=x".parse().unwrap();
        assert_eq!((url.scope, url.filter), (Scope::Base, Filter::anything()));
    }

    #[test]
    fn what_is_not_understood_is_refused() {
        for text in [
            "",
            "dc=x",
            "ldap://host/dc=x",
            "ldap:///x",
            "ldap:///dc=x??children",
            "ldap:///dc=x???(",
            "ldap:///dc=x????!e",
            "ldap:///dc=%ff",
        ] {
            assert!(text.parse::<SearchUrl>().is_err(), "{text}");
        }
    }
}
