//! Which group a link means.

use std::collections::BTreeSet;

use super::{ACCOUNT_NAME, Term};
use crate::directory::dialect;
use crate::ldap::{Dn, Entry};
use crate::model::{LoginLayer, ReadError, SignOn};

/// A link's name, taken apart.
pub(in crate::directory) struct LinkName<'a> {
    /// Without the domain, or whatever else its form adds.
    stem: &'a str,
    naming: Naming,
    /// Whether `logins_by` has said how it is named. Otherwise a plain `cn` is accepted too.
    is_declared: bool,
    /// Only Active Directory gives a group a second name.
    has_account_names: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Naming {
    /// Of an LDAP source: the `cn`.
    Ldap,
    /// The account name. Distribution groups do not count.
    Sssd,
    /// The `cn`, or a path such as `/Ops/Night`.
    Keycloak,
    /// SSSD's or Keycloak's: the link does not show which.
    Either,
}

/// The group that a link means.
pub(in crate::directory) struct Meaning<'e> {
    pub group: &'e Entry,
    /// For a path: the group before it. The path is right only if that one lists it.
    pub parent: Option<&'e Entry>,
}

/// One way to read a path. A slash can be a separator, or a part of a `cn` such as `CI/CD`.
struct Split {
    /// The names that the group before the last can have. Empty if there is none.
    parents: Vec<String>,
    last: String,
}

impl<'a> LinkName<'a> {
    pub(super) fn new(link: &'a str, sign_on: Option<&SignOn>, has_account_names: bool) -> Self {
        let Some(sign_on) = sign_on else {
            return Self { stem: link, naming: Naming::Ldap, is_declared: true, has_account_names };
        };
        let closest = sign_on.links.fitting(link).min_by_key(|(_, stem)| stem.len());
        let naming = match sign_on.layer {
            Some(LoginLayer::Sssd) => Naming::Sssd,
            Some(LoginLayer::Keycloak) => Naming::Keycloak,
            None if closest.is_some_and(|(form, _)| form.is_qualified()) => Naming::Sssd,
            None if link.starts_with('/') => Naming::Keycloak,
            None => Naming::Either,
        };
        let stem = closest.map_or(link, |(_, stem)| stem);
        Self { stem, naming, is_declared: sign_on.layer.is_some(), has_account_names }
    }

    /// Whether the members of this group count for the link.
    pub(in crate::directory) fn counts(&self, is_security_group: bool) -> bool {
        is_security_group || self.naming != Naming::Sssd
    }

    /// All that must be searched for before [`meaning`](Self::meaning) can be asked.
    pub(in crate::directory) fn terms(&self) -> BTreeSet<Term> {
        let mut terms = BTreeSet::from([Term::new("cn", self.stem)]);
        terms.extend(self.account_name());
        for Split { parents, last } in self.splits() {
            terms.extend(parents.iter().chain([&last]).map(|name| Term::new("cn", name)));
        }
        terms
    }

    /// `found` gives the groups under `base` that a term has found.
    pub(in crate::directory) fn meaning<'e>(
        &self,
        base: &Dn,
        found: &impl Fn(&Term) -> Vec<&'e Entry>,
    ) -> Result<Option<Meaning<'e>>, ReadError> {
        let by_cn: Vec<&Entry> = found(&Term::new("cn", self.stem));
        let by_account_name: Vec<&Entry> = self.account_name().iter().flat_map(found).collect();
        let group = match self.naming {
            Naming::Ldap => return Ok(the_only(&by_cn)?.map(Meaning::of)),
            Naming::Keycloak if by_cn.is_empty() => match self.end_of_path(found)? {
                Some(meaning) => return Ok(Some(meaning)),
                None => None,
            },
            Naming::Keycloak => the_only(&by_cn)?,
            Naming::Sssd if self.has_account_names => self.for_sssd(&by_account_name, &by_cn)?,
            Naming::Sssd => the_only(&by_cn)?,
            Naming::Either => self.for_either(&by_account_name, &by_cn)?,
        };
        group.map(|group| Some(Meaning::of(group))).ok_or_else(|| self.not_found(base))
    }

    fn account_name(&self) -> Option<Term> {
        (self.has_account_names && matches!(self.naming, Naming::Sssd | Naming::Either))
            .then(|| Term::new(ACCOUNT_NAME, self.stem))
    }

    fn for_sssd<'e>(
        &self,
        by_account_name: &[&'e Entry],
        by_cn: &[&'e Entry],
    ) -> Result<Option<&'e Entry>, ReadError> {
        let group = match (the_only(by_account_name)?, by_cn.first()) {
            (Some(group), _) => Some(group),
            (None, Some(other)) if self.is_declared => {
                return Err(unclear(format!(
                    "no such group: SSSD names a group by its account name, and that of {} is `{}`; \
                     correct the link",
                    other.dn,
                    other.text(ACCOUNT_NAME).unwrap_or_default().to_lowercase()
                )));
            }
            (None, _) => the_only(by_cn)?,
        };
        match group {
            Some(list) if !dialect::is_security_group(list) => Err(unclear(format!(
                "{} is a distribution group, and SSSD gives those to nobody; link a security group",
                list.dn
            ))),
            group => Ok(group),
        }
    }

    fn for_either<'e>(
        &self,
        by_account_name: &[&'e Entry],
        by_cn: &[&'e Entry],
    ) -> Result<Option<&'e Entry>, ReadError> {
        let Some(group) = the_only(by_account_name)? else { return the_only(by_cn) };
        match by_cn.iter().find(|other| other.dn != group.dn) {
            None => Ok(Some(group)),
            Some(other) => Err(unclear(format!(
                "to SSSD, {} is {}, and to Keycloak it is {}; set logins_by to 'sssd' or 'keycloak'",
                self.stem, group.dn, other.dn
            ))),
        }
    }

    /// The longest end of the path that is the name of a group.
    fn end_of_path<'e>(
        &self,
        found: &impl Fn(&Term) -> Vec<&'e Entry>,
    ) -> Result<Option<Meaning<'e>>, ReadError> {
        let called = |name: &String| the_only(&found(&Term::new("cn", name))).transpose();
        for Split { parents, last } in self.splits() {
            let Some(group) = called(&last).transpose()? else { continue };
            let parent = parents.iter().find_map(called).transpose()?;
            if let (None, Some(name)) = (parent, parents.last()) {
                return Err(unclear(format!(
                    "the directory has no group called {name}, so this may be a group that only \
                     Keycloak has, and not {}. If Keycloak keeps the directory's groups under a path \
                     of its own, put that in link_forms, as in '/PATH/*'",
                    group.dn
                )));
            }
            return Ok(Some(Meaning { group, parent }));
        }
        Ok(None)
    }

    /// From the longest last name to the shortest. Empty unless the link is Keycloak's.
    fn splits(&self) -> Vec<Split> {
        if self.naming != Naming::Keycloak {
            return Vec::new();
        }
        let path: &str = self.stem.strip_prefix('/').unwrap_or(self.stem);
        let split = |(start, last): (&str, &str)| Split {
            parents: ends_of(start).map(|(_, parent)| unescaped(parent)).collect(),
            last: unescaped(last),
        };
        ends_of(path).map(split).collect()
    }

    fn not_found(&self, base: &Dn) -> ReadError {
        let missing = ReadError::NoSuchGroup { base: base.to_string() };
        match self.naming {
            Naming::Ldap | Naming::Sssd => missing,
            Naming::Keycloak | Naming::Either => unclear(format!(
                "{missing}. If it is a group that only Keycloak has, put its usergroup under \
                 [usergroups] exclude"
            )),
        }
    }
}

impl<'e> Meaning<'e> {
    fn of(group: &'e Entry) -> Self {
        Self { group, parent: None }
    }

    /// The error for a path whose `parent` turns out not to list the group.
    pub(in crate::directory) fn not_within(&self, parent: &Entry) -> ReadError {
        unclear(format!(
            "{} is not a member of {}, so this path may be a group that only Keycloak has; \
             correct the link, or put its usergroup under [usergroups] exclude",
            self.group.dn, parent.dn
        ))
    }
}

/// The whole path, and then what is before and after each slash in it.
fn ends_of(path: &str) -> impl Iterator<Item = (&str, &str)> {
    let halves = path.match_indices('/').map(|(at, _)| (&path[..at], &path[at + 1..]));
    std::iter::once(("", path))
        .chain(halves.filter(|(start, _)| !start.ends_with('~')))
        .filter(|(_, end)| !end.is_empty())
}

/// Keycloak can write a slash within a name as `~/`.
fn unescaped(name: &str) -> String {
    name.replace("~/", "/")
}

fn the_only<'e>(groups: &[&'e Entry]) -> Result<Option<&'e Entry>, ReadError> {
    let dns: BTreeSet<&str> = groups.iter().map(|group| group.dn.as_str()).collect();
    match groups.first() {
        Some(first) if dns.len() > 1 => Err(ReadError::because(format!(
            "several groups are called {}: {}; rename all but one, or narrow the source's groups base",
            first.common_name(),
            Vec::from_iter(dns).join(" and ")
        ))),
        first => Ok(first.copied()),
    }
}

fn unclear(cause: String) -> ReadError {
    ReadError::Unproven(cause.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slash_may_separate_groups_or_be_part_of_a_name() {
        let splits = |path: &str| {
            let splits = LinkName::new(path, Some(&SignOn::default()), false).splits();
            let each = splits.iter().map(|split| format!("{:?} {}", split.parents, split.last));
            Vec::from_iter(each)
        };
        assert_eq!(splits("/Ops"), ["[] Ops"]);
        assert_eq!(splits("/Ops/CI~/CD"), ["[] Ops/CI/CD", r#"["Ops"] CI/CD"#]);
        assert_eq!(splits("/a/b/c"), ["[] a/b/c", r#"["a"] b/c"#, r#"["a/b", "b"] c"#]);
        assert_eq!(splits("/"), [""; 0]);
    }
}
