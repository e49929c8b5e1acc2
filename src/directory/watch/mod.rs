//! Watches one source between runs. At each tick it asks the [`Feed`] for recent changes, and reads
//! the next entries of the [`Sweep`]. The [`ChangeDetector`] says which changes are worth a run.

mod change;
mod detector;
mod feed;
mod push;
mod rounds;
mod sweep;

use std::collections::{BTreeSet, HashSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::Utc;
use tokio::sync::watch::Receiver;
use tokio::time::MissedTickBehavior;

use self::change::EntryChange;
use self::detector::{ChangeDetector, Decision, EntryState};
use self::feed::Feed;
use self::sweep::{Area, Slice, Sweep};
use super::failover::{First, with_failover};
use super::members::{Condition, Key, Presence, Reader};
use super::{Directory, Request, Settings, Subject, WatchedEntries};
use crate::backoff::Backoff;
use crate::ldap::{Connection, Dn, Entry, Error};

const MAX_PAUSE: Duration = Duration::from_secs(60);

/// Why a run is due, and what it must read.
pub(crate) struct Signal {
    pub reason: String,
    pub subjects: BTreeSet<Subject>,
}

impl Signal {
    fn for_everything(reason: &str) -> Self {
        Self { reason: reason.into(), subjects: [Subject::Source].into() }
    }
}

pub(crate) struct Watch<S, T> {
    pub period: Duration,
    /// From the runs that could read the source.
    pub watched: Receiver<Arc<WatchedEntries>>,
    /// Changes may have been missed, so a run is due once the source answers again.
    pub lost: bool,
    pub on_signal: S,
    /// Called after each tick that the source answered.
    pub on_tick: T,
}

impl<S: Fn(Signal), T: Fn()> Watch<S, T> {
    /// Returns only if `watched` is closed.
    pub(crate) async fn keep(mut self, directory: Directory) {
        let mut failures = 0;
        loop {
            let started = Instant::now();
            let Err(error) =
                with_failover(&directory, First::InOrder, async |connection, settings| {
                    let Err(error) = self.follow(&connection, settings).await;
                    self.lost = true;
                    Err::<Infallible, _>(error)
                })
                .await;
            tracing::warn!(source = directory.settings.name, "cannot watch for changes: {error}");
            self.lost = true;
            if error.is_rejection() {
                // Do not try a rejected password again until a run has logged in with it.
                self.watched.mark_unchanged();
                if self.watched.changed().await.is_err() {
                    return;
                }
            }
            failures = if started.elapsed() > MAX_PAUSE { 1 } else { failures + 1 };
            tokio::time::sleep(Backoff::doubling(self.period, MAX_PAUSE).after(failures)).await;
        }
    }

    async fn follow(
        &mut self,
        connection: &Connection,
        settings: &Settings,
    ) -> Result<Infallible, Error> {
        let reader =
            Reader::new(connection, settings, &Request { watched: true, ..Request::default() })
                .await;
        let watched = self.watched.borrow_and_update().clone();
        let root = root(&reader, &watched).await;
        // After a loss there will be a full run. Otherwise the feed starts where the last run did.
        let since = watched.read_at.filter(|_| !self.lost).unwrap_or_else(Utc::now);
        let mut session = WatchedConnection {
            reader,
            watched,
            feed: Feed::new(root.clone(), since, self.period),
            sweep: Sweep::new(),
            arranged_for: None,
            signal: &self.on_signal,
            root,
            detector: ChangeDetector::default(),
        };
        let mut ticks = tokio::time::interval(self.period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut is_first = true;
        loop {
            ticks.tick().await;
            if self.watched.has_changed().unwrap_or(false) {
                let watched = self.watched.borrow_and_update().clone();
                session.adopt(watched).await?;
            }
            session.read_feed().await?;
            session.sweep(std::mem::take(&mut is_first)).await?;
            // A server is back only once its searches work. A bind is not enough.
            if std::mem::take(&mut self.lost) {
                (self.on_signal)(Signal::for_everything("the connection is back"));
            }
            (self.on_tick)();
        }
    }
}

/// Watching on one connection.
struct WatchedConnection<'a> {
    reader: Reader<'a>,
    watched: Arc<WatchedEntries>,
    root: Dn,
    feed: Feed,
    sweep: Sweep,
    /// Whether the feed showed deletions when the sweep was arranged. `None` if that is due again.
    arranged_for: Option<bool>,
    detector: ChangeDetector,
    signal: &'a dyn Fn(Signal),
}

impl WatchedConnection<'_> {
    /// Takes in what a new run has read.
    async fn adopt(&mut self, watched: Arc<WatchedEntries>) -> Result<(), Error> {
        let is_beyond_the_feed =
            |dn: &Dn| !dn.is_under(&self.root) && !self.watched.outside.contains(dn);
        let may_need_wider_root = watched.outside.iter().any(is_beyond_the_feed);
        self.detector.note_run(&watched);
        (self.watched, self.arranged_for) = (watched, None);
        if let Some(untracked) = self.sweep.untracked(&self.root) {
            self.read_again(untracked).await?;
        }
        if may_need_wider_root {
            self.root = root(&self.reader, &self.watched).await;
            self.feed.move_to(self.root.clone(), self.reader.connection).await;
        }
        Ok(())
    }

    async fn read_feed(&mut self) -> Result<(), Error> {
        let changes = self.feed.changes(&self.reader).await?;
        let is_flood = changes.iter().any(|change| matches!(change, EntryChange::Flood));
        if self.detector.flood_begins_or_ends(is_flood, Instant::now()) {
            (self.signal)(Signal::for_everything("many entries changed"));
        }
        self.judge(&changes).await?;
        for change in &changes {
            if let EntryChange::Written(entry) = change
                && !self.watched.entries.contains_key(&entry.dn)
            {
                self.sweep.note_untracked(&entry.dn);
            }
        }
        Ok(())
    }

    /// The first sweep is a whole one, to find what was deleted between the last run and the feed.
    async fn sweep(&mut self, is_first: bool) -> Result<(), Error> {
        let area = Area { reader: &self.reader, watched: &self.watched, root: &self.root };
        let shows_deletions = self.feed.shows_deletions();
        if self.arranged_for.replace(shows_deletions) != Some(shows_deletions) {
            self.sweep.arrange(area, shows_deletions);
        }
        let slices = if is_first { self.sweep.all(area) } else { self.sweep.next(area) };
        for slice in slices {
            self.read_again(slice).await?;
        }
        Ok(())
    }

    async fn read_again(&mut self, slice: Slice) -> Result<(), Error> {
        let changes = self.sweep.read(&self.reader, slice).await?;
        self.judge(&changes).await
    }

    /// Signals those of the changes that are worth a run.
    async fn judge(&mut self, changes: &[EntryChange]) -> Result<(), Error> {
        let (mut keys, mut subjects, mut example) = (HashSet::new(), BTreeSet::new(), None);
        for change in changes {
            let (dn, entry) = match change {
                EntryChange::Written(entry) => (&entry.dn, Some(entry)),
                EntryChange::Gone(dn) => (dn, None),
                EntryChange::Flood => continue,
            };
            let state = entry.map_or(EntryState::Gone, |entry| self.watched.digest(entry).into());
            match (self.detector.decide(&self.watched, dn, state, Instant::now()), entry) {
                (Decision::Run, _) => {
                    keys.insert(Key::entry(dn));
                    // It may have a new name, for which something else is waiting.
                    keys.extend(
                        entry
                            .into_iter()
                            .flat_map(|entry| WatchedEntries::keys_for(&self.reader, entry)),
                    );
                }
                (Decision::Untracked, Some(entry)) => match self.awaited(entry).await {
                    Some(waiting) => subjects.extend(waiting),
                    None => continue,
                },
                _ => continue,
            }
            self.detector.note_report(dn.clone(), state, Instant::now());
            example = Some(dn);
        }
        self.reader.connection.check()?;
        let Some(dn) = example else { return Ok(()) };
        subjects.extend(self.watched.subjects_of(&keys));
        if subjects.is_empty() {
            // The change cannot be placed.
            subjects.insert(Subject::Source);
        }
        (self.signal)(Signal { reason: format!("{dn} changed"), subjects });
        Ok(())
    }

    /// What is waiting for an entry that no run has read. If the server will not say, it counts.
    async fn awaited(&self, entry: &Entry) -> Option<BTreeSet<Subject>> {
        let (subjects, condition) = self.watched.awaiting(&self.reader, entry)?;
        let counts = match condition {
            Condition::None => Ok(true),
            Condition::IsAdmitted => self.reader.admits(&entry.dn).await,
            Condition::Matches(filter) => self.reader.matches(&entry.dn, &filter).await,
        };
        counts.unwrap_or(true).then_some(subjects)
    }
}

/// The lowest entry that we may read above both bases and all groups that were read. Failing that,
/// above both bases; failing that, the groups base. The sweep covers what is not under it.
async fn root(reader: &Reader<'_>, watched: &WatchedEntries) -> Dn {
    let Settings { base, groups_base, .. } = reader.settings;
    let Some(common) = groups_base.ancestry().find(|ancestor| base.is_under(ancestor)) else {
        return groups_base.clone();
    };
    let widest =
        common.ancestry().find(|ancestor| watched.outside.iter().all(|dn| dn.is_under(ancestor)));
    for candidate in widest.filter(|widest| *widest != common).into_iter().chain([common]) {
        if matches!(reader.presence(&candidate).await, Ok(Presence::Present(_))) {
            return candidate;
        }
    }
    groups_base.clone()
}
