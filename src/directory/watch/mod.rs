//! Watches one source between runs, at two searches a tick: one for the [`Feed`], and one for the
//! next slice of the [`Sweep`]. The [`ChangeDetector`] says which of their changes are worth a run.

mod change;
mod detector;
mod feed;
mod push;
mod sweep;

use std::collections::{BTreeSet, HashSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::Utc;
use tokio::sync::watch::Receiver;
use tokio::time::MissedTickBehavior;

use self::change::Change;
use self::detector::{ChangeDetector, Decision, State, pause};
use self::feed::Feed;
use self::sweep::Sweep;
use super::failover::with_failover;
use super::members::{Condition, Key, Presence, Reader};
use super::{Request, Settings, Subject, WatchedEntries};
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

pub(crate) struct Watch<F> {
    pub period: Duration,
    /// From the runs that could read the source.
    pub watched: Receiver<Arc<WatchedEntries>>,
    /// Changes may have been missed, so a run is due once the source answers again.
    pub lost: bool,
    pub wake: F,
}

impl<F: Fn(Signal)> Watch<F> {
    /// Returns only if `watched` is closed.
    pub(crate) async fn keep(mut self, settings: Settings) {
        let mut failures = 0;
        loop {
            let started = Instant::now();
            let Err(error) = with_failover(&settings, async |connection, settings| {
                let Err(error) = self.follow(&connection, settings).await;
                self.lost = true;
                Err::<Infallible, _>(error)
            })
            .await;
            tracing::warn!(source = settings.name, "cannot watch for changes: {error}");
            self.lost = true;
            if error.is_rejection() {
                // Wait until a run has got in.
                self.watched.mark_unchanged();
                if self.watched.changed().await.is_err() {
                    return;
                }
            }
            failures = if started.elapsed() > MAX_PAUSE { 1 } else { failures + 1 };
            tokio::time::sleep(pause(self.period, failures, MAX_PAUSE)).await;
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
        let mut session = Session {
            reader,
            watched,
            feed: Feed::new(root.clone(), since, self.period),
            sweep: Sweep::new(root.clone()),
            root,
            detector: ChangeDetector::default(),
        };
        let mut ticks = tokio::time::interval(self.period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut is_first = true;
        loop {
            ticks.tick().await;
            let mut signals = Vec::new();
            if self.watched.has_changed().unwrap_or(false) {
                let watched = self.watched.borrow_and_update().clone();
                signals.extend(session.adopt(watched).await?);
            }
            signals.extend(session.tick(std::mem::take(&mut is_first)).await?);
            // Only now: a server that takes the bind and fails each search is not back.
            if std::mem::take(&mut self.lost) {
                signals.insert(0, Signal::for_everything("the connection is back"));
            }
            for signal in signals {
                (self.wake)(signal);
            }
        }
    }
}

/// Watching on one connection.
struct Session<'a> {
    reader: Reader<'a>,
    watched: Arc<WatchedEntries>,
    root: Dn,
    feed: Feed,
    sweep: Sweep,
    detector: ChangeDetector,
}

impl Session<'_> {
    /// Takes in what a new run has read.
    async fn adopt(&mut self, watched: Arc<WatchedEntries>) -> Result<Option<Signal>, Error> {
        let is_beyond_the_feed =
            |dn: &Dn| !dn.is_under(&self.root) && !self.watched.outside.contains(dn);
        let may_need_wider_root = watched.outside.iter().any(is_beyond_the_feed);
        self.detector.note_run(&watched);
        self.watched = watched;
        let untracked = self.sweep.untracked(&self.reader).await?;
        if may_need_wider_root {
            self.root = root(&self.reader, &self.watched).await;
            self.feed.move_to(self.root.clone(), self.reader.connection).await;
            self.sweep = Sweep::new(self.root.clone());
        }
        self.judge(&untracked).await
    }

    /// The first sweep is a whole one, to find what was deleted between the last run and the feed.
    async fn tick(&mut self, is_first: bool) -> Result<Vec<Signal>, Error> {
        let changes = self.feed.changes(&self.reader).await?;
        let is_flood = changes.iter().any(|change| matches!(change, Change::Flood));
        let mut signals = Vec::new();
        if self.detector.flood_begins_or_ends(is_flood, Instant::now()) {
            signals.push(Signal::for_everything("many entries changed"));
        }
        signals.extend(self.judge(&changes).await?);
        for change in &changes {
            if let Change::Written(entry) = change
                && !self.watched.entries.contains_key(&entry.dn)
            {
                self.sweep.note_untracked(&entry.dn);
            }
        }
        // A run that is due does not wait for the sweep.
        let mut is_sweeping = is_first || signals.is_empty();
        while is_sweeping {
            let changes = self.sweep.next(&self.reader, &self.watched).await?;
            signals.extend(self.judge(&changes).await?);
            is_sweeping = is_first && self.sweep.is_mid_round();
        }
        Ok(signals)
    }

    async fn judge(&mut self, changes: &[Change]) -> Result<Option<Signal>, Error> {
        let (mut keys, mut subjects, mut example) = (HashSet::new(), BTreeSet::new(), None);
        for change in changes {
            let (dn, entry) = match change {
                Change::Written(entry) => (&entry.dn, Some(entry)),
                Change::Gone(dn) => (dn, None),
                Change::Flood => continue,
            };
            let state = entry.map_or(State::Gone, |entry| self.watched.digest(entry).into());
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
        let Some(dn) = example else { return Ok(None) };
        subjects.extend(self.watched.subjects_of(&keys));
        if subjects.is_empty() {
            // The change cannot be placed.
            subjects.insert(Subject::Source);
        }
        Ok(Some(Signal { reason: format!("{dn} changed"), subjects }))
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
