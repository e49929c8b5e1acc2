//! Brings a long read of the site up to date with the small runs that were made during it.
//!
//! The long read may have seen a group before someone left it, and the usergroup after a small run
//! removed them. Its plan would put that person back.

use super::{Observed, proof};
use crate::plan::{AccountAction, AccountChange, Change, Plan, State};

impl Observed {
    /// Takes both sides of what `newer` has read, and the changes of `plan` that were made.
    pub(crate) fn take_in(&mut self, mut newer: Self, plan: &Plan) {
        let snapshot = &mut self.snapshot;
        for (id, usergroup) in newer.snapshot.usergroups {
            snapshot.usergroups.entry(id).and_modify(|own| own.members = usergroup.members);
        }
        snapshot.accounts.extend(newer.snapshot.accounts);
        snapshot.disabled.retain(|id| !newer.checked.contains(id));
        snapshot.disabled.extend(newer.snapshot.disabled);
        self.note_writes(plan);

        // Where a source did not answer, the small run has written nothing.
        newer.readings.0.retain(|_, reading| reading.is_ok());
        proof::replace(&mut self.readings, newer.readings);
        for part in newer.asked {
            let own = self.asked.iter_mut().find(|own| own.source == part.source);
            if let Some((own, part)) = own.and_then(|own| own.watched.as_mut()).zip(part.watched) {
                own.take_in(part);
            }
        }
    }

    fn note_writes(&mut self, plan: &Plan) {
        let snapshot = &mut self.snapshot;
        let done = |change: &Change| change.id.filter(|_| change.state == State::Done);
        for changed in &plan.usergroups {
            if let Some(usergroup) = changed.id.and_then(|id| snapshot.usergroups.get_mut(&id)) {
                usergroup.members.extend(changed.add.iter().filter_map(done));
                for id in changed.remove.iter().filter_map(done) {
                    usergroup.members.remove(&id);
                }
            }
        }
        for AccountChange { action, source, change, .. } in &plan.accounts {
            let Some(id) = done(change) else { continue };
            match action {
                AccountAction::Create(_) => snapshot.add_account(id, change.login.clone(), *source),
                AccountAction::Disable => _ = snapshot.disabled.insert(id),
                AccountAction::Enable => _ = snapshot.disabled.remove(&id),
            }
        }
    }
}
