//! Holds on removals: from one usergroup, and from the whole site.

use std::collections::{BTreeMap, BTreeSet};

use super::{HoldSubject, describe_share, hold_steps, size_when_held, window};
use crate::model::{UserId, Usergroup, UsergroupId};
use crate::plan::window::{Loss, Population, Present};
use crate::plan::{Inputs, Plan, SizeKey, State, Step, UsergroupPlan, admins};

pub(super) fn hold(inputs: Inputs<'_>, plan: &mut Plan) {
    let site_wide = judge_site(inputs, plan);
    for (id, reason) in judge_usergroups(inputs, plan) {
        if site_wide.is_some() {
            // One hold covers everything, and each usergroup's own reason becomes a note.
            if let Some(usergroup) = plan.usergroups.iter_mut().find(|group| group.id == Some(id)) {
                usergroup.notes.insert(0, reason);
            }
            continue;
        }
        let is_from_it =
            |step: &Step| matches!(step, Step::Remove { usergroup, .. } if *usergroup == id);
        if !hold_steps(inputs, plan, HoldSubject::Removals(id), reason, is_from_it) {
            plan.held_at.insert(SizeKey::Usergroup(id), None);
        }
    }

    if let Some(reason) = site_wide {
        let approved_before = plan.approved.len();
        hold_steps(inputs, plan, HoldSubject::AllRemovals, reason, |step| {
            matches!(step, Step::Remove { .. })
        });
        if plan.approved.len() > approved_before {
            plan.held_at.values_mut().for_each(|size| *size = None);
        }
    }
}

fn planned_removals(plan: &UsergroupPlan) -> BTreeSet<UserId> {
    let planned = plan.remove.iter().filter(|change| change.state == State::Planned);
    planned.filter_map(|change| change.id).collect()
}

fn present<'a>(inputs: Inputs<'_>, usergroup: &'a Usergroup) -> Present<'a> {
    Present {
        count: inputs.snapshot.ldap_members(usergroup).count(),
        ids: Some(&usergroup.members),
    }
}

/// The reason to hold all removals, if there is one.
fn judge_site(inputs: Inputs<'_>, plan: &mut Plan) -> Option<String> {
    let Inputs { snapshot, ledger, limits, .. } = inputs;
    let recent = window(inputs, &HoldSubject::AllRemovals).moves();
    let plans: BTreeMap<UsergroupId, &UsergroupPlan> =
        plan.usergroups.iter().filter_map(|group| Some((group.id?, group))).collect();

    let mut site = Loss::default();
    let mut shares: BTreeMap<UsergroupId, usize> = BTreeMap::new();
    for usergroup in snapshot.managed() {
        let own_plan = plans.get(&usergroup.id);
        let planned = own_plan.map(|plan| planned_removals(plan)).unwrap_or_default();
        let mut loss =
            recent.loss(Population::Usergroup(usergroup.id), present(inputs, usergroup), &planned);
        // A usergroup that cannot be read now still counts with what it was to lose. Otherwise one
        // failed read would bring the rest under the limit.
        if own_plan.is_some_and(|plan| plan.error.is_some()) {
            loss.planned =
                ledger.held_at.get(&SizeKey::ShareOfSite(usergroup.id)).copied().unwrap_or(0);
        }
        shares.insert(usergroup.id, loss.planned);
        site += loss;
    }
    for (&id, size) in snapshot.rest.iter().flat_map(|rest| &rest.usergroups) {
        let present = Present { count: size.members, ids: None };
        site += recent.loss(Population::Usergroup(id), present, &BTreeSet::new());
        if inputs.judges_for_the_site() {
            site.planned += size.to_remove;
        }
    }

    let size = size_when_held(inputs, SizeKey::Site, site.size);
    let too_much = site.worst(size, |share| limits.run_loses_too_many(share.lost(), share.of));
    if inputs.is_full() {
        plan.held_at.insert(SizeKey::Site, too_much.map(|_| size));
        for (id, share) in shares {
            let is_held = too_much.is_some() && share > 0;
            plan.held_at.insert(SizeKey::ShareOfSite(id), is_held.then_some(share));
        }
    } else if plan.usergroups.iter().all(|usergroup| usergroup.remove.is_empty()) {
        return None;
    }
    let share = describe_share(too_much?, "LDAP memberships", "removed");
    Some(format!("the run would remove {share}"))
}

/// Each usergroup whose removals look wrong, with the reason.
fn judge_usergroups(inputs: Inputs<'_>, plan: &mut Plan) -> Vec<(UsergroupId, String)> {
    let Inputs { snapshot, limits, .. } = inputs;
    let last_admins = admins::emptying_an_admin_usergroup(snapshot, plan);
    let mut suspects = Vec::new();
    for group in plan.usergroups.iter().filter(|group| group.error.is_none()) {
        let Some(usergroup) = group.id.and_then(|id| snapshot.usergroups.get(&id)) else {
            continue;
        };
        let (id, planned) = (usergroup.id, planned_removals(group));
        if planned.is_empty() {
            plan.held_at.insert(SizeKey::Usergroup(id), None);
            continue;
        }
        let recent = window(inputs, &HoldSubject::Removals(id)).moves();
        let loss = recent.loss(Population::Usergroup(id), present(inputs, usergroup), &planned);
        let size = size_when_held(inputs, SizeKey::Usergroup(id), loss.size);
        let too_much =
            loss.worst(size, |share| limits.usergroup_loses_too_many(share.lost(), share.of));

        let reason = if let Some(name) = &group.unresolved_group {
            Some(format!(
                "{name} lists members, but none resolves; check the base DN and the filter"
            ))
        } else if let Some(share) = too_much {
            Some(format!("would lose {}", describe_share(share, "LDAP members", "removed")))
        } else {
            last_admins
                .contains(&id)
                .then(|| "an admin usergroup would lose its last member".into())
        };
        plan.held_at.insert(SizeKey::Usergroup(id), reason.is_some().then_some(size));
        suspects.extend(reason.map(|reason| (id, reason)));
    }
    suspects
}
