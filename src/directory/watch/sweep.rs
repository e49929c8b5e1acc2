//! Reads the watched entries again, a slice at a time. It finds what a feed cannot show, above all
//! deletions.

use std::collections::VecDeque;

use super::change::Change;
use crate::directory::WatchedEntries;
use crate::directory::members::{Reader, naming_terms};
use crate::ldap::{Dn, Error, Filter, Scope};

/// Leaves room for namesakes under OpenLDAP's default limit of 500 entries.
const SLICE: usize = 400;

pub(super) struct Sweep {
    root: Dn,
    /// What is left of this round, each with the base to search under. Those of a base are together.
    waiting: VecDeque<(Dn, Dn)>,
    slice: usize,
    /// The latest changed entries that no answer was waiting for.
    untracked: VecDeque<Dn>,
}

impl Sweep {
    pub(super) fn new(root: Dn) -> Self {
        Self { root, waiting: VecDeque::new(), slice: SLICE, untracked: VecDeque::new() }
    }

    pub(super) fn is_mid_round(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// What the next slice looks like now. One search.
    pub(super) async fn next(
        &mut self,
        reader: &Reader<'_>,
        watched: &WatchedEntries,
    ) -> Result<Vec<Change>, Error> {
        if self.waiting.is_empty() {
            let entries = watched.entries.iter().filter(|(_, digest)| digest.is_some());
            let mut round: Vec<(Dn, Dn)> = entries
                .filter_map(|(dn, _)| Some((self.base_for(reader, watched, dn)?, dn.clone())))
                .collect();
            round.sort_by(|a, b| a.0.cmp(&b.0));
            self.waiting = round.into();
        }
        let Some((base, _)) = self.waiting.front().cloned() else { return Ok(Vec::new()) };
        let count =
            self.waiting.iter().take(self.slice).take_while(|(own, _)| *own == base).count();
        let slice = self.waiting.drain(..count).map(|(_, dn)| dn).collect();
        self.look_at(reader, &base, slice).await
    }

    /// `None` for a person outside the base, who does not count whatever their entry says.
    fn base_for(&self, reader: &Reader<'_>, watched: &WatchedEntries, dn: &Dn) -> Option<Dn> {
        match reader.settings.base_of(dn) {
            _ if dn.is_under(&self.root) => Some(self.root.clone()),
            Some(base) => Some(base.clone()),
            None => dn.parent().filter(|_| watched.outside.contains(dn)),
        }
    }

    pub(super) fn note_untracked(&mut self, dn: &Dn) {
        if !self.untracked.contains(dn) {
            self.untracked.truncate(self.slice - 1);
            self.untracked.push_front(dn.clone());
        }
    }

    /// Reads the ignored entries again. A person who was created during a run was ignored then, but
    /// a group may list them now.
    pub(super) async fn untracked(&mut self, reader: &Reader<'_>) -> Result<Vec<Change>, Error> {
        let (root, untracked) = (self.root.clone(), std::mem::take(&mut self.untracked));
        self.look_at(reader, &root, untracked.into()).await
    }

    /// At most one search.
    async fn look_at(
        &mut self,
        reader: &Reader<'_>,
        base: &Dn,
        mut slice: Vec<Dn>,
    ) -> Result<Vec<Change>, Error> {
        if slice.is_empty() {
            return Ok(Vec::new());
        }
        slice.sort();
        let filter = Filter::Or(naming_terms(&slice));
        let Ok(found) =
            reader.connection.search(base, Scope::Subtree, &filter, &reader.decisive).await
        else {
            self.slice = (self.slice / 2).max(SLICE / 16);
            return reader.connection.check().map(|()| Vec::new());
        };
        let mut changes = Vec::new();
        for entry in found {
            if let Ok(at) = slice.binary_search(&entry.dn) {
                slice.remove(at);
                changes.push(Change::Written(entry));
            }
        }
        changes.extend(slice.into_iter().map(Change::Gone));
        Ok(changes)
    }
}
