//! Watches one source between runs, at two searches a tick: one for the [`Feed`], and one for the
//! next slice of a sweep through the last run's [`Footprint`]. The sweep finds what a feed cannot
//! show, above all deletions.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch::Receiver;
use tokio::time::{Instant, MissedTickBehavior};

use super::connection::Connection;
use super::error::Error;
use super::feed::Feed;
use super::footprint::Footprint;
use super::lookout::Lookout;
use super::reader::Reader;
use super::settings::Settings;
use super::{Questions, with_failover};

const MAX_PAUSE: Duration = Duration::from_secs(60);

pub(crate) struct Watch<F> {
    pub period: Duration,
    /// From each run that could read the source.
    pub footprints: Receiver<Arc<Footprint>>,
    /// Changes may have been missed, so a run is due once the source answers again.
    pub lost: bool,
    /// Called with a reason whenever a run is due.
    pub wake: F,
}

impl<F: Fn(String)> Watch<F> {
    /// Returns only if `footprints` is closed.
    pub(crate) async fn keep(mut self, settings: Settings) {
        let mut pause = self.period;
        loop {
            let started = Instant::now();
            let Err(error) = with_failover(&settings, async |connection| {
                let Err(error) = self.follow(&connection, &settings).await;
                self.lost = true;
                Err::<Infallible, _>(error)
            })
            .await;
            tracing::warn!(source = settings.name, "cannot watch for changes: {error}");
            self.lost = true;
            if matches!(error, Error::Bind(_)) {
                // Binds at this pace would lock the account. Wait until a run has got in.
                self.footprints.mark_unchanged();
                if self.footprints.changed().await.is_err() {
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
        let reader = Reader::new(
            connection,
            settings,
            &Questions { footprint: true, ..Questions::default() },
        );
        let footprint = self.footprints.borrow_and_update().clone();
        let mut lookout = Lookout::new(reader, footprint).await;
        let mut feed = Feed::open(connection, &lookout.root, &lookout.reader.decisive).await?;
        let mut ticks = tokio::time::interval(self.period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);

        // The first sweep is a whole one, to cover the time between the last run and the feed.
        let mut is_first = true;
        loop {
            ticks.tick().await;
            let mut changes =
                feed.changes(connection, &lookout.root, &lookout.reader.decisive).await?;
            if self.footprints.has_changed().unwrap_or(false) {
                let footprint = self.footprints.borrow_and_update().clone();
                changes.extend(lookout.adopt(footprint).await?);
            }
            let flood =
                lookout.flood_begins_or_ends(&changes).then(|| "many entries changed".into());
            let mut reason = lookout.judge(changes).await?;
            // A run that is due anyway should not wait for the sweep, and will see all that it would.
            let mut is_sweeping = is_first || reason.is_none();
            while is_sweeping {
                let changes = lookout.sweep().await?;
                reason = lookout.judge(changes).await?.or(reason);
                is_sweeping = is_first && lookout.is_mid_sweep();
            }
            is_first = false;
            // Only now: a server that takes the bind and fails each search is not back.
            let is_back = std::mem::take(&mut self.lost).then(|| "the connection is back".into());
            is_back.or(flood).or(reason).into_iter().for_each(&self.wake);
        }
    }
}
