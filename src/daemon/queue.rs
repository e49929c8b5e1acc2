//! The runs that are due. Requests that come while one is waiting merge with it.

use std::cell::RefCell;
use std::rc::Rc;

use tokio::sync::Notify;

use crate::model::{Scope, Targets};

/// After so many runs for new changes in a row, one that has been waiting goes first.
const MAX_PASSED_OVER: usize = 3;

/// A run that is due, and why.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct DueRun {
    pub reason: String,
    pub scope: Scope,
}

#[derive(Debug, Default)]
struct Waiting {
    /// For changes that were seen, and that a run over a part of the site may cover.
    changes: Option<(String, Targets)>,
    /// The reason for a full run.
    full_run: Option<String>,
    /// That full run is for a change, and not only for the schedule.
    is_urgent: bool,
    /// What a run has left unwritten.
    leftover: Targets,
    /// How many runs for `changes` have gone before the other two.
    passed_over: usize,
    /// Foreman has changed in a way that may concern the usergroups that grant admin rights.
    doubts_admin_tree: bool,
}

impl Waiting {
    fn take(&mut self) -> Option<DueRun> {
        let has_others = self.full_run.is_some() || !self.leftover.is_empty();
        if self.changes.is_some() && !(has_others && self.passed_over >= MAX_PASSED_OVER) {
            self.passed_over += usize::from(has_others);
            return self.take_changes();
        }
        self.passed_over = 0;
        if let Some(reason) = self.full_run.take() {
            return Some(DueRun { reason, scope: Scope::Full });
        }
        let leftover = Some(std::mem::take(&mut self.leftover)).filter(|left| !left.is_empty())?;
        Some(DueRun { reason: LEFTOVER.into(), scope: Scope::Only(leftover) })
    }

    fn take_changes(&mut self) -> Option<DueRun> {
        self.changes.take().map(|(reason, targets)| DueRun { reason, scope: Scope::Only(targets) })
    }
}

const LEFTOVER: &str = "the rest of a long write";

#[derive(Clone, Default)]
pub(super) struct RunQueue(Rc<Shared>);

#[derive(Default)]
struct Shared {
    waiting: RefCell<Waiting>,
    has_changed: Notify,
}

impl RunQueue {
    /// Asks for a full run that no change is waiting for.
    pub(super) fn add_routine(&self, reason: impl Into<String>) {
        self.change(|waiting| _ = waiting.full_run.get_or_insert(reason.into()));
    }

    /// Asks for a run because of a change. Long work gives way to it.
    pub(super) fn add_change(&self, reason: impl Into<String>, scope: Scope) {
        self.change(|waiting| match scope {
            Scope::Only(targets) => {
                waiting.changes.get_or_insert((reason.into(), Targets::default())).1.add(targets);
            }
            Scope::Full => {
                waiting.full_run.get_or_insert(reason.into());
                waiting.is_urgent = true;
            }
        });
    }

    /// Asks for a run to write what another has left.
    pub(super) fn add_leftover(&self, scope: Scope) {
        match scope {
            Scope::Only(targets) => self.change(|waiting| waiting.leftover.add(targets)),
            Scope::Full => self.add_routine(LEFTOVER),
        }
    }

    pub(super) fn doubt_admin_tree(&self) {
        self.0.waiting.borrow_mut().doubts_admin_tree = true;
    }

    pub(super) fn doubts_admin_tree(&self) -> bool {
        self.0.waiting.borrow().doubts_admin_tree
    }

    pub(super) fn has_a_change(&self) -> bool {
        let waiting = self.0.waiting.borrow();
        waiting.changes.is_some() || waiting.is_urgent
    }

    /// A full run begins, and covers all that was waiting for one. New changes stay, because a
    /// small run is quicker for them. Returns whether the admin tree was in doubt.
    pub(super) fn note_full_run(&self) -> bool {
        let mut waiting = self.0.waiting.borrow_mut();
        let Waiting { changes, doubts_admin_tree, .. } = std::mem::take(&mut *waiting);
        waiting.changes = changes;
        doubts_admin_tree
    }

    pub(super) async fn next(&self) -> DueRun {
        self.wait_for(Waiting::take).await
    }

    /// Waits for a change that a run over a part of the site may cover.
    pub(super) async fn next_change(&self) -> DueRun {
        self.wait_for(Waiting::take_changes).await
    }

    fn change(&self, change: impl FnOnce(&mut Waiting)) {
        change(&mut self.0.waiting.borrow_mut());
        self.0.has_changed.notify_one();
    }

    async fn wait_for(&self, take: impl Fn(&mut Waiting) -> Option<DueRun>) -> DueRun {
        loop {
            let due = take(&mut self.0.waiting.borrow_mut());
            match due {
                Some(due) => return due,
                None => self.0.has_changed.notified().await,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::UsergroupId;

    fn only(ids: &[u64]) -> Scope {
        let usergroups = ids.iter().copied().map(UsergroupId).collect();
        Scope::Only(Targets { usergroups, ..Targets::default() })
    }

    fn take(queue: &RunQueue) -> Option<Scope> {
        queue.0.waiting.borrow_mut().take().map(|due| due.scope)
    }

    #[test]
    fn changes_merge_and_go_first_but_starve_neither_the_schedule_nor_a_long_write() {
        for waiting in [Scope::Full, only(&[9])] {
            let queue = RunQueue::default();
            queue.add_leftover(waiting.clone());
            let busy_site = || {
                queue.add_change("a change", only(&[1]));
                queue.add_change("a change", only(&[2]));
                take(&queue)
            };
            for _ in 0..MAX_PASSED_OVER {
                assert_eq!(busy_site(), Some(only(&[1, 2])));
            }
            assert_eq!(busy_site(), Some(waiting));
            assert_eq!([take(&queue), take(&queue)], [Some(only(&[1, 2])), None]);
        }
    }

    #[test]
    fn a_full_run_covers_what_was_left_and_leaves_new_changes_to_a_small_run() {
        let queue = RunQueue::default();
        queue.add_leftover(only(&[9]));
        queue.add_change("a source changed", Scope::Full);
        queue.add_change("a change", only(&[1]));
        queue.note_full_run();
        assert_eq!([take(&queue), take(&queue)], [Some(only(&[1])), None]);
        assert!(!queue.has_a_change());
    }
}
