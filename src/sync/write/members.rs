//! Changes one usergroup's members: what was planned and nothing else, on top of a fresh read.

use std::collections::BTreeSet;
use std::time::Duration;

use super::agenda::{is_ready, next_step};
use super::{WriteError, Writer};
use crate::foreman::{UsergroupDetail, View};
use crate::model::{UserId, UsergroupId};
use crate::plan::{Change, State, UsergroupPlan};
use crate::state::{Event, Kind};

const MAX_NOT_FOUND: usize = 3;

/// What one write changes, and the member list that it sends.
struct Write {
    add: Vec<UserId>,
    remove: Vec<UserId>,
    members: BTreeSet<UserId>,
    events: Vec<Event>,
}

impl Write {
    /// `None` if nothing is left to do.
    fn next(plan: &UsergroupPlan, mut members: BTreeSet<UserId>, budget: Duration) -> Option<Self> {
        let (additions, removals) = next_step(plan, members.len(), budget);
        let ids = |changes: &[&Change]| -> Vec<UserId> {
            changes.iter().filter_map(|change| change.id).collect()
        };
        let (add, remove) = (ids(&additions), ids(&removals));
        let mut events: Vec<Event> =
            additions.iter().map(|change| membership_event(Kind::Add, plan, change)).collect();
        events.extend(removals.iter().map(|change| membership_event(Kind::Remove, plan, change)));
        members.extend(&add);
        members.retain(|id| !remove.contains(id));
        (!events.is_empty()).then_some(Self { add, remove, members, events })
    }
}

impl Writer<'_> {
    pub(super) async fn change_members(
        &mut self,
        plan: &mut UsergroupPlan,
    ) -> Result<(), WriteError> {
        while plan.changes().any(is_ready) {
            self.change_some_members(plan).await?;
        }
        Ok(())
    }

    /// Makes as many of the changes as fit into one write.
    pub(super) async fn change_some_members(
        &mut self,
        plan: &mut UsergroupPlan,
    ) -> Result<(), WriteError> {
        let foreman = self.foreman.clone();
        // The member lists that Foreman has answered with "not found".
        let mut refused: Vec<BTreeSet<UserId>> = Vec::new();
        while plan.changes().any(is_ready) {
            let fresh = self.fresh(plan).await?;
            self.confirm_links(plan, &fresh)?;
            mark_done(plan, &fresh.members());
            let Some(Write { add, remove, members, events }) =
                Write::next(plan, fresh.members(), self.budget)
            else {
                break;
            };
            if refused.contains(&members) {
                return Err(WriteError::Other(
                    "Foreman shows this usergroup, but answers \"not found\" to a change of it. The filter that gives \
                     our role edit_usergroups must include it; or leave it out under [usergroups]".into(),
                ));
            }
            if members.is_empty() && self.needs_a_member(plan, &fresh).await? {
                return Err(WriteError::Other(
                    "left as it is: an admin usergroup would lose its last member".into(),
                ));
            }

            let request = foreman.set_members(fresh.id, View::Scoped, &members);
            match self.send_members(fresh.id, (add.clone(), remove), events, request).await {
                Ok(()) => {
                    mark_done(plan, &members);
                    break;
                }
                // This is also Foreman's answer when one of the users has just been deleted.
                Err(WriteError::Foreman(error))
                    if error.is_not_found() && refused.len() < MAX_NOT_FOUND =>
                {
                    refused.push(members);
                    self.drop_deleted_users(plan, &add).await?;
                }
                Err(failure) => return Err(failure),
            }
        }
        Ok(())
    }

    /// Whether emptying it would empty an admin usergroup, without anyone having approved that.
    async fn needs_a_member(
        &self,
        plan: &UsergroupPlan,
        fresh: &UsergroupDetail,
    ) -> Result<bool, WriteError> {
        let is_unapproved = plan.remove.iter().any(|change| change.state == State::Planned);
        let has_held_successor = plan.add.iter().any(|change| change.state.hold().is_some());
        let is_the_last_child =
            !self.adds_administrators && self.observed.snapshot.admin_tree.depends_on(fresh.id);
        let stands_alone = fresh.admin == Some(true) && fresh.children.is_empty();
        let is_guarded = is_unapproved && !self.engine.config.limits.exempts(&plan.name);
        if !is_guarded || has_held_successor || !(stands_alone || is_the_last_child) {
            return Ok(false);
        }
        // Members of other organizations stay.
        Ok(self.whole(fresh.id).await?.members().is_subset(&fresh.members()))
    }

    /// The usergroup as it is now, unless an earlier write of ours may still be running on it.
    pub(super) async fn fresh(&self, plan: &UsergroupPlan) -> Result<UsergroupDetail, WriteError> {
        let gone = || WriteError::Other("it has been deleted".into());
        let id: UsergroupId = plan.id.ok_or_else(gone)?;
        let fresh = self.foreman.usergroup(id, View::Scoped).await?.ok_or_else(gone)?;
        match self.pending.get(&id).filter(|write| !write.is_over(&fresh.members())) {
            Some(write) => Err(WriteError::Blocked { until: write.until }),
            None => Ok(fresh),
        }
    }

    fn confirm_links(
        &self,
        plan: &UsergroupPlan,
        fresh: &UsergroupDetail,
    ) -> Result<(), WriteError> {
        let mut links = fresh.links.iter();
        let renamed = links.any(|link| {
            self.observed.snapshot.links.get(&link.id).is_some_and(|known| known.group != link.name)
        });
        if renamed || fresh.link_ids() != plan.link_ids {
            return Err(WriteError::Other(
                "its links changed during the run; the next run will use the new ones".into(),
            ));
        }
        Ok(())
    }

    async fn drop_deleted_users(
        &self,
        plan: &mut UsergroupPlan,
        added: &[UserId],
    ) -> Result<(), WriteError> {
        let existing: BTreeSet<UserId> =
            self.foreman.users_by_id(added).await?.iter().map(|user| user.id).collect();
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

fn mark_done(plan: &mut UsergroupPlan, members: &BTreeSet<UserId>) {
    for (changes, should_be_in) in [(&mut plan.add, true), (&mut plan.remove, false)] {
        for change in changes.iter_mut().filter(|change| is_ready(change)) {
            if change.id.is_some_and(|id| members.contains(&id)) == should_be_in {
                change.state = State::Done;
            }
        }
    }
}
