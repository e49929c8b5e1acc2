//! Changes one usergroup's members: what was planned and nothing else, on top of a fresh read.

use std::collections::BTreeSet;
use std::time::Duration;

use chrono::Utc;

use super::writer::{Failure, Writer};
use crate::foreman::{UsergroupDetail, View};
use crate::model::{UserId, UsergroupId};
use crate::plan::{Change, State, UsergroupPlan};
use crate::state::{Event, Kind};

/// Foreman rebuilds its caches for every member each time that it removes one.
const REMOVAL_COST_PER_MEMBER: Duration = Duration::from_millis(8);
const ADDITION_COST: Duration = Duration::from_millis(30);
const MAX_NOT_FOUND: usize = 3;
const POLL: Duration = Duration::from_millis(500);

impl Writer<'_> {
    pub(super) async fn change_members(&mut self, plan: &mut UsergroupPlan) -> Result<(), Failure> {
        let mut not_found = 0;
        while plan.changes().any(is_ready) {
            let fresh = self.fresh(plan).await?;
            self.confirm_links(plan, &fresh)?;
            let mut members = fresh.members();
            mark_done(plan, &members);
            let (add, remove) =
                next_step(plan, members.len(), self.engine.config.foreman.timeout / 2);
            if add.is_empty() && remove.is_empty() {
                break;
            }
            let events = [(Kind::Add, &add), (Kind::Remove, &remove)]
                .map(|(kind, changes)| changes.iter().map(move |change| (kind, *change)));
            let events = events
                .into_iter()
                .flatten()
                .map(|(kind, change)| membership_event(kind, plan, change))
                .collect();
            let [add, remove] = [&add, &remove].map(|changes| {
                changes.iter().filter_map(|change| change.id).collect::<Vec<UserId>>()
            });
            members.extend(&add);
            members.retain(|id| !remove.contains(id));
            let is_unapproved = plan.remove.iter().any(|change| change.state == State::Planned);
            if members.is_empty() && fresh.admin == Some(true) && is_unapproved {
                return Err(Failure::Other(
                    "left as it is: an admin usergroup would lose its last member".into(),
                ));
            }

            let request = self.engine.foreman.set_members(fresh.id, View::Scoped, &members);
            match self.write_members(fresh.id, (add.clone(), remove), events, request).await {
                Ok(()) => mark_done(plan, &members),
                // This is also Foreman's answer when one of the users has just been deleted.
                Err(Failure::Foreman(error))
                    if error.is_not_found() && not_found < MAX_NOT_FOUND =>
                {
                    not_found += 1;
                    self.drop_deleted_users(plan, &add).await?;
                }
                Err(failure) => return Err(failure),
            }
        }
        Ok(())
    }

    /// The usergroup as it is now, once no earlier write of ours can still be running on it.
    pub(super) async fn fresh(&mut self, plan: &UsergroupPlan) -> Result<UsergroupDetail, Failure> {
        let gone = || Failure::Other("it has been deleted".into());
        let id: UsergroupId = plan.id.ok_or_else(gone)?;
        let mut told = false;
        loop {
            let fresh = self.engine.foreman.usergroup(id, View::Scoped).await?.ok_or_else(gone)?;
            let Some(write) =
                self.pending.get(&id).filter(|write| !write.is_over(&fresh.members()))
            else {
                return Ok(fresh);
            };
            let until = write.until.format("%F %T UTC");
            let cause = format!(
                "an earlier write got no answer and may be running until {until}; a second one would double rows"
            );
            if write.until > Utc::now() + self.patience() {
                return Err(Failure::Other(cause));
            } else if !std::mem::replace(&mut told, true) {
                tracing::warn!(usergroup = plan.name, "waiting: {cause}");
            }
            self.may_go_on()?;
            tokio::time::sleep(POLL).await;
        }
    }

    fn confirm_links(&self, plan: &UsergroupPlan, fresh: &UsergroupDetail) -> Result<(), Failure> {
        let mut links = fresh.links.iter();
        let renamed = links.any(|link| {
            self.observed.snapshot.links.get(&link.id).is_some_and(|known| known.group != link.name)
        });
        if renamed || fresh.link_ids() != plan.link_ids {
            return Err(Failure::Other(
                "its links changed during the run; the next run will use the new ones".into(),
            ));
        }
        Ok(())
    }

    async fn drop_deleted_users(
        &self,
        plan: &mut UsergroupPlan,
        added: &[UserId],
    ) -> Result<(), Failure> {
        let existing: BTreeSet<UserId> =
            self.engine.foreman.users_by_id(added).await?.iter().map(|user| user.id).collect();
        let is_deleted = |change: &mut Change| {
            change.id.is_some_and(|id| added.contains(&id) && !existing.contains(&id))
        };
        let deleted = plan.add.extract_if(.., is_deleted);
        plan.notes.splice(
            ..0,
            deleted.map(|change| format!("{} was deleted during the run", change.login)),
        );
        Ok(())
    }
}

pub(super) fn membership_event(action: Kind, plan: &UsergroupPlan, change: &Change) -> Event {
    Event {
        user_id: change.id,
        login: Some(change.login.clone()),
        ..usergroup_event(action, plan, change.reason.clone())
    }
}

pub(super) fn usergroup_event(action: Kind, plan: &UsergroupPlan, reason: String) -> Event {
    Event {
        action,
        usergroup_id: plan.id,
        usergroup: Some(plan.name.clone()),
        user_id: None,
        login: None,
        reason,
    }
}

fn is_ready(change: &Change) -> bool {
    change.state.is_due() && change.id.is_some()
}

fn mark_done(plan: &mut UsergroupPlan, members: &BTreeSet<UserId>) {
    for (changes, should_be_in) in [(&mut plan.add, true), (&mut plan.remove, false)] {
        for change in changes.iter_mut().filter(|change| is_ready(change)) {
            if change.id.is_some_and(|id| members.contains(&id)) == should_be_in {
                change.state = State::Done;
            }
        }
    }
}

/// As many of the changes as Foreman can make within `budget`, and at least one of each kind.
fn next_step(plan: &UsergroupPlan, size: usize, budget: Duration) -> (Vec<&Change>, Vec<&Change>) {
    let fitting = |cost: Duration, budget: Duration| {
        (budget.as_millis() / cost.as_millis().max(1)).max(1).try_into().unwrap_or(usize::MAX)
    };
    let times =
        |cost: Duration, count: usize| cost.saturating_mul(count.try_into().unwrap_or(u32::MAX));
    let add: Vec<&Change> = plan
        .add
        .iter()
        .filter(|change| is_ready(change))
        .take(fitting(ADDITION_COST, budget))
        .collect();
    let left = budget.saturating_sub(times(ADDITION_COST, add.len()));
    let removals = fitting(times(REMOVAL_COST_PER_MEMBER, size + add.len()), left);
    (add, plan.remove.iter().filter(|change| is_ready(change)).take(removals).collect())
}
