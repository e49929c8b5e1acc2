//! Reads all that one group lists, and makes sure that nothing was kept back.

use std::collections::BTreeSet;

use super::causes;
use super::graph::{Group, PersonAt, Reference};
use super::reader::{BATCH, Reader};
use crate::directory::dialect::{self, Syntax, netgroup};
use crate::ldap::{Dn, Entry, Error, Filter, MAX_MEMBERS, Range, Scope, SearchUrl, too_many};
use crate::model::Login;

impl Reader<'_> {
    pub(super) async fn open(&self, entry: &Entry) -> Result<Group, Error> {
        let mut group = Group {
            name: entry.common_name(),
            is_security_group: dialect::is_security_group(entry),
            is_external: dialect::is_external_group(entry),
            gid: entry.text(dialect::GID).map(String::from),
            ..Group::default()
        };
        for (attribute, syntax) in self.settings.dialect.member_attributes(entry) {
            let rest = self.later_ranges(entry, attribute).await?;
            for value in entry.values(attribute).into_iter().chain(rest.iter().map(Vec::as_slice)) {
                let fault = |cause: String| {
                    Error::Incomplete(format!(
                        "{attribute} of {} cannot be read: {cause}",
                        entry.dn
                    ))
                };
                add_value(&mut group, value, syntax).map_err(fault)?;
            }
            if dialect::allowed_member_attributes(entry).any(|allowed| allowed == attribute) {
                group.attributes.push((attribute, syntax));
            }
        }
        if !dialect::is_filled_in_by_the_server(entry) {
            for url in &group.searches {
                group
                    .listed
                    .extend(self.dynamic_members(entry, url).await?.into_iter().map(Reference::Dn));
            }
        }
        if group.listed.len() > MAX_MEMBERS {
            return Err(too_many());
        }
        group.is_not_in_catalog = self.is_not_in_catalog(entry).await?;
        if !group.is_not_in_catalog {
            self.confirm_absences(entry).await?;
        }

        if self.settings.primary_groups && self.settings.dialect.is_active_directory() {
            if entry.has_any_class(&["group"]) && !entry.has("objectSid") {
                return Err(Error::Incomplete(format!(
                    "access rules hide objectSid of {}, so its primary members are unknown; let the bind account read it, or set primary_groups = false",
                    entry.dn
                )));
            }
            group.sid = dialect::split_sid(entry).map(|(domain, rid)| (domain.to_vec(), rid));
        }
        Ok(group)
    }

    /// A global catalog has the members of universal groups, and of its own domain's. A global group
    /// can hold only the people of its domain. Any other could hold anyone, so it fails.
    async fn is_not_in_catalog(&self, group: &Entry) -> Result<bool, Error> {
        let looks_empty = !group.has("member")
            && dialect::allowed_member_attributes(group).any(|it| it == "member");
        if !looks_empty
            || !self.connection.is_global_catalog()
            || self.matches(&group.dn, &dialect::whole_in_a_global_catalog()).await?
        {
            return Ok(false);
        }
        match dialect::is_global_group(group) {
            true => Ok(true),
            false => Err(Error::Incomplete(causes::not_in_the_catalog(&group.dn))),
        }
    }

    /// A group that the search happens to find is no member, unless the URL asks for its members.
    async fn dynamic_members(&self, group: &Entry, url: &SearchUrl) -> Result<Vec<Dn>, Error> {
        let is_member_attribute = |name: &String| {
            self.settings
                .dialect
                .member_attributes(group)
                .any(|(own, _)| own.eq_ignore_ascii_case(name))
        };
        let takes_groups = url.attributes.iter().any(is_member_attribute);
        let entries = self
            .connection
            .search_paged(&url.base, url.scope, &url.filter, &["objectClass".into()])
            .await?;
        if entries.is_empty() && !self.matches(&url.base, &Filter::anything()).await? {
            return Err(Error::Incomplete(format!(
                "access rules hide {}, where the members of {} are; let the bind account read it",
                url.base, group.dn
            )));
        }
        let members =
            entries.into_iter().filter(|entry| takes_groups || !dialect::is_group_only(entry));
        Ok(members.map(|entry| entry.dn).collect())
    }

    /// The values beyond the first range. Each request overlaps the last by one value, so an empty
    /// answer is always a fault, and a list that shifted meanwhile is noticed.
    async fn later_ranges(&self, entry: &Entry, attribute: &str) -> Result<Vec<Vec<u8>>, Error> {
        let mut rest: Vec<Vec<u8>> = Vec::new();
        let Some(first) = entry.parts(attribute).find(|part| part.range.is_some()) else {
            return Ok(rest);
        };
        let broken = || {
            Error::Incomplete(format!(
                "the ranges of {attribute} of {} do not fit together; it may have changed while being read",
                entry.dn
            ))
        };
        let mut next = last_index(first.range, 0, first.values.len()).ok_or_else(broken)?;
        while let Some(index) = next {
            if index > MAX_MEMBERS {
                return Err(too_many());
            }
            let asked = [format!("{attribute};range={index}-*")];
            let entries =
                self.connection.search(&entry.dn, Scope::Base, &Filter::anything(), &asked).await?;
            let part = entries
                .first()
                .and_then(|entry| entry.parts(attribute).next())
                .ok_or_else(broken)?;
            next = last_index(part.range, index, part.values.len()).ok_or_else(broken)?;
            match part.values.split_first() {
                Some((overlap, new))
                    if Some(overlap) == rest.last().or(first.values.last())
                        && next != Some(index) =>
                {
                    rest.extend_from_slice(new);
                }
                _ => return Err(broken()),
            }
        }
        Ok(rest)
    }

    /// The groups that list these people, and those that list such a group, as far as the server will search.
    pub(super) async fn groups_above(&self, people: &[&PersonAt]) -> Result<BTreeSet<Dn>, Error> {
        let by_dn = dialect::tests_for_member;
        let by_uid = people.iter().map(|at| Filter::equals("memberUid", at.person.login.as_str()));
        let mut terms: Vec<Filter> =
            people.iter().flat_map(|at| by_dn(&at.dn)).chain(by_uid).collect();
        let mut found = BTreeSet::new();
        while !terms.is_empty() && found.len() < MAX_MEMBERS {
            let batch = terms.split_off(terms.len().saturating_sub(BATCH));
            let entries = match self
                .connection
                .search_any(&self.settings.groups_base, &batch, None, &[])
                .await
            {
                // The server may refuse this search, because these attributes often have no index.
                Err(error) if error.code().is_some() => break,
                result => result?,
            };
            for entry in entries {
                if found.insert(entry.dn.clone()) {
                    terms.extend(by_dn(&entry.dn));
                }
            }
        }
        Ok(found)
    }

    /// The groups stored below a linked one.
    pub(super) async fn groups_below(&self, linked: &Dn) -> Result<Vec<Entry>, Error> {
        let filter = Filter::of_class(self.settings.dialect.classes_counted_below());
        let mut entries =
            self.connection.search_paged(linked, Scope::Subtree, &filter, &self.attributes).await?;
        entries.retain(|entry| entry.dn != *linked);
        Ok(entries)
    }

    /// The people whose primary group has one of these RIDs. No group lists them.
    pub(super) async fn primary_members(&self, rids: &[u32]) -> Result<Vec<Entry>, Error> {
        let terms: Vec<Filter> =
            rids.iter().map(|rid| Filter::equals("primaryGroupID", &rid.to_string())).collect();
        let filter = Filter::any(&terms).and(self.filter.for_searches.as_ref());
        self.connection
            .search_paged(
                &self.settings.base,
                Scope::Subtree,
                &filter,
                self.attributes_for(Some(&filter)),
            )
            .await
    }

    /// The names of the groups that match a mirror's filter.
    pub(super) async fn names_matching(&self, filter: &Filter) -> Result<Vec<String>, Error> {
        let attributes = ["objectClass".into(), "cn".into()];
        let entries = self
            .connection
            .search_paged(&self.settings.groups_base, Scope::Subtree, filter, &attributes)
            .await?;
        let groups = entries.iter().filter(|entry| self.is_linkable(entry) && entry.has("cn"));
        let mut names: Vec<String> = groups.map(Entry::common_name).collect();
        names.sort();
        Ok(names)
    }
}

/// Checks that `count` values fill a range that starts at `first`. Gives the index of the last of
/// them if more are to come.
fn last_index(range: Option<Range>, first: usize, count: usize) -> Option<Option<usize>> {
    let range = range.filter(|range| range.first == first)?;
    range.last.is_none_or(|last| count > 0 && last == first + count - 1).then_some(range.last)
}

/// Leaves out a placeholder, such as the empty DN in an otherwise empty `groupOfNames`.
fn add_value(group: &mut Group, value: &[u8], syntax: Syntax) -> Result<(), String> {
    let text = str::from_utf8(value).map_err(|_| "a value is not UTF-8")?;
    let by_dn = |dn: Dn| (!dn.is_root()).then_some(Reference::Dn(dn));
    let by_uid = |uid: &str| (!uid.is_empty()).then(|| Reference::MemberUid(Login::from(uid)));
    let reference = match syntax {
        Syntax::Dn => by_dn(text.parse::<Dn>().map_err(|error| error.to_string())?),
        Syntax::DnWithOptionalId => {
            by_dn(Dn::from_unique_member(text).map_err(|error| error.to_string())?)
        }
        Syntax::Login => by_uid(text.trim()),
        Syntax::Triple => netgroup::user(text).map_err(|error| error.to_string())?.and_then(by_uid),
        Syntax::NetgroupName => Some(Reference::Name(text.into())),
        Syntax::Url => {
            group.searches.push(text.parse()?);
            None
        }
    };
    group.listed.extend(reference);
    Ok(())
}
