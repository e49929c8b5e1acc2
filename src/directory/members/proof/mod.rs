//! The evidence that someone is out of a group.
//!
//! Not having been found is no evidence. Someone is out if their own entry rules them out (see
//! [`candidate`]), or if none of the [`ways`] into the group leaves a doubt that reaches them.
//! These searches are made only when access depends on them.

mod candidate;
mod lists;
mod nesting;
mod ways;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use self::candidate::{Candidate, Candidates};
use self::ways::Way;
use super::doubt::{Doubt, Leaver};
use super::graph::{Graph, Group, Node, PersonAt, Reference};
use super::reader::Reader;
use crate::directory::{Request, dialect};
use crate::ldap::{Auth, Dn, Error};
use crate::model::{Cause, Login, Members, ReadError, Skip};

/// So many entries are looked at to find one person whom the source accepts.
const SAMPLE_SIZE: i32 = 20;

pub(super) struct Proof<'a> {
    reader: &'a Reader<'a>,
    graph: &'a Graph,
    request: &'a Request,
    candidates: Candidates,
    /// The logins that no search has found, and whose owner a group may list all the same.
    pub maybe_listed: BTreeMap<Login, Cause>,
}

/// One linked group, and the people who would lose access by it.
struct Case<'a> {
    reader: &'a Reader<'a>,
    graph: &'a Graph,
    /// The linked group, and all whose members count for it.
    groups: &'a [(&'a Dn, &'a Group)],
    /// What those groups list, apart from their subgroups and the people who count.
    others: Vec<(&'a Reference, &'a Node)>,
    found: Vec<(&'a Login, &'a Candidate)>,
    not_found: Vec<&'a Login>,
}

/// An entry that has a leaver's login.
struct Owner<'a> {
    login: &'a Login,
    at: &'a PersonAt,
    passes_filter: bool,
}

impl<'a> Proof<'a> {
    pub(super) fn new(reader: &'a Reader<'a>, graph: &'a Graph, request: &'a Request) -> Self {
        let (candidates, maybe_listed) = Default::default();
        Self { reader, graph, request, candidates, maybe_listed }
    }

    /// Afterwards each of `at_stake` is in the group called `name`, is unknown, or is certainly out.
    pub(super) async fn judge(
        &mut self,
        name: &str,
        members: &mut Members,
        at_stake: &'a BTreeSet<Login>,
    ) -> Result<(), ReadError> {
        let Self { reader, graph, .. } = *self;
        let leaving = self.leaving(members, at_stake)?;
        if leaving.is_empty() {
            return Ok(());
        }
        let groups = graph.groups_within(name, reader);
        let references = groups.iter().flat_map(|(_, group)| group.references());
        let others: Vec<(&Reference, &Node)> = references
            .filter_map(|reference| Some((reference, graph.node(reference).ok()?)))
            .filter(|(_, node)| !matches!(node, Node::Person(_) | Node::Group(_)))
            .collect();

        let (entries, not_found) = self.entries_of(&leaving, &others)?;
        self.candidates.read(reader, entries.iter().map(|it| (it.at, it.passes_filter))).await?;
        let found =
            entries.iter().filter_map(|it| Some((it.login, self.candidates.at(&it.at.dn)?)));
        let case =
            Case { reader, graph, groups: &groups, others, found: found.collect(), not_found };

        let leavers = case.leavers(&self.request.found_before);
        for way in Way::ALL.into_iter().filter(|_| !leavers.is_empty()) {
            for Doubt { unseen, cause } in way.doubts(&case).await? {
                for Leaver { login, dn, .. } in unseen.reach(&leavers, &reader.names) {
                    members.unknown.entry(login.clone()).or_insert_with(|| cause.clone());
                    if dn.is_none() {
                        self.maybe_listed.entry(login.clone()).or_insert_with(|| cause.clone());
                    }
                }
            }
        }
        if members.none_resolves() {
            members.source_finds_others = finds_anyone(reader).await?;
        }
        Ok(())
    }

    /// Those who are neither in nor unknown so far. A login whose owner is not clear is unknown.
    fn leaving<'l>(
        &self,
        members: &mut Members,
        at_stake: &'l BTreeSet<Login>,
    ) -> Result<BTreeSet<&'l Login>, ReadError> {
        let staying: HashSet<&Login> =
            members.people.iter().flat_map(|member| member.person.logins()).collect();
        for login in at_stake {
            let cause = match self.graph.node(&self.reader.reference(login))? {
                Node::Ambiguous(cause) => cause,
                Node::Unread(unread) if !staying.contains(login) => &unread.doubt.cause,
                _ => continue,
            };
            members.unknown.insert(login.clone(), cause.clone());
        }
        let is_open =
            |login: &&Login| !staying.contains(login) && !members.unknown.contains_key(login);
        Ok(at_stake.iter().filter(is_open).collect())
    }

    /// The entries that have these logins and could count, and the logins that no entry has.
    fn entries_of(
        &self,
        leaving: &BTreeSet<&'a Login>,
        others: &[(&Reference, &'a Node)],
    ) -> Result<(Vec<Owner<'a>>, Vec<&'a Login>), ReadError> {
        let (mut entries, mut not_found) = (Vec::new(), Vec::new());
        for &login in leaving {
            match self.graph.node(&self.reader.reference(login))? {
                Node::Person(at) => entries.push(Owner { login, at, passes_filter: true }),
                Node::Skipped(Skip::Filtered, Some(at)) => {
                    entries.push(Owner { login, at, passes_filter: false });
                }
                Node::Skipped(Skip::OutsideBase | Skip::NotAPerson(_), _) => {}
                _ => not_found.push(login),
            }
        }
        // Two entries can have one login, and the group may list the one that was not found by it.
        for (_, node) in others {
            if let Node::Skipped(Skip::Filtered, Some(at)) = node {
                let own = at.person.logins().filter_map(|login| leaving.get(login));
                entries.extend(own.map(|login| Owner { login, at, passes_filter: false }));
            }
        }
        entries.retain(|it| !(it.at.person.disabled && self.reader.settings.drop_disabled));
        entries.sort_by_key(|it| (it.login, &it.at.dn));
        entries.dedup_by_key(|it| (it.login, &it.at.dn));
        Ok((entries, not_found))
    }
}

impl<'a> Case<'a> {
    fn leavers(&self, found_before: &BTreeSet<Login>) -> Vec<Leaver<'a>> {
        let found = self.found.iter().map(|(login, candidate)| (*login, Some(&candidate.at.dn)));
        let all = found.chain(self.not_found.iter().map(|login| (*login, None)));
        all.map(|(login, dn)| Leaver { login, dn, was_found_before: found_before.contains(login) })
            .collect()
    }

    /// The DNs that the groups list, and that led to no entry.
    fn dead_ends(&self) -> impl Iterator<Item = (&'a Dn, Skip)> {
        self.others.iter().filter_map(|other| match *other {
            (Reference::Dn(dn), Node::Skipped(why, None)) if why.found_no_entry() => {
                Some((dn, *why))
            }
            _ => None,
        })
    }
}

/// Whether the base DN and the filter let anyone pass, besides the bind account itself.
async fn finds_anyone(reader: &Reader<'_>) -> Result<bool, Error> {
    let settings = reader.settings;
    let filter =
        settings.dialect.anyone(&reader.login_attribute).and(reader.filter.for_searches.as_ref());
    let own_dn: Option<Dn> = match &settings.connect.auth {
        Auth::Simple(bind) => bind.name.parse().ok(),
        _ => None,
    };
    match reader.connection.sample(&settings.base, &filter, &reader.attributes, SAMPLE_SIZE).await {
        Ok(entries) => Ok(entries.iter().any(|entry| {
            dialect::is_person(entry)
                && reader.is_in_base(&entry.dn)
                && Some(&entry.dn) != own_dn.as_ref()
        })),
        // A server may refuse a search that no index serves.
        Err(error) if error.code().is_some() => Ok(false),
        Err(error) => Err(error),
    }
}
