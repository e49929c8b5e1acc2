//! In what order usergroups are written, and how much goes into one write. No I/O.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::model::UsergroupId;
use crate::plan::{Change, UsergroupPlan};

/// Foreman rebuilds its caches for every member each time that it removes one.
const REMOVAL_COST_PER_MEMBER: Duration = Duration::from_millis(8);
const ADDITION_COST: Duration = Duration::from_millis(30);
/// Under `watch`, a write that would take longer than this is a long one.
const QUICK: Duration = Duration::from_secs(1);
/// A usergroup that has given way this often without a step goes before all other long writes.
const MAX_PASSED_OVER: usize = 3;

/// How much one write may hold.
#[derive(Debug, Clone, Copy)]
pub(super) enum StepSize {
    /// As much as Foreman can do in this time.
    Within(Duration),
    /// A long write goes one removal at a time, so that a newer change can go in between.
    Smallest,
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

/// The additions and the removals of the next write. There is at least one of each kind that is due.
pub(super) fn next_step(
    plan: &UsergroupPlan,
    size: usize,
    step: StepSize,
) -> (Vec<&Change>, Vec<&Change>) {
    let fitting = |cost: Duration, budget: Duration| -> usize {
        (budget.as_millis() / cost.as_millis().max(1)).max(1).try_into().unwrap_or(usize::MAX)
    };
    let budget = match step {
        StepSize::Within(budget) => budget,
        StepSize::Smallest => QUICK,
    };
    let add: Vec<&Change> = ready(&plan.add).take(fitting(ADDITION_COST, budget)).collect();
    let left = budget.saturating_sub(times(ADDITION_COST, add.len()));
    let removals = match step {
        StepSize::Smallest if cost(plan, size) > QUICK => 1,
        _ => fitting(times(REMOVAL_COST_PER_MEMBER, size + add.len()), left),
    };
    (add, ready(&plan.remove).take(removals).collect())
}

/// The lowest goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    /// It takes access away in one quick write, and never gives way.
    QuickRemoval,
    /// It has waited through this many runs.
    Overdue(Reverse<usize>),
    Removal,
    Addition,
}

/// For each usergroup that gave way to newer changes: in how many runs in a row it made no step.
#[derive(Debug, Default)]
pub(in crate::sync) struct Turns(BTreeMap<UsergroupId, usize>);

impl Turns {
    pub(super) fn priority(&self, plan: &UsergroupPlan, size: usize) -> Priority {
        let removes = ready(&plan.remove).next().is_some();
        let passed_over = plan.id.and_then(|id| self.0.get(&id)).copied().unwrap_or(0);
        if removes && cost(plan, size) <= QUICK {
            Priority::QuickRemoval
        } else if passed_over >= MAX_PASSED_OVER {
            Priority::Overdue(Reverse(passed_over))
        } else if removes {
            Priority::Removal
        } else {
            Priority::Addition
        }
    }

    /// `passed_over` are the usergroups that a run left for the next without one step.
    pub(super) fn note_run(&mut self, passed_over: &BTreeSet<UsergroupId>) {
        let count = |id: &UsergroupId| (*id, self.0.get(id).map_or(1, |runs| runs + 1));
        self.0 = passed_over.iter().map(count).collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Login, UserId};

    fn plan(additions: u64, removals: u64) -> UsergroupPlan {
        let changes = |count: u64| {
            (0..count).map(|id| Change::new(Some(UserId(id)), &Login::from("kai"), "")).collect()
        };
        UsergroupPlan {
            id: Some(UsergroupId(1)),
            add: changes(additions),
            remove: changes(removals),
            ..UsergroupPlan::default()
        }
    }

    #[test]
    fn under_watch_a_long_write_goes_one_removal_at_a_time_and_a_quick_one_whole() {
        let removals =
            |plan: &UsergroupPlan, size| next_step(plan, size, StepSize::Smallest).1.len();
        assert_eq!(removals(&plan(0, 6), 1600), 1);
        assert_eq!(removals(&plan(0, 6), 40), 1);
        assert_eq!(removals(&plan(0, 6), 20), 6);
    }

    #[test]
    fn what_keeps_giving_way_goes_before_other_long_writes_but_not_before_a_quick_removal() {
        let (mut turns, waiting) = (Turns::default(), plan(50, 0));
        let long_removal = Turns::default().priority(&plan(0, 1), 1600);
        for _ in 0..MAX_PASSED_OVER {
            assert!(turns.priority(&waiting, 10) > long_removal);
            turns.note_run(&[UsergroupId(1)].into());
        }
        assert!(turns.priority(&waiting, 10) < long_removal);
        assert!(turns.priority(&waiting, 10) > Priority::QuickRemoval);
        turns.note_run(&BTreeSet::new());
        assert_eq!(turns.priority(&waiting, 10), Priority::Addition);
    }
}
