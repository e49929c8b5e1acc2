//! Reads the watched entries again, a few at each tick. It finds what a feed cannot show, above all
//! deletions.

use std::collections::VecDeque;

use super::change::EntryChange;
use super::feed::covers;
use super::rounds::Rounds;
use crate::directory::WatchedEntries;
use crate::directory::members::{Priority, Reader, naming_terms};
use crate::ldap::{Dn, Error, Filter, Scope};

/// Leaves room for namesakes under OpenLDAP's default limit of 500 entries.
const SLICE: usize = 400;
const MIN_SLICE: usize = 25;

pub(super) struct Sweep {
    rounds: Rounds,
    slice: usize,
    /// The latest changed entries that no answer was waiting for.
    untracked: VecDeque<Dn>,
}

/// The entries of one search.
pub(super) struct Slice {
    base: Dn,
    entries: Vec<Dn>,
}

/// What the sweep is over.
#[derive(Clone, Copy)]
pub(super) struct Area<'a> {
    pub reader: &'a Reader<'a>,
    pub watched: &'a WatchedEntries,
    /// The feed shows the changes under this entry.
    pub root: &'a Dn,
}

impl Area<'_> {
    /// `None` for a person outside the base, who does not count whatever their entry says.
    fn base_for(self, dn: &Dn) -> Option<Dn> {
        if covers(self.root, dn) {
            return Some(self.root.clone());
        }
        let own = self.reader.settings.base_of(dn).cloned();
        own.or_else(|| dn.parent().filter(|_| self.watched.outside.contains(dn)))
    }

    /// An entry is read more often only if the feed would not show that it has changed or gone.
    fn priority(self, dn: &Dn, feed_shows_deletions: bool) -> Priority {
        match covers(self.root, dn) {
            true if feed_shows_deletions => Priority::Low,
            true => self.watched.priority(dn),
            false => self.watched.priority(dn).max(Priority::High),
        }
    }
}

impl Sweep {
    pub(super) fn new() -> Self {
        Self { rounds: Rounds::default(), slice: SLICE, untracked: VecDeque::new() }
    }

    /// To be called whenever an argument has changed.
    pub(super) fn arrange(&mut self, area: Area<'_>, feed_shows_deletions: bool) {
        let with_digest = area.watched.entries.iter().filter(|(_, digest)| digest.is_some());
        let entries = with_digest.map(|(dn, _)| dn).filter(|dn| area.base_for(dn).is_some());
        self.rounds
            .replace(entries.map(|dn| (dn.clone(), area.priority(dn, feed_shows_deletions))));
    }

    /// The searches of one tick, the most urgent first.
    pub(super) fn next(&mut self, area: Area<'_>) -> Vec<Slice> {
        let due = self.rounds.next(self.slice);
        self.in_slices(area, due)
    }

    pub(super) fn all(&self, area: Area<'_>) -> Vec<Slice> {
        self.in_slices(area, self.rounds.all())
    }

    fn in_slices(&self, area: Area<'_>, entries: Vec<Dn>) -> Vec<Slice> {
        let mut slices: Vec<Slice> = Vec::new();
        for dn in entries {
            let Some(base) = area.base_for(&dn) else { continue };
            match slices.iter_mut().rfind(|slice| slice.base == base) {
                Some(slice) if slice.entries.len() < self.slice => slice.entries.push(dn),
                _ => slices.push(Slice { base, entries: vec![dn] }),
            }
        }
        slices
    }

    pub(super) fn note_untracked(&mut self, dn: &Dn) {
        if !self.untracked.contains(dn) {
            self.untracked.truncate(self.slice - 1);
            self.untracked.push_front(dn.clone());
        }
    }

    /// The ignored entries, to be read again after a run. A person who was created during that run
    /// was ignored then, but a group may list them now.
    pub(super) fn untracked(&mut self, root: &Dn) -> Option<Slice> {
        let entries: Vec<Dn> = std::mem::take(&mut self.untracked).into();
        (!entries.is_empty()).then(|| Slice { base: root.clone(), entries })
    }

    /// What these entries look like now. One search.
    pub(super) async fn read(
        &mut self,
        reader: &Reader<'_>,
        Slice { base, mut entries }: Slice,
    ) -> Result<Vec<EntryChange>, Error> {
        entries.sort();
        let filter = Filter::Or(naming_terms(&entries));
        let Ok(found) =
            reader.connection.search(&base, Scope::Subtree, &filter, &reader.decisive).await
        else {
            // A search for many entries may have met one of the server's limits.
            if entries.len() > MIN_SLICE {
                self.slice = self.slice.min(entries.len() / 2).max(MIN_SLICE);
            }
            return reader.connection.check().map(|()| Vec::new());
        };
        let mut changes = Vec::new();
        for entry in found {
            if let Ok(at) = entries.binary_search(&entry.dn) {
                entries.remove(at);
                changes.push(EntryChange::Written(entry));
            }
        }
        changes.extend(entries.into_iter().map(EntryChange::Gone));
        Ok(changes)
    }
}
