//! What recent runs did, so that a change that is split over many runs still meets the limits.
//!
//! It counts what is net. Someone who came and went within the window is no loss, and someone who
//! is put back is no gain. What a person approved is not in it.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::last_members::LastMembers;
use super::store::{Hold, HoldSubject};
use crate::config::Limits;
use crate::model::{Snapshot, SourceId, UserId, UsergroupId};
use crate::plan::{AccountAction, Change, Lifecycle, Plan, State};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Window {
    /// The longest window that any config has had, so that none forgets what another counts.
    pub(super) seconds: u32,
    /// Oldest first.
    pub(super) records: Vec<Record>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    pub at: DateTime<Utc>,
    pub population: Population,
    pub kind: Move,
    pub users: Vec<UserId>,
}

/// What a limit counts in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Population {
    Usergroup(UsergroupId),
    /// The enabled accounts of a source.
    Source(SourceId),
    Admins,
    /// Each record is one new usergroup, and has no users.
    Mirrors,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Move {
    Added,
    /// By the first sync of a usergroup, which fills it. They count as a gain, and also as its
    /// members from before.
    AddedAtFirst,
    /// It is no gain by us: a login or a person added them, or we enabled their account again.
    Arrived,
    Removed,
}

impl Record {
    fn counts_for(&self, subject: &HoldSubject) -> bool {
        use HoldSubject as Of;
        match (subject, self.population) {
            (Of::Removals(id) | Of::NewMembers(id), Population::Usergroup(own)) => *id == own,
            (Of::Disabling(id), Population::Source(own)) => *id == own,
            (Of::AllRemovals, Population::Usergroup(_))
            | (Of::NewAccounts, Population::Source(_))
            | (Of::NewAdmins, Population::Admins)
            | (Of::NewUsergroups, Population::Mirrors) => true,
            _ => false,
        }
    }

    fn is_kept_by(&self, hold: &Hold) -> bool {
        let until = hold.since + TimeDelta::seconds(1);
        (hold.window_start..until).contains(&self.at) && self.counts_for(&hold.subject)
    }
}

impl Window {
    pub(crate) fn is_in_use(&self) -> bool {
        self.seconds > 0
    }

    /// Forgets what no limit will count again. After the clock has been set back, nothing is taken
    /// to be later than `now`, or it would count for too long.
    pub(super) fn move_on(&mut self, own: Option<TimeDelta>, holds: &[Hold], now: DateTime<Utc>) {
        let own = own.map_or(0, |window| window.num_seconds() + 1);
        self.seconds = self.seconds.max(own.try_into().unwrap_or(u32::MAX));
        let start = now - TimeDelta::seconds(self.seconds.into());
        self.records.retain(|it| it.at >= start || holds.iter().any(|hold| it.is_kept_by(hold)));
        self.records.iter_mut().for_each(|record| record.at = record.at.min(now));
    }

    /// An approval also covers the earlier changes that were counted for it.
    pub(super) fn settle(&mut self, subject: &HoldSubject) {
        use HoldSubject::{AllRemovals, Disabling, Removals};
        let is_loss = matches!(subject, AllRemovals | Removals(_) | Disabling(_));
        self.records.retain(|it| !it.counts_for(subject) || (it.kind == Move::Removed) != is_loss);
    }

    /// Takes in the changes of `plan` for which `is_made` is true. It gets each change's usergroup,
    /// if there is one, and its state.
    pub(crate) fn note(
        &mut self,
        plan: &Plan,
        (snapshot, last, limits): (&Snapshot, &LastMembers, &Limits),
        at: DateTime<Utc>,
        is_made: impl Fn(Option<UsergroupId>, &State) -> bool,
    ) {
        if !self.is_in_use() {
            return;
        }
        let mut moves: BTreeMap<(Population, Move), Vec<UserId>> = BTreeMap::new();
        let mut approved: BTreeSet<(Population, UserId)> = BTreeSet::new();
        let mut note = |population: Population, kind: Move, change: &Change| match change.id {
            Some(user) if change.was_approved => _ = approved.insert((population, user)),
            user => moves.entry((population, kind)).or_default().extend(user),
        };
        let mut arrivals = Vec::new();
        for usergroup in &plan.usergroups {
            let Some(id) = usergroup.id else { continue };
            let known = snapshot.usergroups.get(&id).into_iter();
            let present = known.flat_map(|it| snapshot.ldap_members(it)).map(|account| account.id);
            let present: Vec<UserId> = present.collect();
            let fills_it = usergroup.add.len() > present.len();
            let additions = usergroup.add.iter().map(|change| (change, true));
            let removals = usergroup.remove.iter().map(|change| (change, false));
            for (change, is_addition) in additions.chain(removals) {
                let kind = match (is_addition, change.id.and_then(|user| last.has(id, user))) {
                    _ if !is_made(Some(id), &change.state) => continue,
                    (true, None) if fills_it => Move::AddedAtFirst,
                    (true, None | Some(false)) => Move::Added,
                    (false, None | Some(true)) if !limits.exempts(&usergroup.name) => Move::Removed,
                    // Also where it only takes back what someone else has done since the last run.
                    _ => continue,
                };
                note(Population::Usergroup(id), kind, change);
                if change.changes_admin {
                    note(Population::Admins, kind, change);
                }
            }
            let is_removed = |user: &UserId| usergroup.remove.iter().any(|it| it.id == Some(*user));
            let arrived = present
                .into_iter()
                .filter(|it| last.has(id, *it) == Some(false) && !is_removed(it));
            arrivals.push(((Population::Usergroup(id), Move::Arrived), arrived.collect()));

            let is_new = matches!(usergroup.lifecycle, Some((Lifecycle::Create(_), State::Done)));
            if is_new && !usergroup.was_approved {
                let (population, kind) = (Population::Mirrors, Move::Added);
                self.records.push(Record { at, population, kind, users: Vec::new() });
            }
        }
        for account in plan.accounts.iter().filter(|account| is_made(None, &account.change.state)) {
            let kind = match account.action {
                AccountAction::Create(_) => Move::Added,
                AccountAction::Enable => Move::Arrived,
                AccountAction::Disable => Move::Removed,
            };
            note(Population::Source(account.source), kind, &account.change);
        }
        for record in &mut self.records {
            record.users.retain(|user| !approved.contains(&(record.population, *user)));
        }
        let moves = arrivals.into_iter().chain(moves).filter(|(_, users)| !users.is_empty());
        let records =
            moves.map(|((population, kind), users)| Record { at, population, kind, users });
        self.records.extend(records);
    }

    /// What counts for a subject: all since `start`, and what its hold began with.
    pub(super) fn moves(
        &self,
        of: &HoldSubject,
        start: DateTime<Utc>,
        hold: Option<&Hold>,
    ) -> Moves {
        let mut moves = Moves::default();
        for record in self.records.iter().filter(|record| {
            record.at >= start && record.counts_for(of)
                || hold.is_some_and(|it| record.is_kept_by(it))
        }) {
            moves.new_usergroups += usize::from(record.population == Population::Mirrors);
            let users = moves.users.entry(record.population).or_default();
            for user in &record.users {
                users.entry(*user).or_insert([record.kind; 2])[1] = record.kind;
            }
        }
        moves
    }
}

#[derive(Default)]
pub(super) struct Moves {
    /// Each user's first move and their last.
    users: BTreeMap<Population, BTreeMap<UserId, [Move; 2]>>,
    pub new_usergroups: usize,
}

impl Moves {
    /// Those whom we added, who were not there before and have not gone again.
    pub(super) fn gained(&self) -> impl Iterator<Item = UserId> {
        let all = self.users.values().flatten().filter(|(_, [first, last])| {
            matches!(first, Move::Added | Move::AddedAtFirst) && *last != Move::Removed
        });
        all.map(|(user, _)| *user)
    }

    pub(super) fn began_with_removal(&self, user: UserId) -> bool {
        self.users.values().any(|users| matches!(users.get(&user), Some([Move::Removed, _])))
    }

    /// Those who came within the window, and are there now.
    pub(super) fn newcomers(
        &self,
        of: Population,
        present: Option<&BTreeSet<UserId>>,
    ) -> impl Iterator<Item = UserId> {
        self.each(of, present).filter_map(|(user, is_new, is_in)| (is_new && is_in).then_some(user))
    }

    /// Those who were there before the window, whom we removed, and who are not back.
    pub(super) fn lost(
        &self,
        of: Population,
        present: Option<&BTreeSet<UserId>>,
    ) -> impl Iterator<Item = UserId> {
        self.each(of, present)
            .filter_map(|(user, is_new, is_in)| (!is_new && !is_in).then_some(user))
    }

    /// Each user, whether they came within the window, and whether they are there now. Someone who
    /// was taken out by others is left out.
    fn each(
        &self,
        of: Population,
        present: Option<&BTreeSet<UserId>>,
    ) -> impl Iterator<Item = (UserId, bool, bool)> {
        self.users.get(&of).into_iter().flatten().filter_map(move |(user, [first, last])| {
            let is_in = present.map_or(*last != Move::Removed, |present| present.contains(user));
            let is_new = matches!(first, Move::Added | Move::Arrived);
            (is_in || *last == Move::Removed).then_some((*user, is_new, is_in))
        })
    }
}
