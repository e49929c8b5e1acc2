//! What a plan does to administrators. Foreman gives the members of a usergroup the rights of all
//! its parents, so a usergroup can grant admin rights without having the flag.

use std::collections::{BTreeMap, BTreeSet};

use super::{Change, Plan, UsergroupPlan};
use crate::model::{Snapshot, UserId, UsergroupId};

/// Marks the usergroups that grant admin rights, and the changes that give or take them.
pub(crate) fn mark(snapshot: &Snapshot, plan: &mut Plan) {
    for usergroup in &mut plan.usergroups {
        usergroup.admin = usergroup.id.is_some_and(|id| snapshot.grants_admin(id));
    }
    let now: BTreeSet<UserId> = snapshot.administrators.iter().map(|admin| admin.id).collect();
    let mut later: BTreeSet<UserId> =
        members_afterwards(snapshot, plan).into_values().flatten().collect();
    later.extend(
        snapshot.administrators.iter().filter(|admin| !admin.inherited).map(|admin| admin.id),
    );
    for usergroup in plan.usergroups.iter_mut().filter(|usergroup| usergroup.admin) {
        for change in &mut usergroup.add {
            change.changes_admin = change.id.is_none_or(|id| !now.contains(&id));
        }
        for change in &mut usergroup.remove {
            change.changes_admin = change.id.is_some_and(|id| !later.contains(&id));
        }
    }
}

/// The usergroups whose removals would leave an admin usergroup with nobody in it or in its children.
pub(super) fn emptying_an_admin_usergroup(
    snapshot: &Snapshot,
    plan: &Plan,
) -> BTreeSet<UsergroupId> {
    let afterwards = members_afterwards(snapshot, plan);
    let is_empty = |id: &UsergroupId| afterwards.get(id).is_none_or(BTreeSet::is_empty);
    let flagged = afterwards.keys().filter(|id| snapshot.has_admin_flag(**id));
    let families = flagged.map(|id| snapshot.admin_tree.with_descendants(*id));
    families.filter(|family| family.iter().all(is_empty)).flatten().collect()
}

/// The members of each usergroup that grants admin rights, once the changes that are due are made.
fn members_afterwards(snapshot: &Snapshot, plan: &Plan) -> BTreeMap<UsergroupId, BTreeSet<UserId>> {
    let mut members: BTreeMap<UsergroupId, BTreeSet<UserId>> =
        snapshot.admin_tree.0.iter().map(|(id, node)| (*id, node.members.clone())).collect();
    let due = |changes: &[Change]| -> Vec<UserId> {
        changes
            .iter()
            .filter(|change| change.state.is_due())
            .filter_map(|change| change.id)
            .collect()
    };
    for UsergroupPlan { id, add, remove, .. } in plan.usergroups.iter().filter(|group| group.admin)
    {
        let Some(usergroup) = id.and_then(|id| snapshot.usergroups.get(&id)) else { continue };
        let mut own = usergroup.members.clone();
        for user in due(remove) {
            own.remove(&user);
        }
        // An account that is yet to be created may be refused, and a disabled one cannot log in.
        // A held addition counts, because a hold on additions must not delay a removal.
        own.extend(
            add.iter()
                .filter_map(|change| change.id)
                .filter(|user| !snapshot.disabled.contains(user)),
        );
        members.insert(usergroup.id, own);
    }
    members
}
