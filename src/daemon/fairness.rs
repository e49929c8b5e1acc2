//! When a run under `watch` stops writing, and what it leaves to the next one. No I/O.

use std::time::Duration;

use crate::model::{Scope, Targets};
use crate::plan::Plan;
use crate::sync::Left;

/// The budget of one write, and how much a run may write before a newer change goes in between.
pub(super) const TURN: Duration = Duration::from_secs(1);
/// A removal is logged, counted and told when its run ends. That may be put off for so long.
const MAX_REPORT_DELAY: Duration = Duration::from_secs(2);

/// `at_first` is all that the run had to write, and `now` is what is left of it.
pub(super) fn should_end(at_first: Left, now: Left, a_change_is_waiting: bool) -> bool {
    let has_had_its_turn = at_first.cost.saturating_sub(now.cost) >= TURN;
    let has_made_its_quick_removals = at_first.quick_removals > 0 && now.quick_removals == 0;
    now.is_nothing()
        || has_had_its_turn && a_change_is_waiting
        || has_made_its_quick_removals && now.cost > MAX_REPORT_DELAY
}

/// What the next run must read, to write the rest of this plan.
pub(super) fn leftover(plan: &Plan) -> Scope {
    let mut targets = Targets::default();
    for usergroup in plan.usergroups.iter().filter(|usergroup| usergroup.is_due()) {
        match usergroup.id {
            Some(id) if usergroup.lifecycle.is_none() => targets.usergroups.insert(id),
            // Only a full run makes a mirror's usergroups.
            _ => return Scope::Full,
        };
    }
    // An account that is still to be made is an addition to one of those usergroups.
    let accounts = plan.accounts.iter().filter(|account| account.error.is_none());
    let due = accounts.map(|account| &account.change).filter(|change| change.state.is_due());
    targets.users.extend(due.filter_map(|change| change.id));
    Scope::Only(targets)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn left(milliseconds: u64, quick_removals: usize) -> Left {
        Left { cost: Duration::from_millis(milliseconds), quick_removals }
    }

    #[test]
    fn a_long_write_gives_way_to_a_change_but_only_after_a_step() {
        let at_first = left(60_000, 0);
        assert!(!should_end(at_first, at_first, true));
        assert!(should_end(at_first, left(50_000, 0), true));
        assert!(!should_end(at_first, left(50_000, 0), false));
    }

    #[test]
    fn quick_removals_are_reported_before_long_work_begins() {
        assert!(!should_end(left(60_600, 2), left(60_300, 1), false));
        assert!(should_end(left(60_600, 2), left(60_000, 0), false));
        assert!(!should_end(left(900, 2), left(300, 0), false));
    }
}
