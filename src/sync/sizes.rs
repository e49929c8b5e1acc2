//! Notes how large the site is, for later runs that read only a part of it.

use std::collections::BTreeMap;

use chrono::Utc;

use crate::model::{SiteSizes, Snapshot, UsergroupId, UsergroupSize};
use crate::plan::{AccountAction, Change, Plan, State, UsergroupPlan};

/// The sizes once the changes that `plan` marks as done are made.
pub(super) fn after(snapshot: &Snapshot, plan: &Plan) -> SiteSizes {
    let mut sizes = snapshot.extent.rest().cloned().unwrap_or_else(|| SiteSizes {
        read_at: Utc::now(),
        usergroups: BTreeMap::new(),
        enabled_accounts: snapshot
            .sources
            .keys()
            .map(|&id| (id, snapshot.enabled_accounts(id).count()))
            .collect(),
    });
    for usergroup in snapshot.managed() {
        let size = UsergroupSize { members: snapshot.ldap_members(usergroup).count() };
        sizes.usergroups.insert(usergroup.id, size);
    }

    let done =
        |changes: &[Change]| changes.iter().filter(|change| change.state == State::Done).count();
    for UsergroupPlan { id, add, remove, .. } in &plan.usergroups {
        let Some(id): Option<UsergroupId> = *id else { continue };
        let size = sizes.usergroups.entry(id).or_default();
        size.members = (size.members + done(add)).saturating_sub(done(remove));
    }
    for account in plan.accounts.iter().filter(|account| account.change.state == State::Done) {
        let enabled = sizes.enabled_accounts.entry(account.source).or_default();
        *enabled = match account.action {
            AccountAction::Disable => enabled.saturating_sub(1),
            AccountAction::Create(_) | AccountAction::Enable => *enabled + 1,
        };
    }
    sizes
}
