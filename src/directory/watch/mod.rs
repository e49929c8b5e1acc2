//! Watches one source between runs, at two searches a tick: one for the [`Feed`], and one for the
//! next slice of a sweep through the last run's [`WatchedEntries`]. The sweep finds what a feed cannot
//! show, above all deletions.

mod change;
mod detector;
mod feed;
mod push;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch::Receiver;
use tokio::time::{Instant, MissedTickBehavior};

use self::detector::ChangeDetector;
use self::feed::Feed;
use super::Request;
use super::failover::with_failover;
use crate::directory::members::Reader;
use crate::directory::members::WatchedEntries;
use crate::directory::settings::Settings;
use crate::ldap::{Connection, Error};

const MAX_PAUSE: Duration = Duration::from_secs(60);

pub(crate) struct Watch<F> {
    pub period: Duration,
    /// From each run that could read the source.
    pub watched: Receiver<Arc<WatchedEntries>>,
    /// Changes may have been missed, so a run is due once the source answers again.
    pub lost: bool,
    /// Called with a reason whenever a run is due.
    pub wake: F,
}

impl<F: Fn(String)> Watch<F> {
    /// Returns only if `watched` is closed.
    pub(crate) async fn keep(mut self, settings: Settings) {
        let mut pause = self.period;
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
            if matches!(error, Error::Bind(_)) {
                // Binds at this pace would lock the account. Wait until a run has got in.
                self.watched.mark_unchanged();
                if self.watched.changed().await.is_err() {
                    return;
                }
            }
            if started.elapsed() > MAX_PAUSE {
                pause = self.period;
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(MAX_PAUSE.max(self.period));
        }
    }

    async fn follow(
        &mut self,
        connection: &Connection,
        settings: &Settings,
    ) -> Result<Infallible, Error> {
        let reader =
            Reader::new(connection, settings, &Request { watched: true, ..Request::default() });
        let watched = self.watched.borrow_and_update().clone();
        let mut detector = ChangeDetector::new(reader, watched).await;
        let mut feed = Feed::open(connection, &detector.root, &detector.reader.decisive).await?;
        let mut ticks = tokio::time::interval(self.period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);

        // The first sweep is a whole one, to cover the time between the last run and the feed.
        let mut is_first = true;
        loop {
            ticks.tick().await;
            let mut changes =
                feed.changes(connection, &detector.root, &detector.reader.decisive).await?;
            if self.watched.has_changed().unwrap_or(false) {
                let watched = self.watched.borrow_and_update().clone();
                changes.extend(detector.adopt(watched).await?);
            }
            let flood =
                detector.flood_begins_or_ends(&changes).then(|| "many entries changed".into());
            let mut reason = detector.judge(changes).await?;
            // A run that is due anyway should not wait for the sweep, and will see all that it would.
            let mut is_sweeping = is_first || reason.is_none();
            while is_sweeping {
                let changes = detector.sweep().await?;
                reason = detector.judge(changes).await?.or(reason);
                is_sweeping = is_first && detector.is_mid_sweep();
            }
            is_first = false;
            // Only now: a server that takes the bind and fails each search is not back.
            let is_back = std::mem::take(&mut self.lost).then(|| "the connection is back".into());
            is_back.or(flood).or(reason).into_iter().for_each(&self.wake);
        }
    }
}
