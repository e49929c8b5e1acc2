//! Watches one source between runs, at two searches a tick: one for the [`Feed`], and one for the
//! next slice of a sweep through the last run's [`Footprint`]. The sweep finds what a feed cannot
//! show, above all deletions.

use std::collections::HashMap;
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch::Receiver;

use super::connection::{Connection, Scope};
use super::dn::Dn;
use super::error::Error;
use super::feed::{Change, Feed};
use super::filter::Filter;
use super::footprint::Footprint;
use super::lookup::Presence;
use super::reader::{Reader, naming_terms};
use super::settings::Settings;
use super::{Questions, with_failover};

/// Leaves room for namesakes under OpenLDAP's default limit of 500 entries.
const SLICE: usize = 400;
const MAX_REPORTED: usize = 10_000;
const MAX_PAUSE: Duration = Duration::from_secs(60);

/// Calls `wake` with a reason whenever a run is due, which includes the first connection if the
/// source `was_lost`. Returns only if `footprints` is closed.
pub(crate) async fn watch(
    settings: Settings,
    period: Duration,
    mut was_lost: bool,
    mut footprints: Receiver<Arc<Footprint>>,
    wake: impl Fn(String),
) {
    let mut pause = period;
    loop {
        let error = match with_failover(&settings, async |connection| Ok(connection)).await {
            Err(error) => error,
            Ok(connection) => {
                if was_lost {
                    wake("the connection is back".into());
                }
                let opened = tokio::time::Instant::now();
                let Err(error) =
                    follow(&connection, &settings, period, &mut footprints, &wake).await;
                if opened.elapsed() > MAX_PAUSE {
                    pause = period;
                }
                error
            }
        };
        tracing::warn!(source = settings.name, "cannot watch for changes: {error}");
        was_lost = true;
        if matches!(error, Error::Bind(_)) {
            // Binds at this pace would lock the account. Wait until a run has got in.
            footprints.mark_unchanged();
            if footprints.changed().await.is_err() {
                return;
            }
        }
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(MAX_PAUSE.max(period));
    }
}

async fn follow(
    connection: &Connection,
    settings: &Settings,
    period: Duration,
    footprints: &mut Receiver<Arc<Footprint>>,
    wake: &impl Fn(String),
) -> Result<std::convert::Infallible, Error> {
    let reader =
        Reader::new(connection, settings, &Questions { footprint: true, ..Questions::default() });
    let root = root(&reader).await;
    let mut feed = Feed::open(connection, &root, &reader.decisive).await?;
    let footprint = footprints.borrow_and_update().clone();
    let mut watcher = Watcher {
        reader,
        root,
        footprint,
        reported: HashMap::new(),
        swept_to: None,
        slice: SLICE,
        flooded: false,
    };

    // One whole sweep covers the time between the last run and the start of the feed.
    let mut changes = watcher.sweep().await?;
    while watcher.swept_to.is_some() {
        watcher.judge(changes).await?.map(wake);
        changes = watcher.sweep().await?;
    }
    let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + period, period);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        watcher.judge(changes).await?.map(wake);
        ticks.tick().await;
        if footprints.has_changed().unwrap_or(false) {
            watcher.adopt(footprints.borrow_and_update().clone());
        }
        changes = feed.changes(connection, &watcher.root, &watcher.reader.decisive).await?;
        changes.extend(watcher.sweep().await?);
    }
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

struct Watcher<'a> {
    reader: Reader<'a>,
    root: Dn,
    footprint: Arc<Footprint>,
    /// The states that have already started a run, so that none starts a second. `None` is "gone".
    reported: HashMap<Dn, Option<u64>>,
    swept_to: Option<Dn>,
    slice: usize,
    flooded: bool,
}

impl Watcher<'_> {
    fn adopt(&mut self, footprint: Arc<Footprint>) {
        self.reported.retain(|dn, state| footprint.entries.get(dn).copied().flatten() != *state);
        if self.reported.len() > MAX_REPORTED {
            self.reported.clear();
        }
        self.footprint = footprint;
    }

    async fn sweep(&mut self) -> Result<Vec<Change>, Error> {
        let from = self.swept_to.take().map_or(Bound::Unbounded, Bound::Excluded);
        let entries = self.footprint.entries.range((from, Bound::Unbounded));
        let mut due = entries
            .filter(|(dn, digest)| digest.is_some() && dn.is_under(&self.root))
            .map(|(dn, _)| dn);
        let mut slice: Vec<&Dn> = due.by_ref().take(self.slice).collect();
        self.swept_to = due.next().and(slice.last().map(|&dn| dn.clone()));
        if slice.is_empty() {
            return Ok(Vec::new());
        }
        let Reader { connection, decisive, .. } = &self.reader;
        let filter = Filter::any(&naming_terms(slice.iter().copied()));
        let Ok(found) = connection.search(&self.root, Scope::Subtree, &filter, decisive).await
        else {
            self.slice = (self.slice / 2).max(SLICE / 16);
            return connection.check().map(|()| Vec::new());
        };
        let asked = found
            .into_iter()
            .filter(|entry| slice.binary_search(&&entry.dn).map(|at| slice.remove(at)).is_ok());
        let mut changes: Vec<Change> = asked.map(Change::Written).collect();
        changes.extend(slice.into_iter().cloned().map(Change::Gone));
        Ok(changes)
    }

    /// A reason to run, if any of the changes matters and is new.
    async fn judge(&mut self, changes: Vec<Change>) -> Result<Option<String>, Error> {
        // A flood starts one run when it begins and one when it ends.
        let flooded = changes.iter().any(|change| matches!(change, Change::Flood));
        let mut reason = (std::mem::replace(&mut self.flooded, flooded) != flooded)
            .then(|| "many entries changed".to_owned());
        for change in changes {
            let (dn, state) = match &change {
                Change::Written(entry) => (&entry.dn, self.footprint.digest(entry)),
                Change::Gone(dn) => (dn, None),
                Change::Flood => continue,
            };
            let known = self.footprint.entries.get(dn).copied();
            let is_new = self.reported.get(dn).copied().unwrap_or(known.flatten()) != state;
            let matters = match (&change, known) {
                // A group that comes in ranges has no digest, and only a feed's word for it.
                (_, Some(None)) => true,
                (_, Some(Some(_))) => is_new,
                (Change::Written(entry), None) => {
                    is_new && self.footprint.awaits(&self.reader, entry).await.unwrap_or(true)
                }
                _ => false,
            };
            if matters {
                reason = Some(format!("{dn} changed"));
                self.reported.insert(dn.clone(), state);
            }
        }
        self.reader.connection.check().map(|()| reason)
    }
}
