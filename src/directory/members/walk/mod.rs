//! Reads all the wanted groups together, one level of nesting at a time, so that round trips grow
//! with levels and batches rather than with members, and no entry is asked for twice.
//!
//! Nesting is never left to the server: Active Directory's in-chain rule can return a short list
//! with result 0.

mod name_filter;
mod resolve;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use futures_util::{StreamExt, stream};

use self::name_filter::NameFilter;
use self::resolve::Unsettled;
use super::graph::{Graph, Group, MAX_DEPTH, Node, Reference};
use super::lookup::{Found, Pass};
use super::reader::{BATCH, IN_FLIGHT, Reader};
use super::watched::WatchedEntries;
use crate::directory::dialect;
use crate::directory::names::Term;
use crate::ldap::{Dn, Entry, MAX_MEMBERS, too_many};
use crate::model::{Login, ReadError, Skip};

pub(super) struct Walk<'a> {
    pub reader: &'a Reader<'a>,
    pub graph: Graph,
    pub watched: WatchedEntries,
    /// Groups that were found, and whose members have not been needed yet.
    unopened: HashMap<Dn, Entry>,
    /// How many references the opened groups list.
    listed: usize,
    /// Set if only some people matter. Other members are then not looked up.
    name_filter: Option<NameFilter>,
}

impl<'a> Walk<'a> {
    pub(super) fn new(reader: &'a Reader<'a>, watched: WatchedEntries) -> Self {
        Self {
            reader,
            graph: Graph::default(),
            watched,
            unopened: HashMap::new(),
            listed: 0,
            name_filter: None,
        }
    }

    /// From now on, a group may lack any member who is not one of these people.
    pub(super) async fn look_only_for(&mut self, logins: &BTreeSet<Login>) {
        self.find_owners(logins).await;
        self.name_filter = NameFilter::new(self.reader, &self.graph, logins).await;
    }

    /// Gives each of these Foreman logins a node.
    pub(super) async fn find_owners(&mut self, logins: &BTreeSet<Login>) {
        self.resolve(logins.iter().map(|login| self.reader.reference(login)).collect()).await;
    }

    /// The same, for logins of an External source on which a change depends. It must come before
    /// the groups are read: then each login is searched for, which shows a second owner.
    pub(super) async fn find_owners_thoroughly(&mut self, logins: &BTreeSet<Login>) {
        self.find_owners(logins).await;
        let reader = self.reader;
        let is_nobodys = |login: &&Login| {
            matches!(self.graph.node(&reader.reference(login)), Ok(Node::Skipped(Skip::Missing, _)))
        };
        let left = logins.iter().filter(is_nobodys);
        let left: Vec<(&Login, Term)> =
            left.filter_map(|login| Some((login, reader.names.last_resort_for(login)?))).collect();
        for batch in left.chunks(BATCH) {
            let hits = reader.people_by(batch.iter().map(|(_, term)| term.clone()).collect()).await;
            for (login, term) in batch {
                let node = match hits.as_ref().map(|hits| hits.of(term)).as_deref() {
                    Ok([]) => continue,
                    Ok([owner]) => self.give_login(login, &owner.dn).await,
                    Ok([one, other, ..]) => Ok(Node::ambiguous(login, [&one.dn, &other.dn])),
                    Err(error) => Err(ReadError::because(error)),
                };
                self.graph.nodes.insert(reader.reference(login), node);
            }
        }
    }

    async fn give_login(&mut self, login: &Login, owner: &Dn) -> Result<Node, ReadError> {
        let reference = Reference::Dn(owner.clone());
        self.resolve(vec![reference.clone()]).await;
        self.graph.more_logins.entry(owner.clone()).or_default().push(login.clone());
        self.graph.node(&reference).cloned()
    }

    pub(super) async fn read_groups(&mut self, names: &BTreeSet<String>) {
        let linked: Vec<Reference> =
            names.iter().map(|name| Reference::Name(name.as_str().into())).collect();
        self.resolve(linked.clone()).await;
        let mut level = self.groups_among(&linked);
        let below = self.find_below(&level).await;
        level.extend(below.values().flatten().flatten().cloned());
        for _ in 0..=MAX_DEPTH {
            let listed = self.open(level).await;
            self.resolve(listed.clone()).await;
            level = self.groups_among(&listed);
            if level.is_empty() || !self.reader.settings.nested {
                break;
            }
        }
        for (dn, below) in below {
            match (self.graph.groups.get_mut(&dn), below) {
                (Some(Ok(group)), Ok(below)) => group.below = below,
                (Some(group), Err(error)) => *group = Err(error),
                _ => {}
            }
        }
        self.add_primary_members().await;
    }

    fn groups_among(&self, references: &[Reference]) -> BTreeSet<Dn> {
        let group = |reference| match self.graph.node(reference) {
            Ok(Node::Group(dn)) => Some(dn.clone()),
            _ => None,
        };
        references.iter().filter_map(group).collect()
    }

    async fn find_below(
        &mut self,
        linked: &BTreeSet<Dn>,
    ) -> BTreeMap<Dn, Result<Vec<Dn>, ReadError>> {
        let mut below = BTreeMap::new();
        if self.reader.settings.dialect.classes_counted_below().is_empty() {
            return below;
        }
        for dn in linked {
            if self
                .unopened
                .get(dn)
                .is_some_and(|entry| entry.text("hasSubordinates") == Some("FALSE"))
            {
                continue;
            }
            let entries = self.reader.groups_below(dn).await.map_err(ReadError::from);
            below.insert(
                dn.clone(),
                entries.map(|entries| {
                    entries.into_iter().map(|entry| self.keep_group(entry)).collect()
                }),
            );
        }
        below
    }

    /// Reads what these groups list, and returns each reference once.
    async fn open(&mut self, groups: BTreeSet<Dn>) -> Vec<Reference> {
        let reader = self.reader;
        let entries: Vec<Entry> = groups.iter().filter_map(|dn| self.unopened.remove(dn)).collect();
        let mut opened = stream::iter(entries)
            .map(async |entry| (entry.dn.clone(), reader.open(&entry).await))
            .buffered(IN_FLIGHT);
        // The groups share one copy of each reference, to save memory.
        let mut listed: HashSet<Reference> = HashSet::new();
        while let Some((dn, mut group)) = opened.next().await {
            if self.listed + listed.len() > MAX_MEMBERS {
                group = Err(too_many());
            }
            if let Ok(Group { listed: own, .. }) = &mut group {
                own.retain(|reference| {
                    self.name_filter.as_ref().is_none_or(|filter| filter.keeps(reference))
                });
                own.shrink_to_fit();
                for reference in own {
                    match listed.get(reference) {
                        Some(shared) => *reference = shared.clone(),
                        None => _ = listed.insert(reference.clone()),
                    }
                }
            }
            self.graph.groups.insert(dn, group.map_err(ReadError::from));
        }
        self.listed += listed.len();
        listed.into_iter().collect()
    }

    async fn add_primary_members(&mut self) {
        let mut groups: BTreeMap<u32, Vec<Dn>> = BTreeMap::new();
        for (dn, group) in &self.graph.groups {
            if let Ok(Some((_, rid))) = group.as_ref().map(|group| &group.sid) {
                groups.entry(*rid).or_default().push(dn.clone());
            }
        }
        let mut unsettled = Unsettled::default();
        for rids in Vec::from_iter(groups.keys().copied()).chunks(BATCH) {
            match self.reader.primary_members(rids).await {
                Ok(entries) => {
                    for entry in entries {
                        self.add_primary_member(&entry, &groups);
                        self.take(
                            Reference::Dn(entry.dn.clone()),
                            Ok(Found::Entry(entry, Pass::Clear)),
                            &mut unsettled,
                        );
                    }
                }
                Err(error) => {
                    let affected = rids.iter().filter_map(|rid| groups.get(rid)).flatten();
                    self.graph
                        .groups
                        .extend(affected.map(|dn| (dn.clone(), Err(ReadError::because(&error)))));
                }
            }
        }
        self.settle(unsettled).await;
    }

    fn add_primary_member(&mut self, entry: &Entry, groups: &BTreeMap<u32, Vec<Dn>>) {
        let with_that_rid = dialect::primary_rid(entry).and_then(|rid| groups.get(&rid));
        for dn in with_that_rid.into_iter().flatten() {
            if let Some(Ok(group)) = self.graph.groups.get_mut(dn)
                && group.sid.as_ref().is_some_and(|sid| dialect::has_primary_group(entry, sid))
            {
                group.primary.push(Reference::Dn(entry.dn.clone()));
            }
        }
    }

    fn keep_group(&mut self, entry: Entry) -> Dn {
        let dn = entry.dn.clone();
        self.watched.note(&entry);
        if dialect::is_group_only(&entry) {
            self.graph.nodes.insert(Reference::Dn(dn.clone()), Ok(Node::Group(dn.clone())));
        }
        if !self.graph.groups.contains_key(&dn) {
            self.unopened.insert(dn.clone(), entry);
        }
        dn
    }
}
