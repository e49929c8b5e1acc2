//! In what order a plan is written, and how much goes into one write. No I/O.

use std::collections::VecDeque;
use std::time::Duration;

use crate::model::Snapshot;
use crate::plan::{AccountAction, Change, Plan, UsergroupPlan};

/// Foreman rebuilds its caches for every member each time that it removes one.
const REMOVAL_COST_PER_MEMBER: Duration = Duration::from_millis(8);
const ADDITION_COST: Duration = Duration::from_millis(30);
/// Of any write, with the read that comes before it.
const WRITE_COST: Duration = Duration::from_millis(250);
/// Changes that take Foreman no longer than this are quick.
const QUICK: Duration = Duration::from_secs(1);

/// What a writer has still to do.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Left {
    /// How long Foreman is expected to take over it.
    pub cost: Duration,
    /// How many of its writes take access away, and are quick.
    pub quick_removals: usize,
}

impl Left {
    pub(crate) fn is_nothing(self) -> bool {
        self.cost.is_zero()
    }
}

/// By its place in the plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Item {
    Account(usize),
    Usergroup(usize),
}

/// The lowest goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Disabling,
    /// A quick removal that must not wait until many accounts have been made.
    EarlyRemoval,
    OtherAccountChange,
    QuickRemoval,
    Removal,
    Addition,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Task {
    pub item: Item,
    rank: Rank,
    grants_admin: bool,
    /// How many members the usergroup has.
    size: usize,
    cost: Duration,
}

impl Task {
    fn for_account(at: usize, action: &AccountAction) -> Self {
        let rank = match action {
            AccountAction::Disable => Rank::Disabling,
            _ => Rank::OtherAccountChange,
        };
        Self { item: Item::Account(at), rank, grants_admin: false, size: 0, cost: WRITE_COST }
    }

    fn for_usergroup(at: usize, plan: &UsergroupPlan, size: usize) -> Self {
        let cost = cost(plan, size);
        let rank = match ready(&plan.remove).next() {
            Some(_) if cost <= QUICK => Rank::QuickRemoval,
            Some(_) => Rank::Removal,
            None => Rank::Addition,
        };
        Self {
            item: Item::Usergroup(at),
            rank,
            grants_admin: plan.admin,
            size,
            cost: WRITE_COST + cost,
        }
    }

    fn is_quick_removal(&self) -> bool {
        matches!(self.rank, Rank::Disabling | Rank::EarlyRemoval | Rank::QuickRemoval)
    }
}

/// Access is taken away first, and first where Foreman is quickest. Admin rights go before others.
#[derive(Debug)]
pub(super) struct Agenda(VecDeque<Task>);

impl Agenda {
    pub(super) fn new(plan: &Plan, snapshot: &Snapshot, budget: Duration) -> Self {
        let accounts = plan.accounts.iter().enumerate();
        let due = accounts.filter(|(_, account)| account.change.state.is_due());
        let mut tasks: Vec<Task> =
            due.map(|(at, account)| Task::for_account(at, &account.action)).collect();
        let others = tasks.iter().filter(|task| task.rank == Rank::OtherAccountChange);
        let accounts_take_long = times(WRITE_COST, others.count()) > budget;

        for (at, usergroup) in plan.usergroups.iter().enumerate().filter(|(_, it)| it.is_due()) {
            let known = usergroup.id.and_then(|id| snapshot.usergroups.get(&id));
            let mut task =
                Task::for_usergroup(at, usergroup, known.map_or(0, |known| known.members.len()));
            // An admin usergroup keeps its leavers until the accounts of their successors exist.
            let may_go_early = usergroup.lifecycle.is_none() && !usergroup.admin;
            if accounts_take_long && may_go_early && task.rank == Rank::QuickRemoval {
                tasks.push(Task { rank: Rank::EarlyRemoval, ..task });
                task.rank = Rank::Addition;
            }
            tasks.push(task);
        }
        tasks.sort_by_key(|task| (task.rank, !task.grants_admin, task.size));
        Self(tasks.into())
    }

    pub(super) fn next(&mut self) -> Option<Task> {
        self.0.pop_front()
    }

    /// Makes a usergroup the next task again, for the changes that it has left.
    pub(super) fn resume(&mut self, task: Task, usergroup: &UsergroupPlan) {
        self.0.push_front(Task { cost: WRITE_COST + cost(usergroup, task.size), ..task });
    }

    pub(super) fn has_accounts(&self) -> bool {
        self.0.iter().any(|task| matches!(task.item, Item::Account(_)))
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    pub(super) fn left(&self) -> Left {
        Left {
            cost: self.0.iter().map(|task| task.cost).sum(),
            quick_removals: self.0.iter().filter(|task| task.is_quick_removal()).count(),
        }
    }
}

/// A change can be written once its account exists.
pub(super) fn is_ready(change: &Change) -> bool {
    change.state.is_due() && change.id.is_some()
}

fn ready(changes: &[Change]) -> impl Iterator<Item = &Change> {
    changes.iter().filter(|change| is_ready(change))
}

fn times(cost: Duration, count: usize) -> Duration {
    cost.saturating_mul(count.try_into().unwrap_or(u32::MAX))
}

/// How long Foreman will take for all the changes to a usergroup of this size.
fn cost(plan: &UsergroupPlan, size: usize) -> Duration {
    let (additions, removals) = (ready(&plan.add).count(), ready(&plan.remove).count());
    let one_removal = times(REMOVAL_COST_PER_MEMBER, size + additions);
    times(ADDITION_COST, additions).saturating_add(times(one_removal, removals))
}

/// The additions and the removals of the next write: as many as Foreman can make within `budget`,
/// and at least one of each kind that is due.
pub(super) fn next_step(
    plan: &UsergroupPlan,
    size: usize,
    budget: Duration,
) -> (Vec<&Change>, Vec<&Change>) {
    let fitting = |cost: Duration, budget: Duration| -> usize {
        (budget.as_millis() / cost.as_millis().max(1)).max(1).try_into().unwrap_or(usize::MAX)
    };
    let add: Vec<&Change> = ready(&plan.add).take(fitting(ADDITION_COST, budget)).collect();
    let left = budget.saturating_sub(times(ADDITION_COST, add.len()));
    let removals = fitting(times(REMOVAL_COST_PER_MEMBER, size + add.len()), left);
    (add, ready(&plan.remove).take(removals).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Login, SourceId, UserId};
    use crate::plan::AccountChange;

    fn change(id: u64) -> Change {
        Change::new(Some(UserId(id)), &Login::from("kai"), "")
    }

    fn usergroup(additions: u64, removals: u64) -> UsergroupPlan {
        let changes = |count: u64| (0..count).map(change).collect();
        UsergroupPlan { add: changes(additions), remove: changes(removals), ..Default::default() }
    }

    #[test]
    fn a_write_holds_as_many_removals_as_fit_its_budget_and_at_least_one() {
        let removals = |size| next_step(&usergroup(0, 6), size, QUICK).1.len();
        assert_eq!([1600, 40, 20].map(removals), [1, 3, 6]);
    }

    #[test]
    fn removals_go_before_additions_and_before_many_new_accounts() {
        let order = |accounts: u64| {
            let account = |id| AccountChange::new(AccountAction::Enable, SourceId(1), change(id));
            let plan = Plan {
                usergroups: vec![usergroup(1, 0), usergroup(1, 1)],
                accounts: (0..accounts).map(account).collect(),
                ..Plan::default()
            };
            let agenda = Agenda::new(&plan, &Snapshot::default(), QUICK);
            assert_eq!(agenda.left().quick_removals, 1);
            Vec::from_iter(agenda.0.iter().map(|task| task.item))
        };
        assert_eq!(order(1), [Item::Account(0), Item::Usergroup(1), Item::Usergroup(0)]);
        assert_eq!(order(9)[..2], [Item::Usergroup(1), Item::Account(0)]);
    }
}
