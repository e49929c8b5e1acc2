//! The evidence that someone is out of a group, or gone from the directory.
//!
//! Not having been found is no evidence. These searches are made only when access depends on them.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, TryStreamExt, stream};

use super::absence::{hidden, hidden_attribute, named_but_not_listed};
use super::graph::{Graph, Group, Node, PersonAt, Reference, marker_hidden};
use super::lookup::Found;
use super::reader::{BATCH, IN_FLIGHT, Reader};
use crate::directory::dialect::{self, Syntax};
use crate::ldap::error::{ADMIN_LIMIT, NO_SUCH_OBJECT, REFERRAL};
use crate::ldap::{Dn, Error, Filter, Scope};
use crate::model::{AccountStatus, Login, Members, ReadError, Reading, Skip};

/// Fails unless each of `at_stake` is in `members`, or is certainly not in the group called `name`.
pub(super) async fn all_are_out(
    reader: &Reader<'_>,
    graph: &Graph,
    name: &str,
    members: &Members,
    at_stake: &BTreeSet<Login>,
) -> Result<(), ReadError> {
    let staying: BTreeSet<&Login> =
        members.people.iter().flat_map(|member| member.person.logins()).collect();
    let leaving: BTreeSet<&Login> =
        at_stake.iter().filter(|login| !staying.contains(login)).collect();
    if leaving.is_empty() {
        return Ok(());
    }
    let groups: Vec<(&Dn, &Group)> = graph.groups_within(name, reader.settings);
    let references = groups.iter().flat_map(|(_, group)| group.references());
    let skipped = references.filter_map(|reference| match graph.node(reference) {
        Ok(Node::Skipped(why, at)) => Some((reference, *why, at.as_ref())),
        _ => None,
    });
    let mut case =
        Case { reader, groups: &groups, skipped: skipped.collect(), unlisted: Vec::new() };
    case.confirm_that_no_subgroup_is_hidden().await?;
    for login in leaving {
        let entry = graph.node(&Reference::Login(login.clone()))?.person();
        case.confirm_why_skipped(login, entry).await?;
        if !members.skipped.iter().any(|skipped| skipped.concerns(login)) {
            case.unlisted.extend(entry);
        }
    }
    Ok(case.confirm_that_no_group_has_the_unlisted().await?)
}

/// One linked group, and the people who would lose access by it.
struct Case<'a> {
    reader: &'a Reader<'a>,
    groups: &'a [(&'a Dn, &'a Group)],
    /// What those groups list, and what did not count.
    skipped: Vec<(&'a Reference, Skip, Option<&'a PersonAt>)>,
    /// Those who would lose access, are in the directory, and were not seen in any list.
    unlisted: Vec<&'a PersonAt>,
}

impl Case<'_> {
    /// A person outside the base would not count anyway, but a group there would.
    async fn confirm_that_no_subgroup_is_hidden(&self) -> Result<(), Error> {
        for (reference, why, at) in &self.skipped {
            let (Reference::Dn(dn), None, true) = (reference, at, self.reader.settings.nested)
            else {
                continue;
            };
            let is_a_person =
                dn.naming_attribute().is_some_and(|(attribute, _)| attribute == "uid");
            let is_hidden = match why {
                _ if is_a_person => false,
                Skip::OutsideBase => self.reader.is_hidden_outside_the_bases(dn).await?,
                other => *other == Skip::HiddenOutsideBase,
            };
            if is_hidden {
                return Err(hidden(dn));
            }
        }
        Ok(())
    }

    /// `entry` is what a search by their login found.
    async fn confirm_why_skipped(
        &self,
        login: &Login,
        entry: Option<&PersonAt>,
    ) -> Result<(), ReadError> {
        let reader = self.reader;
        let unproven = |cause: String| {
            ReadError::Unproven(
                format!("it is not known whether {login} is a member: {cause}").into(),
            )
        };
        for &(reference, why, at) in &self.skipped {
            match (reference, why, at) {
                (_, Skip::Filtered, Some(at)) if at.person.logins().any(|own| own == login) => {
                    if let Some(filter) = &reader.settings.filter {
                        confirm_that_it_fails(reader, &at.dn, filter, "the source's filter")
                            .await?;
                    }
                }
                (Reference::MemberUid(listed), Skip::Missing, _)
                    if listed == login || entry.is_none() && !reader.logs_in_by_uid() =>
                {
                    if let Some(doubt) = reader.doubt_about(listed).await? {
                        return Err(unproven(doubt));
                    }
                }
                (Reference::Dn(dn), Skip::Referred, _)
                    if entry.is_none() && reader.is_in_base(dn) =>
                {
                    return Err(unproven(format!(
                        "the member {dn} is on another server, and referrals are not followed; \
                         set a base DN that leaves that part out, or make the change in Foreman by hand"
                    )));
                }
                // Active Directory takes a deleted entry out of its groups, so one that is listed exists.
                (Reference::Dn(dn), Skip::Missing, _)
                    if entry.is_none() && reader.settings.dialect.is_active_directory() =>
                {
                    return Err(hidden(dn).into());
                }
                _ => {}
            }
        }
        Ok(())
    }

    async fn confirm_that_no_group_has_the_unlisted(&self) -> Result<(), Error> {
        let groups = stream::iter(self.groups).map(|(dn, group)| self.confirm_group(dn, group));
        groups.buffered(IN_FLIGHT).try_collect::<()>().await?;
        if self.reader.settings.dialect.is_active_directory() {
            let people = stream::iter(&self.unlisted).map(|at| self.confirm_by_member_of(at));
            people.buffered(IN_FLIGHT).try_collect::<()>().await?;
        }
        Ok(())
    }

    /// Has the server itself say that the group lists none of them. That also finds a value that is
    /// hidden from us, or that is spelt in a way that only the server knows.
    async fn confirm_group(&self, dn: &Dn, group: &Group) -> Result<(), Error> {
        let reader = self.reader;
        for people in self.unlisted.chunks(BATCH) {
            let terms = group.attributes.iter().flat_map(|&(attribute, syntax)| {
                people.iter().filter_map(move |at| listing(attribute, syntax, at))
            });
            let terms: Vec<Filter> = terms.collect();
            if !terms.is_empty() && !reader.certainly_fails(dn, &Filter::Or(terms)).await? {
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
        is_certain =
            entry.is_some_and(|entry| !tested.iter().any(|name| dialect::hides(&entry, name)));
    }
    match is_certain {
        true => Ok(()),
        false => Err(hidden_attribute(
            &format!("what {whose} tests ({})", Vec::from_iter(tested).join(", ")),
            dn,
        )),
    }
}

/// The graph must already hold a node for each login.
pub(super) async fn add_statuses(
    reader: &Reader<'_>,
    graph: &Graph,
    logins: &BTreeSet<Login>,
    at_stake: &BTreeSet<Login>,
    reading: &mut Reading,
) {
    for login in logins {
        let node = graph.node(&Reference::Login(login.clone()));
        let entry_id = node.as_ref().ok().and_then(|node| node.person()?.person.entry_id.clone());
        reading.entry_ids.extend(entry_id.map(|id| (login.clone(), id)));
        reading.statuses.insert(login.clone(), node.and_then(status));
    }
    look_beyond_the_base(reader, &mut reading.statuses).await;
    for (login, status) in &mut reading.statuses {
        if at_stake.contains(login) && *status == Ok(AccountStatus::Gone) {
            match reader.doubt_about(login).await {
                Ok(None) => {}
                Ok(Some(doubt)) => *status = Err(ReadError::Unproven(doubt.into())),
                Err(error) => *status = Err(error.into()),
            }
        }
    }
}

fn status(node: &Node) -> Result<AccountStatus, ReadError> {
    Ok(match node {
        Node::Person(at) | Node::Skipped(_, Some(at)) if at.person.disabled => {
            AccountStatus::Disabled
        }
        Node::Person(at) => at
            .person
            .hidden_marker
            .map_or(Ok(AccountStatus::Active), |marker| Err(marker_hidden(marker, at)))?,
        Node::Group(_) => AccountStatus::Active,
        Node::Skipped(Skip::Missing, _) => AccountStatus::Gone,
        Node::Skipped(why, _) => AccountStatus::Excluded(*why),
    })
}

/// Someone who was only moved out of the base is not gone from the directory.
async fn look_beyond_the_base(
    reader: &Reader<'_>,
    statuses: &mut BTreeMap<Login, Result<AccountStatus, ReadError>>,
) {
    let gone = statuses.iter().filter(|(_, status)| **status == Ok(AccountStatus::Gone));
    let mut gone: Vec<Login> = gone.map(|(login, _)| login.clone()).collect();
    if gone.is_empty() {
        return;
    }
    let base = &reader.settings.base;
    let mut contexts = reader.server.naming_contexts().await;
    contexts.retain(|context| {
        base.is_under(context) && !context.is_root() || dialect::is_user_partition(context)
    });
    if contexts.is_empty() {
        contexts.push(base.domain());
    }
    for context in contexts.iter().filter(|context| !context.is_under(base)) {
        let mut unsearched = Vec::new();
        gone = reader
            .by_login(context, &reader.login_attribute, gone, |login, lookup| {
                let status = match lookup {
                    // That context shows this account nothing.
                    Err(error) if matches!(error.code(), Some(NO_SUCH_OBJECT | REFERRAL)) => {
                        return unsearched.push(login);
                    }
                    Err(error) => Err(error.into()),
                    Ok(Found::Entry(entry, _))
                        if reader.person(&entry, None).is_ok_and(|person| person.disabled) =>
                    {
                        Ok(AccountStatus::Disabled)
                    }
                    Ok(_) => Ok(AccountStatus::Excluded(Skip::OutsideBase)),
                };
                statuses.insert(login, status);
            })
            .await;
        gone.extend(unsearched);
    }
}
