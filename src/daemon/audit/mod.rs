//! Watches Foreman's audit log, at one request a tick.

mod rows;

use std::convert::Infallible;
use std::time::Instant;

use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior};

use self::rows::{Fight, Fights, OwnWrites, scope_of};
use super::queue::RunQueue;
use crate::config::Config;
use crate::foreman;
use crate::metrics::Metrics;
use crate::model::{Scope, UserId};
use crate::state::JournalTail;
use crate::sync::Engine;

const ROWS_A_TICK: usize = 100;

pub(super) struct AuditWatch {
    queue: RunQueue,
    metrics: watch::Sender<Metrics>,
    ticks: Option<Interval>,
    /// Our own id, and the newest row that has been dealt with.
    position: Option<(UserId, u64)>,
    journal: JournalTail,
    own_writes: OwnWrites,
    fights: Fights,
    /// The last poll failed, so changes may have been missed.
    lost: bool,
    /// Trying a rejected password at every tick would get this address locked out.
    pub is_rejected: bool,
}

impl AuditWatch {
    pub(super) fn new(config: &Config, queue: RunQueue, metrics: watch::Sender<Metrics>) -> Self {
        let ticks = config.daemon.watch.map(|period| {
            let mut ticks = tokio::time::interval(period.0);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            ticks
        });
        Self {
            queue,
            metrics,
            ticks,
            position: None,
            journal: JournalTail::default(),
            own_writes: OwnWrites::default(),
            fights: Fights::default(),
            lost: false,
            is_rejected: false,
        }
    }

    /// Polls for ever. It loses nothing if it is dropped and started again.
    pub(super) async fn keep(&mut self, engine: &Engine) -> Infallible {
        loop {
            match &mut self.ticks {
                Some(ticks) if !self.is_rejected => _ = ticks.tick().await,
                _ => return std::future::pending().await,
            }
            self.poll(engine).await;
            let fights = self.fights.count(Instant::now());
            self.metrics.send_modify(|metrics| metrics.note_audit_poll(fights));
        }
    }

    /// Finds the end of the log before the first run, so that no change falls between the two.
    pub(super) async fn mark_start(&mut self, engine: &Engine) {
        if self.ticks.is_some() && self.position.is_none() && !self.lost {
            self.poll(engine).await;
        }
    }

    async fn poll(&mut self, engine: &Engine) {
        match self.read(engine).await {
            Ok(()) if std::mem::take(&mut self.lost) => self.signal("Foreman is back", Scope::Full),
            Ok(()) => {}
            Err(error) => {
                self.is_rejected = matches!(error, foreman::Error::Login { .. });
                if !std::mem::replace(&mut self.lost, true) {
                    tracing::warn!("cannot watch Foreman's audit log: {error}");
                }
            }
        }
    }

    async fn read(&mut self, engine: &Engine) -> Result<(), foreman::Error> {
        let Engine { config, foreman, state, .. } = engine;
        let Some((me, seen)) = self.position else {
            // The audit log goes first: without the permission, a tick is still one request.
            self.journal = JournalTail::from_the_end(state);
            let (rows, _) = foreman.audits_after(0, 1).await?;
            self.position =
                Some((foreman.current_user().await?.id, rows.first().map_or(0, |row| row.id)));
            return Ok(());
        };
        let (rows, has_more) = foreman.audits_after(seen, ROWS_A_TICK).await?;
        self.position = Some((me, rows.iter().map(|row| row.id).fold(seen, u64::max)));
        // A write is in the journal before it is sent, and so before its row.
        self.own_writes.note(self.journal.read(state), Instant::now());
        if has_more {
            self.signal("many changes in Foreman", Scope::Full);
        }
        for row in rows.iter().rev() {
            let Some(scope) = scope_of(row, me, config.accounts.disable) else { continue };
            if row.author == Some(me) && self.own_writes.claim(row) {
                continue;
            }
            let name = row.auditable_name.as_deref().unwrap_or("a record");
            match self.fights.note(row, Instant::now()) {
                Fight::None => self.signal(&format!("{name} changed in Foreman"), scope),
                Fight::Begins => tracing::warn!(
                    user_id = row.auditable_id,
                    "Foreman keeps rewriting the usergroups of {name}, most likely at login; leaving that to the schedule for now. \
                     Turn off \"Usergroup sync\" on the source"
                ),
                Fight::GoesOn => {}
            }
        }
        Ok(())
    }

    /// A change that cannot be placed may be to the usergroups that grant admin rights.
    fn signal(&self, reason: &str, scope: Scope) {
        if scope.is_full() {
            self.queue.doubt_admin_tree();
        }
        self.queue.add_change(reason, scope);
    }
}
