//! Who is an administrator through a managed usergroup, and each change to that. No I/O.
//!
//! It compares what a run has read with what the last one saw. So it also finds what a login, a
//! person or a run that crashed has done.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use crate::model::{Login, Snapshot, UserId, UsergroupId};
use crate::plan::{Change, Plan, State};
use crate::stored::Stored;

/// A receiver that is down for longer misses an event.
const KEPT_FOR: TimeDelta = TimeDelta::days(90);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct AdminLog {
    /// Every managed usergroup. One that grants no admin rights has no members here.
    members: BTreeMap<UsergroupId, BTreeSet<UserId>>,
    /// A run has read the whole site since this record began.
    is_complete: bool,
    /// So that a user who has been deleted still has a name.
    logins: BTreeMap<UserId, Login>,
    /// Oldest first.
    pub events: Vec<AdminEvent>,
    /// The last event that every receiver had taken. If their own record is lost, they go on from here.
    pub taken_by_all: i64,
}

impl Stored for AdminLog {
    const FILE: &str = "admins.json";
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct AdminEvent {
    /// It only ever rises, even if this file is lost.
    pub number: i64,
    pub time: DateTime<Utc>,
    pub run: String,
    pub line: String,
    /// It is one of those with which the log begins. They are news only to a receiver who knew an earlier one.
    pub is_start: bool,
}

/// Someone has gained or lost admin rights.
pub(crate) struct AdminChange {
    pub user: UserId,
    usergroup: UsergroupId,
    is_gain: bool,
    /// No earlier run has managed that usergroup, so the rights may be old.
    is_first_seen: bool,
    /// The change of this run that did it, as a line.
    pub made_by: Option<String>,
}

impl AdminLog {
    /// Takes in the snapshot, and the changes that `plan` marks as done. To be called before a
    /// run's writes, and again after them.
    pub(crate) fn compare(
        &mut self,
        snapshot: &Snapshot,
        plan: &Plan,
        (run, now): (&str, DateTime<Utc>),
    ) -> Vec<AdminChange> {
        let (mut before, mut first_seen) = (self.admins(), BTreeSet::new());
        let mut made: BTreeMap<(UserId, UsergroupId), String> = BTreeMap::new();
        for usergroup in snapshot.managed() {
            let (id, mut members) = (usergroup.id, BTreeSet::new());
            let known = self.members.get(&id);
            if snapshot.grants_admin(id) {
                members.clone_from(&usergroup.members);
                // A config that is narrowed to one organization cannot tell who else has left.
                let unseen =
                    known.into_iter().flatten().filter(|it| !snapshot.accounts.contains_key(it));
                members.extend(unseen.filter(|_| snapshot.is_narrowed));
                for plan in plan.usergroups.iter().filter(|plan| plan.id == Some(id)) {
                    let is_done = |change: &&Change| change.state == State::Done;
                    // Someone whom a login has dropped, and whom this run puts back, loses nothing.
                    let comes_back = |change: &&Change| {
                        let was_in = |user: UserId| known.is_some_and(|it| it.contains(&user));
                        plan.error.is_none()
                            && change.state.is_due()
                            && change.id.is_some_and(was_in)
                    };
                    members.extend(plan.add.iter().filter(comes_back).filter_map(|it| it.id));
                    for (user, change) in plan.add.iter().filter(is_done).filter_map(with_id) {
                        members.insert(user);
                        made.insert((user, id), plan.addition_line(change));
                    }
                    for (user, change) in plan.remove.iter().filter(is_done).filter_map(with_id) {
                        members.remove(&user);
                        made.insert((user, id), plan.removal_line(change));
                    }
                }
            }
            first_seen.extend(known.is_none().then_some(id));
            if known.is_none() && !self.is_complete {
                before.extend(members.iter().map(|user| (*user, id)));
            }
            self.members.insert(id, members);
        }
        if snapshot.extent.is_whole_site() {
            self.members.retain(|id, _| snapshot.usergroups.contains_key(id));
        }

        let after = self.admins();
        let accounts = after.keys().filter_map(|user| snapshot.accounts.get(user));
        self.logins.extend(accounts.map(|account| (account.id, account.login.clone())));
        if snapshot.extent.is_whole_site() && !std::mem::replace(&mut self.is_complete, true) {
            self.push("the record of administrators begins anew".into(), true, (run, now));
            for user in after.keys() {
                self.push(format!("{} is an administrator", self.name(*user)), true, (run, now));
            }
        }

        let gains =
            after.iter().filter(|(user, _)| !before.contains_key(user)).map(|it| (it, true));
        let losses = before.iter().filter(|(user, _)| !after.contains_key(user));
        let changes =
            gains.chain(losses.map(|it| (it, false))).map(|((&user, &usergroup), is_gain)| {
                let made_by = made.get(&(user, usergroup)).cloned();
                let is_first_seen = first_seen.contains(&usergroup);
                AdminChange { user, usergroup, is_gain, is_first_seen, made_by }
            });
        changes.filter(|change| !self.is_admin_anyway(change.user, snapshot)).collect()
    }

    /// Writes down changes that [`compare`](Self::compare) has found. `logins` are further names.
    pub(crate) fn note(
        &mut self,
        changes: Vec<AdminChange>,
        logins: impl IntoIterator<Item = (UserId, Login)>,
        snapshot: &Snapshot,
        (run, now): (&str, DateTime<Utc>),
    ) {
        self.logins.extend(logins);
        for AdminChange { user, usergroup, is_gain, is_first_seen, made_by } in changes {
            let usergroup = snapshot.usergroups.get(&usergroup);
            let usergroup = usergroup.map_or("a deleted usergroup", |it| it.name.as_str());
            let what = if is_gain { "has gained" } else { "has lost" };
            let when = if is_first_seen { "which is new to the sync" } else { "before this run" };
            let found =
                format!("{} {what} admin rights through {usergroup}, {when}", self.name(user));
            self.push(made_by.unwrap_or(found), false, (run, now));
        }
        let admins = self.admins();
        self.logins.retain(|user, _| admins.contains_key(user));
        self.events.retain(|event| now - event.time < KEPT_FOR);
    }

    /// Each with one of the usergroups that make them so.
    fn admins(&self) -> BTreeMap<UserId, UsergroupId> {
        let all = self.members.iter();
        all.flat_map(|(id, members)| members.iter().map(|user| (*user, *id))).collect()
    }

    /// In their own right, or through a usergroup that we do not manage.
    fn is_admin_anyway(&self, user: UserId, snapshot: &Snapshot) -> bool {
        let mut unmanaged =
            snapshot.admin_tree.0.iter().filter(|(id, _)| !self.members.contains_key(id));
        snapshot.administrators.iter().any(|admin| admin.id == user && !admin.inherited)
            || unmanaged.any(|(_, usergroup)| usergroup.members.contains(&user))
    }

    fn name(&self, user: UserId) -> String {
        self.logins
            .get(&user)
            .map_or_else(|| format!("the user with the id {user}"), Login::to_string)
    }

    fn push(&mut self, line: String, is_start: bool, (run, time): (&str, DateTime<Utc>)) {
        let next = self.events.last().map_or(0, |last| last.number.saturating_add(1));
        let number = next.max(time.timestamp_micros());
        self.events.push(AdminEvent { number, time, run: run.into(), line, is_start });
    }
}

fn with_id(change: &Change) -> Option<(UserId, &Change)> {
    Some((change.id?, change))
}
