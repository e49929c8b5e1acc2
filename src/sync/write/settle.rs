//! Settles the writes whose outcome the journal does not know, once a read shows it.

use std::cell::Cell;

use chrono::Utc;

use crate::model::Snapshot;
use crate::plan::{Ledger, Stage};
use crate::state::{self, Event, Journal, Kind, Outcome, PendingWrites, Recorded};
use crate::sync::Engine;

impl Engine {
    /// To be done before this run's writes, with the writes that may still be running.
    pub(super) fn settle_journal(
        &self,
        snapshot: &Snapshot,
        ledger: &Ledger,
        running: &PendingWrites,
    ) -> Result<(), state::Error> {
        let unsettled = self.state.unsettled_writes()?;
        if unsettled.is_empty() {
            return Ok(());
        }
        let has_begun = Cell::new(false);
        let history = self.state.history(|recorded| {
            has_begun.set(
                has_begun.get() || unsettled.contains(&(recorded.run.clone(), recorded.write)),
            );
            has_begun.get()
        })?;
        let evidence =
            Evidence { snapshot, ledger, knows_who_is_disabled: self.config.accounts.disable };
        let mut end = 0;
        for write in history.chunk_by(|a, b| (&a.run, a.write) == (&b.run, b.write)) {
            end += write.len();
            let Some(first) = write.first().filter(|first| first.outcome == Outcome::Unknown)
            else {
                continue;
            };
            let may_be_running = match (first.event.action, first.event.usergroup_id) {
                (Kind::Add | Kind::Remove | Kind::Link, Some(id)) => {
                    running.get(&id).is_some_and(|running| {
                        running.sent <= first.time + chrono::TimeDelta::seconds(1)
                    })
                }
                _ => Utc::now() < first.time + self.config.foreman.timeout * 2,
            };
            let shown: Vec<bool> = write
                .iter()
                .filter_map(|recorded| evidence.shows(&recorded.event, &history[end..]))
                .collect();
            // Foreman makes all of a write or none of it. What does not show was changed again since.
            let (outcome, error) = match (shown.contains(&true), shown.contains(&false)) {
                (true, false) => (Outcome::Done, None),
                _ if may_be_running || shown.is_empty() => continue,
                (true, true) => (Outcome::Done, None),
                (false, _) => {
                    (Outcome::Failed, Some("a later read shows that it was not made".into()))
                }
            };
            Journal::at_write(&self.state, &first.run, first.write).outcome(outcome, error)?;
        }
        Ok(())
    }
}

struct Evidence<'a> {
    snapshot: &'a Snapshot,
    ledger: &'a Ledger,
    knows_who_is_disabled: bool,
}

impl Evidence<'_> {
    /// Whether the event took place, if that can be told.
    fn shows(&self, event: &Event, later: &[Recorded]) -> Option<bool> {
        // Each write starts from a fresh read. So the next one on the same thing tells what that read found.
        let on_the_same = |other: &&Recorded| {
            (&other.event.usergroup, &other.event.login) == (&event.usergroup, &event.login)
                && (other.event.action == event.action
                    || Some(other.event.action) == opposite(event.action))
        };
        if let Some(next) = later.iter().find(on_the_same) {
            return Some(next.event.action != event.action);
        }
        let snapshot = self.snapshot;
        let whole_site = snapshot.extent.is_whole_site().then_some(snapshot);
        let usergroup = event.usergroup_id.and_then(|id| snapshot.usergroups.get(&id));
        let is_member = || {
            let managed =
                usergroup.filter(|usergroup| snapshot.links_of(usergroup).next().is_some());
            Some(managed?.members.contains(&event.user_id?))
        };
        let is_disabled = || {
            let id = event
                .user_id
                .filter(|id| self.knows_who_is_disabled && snapshot.accounts.contains_key(id))?;
            Some(snapshot.disabled.contains(&id))
        };
        match event.action {
            Kind::Add => is_member(),
            Kind::Remove => is_member().map(|is_member| !is_member),
            Kind::DisableAccount => is_disabled(),
            Kind::EnableAccount => is_disabled().map(|is_disabled| !is_disabled),
            Kind::CreateAccount => Some(
                whole_site?
                    .accounts
                    .values()
                    .any(|account| Some(&account.login) == event.login.as_ref()),
            ),
            Kind::CreateUsergroup => Some(
                whole_site?
                    .usergroups
                    .values()
                    .any(|usergroup| Some(&usergroup.name) == event.usergroup.as_ref()),
            ),
            Kind::DeleteUsergroup => whole_site.map(|_| usergroup.is_none()),
            Kind::Link => Some(!usergroup?.links.is_empty()),
            Kind::SetRoles => {
                let mirrored = self.ledger.mirrored.get(event.usergroup.as_ref()?)?;
                matches!(mirrored.stage, Stage::Finished { .. }).then_some(true)
            }
        }
    }
}

fn opposite(action: Kind) -> Option<Kind> {
    match action {
        Kind::Add => Some(Kind::Remove),
        Kind::Remove => Some(Kind::Add),
        Kind::DisableAccount => Some(Kind::EnableAccount),
        Kind::EnableAccount => Some(Kind::DisableAccount),
        _ => None,
    }
}
