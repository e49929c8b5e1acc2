//! Reads all the wanted groups together, one level of nesting at a time, so that round trips grow
//! with levels and batches rather than with members, and no entry is asked for twice.
//!
//! Nesting is never left to the server: Active Directory's in-chain rule can return a short list
//! with result 0.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use futures_util::{Stream, StreamExt, stream};

use super::absence;
use super::graph::{Graph, MAX_DEPTH, Node, Reference};
use super::lookup::{Found, hidden, hidden_attribute};
use super::reader::{BATCH, IN_FLIGHT, Reader};
use super::watched::WatchedEntries;
use crate::directory::settings::Settings;
use crate::directory::{Request, dialect};
use crate::ldap::{Connection, Dn, Entry, Error, MAX_MEMBERS, too_many};
use crate::model::{Login, ReadError, Reading, Skip};

struct Walk<'a> {
    reader: &'a Reader<'a>,
    graph: Graph,
    /// Groups that were found, and whose members have not been needed yet.
    unopened: HashMap<Dn, Entry>,
    /// One shared copy of each reference that any group lists.
    listed: HashSet<Reference>,
    watched: WatchedEntries,
}

/// A fault stays with the entries that it concerns. One that broke the connection concerns all,
/// and is for the caller to find on the connection.
pub(in crate::directory) async fn answer(
    connection: &Connection,
    settings: &Settings,
    request: &Request,
) -> (Reading, WatchedEntries) {
    let reader = Reader::new(connection, settings, request);
    let mut walk = Walk {
        reader: &reader,
        graph: Graph::default(),
        unopened: HashMap::new(),
        listed: HashSet::new(),
        watched: WatchedEntries::new(&reader, request),
    };
    let mut reading = Reading::default();
    let (mut names, mut logins) = (request.groups.clone(), request.logins.clone());
    for filter in &request.mirrors {
        let matching = reader.names_matching(filter).await.map_err(ReadError::from);
        names.extend(matching.iter().flatten().cloned());
        // A usergroup with a person's login as its name would block their account.
        logins.extend(matching.iter().flatten().map(|name| Login::from(name.as_str())));
        reading.mirrored.insert(filter.to_string(), matching);
    }
    walk.read_groups(&names).await;
    reading.groups =
        names.into_iter().map(|name| (name.clone(), walk.graph.members(&name, settings))).collect();
    reading.statuses = walk.statuses(&logins).await;
    for dn in &request.gone {
        reading.gone.insert(dn.clone(), absence::is_gone(&reader, dn).await);
    }
    if request.watched {
        walk.watched.note_gaps(&walk.graph);
    }
    (reading, walk.watched)
}

/// Runs `search` on each item, a few at a time, and yields each item with its result.
fn each<I: Copy, T>(
    items: impl IntoIterator<Item = I>,
    search: impl AsyncFn(I) -> T + Copy,
) -> impl Stream<Item = (I, T)> + Unpin {
    stream::iter(items)
        .map(move |item| async move { (item, search(item).await) })
        .buffered(IN_FLIGHT)
}

impl Walk<'_> {
    async fn read_groups(&mut self, names: &BTreeSet<String>) {
        let linked: Vec<Reference> = names.iter().map(|name| Reference::name(name)).collect();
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

    /// Reads what these groups list, and returns the references that are new.
    async fn open(&mut self, groups: BTreeSet<Dn>) -> Vec<Reference> {
        let reader = self.reader;
        let entries: Vec<Entry> = groups.iter().filter_map(|dn| self.unopened.remove(dn)).collect();
        let mut opened = stream::iter(entries)
            .map(async |entry| (entry.dn.clone(), reader.open(&entry).await))
            .buffered(IN_FLIGHT);
        let mut new = Vec::new();
        while let Some((dn, mut group)) = opened.next().await {
            if self.listed.len() > MAX_MEMBERS {
                group = Err(too_many());
            }
            for reference in group.iter_mut().flat_map(|group| &mut group.listed) {
                if let Some(shared) = self.listed.get(reference) {
                    *reference = shared.clone();
                } else {
                    self.listed.insert(reference.clone());
                    new.push(reference.clone());
                }
            }
            self.graph.groups.insert(dn, group.map_err(ReadError::from));
        }
        new
    }

    /// Gives each reference a node. DNs go first: the people they lead to need no look-up by login.
    async fn resolve(&mut self, mut references: Vec<Reference>) {
        references.retain(|reference| !self.graph.nodes.contains_key(reference));
        let (mut dns, mut logins, mut names) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for reference in references {
            match reference {
                Reference::Dn(dn) => dns.insert(dn),
                Reference::Login(login) => logins.insert(login),
                Reference::Name(name) => names.insert(name.to_string()),
            };
        }
        self.resolve_names(Vec::from_iter(names)).await;
        self.resolve_dns(dns).await;
        logins.retain(|login| !self.graph.nodes.contains_key(&Reference::Login(login.clone())));
        self.resolve_logins(Vec::from_iter(logins)).await;
    }

    async fn resolve_names(&mut self, names: Vec<String>) {
        let reader = self.reader;
        let mut batches = each(names.chunks(BATCH), async |names| reader.by_name(names).await);
        while let Some((names, found)) = batches.next().await {
            let keep = |(names, entry)| (names, self.keep_group(entry));
            let found: Result<Vec<(BTreeSet<String>, Dn)>, Error> =
                found.map(|found| found.into_iter().map(keep).collect());
            for name in names {
                let node = found
                    .as_ref()
                    .map_err(ReadError::because)
                    .and_then(|found| the_one_called(name, found));
                self.graph.nodes.insert(Reference::name(name), node);
            }
        }
    }

    async fn resolve_dns(&mut self, dns: BTreeSet<Dn>) {
        let reader = self.reader;
        let mut by_root: BTreeMap<Dn, Vec<Dn>> = BTreeMap::new();
        for dn in dns {
            let root = reader.settings.base_of(&dn).cloned().or_else(|| dn.parent());
            by_root.entry(root.unwrap_or_else(|| dn.clone())).or_default().push(dn);
        }
        let batches =
            by_root.iter().flat_map(|(root, dns)| dns.chunks(BATCH).map(move |dns| (root, dns)));
        let mut batches = each(batches, async |(root, dns)| reader.by_dn(root, dns).await);
        while let Some((_, lookups)) = batches.next().await {
            for (dn, lookup) in lookups {
                let node = lookup.map_err(ReadError::from).and_then(|found| self.keep(found));
                self.graph.nodes.insert(Reference::Dn(dn), node);
            }
        }
    }

    async fn resolve_logins(&mut self, logins: Vec<Login>) {
        let reader = self.reader;
        let mut batches = each(logins.chunks(BATCH), async |logins| {
            reader.by_login(&reader.settings.base, logins).await
        });
        while let Some((asked, found)) = batches.next().await {
            let otherwise = found
                .as_ref()
                .map(|_| Node::Skipped(Skip::Missing, None))
                .map_err(ReadError::because);
            for (logins, found) in found.into_iter().flatten() {
                let node = self.keep(found);
                self.graph.nodes.extend(
                    logins.into_iter().map(|login| (Reference::Login(login), node.clone())),
                );
            }
            for login in asked {
                self.graph
                    .nodes
                    .entry(Reference::Login(login.clone()))
                    .or_insert_with(|| otherwise.clone());
            }
        }
    }

    async fn add_primary_members(&mut self) {
        let mut groups: BTreeMap<u32, Vec<Dn>> = BTreeMap::new();
        for (dn, group) in &self.graph.groups {
            if let Ok(Some((_, rid))) = group.as_ref().map(|group| &group.sid) {
                groups.entry(*rid).or_default().push(dn.clone());
            }
        }
        for rids in Vec::from_iter(groups.keys().copied()).chunks(BATCH) {
            match self.reader.primary_members(rids).await {
                Ok(entries) => {
                    entries.into_iter().for_each(|entry| self.add_primary_member(entry, &groups))
                }
                Err(error) => {
                    let affected = rids.iter().filter_map(|rid| groups.get(rid)).flatten();
                    self.graph
                        .groups
                        .extend(affected.map(|dn| (dn.clone(), Err(ReadError::because(&error)))));
                }
            }
        }
    }

    fn add_primary_member(&mut self, entry: Entry, groups: &BTreeMap<u32, Vec<Dn>>) {
        let rid = entry.text("primaryGroupID").and_then(|rid| rid.parse().ok());
        for dn in rid.and_then(|rid| groups.get(&rid)).into_iter().flatten() {
            // A RID means something only within its domain, and a global catalog holds several.
            if let Some(Ok(group)) = self.graph.groups.get_mut(dn)
                && dialect::split_sid(&entry).is_none_or(|(own, _)| {
                    group.sid.as_ref().is_some_and(|(domain, _)| domain == own)
                })
            {
                group.primary.push(Reference::Dn(entry.dn.clone()));
            }
        }
        _ = self.keep(Found::Admitted(entry));
    }

    /// Takes an entry into the graph, under its DN and its logins.
    fn keep(&mut self, found: Found) -> Result<Node, ReadError> {
        let (entry, admitted) = match found {
            Found::Admitted(entry) => (entry, true),
            Found::Other(entry) => (entry, false),
            Found::Nothing(why) => return Ok(Node::Skipped(why, None)),
        };
        if dialect::is_group_only(&entry) {
            return Ok(Node::Group(self.keep_group(entry)));
        }
        self.watched.note(&entry);
        let login = &self.reader.settings.login_attribute;
        let node = match self.reader.person(&entry) {
            // Samba sends the bare DN of an entry whose attributes are all denied.
            Err(Skip::NoLogin) if !entry.has("objectClass") => Err(hidden(&entry.dn).into()),
            Err(Skip::NoLogin) if admitted && dialect::hides(&entry, login) => {
                Err(hidden_attribute(login, &entry.dn).into())
            }
            Err(why) => Ok(Node::Skipped(why, None)),
            Ok(person) if !self.reader.is_in_base(&entry.dn) => {
                Ok(Node::Skipped(Skip::OutsideBase, Some(person)))
            }
            Ok(person) if !admitted => Ok(Node::Skipped(Skip::Filtered, Some(person))),
            Ok(person) => Ok(Node::Person(person)),
        };
        if let Ok(node @ Node::Person(person)) = &node
            && !person.disabled
        {
            self.graph.nodes.extend(
                person.logins().map(|login| (Reference::Login(login.clone()), Ok(node.clone()))),
            );
        }
        self.graph.nodes.insert(Reference::Dn(entry.dn), node.clone());
        node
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

    async fn statuses(&mut self, logins: &BTreeSet<Login>) -> absence::Statuses {
        self.resolve(logins.iter().cloned().map(Reference::Login).collect()).await;
        absence::statuses(self.reader, &self.graph, logins).await
    }
}

fn the_one_called(name: &str, found: &[(BTreeSet<String>, Dn)]) -> Result<Node, ReadError> {
    let dns: BTreeSet<&Dn> =
        found.iter().filter(|(names, _)| names.contains(name)).map(|(_, dn)| dn).collect();
    if dns.len() > 1 {
        let dns: Vec<&str> = dns.iter().map(|dn| dn.as_str()).collect();
        return Err(ReadError::because(format!(
            "several groups are called {name}: {}; rename all but one, or narrow the source's groups base",
            dns.join(" and ")
        )));
    }
    Ok(dns.first().map_or(Node::Skipped(Skip::Missing, None), |&dn| Node::Group(dn.clone())))
}
