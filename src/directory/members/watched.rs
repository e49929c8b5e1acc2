//! What each of a run's answers depended on. With it a watcher can tell the few changes that matter
//! from the many that do not, such as a logon time, and can say which answers they affect.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use chrono::{DateTime, Utc};

use super::graph::{Graph, Node, Reference};
use super::reader::Reader;
use crate::directory::Request;
use crate::ldap::{Dn, Entry, Filter, Scope};
use crate::model::{Login, fold_name};

/// What a change in the directory can affect.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    /// Anything in this source.
    Source,
    /// A linked group, by the name under which it was asked for.
    Group(String),
    /// The status of one login.
    Person(Login),
}

/// One thing that an answer depended on. It is only a hash, to save memory: two that collide make
/// a run read more than it needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::directory) struct Key(u64);

impl Key {
    fn of(kind: &str, value: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        (kind, value).hash(&mut hasher);
        Self(hasher.finish())
    }

    pub(in crate::directory) fn entry(dn: &Dn) -> Self {
        Self::of("entry", dn)
    }

    fn below(dn: &Dn) -> Self {
        Self::of("below", dn)
    }

    fn name(name: &str) -> Self {
        Self::of("name", fold_name(name))
    }

    fn login(login: &str) -> Self {
        Self::of("login", fold_name(login))
    }

    fn account(login: &Login) -> Self {
        Self::of("account", login)
    }

    fn rid(rid: u32) -> Self {
        Self::of("rid", rid)
    }
}

/// What the server must confirm before an entry that no run has read counts.
#[derive(Debug, PartialEq)]
pub(in crate::directory) enum Condition {
    None,
    /// The source's filter accepts it.
    IsAdmitted,
    Matches(Filter),
}

/// How soon it must be noticed that an entry is gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::directory) enum Priority {
    Low,
    /// A person who has an account in Foreman.
    High,
    /// A person who has admin rights in Foreman.
    Highest,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct WatchedEntries {
    /// What the digests cover. Empty if the run was not asked to keep any.
    pub(in crate::directory) attributes: Vec<String>,
    /// A digest of each entry that was read; none for a group that came in ranges.
    pub(in crate::directory) entries: BTreeMap<Dn, Option<u64>>,
    /// When the read began.
    pub(in crate::directory) read_at: Option<DateTime<Utc>>,
    /// The groups that were read outside both bases.
    pub(in crate::directory) outside: BTreeSet<Dn>,
    /// Sorted.
    uses: BTreeMap<Subject, Box<[Key]>>,
    /// The groups that could not be read. For them, the keys of an earlier run are kept.
    failed: BTreeSet<Subject>,
    mirrors: Vec<Filter>,
    /// The entry behind each login that was read, until [`Self::note_accounts`] has used it.
    owners: HashMap<Key, Key>,
    /// By entry, unless it is low.
    priorities: HashMap<Key, Priority>,
}

impl WatchedEntries {
    pub(super) fn new(reader: &Reader<'_>, request: &Request) -> Self {
        if !request.watched {
            return Self::default();
        }
        Self {
            attributes: reader.decisive.clone(),
            mirrors: request.mirrors.clone(),
            read_at: Some(Utc::now()),
            ..Self::default()
        }
    }

    pub(super) fn note(&mut self, entry: &Entry) {
        if !self.attributes.is_empty() {
            self.entries.insert(entry.dn.clone(), self.digest(entry));
        }
    }

    pub(in crate::directory) fn digest(&self, entry: &Entry) -> Option<u64> {
        (!entry.is_partial()).then(|| entry.digest(&self.attributes))
    }

    pub(super) async fn note_uses(
        &mut self,
        reader: &Reader<'_>,
        graph: &Graph,
        names: &BTreeSet<String>,
        logins: &BTreeSet<Login>,
    ) {
        for name in names {
            let mut keys = keys_of(&Reference::Name(name.as_str().into()), graph, reader);
            for (dn, group) in graph.groups_within(name, reader) {
                keys.extend([Key::entry(dn), Key::below(dn)]);
                keys.extend(group.sid.as_ref().map(|(_, rid)| Key::rid(*rid)));
                keys.extend(
                    group.references().flat_map(|reference| keys_of(reference, graph, reader)),
                );
            }
            self.add_uses(Subject::Group(name.clone()), keys);
        }
        for login in logins {
            self.add_uses(
                Subject::Person(login.clone()),
                keys_of(&reader.reference(login), graph, reader),
            );
        }
        for at in graph.nodes.values().flatten().filter_map(Node::person) {
            let logins =
                at.person.logins().chain(graph.more_logins.get(&at.dn).into_iter().flatten());
            self.owners.extend(logins.map(|login| (Key::account(login), Key::entry(&at.dn))));
        }
        let chained = self.read_chained_groups(reader).await;
        let groups = graph.groups.keys().chain(&chained);
        self.outside = groups.filter(|dn| reader.settings.base_of(dn).is_none()).cloned().collect();
        if !chained.is_empty() {
            self.add_uses(Subject::Source, chained.iter().map(Key::entry).collect());
        }
    }

    /// A source's filter may test for nested membership in a group. Then a change of that nesting
    /// changes who passes, and no person's entry shows it.
    async fn read_chained_groups(&mut self, reader: &Reader<'_>) -> Vec<Dn> {
        let mut groups = Vec::new();
        for top in reader
            .settings
            .filter
            .iter()
            .flat_map(Filter::chained_groups)
            .filter_map(|dn| dn.parse::<Dn>().ok())
        {
            let within =
                Filter::in_chain("memberOf", top.as_str()).and(Some(&Filter::of_class(&["group"])));
            for (base, scope, filter) in
                [(&top, Scope::Base, &Filter::anything()), (&top.domain(), Scope::Subtree, &within)]
            {
                // If this fails, the schedule still finds the change.
                for entry in reader
                    .connection
                    .search_paged(base, scope, filter, &reader.decisive)
                    .await
                    .unwrap_or_default()
                {
                    self.note(&entry);
                    groups.push(entry.dn);
                }
            }
        }
        groups
    }

    pub(super) fn note_failure(&mut self, group: &str) {
        self.failed.insert(Subject::Group(group.into()));
    }

    fn add_uses(&mut self, subject: Subject, mut keys: Vec<Key>) {
        keys.sort_unstable();
        keys.dedup();
        self.uses.insert(subject, keys.into());
    }

    /// Takes in who has an account, and whether it is known to have admin rights. The members of
    /// `admin_groups` have them too.
    pub(crate) fn note_accounts<'a>(
        &mut self,
        accounts: impl Iterator<Item = (&'a Login, bool)>,
        admin_groups: impl Iterator<Item = &'a str>,
    ) {
        let uses = admin_groups.filter_map(|name| self.uses.get(&Subject::Group(name.into())));
        let in_admin_groups: HashSet<&Key> = uses.flatten().collect();
        let owners = std::mem::take(&mut self.owners);
        for (login, is_admin) in accounts {
            let Some(entry) = owners.get(&Key::account(login)) else { continue };
            let is_admin = is_admin || in_admin_groups.contains(entry);
            let priority = if is_admin { Priority::Highest } else { Priority::High };
            raise(&mut self.priorities, *entry, priority);
        }
    }

    pub(in crate::directory) fn priority(&self, dn: &Dn) -> Priority {
        self.priorities.get(&Key::entry(dn)).copied().unwrap_or(Priority::Low)
    }

    /// Everything that depended on one of these keys.
    pub(in crate::directory) fn subjects_of(&self, keys: &HashSet<Key>) -> BTreeSet<Subject> {
        let is_affected = |own: &[Key]| match keys.len() {
            few if few < own.len() => keys.iter().any(|key| own.binary_search(key).is_ok()),
            _ => own.iter().any(|key| keys.contains(key)),
        };
        self.uses
            .iter()
            .filter(|(_, own)| is_affected(own))
            .map(|(subject, _)| subject.clone())
            .collect()
    }

    /// The keys under which an answer could be waiting for this entry, besides its DN.
    pub(in crate::directory) fn keys_for(reader: &Reader<'_>, entry: &Entry) -> Vec<Key> {
        let other_names = reader.names.attributes().iter().flat_map(|name| entry.texts(name));
        if reader.is_linkable(entry) && entry.dn.is_under(&reader.settings.groups_base) {
            let below = entry.dn.ancestry().skip(1).map(|dn| Key::below(&dn));
            return entry.texts("cn").chain(other_names).map(Key::name).chain(below).collect();
        }
        let rid = entry.text("primaryGroupID").and_then(|rid| rid.parse().ok());
        entry
            .texts(&reader.login_attribute)
            .chain(entry.texts("uid"))
            .chain(other_names)
            .map(Key::login)
            .chain(rid.map(Key::rid))
            .collect()
    }

    /// What an entry that no run has read would affect, and on what condition.
    pub(in crate::directory) fn awaiting(
        &self,
        reader: &Reader<'_>,
        entry: &Entry,
    ) -> Option<(BTreeSet<Subject>, Condition)> {
        let by_dn = self.subjects_of(&[Key::entry(&entry.dn)].into());
        let by_name = self.subjects_of(&Self::keys_for(reader, entry).into_iter().collect());
        match (by_dn.is_empty(), by_name.is_empty(), reader.is_linkable(entry)) {
            (false, ..) | (_, false, true) => Some((&by_dn | &by_name, Condition::None)),
            (_, false, false) => Some((by_name, Condition::IsAdmitted)),
            (_, true, true)
                if !self.mirrors.is_empty() && entry.dn.is_under(&reader.settings.groups_base) =>
            {
                Some(([Subject::Source].into(), Condition::Matches(Filter::any(&self.mirrors))))
            }
            _ => None,
        }
    }

    /// Takes in what a run over a part of the site has read. An entry that it found changed may also
    /// bear on answers that it did not read again. Those are returned.
    pub(crate) fn take_in(&mut self, mut part: Self) -> BTreeSet<Subject> {
        part.uses.retain(|subject, _| {
            !(part.failed.contains(subject) && self.uses.contains_key(subject))
        });
        let looked_for: HashSet<Key> = part.uses.values().flatten().copied().collect();
        let mut changed: HashSet<Key> = HashSet::new();
        self.entries.retain(|dn, digest| {
            let (key, now) = (Key::entry(dn), part.entries.get(dn));
            let is_gone = now.is_none() && looked_for.contains(&key);
            if is_gone || now.is_some_and(|now| now != digest) {
                changed.insert(key);
            }
            !is_gone
        });
        let mut stale = self.subjects_of(&changed);
        stale.retain(|subject| *subject == Subject::Source || !part.uses.contains_key(subject));

        let replaced = part.uses.keys().filter_map(|subject| self.uses.get(subject));
        let mut unused: HashSet<Key> = replaced.flatten().copied().collect();
        self.entries.extend(std::mem::take(&mut part.entries));
        self.uses.extend(std::mem::take(&mut part.uses));
        self.outside.append(&mut part.outside);
        for (entry, priority) in part.priorities {
            raise(&mut self.priorities, entry, priority);
        }
        for key in self.uses.values().flatten() {
            unused.remove(key);
        }
        if !unused.is_empty() {
            self.entries.retain(|dn, _| !unused.contains(&Key::entry(dn)));
        }
        stale
    }
}

fn raise(priorities: &mut HashMap<Key, Priority>, entry: Key, priority: Priority) {
    let own = priorities.entry(entry).or_insert(priority);
    *own = priority.max(*own);
}

fn keys_of(reference: &Reference, graph: &Graph, reader: &Reader<'_>) -> Vec<Key> {
    let mut keys: Vec<Key> = match reference {
        Reference::Dn(dn) => vec![Key::entry(dn)],
        Reference::Login(login) | Reference::MemberUid(login) => vec![Key::login(login.as_str())],
        Reference::SignOn(login) => {
            reader.names.terms_for(login).iter().map(|term| Key::login(&term.value)).collect()
        }
        Reference::Name(name) => {
            reader.names.link(name).terms().iter().map(|term| Key::name(&term.value)).collect()
        }
    };
    match graph.node(reference) {
        Ok(Node::Group(dn)) => keys.push(Key::entry(dn)),
        // While this person is there, nobody else can have their login.
        Ok(Node::Person(at)) if !matches!(reference, Reference::Dn(_)) && !at.person.disabled => {
            keys = vec![Key::entry(&at.dn)];
        }
        Ok(node) => keys.extend(node.person().map(|at| Key::entry(&at.dn))),
        Err(_) => {}
    }
    keys
}

#[cfg(test)]
impl WatchedEntries {
    /// Each entry has this digest, and is used by these groups.
    pub(in crate::directory) fn of(entries: &[(&str, u64, &[&str])]) -> Self {
        let mut watched = Self::default();
        for (dn, digest, groups) in entries {
            let dn: Dn = dn.parse().unwrap();
            for subject in groups.iter().map(|group| Subject::Group(group.to_string())) {
                let keys = watched
                    .uses
                    .get(&subject)
                    .into_iter()
                    .flatten()
                    .copied()
                    .chain([Key::entry(&dn)]);
                watched.add_uses(subject, keys.collect());
            }
            watched.entries.insert(dn, Some(*digest));
        }
        watched
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_that_one_group_was_read_with_is_still_due_for_the_others() {
        let mut watched = WatchedEntries::of(&[
            ("uid=kai", 1, &["a", "b"]),
            ("uid=lea", 1, &["a"]),
            ("uid=max", 1, &["c"]),
        ]);
        let stale = watched.take_in(WatchedEntries::of(&[("uid=kai", 2, &["a"])]));
        assert_eq!(stale, [Subject::Group("b".into())].into());
        assert_eq!(Vec::from_iter(watched.entries.keys().map(Dn::as_str)), ["uid=kai", "uid=max"]);
    }
}
