//! Who was in each usergroup after the last run. It tells the window what others have done since.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::{Snapshot, UserId, UsergroupId};
use crate::plan::{Change, Plan, State};
use crate::stored::Stored;

/// Each list is sorted.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LastMembers(BTreeMap<UsergroupId, Vec<UserId>>);

impl Stored for LastMembers {
    const FILE: &str = "members.json";
}

impl LastMembers {
    /// `None` if no run has read that usergroup.
    pub(super) fn has(&self, usergroup: UsergroupId, user: UserId) -> Option<bool> {
        Some(self.0.get(&usergroup)?.binary_search(&user).is_ok())
    }

    /// For before the writes. After a crash, those whom we added must not look added by hand.
    /// `None` if that changes nothing.
    pub(crate) fn with_additions(&self, plan: &Plan) -> Option<Self> {
        let mut next: Option<Self> = None;
        for (id, usergroup) in plan.usergroups.iter().filter_map(|it| Some((it.id?, it))) {
            let due = usergroup.add.iter().filter(|change| change.state.is_due());
            for user in due.filter_map(|it| it.id).filter(|it| self.has(id, *it) == Some(false)) {
                let members = next.get_or_insert_with(|| self.clone()).0.entry(id).or_default();
                members.insert(members.partition_point(|member| *member < user), user);
            }
        }
        next
    }

    /// Takes in a run that has ended. Returns whether that changes anything.
    pub(crate) fn note(&mut self, plan: &Plan, snapshot: &Snapshot) -> bool {
        let mut has_changed = false;
        for usergroup in &plan.usergroups {
            let Some(id) = usergroup.id else { continue };
            let (read, last) = (snapshot.usergroups.get(&id), self.0.get(&id));
            // Only a run that has judged the members can vouch for them.
            if usergroup.error.is_some() && !usergroup.has_changes() {
                continue;
            }
            let mut members: BTreeSet<UserId> =
                read.map(|it| it.members.clone()).unwrap_or_default();
            if !snapshot.shows_everyone() {
                // Another config may see them.
                let unseen =
                    last.into_iter().flatten().filter(|it| !snapshot.accounts.contains_key(it));
                members.extend(unseen);
            }
            let changes = usergroup.add.iter().map(|change| (change, true));
            for (change, is_addition) in
                changes.chain(usergroup.remove.iter().map(|it| (it, false)))
            {
                let Change { id: Some(user), state, .. } = change else { continue };
                // While a change waits, that user is judged by where they stood before.
                let is_in = match state {
                    State::Done => is_addition,
                    _ => self.has(id, *user).unwrap_or(!is_addition),
                };
                _ = if is_in { members.insert(*user) } else { members.remove(user) };
            }
            has_changed |= last.is_none_or(|last| !last.iter().eq(&members));
            self.0.insert(id, members.into_iter().collect());
        }
        let known = self.0.len();
        self.0.retain(|id, _| {
            !snapshot.extent.is_whole_site()
                || snapshot.usergroups.contains_key(id)
                || plan.usergroups.iter().any(|usergroup| usergroup.id == Some(*id))
        });
        has_changed || self.0.len() != known
    }
}
