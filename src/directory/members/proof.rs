//! The evidence that someone is out of a group.
//!
//! Not having been found is no evidence. These searches are made only when access depends on them.

use std::collections::BTreeSet;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::absence::{Presence, hidden, hidden_attribute, named_but_not_listed};
use super::graph::{Graph, Group, Node, PersonAt, Reference};
use super::reader::{BATCH, IN_FLIGHT, Reader};
use crate::directory::dialect::{self, Syntax, uid_in};
use crate::directory::names::Term;
use crate::ldap::error::ADMIN_LIMIT;
use crate::ldap::{Dn, Entry, Error, Filter, Scope};
use crate::model::{Login, Members, ReadError, Skip};

/// Fails unless each of `at_stake` is in `members`, or is certainly not in the group called `name`.
pub(super) async fn all_are_out(
    reader: &Reader<'_>,
    graph: &Graph,
    name: &str,
    members: &mut Members,
    at_stake: &BTreeSet<Login>,
) -> Result<(), ReadError> {
    for login in at_stake {
        if let Node::Ambiguous(cause) = graph.node(&reader.reference(login))? {
            members.unknown.insert(login.clone(), cause.clone());
        }
    }
    let staying: BTreeSet<&Login> = members
        .people
        .iter()
        .flat_map(|member| member.person.logins())
        .chain(members.unknown.keys())
        .collect();
    let leaving: BTreeSet<&Login> =
        at_stake.iter().filter(|login| !staying.contains(login)).collect();
    if leaving.is_empty() {
        return Ok(());
    }
    let groups: Vec<(&Dn, &Group)> = graph.groups_within(name, reader);
    let references = groups.iter().flat_map(|(_, group)| group.references());
    let skipped = references.filter_map(|reference| match graph.node(reference) {
        Ok(Node::Skipped(why, at)) => Some((reference, *why, at.as_ref())),
        _ => None,
    });
    let mut case =
        Case { reader, graph, groups: &groups, skipped: skipped.collect(), unlisted: Vec::new() };
    let mut not_found = Vec::new();
    for &login in &leaving {
        match graph.node(&reader.reference(login))?.person() {
            None => not_found.push(login),
            Some(_) if members.skipped.iter().any(|skipped| skipped.concerns(login)) => {}
            Some(at) => case.unlisted.push(at),
        }
    }
    case.confirm_that_no_subgroup_is_unread().await?;
    case.confirm_the_filtered(&leaving).await?;
    if !not_found.is_empty() {
        case.confirm_that_no_member_is_unread(&not_found).await?;
    }
    Ok(case.confirm_that_no_group_has_the_unlisted().await?)
}

/// One linked group, and the people who would lose access by it.
struct Case<'a> {
    reader: &'a Reader<'a>,
    graph: &'a Graph,
    groups: &'a [(&'a Dn, &'a Group)],
    /// What those groups list, and what did not count.
    skipped: Vec<(&'a Reference, Skip, Option<&'a PersonAt>)>,
    /// Those who would lose access, are in the directory, and were not seen in any list.
    unlisted: Vec<&'a PersonAt>,
}

impl Case<'_> {
    /// A person outside the base would not count anyway, but a group there would.
    async fn confirm_that_no_subgroup_is_unread(&self) -> Result<(), Error> {
        let reader = self.reader;
        if !reader.settings.nested {
            return Ok(());
        }
        for skipped in &self.skipped {
            match *skipped {
                (Reference::Name(name), Skip::Missing, _) => {
                    self.confirm_missing_netgroup(name).await?
                }
                (Reference::Dn(dn), ..) if uid_in(dn).is_some() => {}
                (Reference::Dn(dn), Skip::HiddenOutsideBase, _) => return Err(hidden(dn)),
                (Reference::Dn(dn), Skip::OutsideBase, None)
                    if reader.is_hidden_outside_the_bases(dn).await? =>
                {
                    return Err(hidden(dn));
                }
                (Reference::Dn(dn), Skip::Referred, _)
                    if self.is_part_of(&reader.settings.groups_base, dn) =>
                {
                    return Err(referred(dn));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A hidden netgroup is found by no search, but as a rule it lies beside the one that lists it.
    async fn confirm_missing_netgroup(&self, name: &str) -> Result<(), Error> {
        let homes: BTreeSet<Dn> = self.groups.iter().filter_map(|(dn, _)| dn.parent()).collect();
        for home in homes {
            let dn = home.child("cn", name);
            if matches!(self.reader.presence(&dn).await?, Presence::Hidden)
                && self.reader.shows_what_is_missing(&home).await?
            {
                return Err(hidden(&dn));
            }
        }
        Ok(())
    }

    /// Another domain of a forest has its own accounts, although its DN may lie under ours.
    fn is_part_of(&self, base: &Dn, dn: &Dn) -> bool {
        let is_in_a_forest = self.reader.settings.dialect.is_active_directory();
        dn.is_under(base) && (!is_in_a_forest || dn.domain() == base.domain())
    }

    async fn confirm_the_filtered(&self, leaving: &BTreeSet<&Login>) -> Result<(), Error> {
        let filtered = self.skipped.iter().filter_map(|skipped| match skipped {
            (_, Skip::Filtered, Some(at))
                if at.person.logins().any(|own| leaving.contains(own)) =>
            {
                Some(&at.dn)
            }
            _ => None,
        });
        self.confirm_that_the_filter_refuses(filtered.collect()).await
    }

    async fn confirm_that_the_filter_refuses(&self, dns: BTreeSet<&Dn>) -> Result<(), Error> {
        let Some(filter) = &self.reader.settings.filter else { return Ok(()) };
        let people = stream::iter(dns)
            .map(|dn| confirm_that_it_fails(self.reader, dn, filter, "the source's filter"));
        people.buffered(IN_FLIGHT).try_collect().await
    }

    /// No search has found the owners of these logins. Any member whom we could not read may be one.
    async fn confirm_that_no_member_is_unread(&self, logins: &[&Login]) -> Result<(), ReadError> {
        let reader = self.reader;
        let could_be_theirs = |uid: &Login| {
            !reader.logs_in_by_uid()
                || logins.iter().any(|login| reader.names.is_named_like(login, uid.as_str()))
        };
        let mut sought: BTreeSet<Term> = BTreeSet::new();
        for skipped in &self.skipped {
            match *skipped {
                (Reference::MemberUid(uid), Skip::Missing, _) if could_be_theirs(uid) => {
                    sought.extend(
                        [&reader.login_attribute, "uid"].map(|name| Term::new(name, uid.as_str())),
                    );
                }
                (Reference::Dn(dn), Skip::Referred, _)
                    if self.is_part_of(&reader.settings.base, dn)
                        && uid_in(dn).is_none_or(|uid| could_be_theirs(&uid)) =>
                {
                    return Err(referred(dn).into());
                }
                // Active Directory takes a deleted entry out of its groups, so one that is listed exists.
                (Reference::Dn(dn), Skip::Missing, _)
                    if reader.settings.dialect.is_active_directory()
                        && self.is_part_of(&reader.settings.base, dn) =>
                {
                    return Err(hidden(dn).into());
                }
                _ => {}
            }
        }
        if self.groups.iter().any(|(_, group)| !group.searches.is_empty()) {
            sought.extend(logins.iter().flat_map(|login| reader.names.terms_for(login)));
        }
        let references = self.groups.iter().flat_map(|(_, group)| group.references());
        let without_login = references.filter_map(|reference| match self.graph.node(reference) {
            Ok(Node::FilteredWithoutLogin(dn)) => Some(dn),
            _ => None,
        });
        self.confirm_that_the_filter_refuses(without_login.collect()).await?;

        let homes = if sought.is_empty() { Vec::new() } else { self.graph.homes() };
        let doubts = stream::iter(sought).map(async |term| {
            let value = &term.value;
            match reader.doubt_about(&term, &homes).await? {
                None => Ok(()),
                Some(doubt) => Err(ReadError::Unproven(
                    format!("it is not known whether {value} is a member: {doubt}").into(),
                )),
            }
        });
        doubts.buffered(IN_FLIGHT).try_collect().await
    }

    async fn confirm_that_no_group_has_the_unlisted(&self) -> Result<(), Error> {
        let other_groups = self.other_groups_of_the_unlisted().await?;
        let groups = stream::iter(self.groups)
            .map(|(dn, group)| self.confirm_group(dn, group, &other_groups));
        groups.buffered(IN_FLIGHT).try_collect::<()>().await?;
        let people = stream::iter(&self.unlisted).map(async |at| {
            if self.reader.settings.dialect.is_active_directory() {
                self.confirm_by_member_of(at).await
            } else {
                self.confirm_by_uid(at).await
            }
        });
        people.buffered(IN_FLIGHT).try_collect().await
    }

    /// The groups that have them, directly or by nesting. The value that names one of these may be
    /// the one that is hidden. Active Directory cannot hide a single value.
    async fn other_groups_of_the_unlisted(&self) -> Result<BTreeSet<Dn>, Error> {
        let settings = self.reader.settings;
        let lists_by_dn = self
            .groups
            .iter()
            .flat_map(|(_, group)| &group.attributes)
            .any(|(_, syntax)| syntax.is_a_dn());
        if !settings.nested || !lists_by_dn || settings.dialect.is_active_directory() {
            return Ok(BTreeSet::new());
        }
        let mut found = self.reader.groups_above(&self.unlisted).await?;
        for reference in self.groups.iter().flat_map(|(_, group)| group.references()) {
            if let Reference::Dn(listed) = reference {
                found.remove(listed);
            }
        }
        Ok(found)
    }

    /// Someone who logs in by another attribute may be listed by a `uid` that is hidden from us.
    async fn confirm_by_uid(&self, at: &PersonAt) -> Result<(), Error> {
        let is_nobodys = |skipped: &(&Reference, Skip, _)| {
            matches!(skipped, (Reference::MemberUid(_), Skip::Missing, _))
        };
        if self.reader.logs_in_by_uid() || !self.skipped.iter().any(is_nobodys) {
            return Ok(());
        }
        match self.reader.matches(&at.dn, &Filter::searchable("uid")).await? {
            true => Ok(()),
            false => Err(hidden_attribute("uid", &at.dn)),
        }
    }

    /// Has the server itself say that the group lists none of them. That also finds a value that is
    /// hidden from us, or that is spelt in a way that only the server knows.
    async fn confirm_group(
        &self,
        dn: &Dn,
        group: &Group,
        other_groups: &BTreeSet<Dn>,
    ) -> Result<(), Error> {
        let reader = self.reader;
        let mut terms: Vec<Filter> = Vec::new();
        for &(attribute, syntax) in &group.attributes {
            terms.extend(self.unlisted.iter().filter_map(|at| listing(attribute, syntax, at)));
            if syntax.is_a_dn() {
                terms.extend(
                    other_groups.iter().map(|other| Filter::equals(attribute, other.as_str())),
                );
            }
        }
        for terms in terms.chunks(BATCH) {
            if !reader.certainly_fails(dn, &Filter::any(terms)).await?
                && self.may_search(dn, group).await?
            {
                let attributes: Vec<&str> =
                    group.attributes.iter().map(|(name, _)| *name).collect();
                return Err(hidden_attribute(
                    &format!("values of {}", attributes.join(" or ")),
                    dn,
                ));
            }
        }
        for url in &group.searches {
            for at in self.unlisted.iter().filter(|at| url.reaches(&at.dn)) {
                confirm_that_it_fails(
                    reader,
                    &at.dn,
                    &url.filter,
                    &format!("the memberURL of {dn}"),
                )
                .await?;
            }
        }
        if group.references().next().is_none() && group.searches.is_empty() {
            match reader.confirm_that_nobody_names(dn, "memberOf").await {
                // Where `memberOf` is kept, it is indexed.
                Err(error) if error.code() == Some(ADMIN_LIMIT) => {}
                result => result?,
            }
        }
        Ok(())
    }

    /// 389-ds can let us read an attribute and not search it. It then shows every value.
    async fn may_search(&self, dn: &Dn, group: &Group) -> Result<bool, Error> {
        let tests = group.attributes.iter().map(|(name, _)| Filter::searchable(name));
        self.reader.matches(dn, &Filter::And(tests.collect())).await
    }

    /// In Active Directory's filters a hidden attribute is an absent one, so the person's own entry is read.
    async fn confirm_by_member_of(&self, at: &PersonAt) -> Result<(), Error> {
        let attributes = ["objectClass", "memberOf", "primaryGroupID"].map(String::from);
        let entries = self
            .reader
            .connection
            .search(&at.dn, Scope::Base, &Filter::anything(), &attributes)
            .await?;
        let Some(entry) = entries.first() else { return Err(hidden(&at.dn)) };
        if dialect::hides(entry, "primaryGroupID")
            && self.groups.iter().any(|(_, group)| group.sid.is_some())
        {
            return Err(hidden_attribute("primaryGroupID", &at.dn));
        }
        for named in entry.texts("memberOf").filter_map(|dn| dn.parse::<Dn>().ok()) {
            let is_unread = |(reference, why, _): &(&Reference, Skip, _)| {
                *why != Skip::NestingOff && matches!(reference, Reference::Dn(dn) if *dn == named)
            };
            if self.groups.iter().any(|(dn, _)| **dn == named) {
                return Err(named_but_not_listed(&named, "memberOf", at.dn.as_str()));
            } else if self.reader.settings.nested && self.skipped.iter().any(is_unread) {
                return Err(hidden(&named));
            }
        }
        Ok(())
    }
}

fn referred(member: &Dn) -> Error {
    Error::Incomplete(format!(
        "its member {member} is on another server, and referrals are not followed; \
         set base DNs that leave that part out, or make the change in Foreman by hand"
    ))
}

/// The test that a group passes if it lists this person in this attribute.
fn listing(attribute: &str, syntax: Syntax, at: &PersonAt) -> Option<Filter> {
    match syntax {
        Syntax::Dn | Syntax::DnWithOptionalId => Some(Filter::equals(attribute, at.dn.as_str())),
        // Other text is not valid there, which would leave the test undefined.
        Syntax::Login if at.person.login.as_str().is_ascii() => {
            Some(Filter::equals(attribute, at.person.login.as_str()))
        }
        _ => None,
    }
}

async fn confirm_that_it_fails(
    reader: &Reader<'_>,
    dn: &Dn,
    filter: &Filter,
    whose: &str,
) -> Result<(), Error> {
    let tested: BTreeSet<&str> = filter.attributes().collect();
    let mut is_certain = reader.certainly_fails(dn, filter).await?;
    if is_certain && reader.settings.dialect.is_active_directory() {
        let entry = reader
            .connection
            .read(dn, &Vec::from_iter(tested.iter().copied().chain(["objectClass"])))
            .await;
        // This person is in a group, so they have `memberOf`.
        let hides = |entry: &Entry, name: &str| {
            dialect::hides(entry, name) || name.eq_ignore_ascii_case("memberOf") && !entry.has(name)
        };
        is_certain = entry.is_some_and(|entry| !tested.iter().any(|name| hides(&entry, name)));
    }
    match is_certain {
        true => Ok(()),
        false => Err(hidden_attribute(
            &format!("what {whose} tests ({})", Vec::from_iter(tested).join(", ")),
            dn,
        )),
    }
}
