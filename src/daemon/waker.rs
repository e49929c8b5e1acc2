//! The runs that are due. Requests that come while one is waiting merge with it.

use std::cell::RefCell;
use std::rc::Rc;

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::model::Scope;

#[derive(Debug, PartialEq)]
pub(super) struct Due {
    pub reason: String,
    pub scope: Scope,
}

#[derive(Debug, Default)]
struct Queue {
    /// For changes that were seen.
    signalled: Option<Due>,
    /// The reason for a full run that no change is waiting for.
    routine: Option<String>,
    /// That full run has let a signalled one go first.
    has_waited: bool,
}

impl Queue {
    fn add(&mut self, new: Due) {
        match &mut self.signalled {
            Some(due) if due.scope.is_full() || !new.scope.is_full() => due.scope.add(new.scope),
            signalled => *signalled = Some(new),
        }
    }

    /// A change goes before a routine run, but only once: the routine run covers the changes too.
    fn take(&mut self) -> Option<Due> {
        let is_part = self.signalled.as_ref().is_some_and(|due| !due.scope.is_full());
        if is_part && !self.has_waited {
            self.has_waited = self.routine.is_some();
            return self.signalled.take();
        }
        let Self { signalled, routine, .. } = std::mem::take(self);
        routine.map(|reason| Due { reason, scope: Scope::Full }).or(signalled)
    }
}

#[derive(Clone, Default)]
pub(super) struct Waker(Rc<Shared>);

#[derive(Default)]
struct Shared {
    queue: RefCell<Queue>,
    /// Of the run that is under way.
    give_way: RefCell<CancellationToken>,
    bell: Notify,
}

impl Waker {
    /// Asks for a full run, after whatever is under way.
    pub(super) fn wake(&self, reason: impl Into<String>) {
        self.0.queue.borrow_mut().routine.get_or_insert(reason.into());
        self.0.bell.notify_one();
    }

    /// Asks for a run because of a change. A long write that is under way gives way to it.
    pub(super) fn signal(&self, reason: impl Into<String>, scope: Scope) {
        self.0.queue.borrow_mut().add(Due { reason: reason.into(), scope });
        self.0.give_way.borrow().cancel();
        self.0.bell.notify_one();
    }

    /// Waits for the next run. The token is cancelled once a change is waiting behind that run.
    pub(super) async fn next(&self) -> (Due, CancellationToken) {
        loop {
            let due = self.0.queue.borrow_mut().take();
            if let Some(due) = due {
                self.0.give_way.replace(CancellationToken::new());
                return (due, self.0.give_way.borrow().clone());
            }
            self.0.bell.notified().await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Targets, UsergroupId};

    fn change_to(ids: &[u64]) -> Due {
        let usergroups = ids.iter().copied().map(UsergroupId).collect();
        Due {
            reason: "a change".into(),
            scope: Scope::Only(Targets { usergroups, ..Targets::default() }),
        }
    }

    #[test]
    fn changes_merge_and_go_first_but_never_starve_the_schedule() {
        let mut queue = Queue { routine: Some("schedule".into()), ..Queue::default() };
        queue.add(change_to(&[1]));
        queue.add(change_to(&[2]));
        assert_eq!(queue.take(), Some(change_to(&[1, 2])));
        queue.add(change_to(&[3]));
        assert_eq!(queue.take(), Some(Due { reason: "schedule".into(), scope: Scope::Full }));
        assert_eq!(queue.take(), None);
    }
}
