//! What a run's result depended on, so that a watcher can tell the changes that matter from the
//! many that do not, such as a logon time.

use std::collections::{BTreeMap, HashSet};

use super::graph::{Graph, Node, Reference};
use super::reader::Reader;
use crate::directory::Request;
use crate::ldap::{Dn, Entry, Error, Filter};
use crate::model::Login;

#[derive(Debug, Default)]
pub(crate) struct WatchedEntries {
    /// What the digests cover. Empty if no watched was asked for.
    pub(in crate::directory) attributes: Vec<String>,
    /// A digest of each entry that was read; none for a group that came in ranges.
    pub(in crate::directory) entries: BTreeMap<Dn, Option<u64>>,
    /// The linked names, and whatever was looked for and not found.
    wanted: HashSet<Reference>,
    /// The RIDs of the groups that were read.
    rids: HashSet<u32>,
    mirrors: Vec<Filter>,
}

impl WatchedEntries {
    pub(in crate::directory) fn new(reader: &Reader<'_>, request: &Request) -> Self {
        if !request.watched {
            return Self::default();
        }
        Self {
            attributes: reader.decisive.clone(),
            mirrors: request.mirrors.clone(),
            ..Self::default()
        }
    }

    pub(in crate::directory) fn note(&mut self, entry: &Entry) {
        if !self.attributes.is_empty() {
            self.entries.insert(entry.dn.clone(), self.digest(entry));
        }
    }

    pub(in crate::directory) fn digest(&self, entry: &Entry) -> Option<u64> {
        (!entry.is_partial()).then(|| entry.digest(&self.attributes))
    }

    pub(in crate::directory) fn note_gaps(&mut self, graph: &Graph) {
        let is_wanted = |reference: &&Reference| {
            matches!(reference, Reference::Name(_))
                || !matches!(graph.node(reference), Ok(Node::Person(_) | Node::Group(_)))
        };
        self.wanted = graph.nodes.keys().filter(is_wanted).cloned().collect();
        self.rids = graph
            .groups
            .values()
            .flatten()
            .filter_map(|group| Some(group.sid.as_ref()?.1))
            .collect();
    }

    /// Whether an entry that the run did not read would count in the next.
    pub(in crate::directory) async fn awaits(
        &self,
        reader: &Reader<'_>,
        entry: &Entry,
    ) -> Result<bool, Error> {
        if self.wanted.contains(&Reference::Dn(entry.dn.clone())) {
            return Ok(true);
        }
        if reader.is_linkable(entry) && entry.dn.is_under(&reader.settings.groups_base) {
            let is_named =
                entry.texts("cn").any(|name| self.wanted.contains(&Reference::name(name)));
            let is_below = entry.dn.ancestry().any(|dn| self.entries.contains_key(&dn));
            return Ok(is_named
                || is_below
                || !self.mirrors.is_empty()
                    && reader.matches(&entry.dn, &Filter::any(&self.mirrors)).await?);
        }
        let mut logins = entry.texts(&reader.settings.login_attribute).chain(entry.texts("uid"));
        let is_named =
            logins.any(|login| self.wanted.contains(&Reference::Login(Login::from(login))));
        let is_primary = entry
            .text("primaryGroupID")
            .and_then(|rid| rid.parse().ok())
            .is_some_and(|rid| self.rids.contains(&rid));
        Ok((is_named || is_primary) && reader.admits(&entry.dn).await?)
    }
}
