//! Reads all that one group lists, and makes sure that nothing was kept back.

use super::graph::{Group, Reference};
use super::lookup::hidden_attribute;
use super::netgroup;
use super::reader::Reader;
use crate::directory::dialect::{self, Syntax};
use crate::ldap::error::{Error, SIZE_LIMIT};
use crate::ldap::{Dn, Entry, Filter, MAX_MEMBERS, Range, Scope, too_many};
use crate::model::{Login, fold_name};

impl Reader<'_> {
    pub(in crate::directory) async fn open(&self, entry: &Entry) -> Result<Group, Error> {
        let mut listed = Vec::new();
        for &(attribute, syntax) in dialect::member_attributes(entry) {
            let rest = self.later_ranges(entry, attribute).await?;
            for value in entry.values(attribute).into_iter().chain(rest.iter().map(Vec::as_slice)) {
                let fault = |cause: String| {
                    Error::Incomplete(format!(
                        "{attribute} of {} cannot be read: {cause}",
                        entry.dn
                    ))
                };
                listed.extend(reference(value, syntax).map_err(fault)?);
            }
        }
        if listed.len() > MAX_MEMBERS {
            return Err(too_many());
        }
        self.confirm_absences(entry).await?;
        let wants_primary =
            self.settings.primary_groups && self.settings.dialect.has_primary_groups();
        if wants_primary && entry.has_any_class(&["group"]) && !entry.has("objectSid") {
            return Err(Error::Incomplete(format!(
                "access rules hide objectSid of {}, so its primary members are unknown; let the bind account read it, or set primary_groups = false",
                entry.dn
            )));
        }
        Ok(Group {
            name: entry.common_name(),
            listed,
            sid: dialect::split_sid(entry)
                .filter(|_| wants_primary)
                .map(|(domain, rid)| (domain.to_vec(), rid)),
            ..Group::default()
        })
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

    /// A hidden attribute looks just like an absent one.
    async fn confirm_absences(&self, entry: &Entry) -> Result<(), Error> {
        let absent: Vec<&str> =
            dialect::promised_attributes(entry).filter(|name| !entry.has(name)).collect();
        let looks_empty = absent.contains(&"member");
        if looks_empty
            && self.connection.is_global_catalog()
            && !self.matches(&entry.dn, &dialect::whole_in_a_global_catalog()).await?
        {
            return Err(Error::Incomplete(format!(
                "a global catalog does not hold the members of {}; use port 636 of a controller of that domain",
                entry.dn
            )));
        }
        if self.lacks(&entry.dn, &absent).await?
            && !(looks_empty && self.is_named_by_a_member(entry).await?)
        {
            return Ok(());
        }
        Err(hidden_attribute(&absent.join(" or "), &entry.dn))
    }

    /// Active Directory treats a hidden attribute as absent even in filters, but members still
    /// point back at the group.
    async fn is_named_by_a_member(&self, group: &Entry) -> Result<bool, Error> {
        let Some(attribute) = self.settings.dialect.back_link(group) else {
            return Ok(false);
        };
        let filter = Filter::equals(attribute, group.dn.as_str());
        let mut bases = vec![&self.settings.base, &self.settings.groups_base];
        bases.dedup();
        for base in bases {
            match self.connection.search(base, Scope::Subtree, &filter, &[]).await {
                Ok(entries) if entries.is_empty() => {}
                Err(error) if error.code() != Some(SIZE_LIMIT) => return Err(error),
                _ => return Ok(true),
            }
        }
        Ok(false)
    }

    /// The groups stored below a linked one.
    pub(in crate::directory) async fn groups_below(
        &self,
        linked: &Dn,
    ) -> Result<Vec<Entry>, Error> {
        let filter = Filter::of_class(self.settings.dialect.classes_counted_below());
        let mut entries = self.connection.search_paged(linked, &filter, &self.attributes).await?;
        entries.retain(|entry| entry.dn != *linked);
        Ok(entries)
    }

    /// The people whose primary group has one of these RIDs. No group lists them.
    pub(in crate::directory) async fn primary_members(
        &self,
        rids: &[u32],
    ) -> Result<Vec<Entry>, Error> {
        let terms: Vec<Filter> =
            rids.iter().map(|rid| Filter::equals("primaryGroupID", &rid.to_string())).collect();
        let filter = Filter::any(&terms).and(self.settings.filter.as_ref());
        self.connection.search_paged(&self.settings.base, &filter, &self.attributes).await
    }

    /// The names of the groups that match a mirror's filter.
    pub(in crate::directory) async fn names_matching(
        &self,
        filter: &Filter,
    ) -> Result<Vec<String>, Error> {
        let attributes = ["objectClass".into(), "cn".into()];
        let entries =
            self.connection.search_paged(&self.settings.groups_base, filter, &attributes).await?;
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

/// `None` for a value that is there to name nobody.
fn reference(value: &[u8], syntax: Syntax) -> Result<Option<Reference>, String> {
    let text = str::from_utf8(value).map_err(|_| "a value is not UTF-8")?;
    let by_dn = |dn: Dn| (!dn.is_root()).then_some(Reference::Dn(dn));
    let by_login = |login: &str| (!login.is_empty()).then(|| Reference::Login(Login::from(login)));
    match syntax {
        Syntax::Dn => text.parse::<Dn>().map(by_dn).map_err(|error| error.to_string()),
        Syntax::DnWithOptionalId => {
            Dn::from_unique_member(text).map(by_dn).map_err(|error| error.to_string())
        }
        Syntax::Login => Ok(by_login(text.trim())),
        Syntax::Triple => netgroup::user(text)
            .map(|user| user.and_then(by_login))
            .map_err(|error| error.to_string()),
        Syntax::NetgroupName => Ok(Some(Reference::Name(fold_name(text).into()))),
    }
}
