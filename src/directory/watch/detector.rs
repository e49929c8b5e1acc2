//! Holds what the directory looks like now against the last run's [`WatchedEntries`].

use std::collections::{HashMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::change::Change;
use crate::directory::members::Presence;
use crate::directory::members::WatchedEntries;
use crate::directory::members::{Reader, naming_terms};
use crate::directory::settings::Settings;
use crate::ldap::{Dn, Error, Filter, Scope};

/// Leaves room for namesakes under OpenLDAP's default limit of 500 entries.
const SLICE: usize = 400;
const MAX_REPORTED: usize = 10_000;
/// A run may have failed, or have read a replica that was behind. So a change that no run has seen
/// is reported again, but not for ever.
const REPORT_AGAIN_AFTER: Duration = Duration::from_secs(30);
const MAX_REPORTS: usize = 3;
/// Floods that are closer together than this are just a busy server.
const FLOOD_GAP: Duration = Duration::from_secs(300);

pub(super) struct ChangeDetector<'a> {
    pub reader: Reader<'a>,
    pub root: Dn,
    watched: Arc<WatchedEntries>,
    reported: HashMap<Dn, Reported>,
    /// The latest changed entries that the watched had no use for. The next one may have.
    untracked: VecDeque<Dn>,
    swept_to: Option<Dn>,
    slice: usize,
    last_flood: Option<Instant>,
    /// A flood has started a run, and its end will start another.
    flooded: bool,
}

/// A state of an entry that has already started a run.
struct Reported {
    /// Its digest, or `None` if it is gone.
    state: Option<u64>,
    at: Instant,
    times: usize,
}

/// The one place under which both people and groups can be searched, or else the groups base.
async fn root(reader: &Reader<'_>) -> Dn {
    let Settings { base, groups_base, .. } = reader.settings;
    match groups_base.ancestry().find(|ancestor| base.is_under(ancestor)) {
        Some(common) if matches!(reader.presence(&common).await, Ok(Presence::Present(_))) => {
            common
        }
        _ => groups_base.clone(),
    }
}

impl<'a> ChangeDetector<'a> {
    pub(super) async fn new(reader: Reader<'a>, watched: Arc<WatchedEntries>) -> Self {
        let (root, reported) = (root(&reader).await, HashMap::new());
        Self {
            reader,
            root,
            watched,
            reported,
            untracked: VecDeque::new(),
            swept_to: None,
            slice: SLICE,
            last_flood: None,
            flooded: false,
        }
    }

    /// Returns what the untracked look like now: one may have come too late for the run that wanted it.
    pub(super) async fn adopt(
        &mut self,
        watched: Arc<WatchedEntries>,
    ) -> Result<Vec<Change>, Error> {
        self.reported
            .retain(|dn, reported| watched.entries.get(dn).copied().flatten() != reported.state);
        if self.reported.len() > MAX_REPORTED {
            self.reported.clear();
        }
        self.watched = watched;
        let mut untracked = Vec::from(std::mem::take(&mut self.untracked));
        untracked.sort();
        self.look_at(untracked).await
    }

    pub(super) fn is_mid_sweep(&self) -> bool {
        self.swept_to.is_some()
    }

    /// What the next slice of the watched looks like now. One search.
    pub(super) async fn sweep(&mut self) -> Result<Vec<Change>, Error> {
        let from = self.swept_to.take().map_or(Bound::Unbounded, Bound::Excluded);
        let entries = self.watched.entries.range((from, Bound::Unbounded));
        let mut due = entries
            .filter(|(dn, digest)| digest.is_some() && dn.is_under(&self.root))
            .map(|(dn, _)| dn);
        let slice: Vec<Dn> = due.by_ref().take(self.slice).cloned().collect();
        self.swept_to = due.next().and(slice.last().cloned());
        self.look_at(slice).await
    }

    /// `slice` must be sorted. At most one search.
    async fn look_at(&mut self, mut slice: Vec<Dn>) -> Result<Vec<Change>, Error> {
        if slice.is_empty() {
            return Ok(Vec::new());
        }
        let Reader { connection, decisive, .. } = &self.reader;
        let filter = Filter::any(&naming_terms(&slice));
        let Ok(found) = connection.search(&self.root, Scope::Subtree, &filter, decisive).await
        else {
            self.slice = (self.slice / 2).max(SLICE / 16);
            return connection.check().map(|()| Vec::new());
        };
        let asked = found
            .into_iter()
            .filter(|entry| slice.binary_search(&entry.dn).map(|at| slice.remove(at)).is_ok());
        let mut changes: Vec<Change> = asked.map(Change::Written).collect();
        changes.extend(slice.into_iter().map(Change::Gone));
        Ok(changes)
    }

    /// A reason to run, if any of the changes matters and is new.
    pub(super) async fn judge(&mut self, changes: Vec<Change>) -> Result<Option<String>, Error> {
        let mut reason = None;
        for change in changes {
            let (dn, state) = match &change {
                Change::Written(entry) => (&entry.dn, self.watched.digest(entry)),
                Change::Gone(dn) => (dn, None),
                Change::Flood => continue,
            };
            let known = self.watched.entries.get(dn).copied();
            let (is_new, times) = match self.reported.get(dn) {
                Some(last) if last.state == state => {
                    let is_unseen = known.is_some_and(|known| known != state);
                    (
                        is_unseen
                            && last.times < MAX_REPORTS
                            && last.at.elapsed() > REPORT_AGAIN_AFTER,
                        last.times,
                    )
                }
                last => (last.is_some() || known.flatten() != state, 0),
            };
            let matters = match (&change, known) {
                // A group that comes in ranges has no digest, and only a feed's word for it.
                (_, Some(None)) => true,
                (_, Some(Some(_))) => is_new,
                (Change::Written(entry), None) => {
                    is_new && self.watched.awaits(&self.reader, entry).await.unwrap_or(true)
                }
                _ => false,
            };
            if matters {
                reason = Some(format!("{dn} changed"));
                self.reported
                    .insert(dn.clone(), Reported { state, at: Instant::now(), times: times + 1 });
            } else if known.is_none()
                && matches!(change, Change::Written(_))
                && !self.untracked.contains(dn)
            {
                self.untracked.truncate(self.slice - 1);
                self.untracked.push_front(dn.clone());
            }
        }
        self.reader.connection.check().map(|()| reason)
    }

    /// Too many changes to list are worth a run when they begin, and another when they end.
    pub(super) fn flood_begins_or_ends(&mut self, feed: &[Change]) -> bool {
        if !feed.iter().any(|change| matches!(change, Change::Flood)) {
            return std::mem::take(&mut self.flooded);
        }
        let begins =
            self.last_flood.replace(Instant::now()).is_none_or(|last| last.elapsed() > FLOOD_GAP);
        self.flooded |= begins;
        begins
    }
}
