//! What recent runs did, so that a change that is split over many runs still meets the limits.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::AddAssign;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{AccountAction, Change, HoldSubject, Lifecycle, Plan, StandingHold, State};
use crate::model::{SourceId, UserId, UsergroupId};

/// Oldest first.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recent(Vec<Record>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Record {
    at: DateTime<Utc>,
    approved: bool,
    #[serde(flatten)]
    event: Event,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
enum Event {
    Joined { population: Population, users: Vec<UserId> },
    Left { population: Population, users: Vec<UserId> },
    NewUsergroup,
}

impl Event {
    fn bears_on(&self, subject: &HoldSubject) -> bool {
        match self {
            Self::Joined { population, .. } | Self::Left { population, .. } => {
                population.bears_on(subject)
            }
            Self::NewUsergroup => *subject == HoldSubject::NewUsergroups,
        }
    }
}

/// A set of users that a limit is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Population {
    Usergroup(UsergroupId),
    /// The enabled accounts of a source.
    Source(SourceId),
    Admins,
}

impl Population {
    fn bears_on(self, subject: &HoldSubject) -> bool {
        match (subject, self) {
            (HoldSubject::Removals(id) | HoldSubject::NewMembers(id), Self::Usergroup(own)) => {
                *id == own
            }
            (HoldSubject::Disabling(id), Self::Source(own)) => *id == own,
            (HoldSubject::AllRemovals, Self::Usergroup(_))
            | (HoldSubject::NewAccounts, Self::Source(_))
            | (HoldSubject::NewAdmins, Self::Admins) => true,
            _ => false,
        }
    }
}

impl Recent {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes in the changes of `plan` for which `is_made` is true. It gets each change's usergroup,
    /// if there is one, and its state.
    pub(crate) fn add(
        &mut self,
        plan: &Plan,
        at: DateTime<Utc>,
        is_made: impl Fn(Option<UsergroupId>, &State) -> bool,
    ) {
        let mut users: BTreeMap<(Population, Direction, bool), Vec<UserId>> = BTreeMap::new();
        let mut note = |population: Population, direction: Direction, change: &Change| {
            users
                .entry((population, direction, change.was_approved))
                .or_default()
                .extend(change.id);
        };
        for usergroup in &plan.usergroups {
            let Some(id) = usergroup.id else { continue };
            for change in usergroup.add.iter().filter(|change| is_made(Some(id), &change.state)) {
                note(Population::Usergroup(id), Direction::In, change);
                if change.changes_admin {
                    note(Population::Admins, Direction::In, change);
                }
            }
            for change in usergroup.remove.iter().filter(|change| is_made(Some(id), &change.state))
            {
                note(Population::Usergroup(id), Direction::Out, change);
            }
            if let Some((Lifecycle::Create(_), State::Done)) = usergroup.lifecycle {
                self.0.push(Record {
                    at,
                    approved: usergroup.was_approved,
                    event: Event::NewUsergroup,
                });
            }
        }
        for account in plan.accounts.iter().filter(|account| is_made(None, &account.change.state)) {
            match account.action {
                AccountAction::Create(_) => {
                    note(Population::Source(account.source), Direction::In, &account.change)
                }
                AccountAction::Disable => {
                    note(Population::Source(account.source), Direction::Out, &account.change)
                }
                AccountAction::Enable => {}
            }
        }
        for ((population, direction, approved), users) in users {
            let event = match direction {
                Direction::In => Event::Joined { population, users },
                Direction::Out => Event::Left { population, users },
            };
            self.0.push(Record { at, approved, event });
        }
    }

    /// Forgets what was done before `start`, unless a standing hold still counts it. After the clock
    /// has been set back, nothing is taken to be later than `now`, or it would count for too long.
    pub(super) fn keep_only(
        &mut self,
        start: DateTime<Utc>,
        standing: &[StandingHold],
        now: DateTime<Utc>,
    ) {
        self.0.retain(|record| {
            let counts = |hold: &StandingHold| {
                record.at >= hold.window_start && record.event.bears_on(&hold.subject)
            };
            record.at >= start || standing.iter().any(counts)
        });
        for record in &mut self.0 {
            record.at = record.at.min(now);
        }
    }

    pub(super) fn about(&self, subject: &HoldSubject, start: DateTime<Utc>) -> Window<'_> {
        let records = self.0.iter().filter(|record| record.at >= start);
        Window(records.filter(|record| record.event.bears_on(subject)).collect())
    }
}

/// The records that count for one limit.
pub(super) struct Window<'a>(Vec<&'a Record>);

impl Window<'_> {
    pub(super) fn new_usergroups(&self) -> usize {
        self.0.iter().filter(|record| !record.approved).count()
    }

    /// Who came and went.
    pub(super) fn moves(&self) -> Moves {
        let mut moves: BTreeMap<Population, BTreeMap<UserId, Move>> = BTreeMap::new();
        let mut has_unapproved_loss = false;
        for record in &self.0 {
            let (population, direction, users) = match &record.event {
                Event::Joined { population, users } => (*population, Direction::In, users),
                Event::Left { population, users } => (*population, Direction::Out, users),
                Event::NewUsergroup => continue,
            };
            has_unapproved_loss |= direction == Direction::Out && !record.approved;
            let moves = moves.entry(population).or_default();
            for user in users {
                if record.approved && !has_unapproved_loss {
                    // It is part of the size that later losses are judged against.
                    moves.remove(user);
                    continue;
                }
                let first = moves.get(user).map_or(direction, |earlier| earlier.first);
                moves.insert(*user, Move { first, last: direction, approved: record.approved });
            }
        }
        Moves(moves)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Direction {
    In,
    Out,
}

/// What happened to one user in one population. Each user counts once, however often they move.
struct Move {
    first: Direction,
    last: Direction,
    /// Whether the last change was approved.
    approved: bool,
}

pub(super) struct Moves(BTreeMap<Population, BTreeMap<UserId, Move>>);

/// Who is in a population now. A run that has not read it knows only how many.
#[derive(Clone, Copy)]
pub(super) struct Present<'a> {
    pub count: usize,
    pub ids: Option<&'a BTreeSet<UserId>>,
}

impl Moves {
    /// The users who joined without approval.
    pub(super) fn joined(&self) -> BTreeSet<UserId> {
        let moves = self.0.values().flatten();
        let joined = moves.filter(|(_, it)| {
            (it.first == Direction::In || it.last == Direction::In) && !it.approved
        });
        joined.map(|(user, _)| *user).collect()
    }

    pub(super) fn loss(
        &self,
        population: Population,
        present: Present<'_>,
        planned: &BTreeSet<UserId>,
    ) -> Loss {
        let mut loss = Loss { size: present.count, planned: planned.len(), ..Loss::default() };
        for (user, moved) in self.0.get(&population).into_iter().flatten() {
            let is_present =
                present.ids.map_or(moved.last == Direction::In, |ids| ids.contains(user));
            let was_removed = moved.last == Direction::Out && !is_present;
            let counts_as_lost = was_removed && !moved.approved;
            loss.removed += usize::from(was_removed);
            loss.earlier += usize::from(counts_as_lost);
            if moved.first == Direction::In {
                loss.newcomers += usize::from(is_present || was_removed);
                loss.newcomers_earlier += usize::from(counts_as_lost);
                loss.newcomers_planned += usize::from(planned.contains(user));
            }
        }
        loss
    }
}

/// What a population has lost within the window, and would lose now.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Loss {
    /// How many it has now.
    pub size: usize,
    pub planned: usize,
    /// Removed within the window, and not back.
    removed: usize,
    /// Those of `removed` that nobody approved.
    earlier: usize,
    /// Present or removed, and first added within the window.
    newcomers: usize,
    newcomers_earlier: usize,
    newcomers_planned: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Share {
    pub earlier: usize,
    pub planned: usize,
    pub of: usize,
}

impl Share {
    pub(super) fn lost(self) -> usize {
        self.earlier + self.planned
    }
}

impl Loss {
    /// The first way to count this loss that `is_too_much` objects to. There are three:
    ///
    /// 1. among those who were there before the window, so that additions cannot hide a loss;
    /// 2. among everyone who was there within it, so that a usergroup that is new is guarded too;
    /// 3. this run alone, so that a window never lets more through than no window.
    pub(super) fn worst(self, size: usize, is_too_much: impl Fn(Share) -> bool) -> Option<Share> {
        let everyone =
            Share { earlier: self.earlier, planned: self.planned, of: size + self.removed };
        let before = Share {
            earlier: self.earlier - self.newcomers_earlier,
            planned: self.planned.saturating_sub(self.newcomers_planned),
            of: (self.size + self.removed).saturating_sub(self.newcomers).min(everyone.of),
        };
        let this_run = Share { earlier: 0, planned: self.planned, of: size };
        [before, everyone, this_run]
            .into_iter()
            .find(|share| share.planned > 0 && is_too_much(*share))
    }
}

impl AddAssign for Loss {
    fn add_assign(&mut self, other: Self) {
        self.size += other.size;
        self.planned += other.planned;
        self.removed += other.removed;
        self.earlier += other.earlier;
        self.newcomers += other.newcomers;
        self.newcomers_earlier += other.newcomers_earlier;
        self.newcomers_planned += other.newcomers_planned;
    }
}
