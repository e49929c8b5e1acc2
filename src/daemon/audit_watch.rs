//! Watches Foreman's audit log between runs, at one request a tick.

use std::collections::HashMap;
use std::time::{Duration, Instant, SystemTime};

use tokio::time::{Interval, MissedTickBehavior};

use crate::config::Config;
use crate::error::Error;
use crate::foreman::{self, Audit};
use crate::model::UserId;
use crate::sync::Engine;

const ROWS_A_TICK: usize = 100;
/// A user whose usergroups Foreman rewrites this often within the window is in a fight.
const FIGHT_AFTER: usize = 3;
const FIGHT_WINDOW: Duration = Duration::from_secs(15 * 60);

pub(super) struct AuditWatch {
    ticks: Option<Interval>,
    /// Our own id, and the newest row that has been dealt with.
    position: Option<(UserId, u64)>,
    journal_stamp: Option<(u64, SystemTime)>,
    /// The last poll failed, so changes may have been missed.
    lost: bool,
    /// Polling with a rejected password would get this address locked out.
    rejected: bool,
    /// By user: when the first of their recent rewrites was seen, and how many there have been.
    rewrites: HashMap<u64, (Instant, usize)>,
}

impl AuditWatch {
    pub(super) fn new(config: &Config) -> Self {
        let ticks = config.daemon.watch.map(|period| {
            let mut ticks = tokio::time::interval(period.0);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            ticks
        });
        Self {
            ticks,
            position: None,
            journal_stamp: None,
            lost: false,
            rejected: false,
            rewrites: HashMap::new(),
        }
    }

    /// Never ready if there is nothing to poll.
    pub(super) async fn tick(&mut self) {
        match &mut self.ticks {
            Some(ticks) if !self.rejected => _ = ticks.tick().await,
            _ => std::future::pending().await,
        }
    }

    /// Finds the end of the log before the first run, so that no change falls between the two.
    pub(super) async fn mark_start(&mut self, engine: &Engine) {
        if self.ticks.is_some() && self.position.is_none() && !self.lost {
            self.poll(engine).await;
        }
    }

    pub(super) fn note_run(&mut self, error: Option<&Error>) {
        self.rejected = matches!(error, Some(Error::Foreman(foreman::Error::Login { .. })));
    }

    pub(super) fn fights(&self) -> usize {
        self.rewrites.values().filter(|(_, count)| *count >= FIGHT_AFTER).count()
    }

    /// A reason to run, if there is one.
    pub(super) async fn poll(&mut self, engine: &Engine) -> Option<String> {
        match self.read(engine).await {
            Ok(reason) if std::mem::take(&mut self.lost) => {
                reason.or(Some("Foreman is back".into()))
            }
            Ok(reason) => reason,
            Err(error) => {
                self.rejected = matches!(error, foreman::Error::Login { .. });
                if !std::mem::replace(&mut self.lost, true) {
                    tracing::warn!("cannot watch Foreman's audit log: {error}");
                }
                None
            }
        }
    }

    async fn read(
        &mut self,
        Engine { foreman, state, .. }: &Engine,
    ) -> Result<Option<String>, foreman::Error> {
        let Some((me, seen)) = self.position else {
            // The audit log goes first: without the permission, a tick is still one request.
            let (rows, _) = foreman.audits_after(0, 1).await?;
            self.position =
                Some((foreman.log_in().await?.id, rows.first().map_or(0, |row| row.id)));
            self.journal_stamp = state.journal_stamp();
            return Ok(None);
        };
        let before = state.journal_stamp();
        let (rows, more) = foreman.audits_after(seen, ROWS_A_TICK).await?;
        self.position = Some((me, rows.iter().map(|row| row.id).fold(seen, u64::max)));
        // A person may be using our account too. Its rows are ours only if the journal has moved.
        let we_wrote = std::mem::replace(&mut self.journal_stamp, before) != state.journal_stamp();
        self.rewrites.retain(|_, (first, _)| first.elapsed() < FIGHT_WINDOW);

        let mut reason = more.then(|| "many changes in Foreman".to_owned());
        for row in rows.iter().filter(|row| !(we_wrote && row.author == Some(me)) && matters(row)) {
            if !self.is_fighting(row) {
                reason = Some(format!(
                    "{} changed in Foreman",
                    row.auditable_name.as_deref().unwrap_or("a record")
                ));
            }
        }
        Ok(reason)
    }

    /// Foreman's sync at login takes out a member whom we put back, at every login and, for an API
    /// user, at every call.
    fn is_fighting(&mut self, row: &Audit) -> bool {
        let is_rewrite =
            row.auditable_type == "User" && row.action == "update" && row.changes("usergroup_ids");
        let Some(user) = row.auditable_id.filter(|_| is_rewrite) else {
            return false;
        };
        let (_, count) = self.rewrites.entry(user).or_insert((Instant::now(), 0));
        *count += 1;
        if *count == FIGHT_AFTER {
            tracing::warn!(
                user_id = user,
                "Foreman keeps rewriting the usergroups of {}, most likely at login; leaving that to the schedule for now. \
                 Turn off \"Usergroup sync\" on the source",
                row.auditable_name.as_deref().unwrap_or("a user")
            );
        }
        *count >= FIGHT_AFTER
    }
}

fn matters(row: &Audit) -> bool {
    match (row.auditable_type.as_str(), row.action.as_str()) {
        ("User", "update") => {
            ["usergroup_ids", "auth_source_id", "login"].iter().any(|field| row.changes(field))
        }
        ("User", action) => action == "create",
        ("Usergroup", action) => action != "destroy" && row.changes("user_ids"),
        _ => true,
    }
}
