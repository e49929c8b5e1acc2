//! The reads that are made only before a change. A run with nothing to change makes none of them.

use std::collections::BTreeSet;

use super::Observed;
use super::directories::Requests;
use crate::error::Error;
use crate::foreman::SiteCache;
use crate::model::{Login, Readings, Snapshot};
use crate::plan::{AccountAction, Plan, UsergroupPlan};
use crate::sync::{Engine, Job};

impl Engine {
    /// Reads what the changes in `draft` rest on. The plan must then be made again.
    pub(in crate::sync) async fn prove(
        &self,
        job: &Job,
        draft: &Plan,
        observed: &mut Observed,
        cache: &mut SiteCache,
    ) -> Result<(), Error> {
        let changing = draft
            .usergroups
            .iter()
            .filter(|group| !group.link_ids.is_empty() && group.has_changes());
        self.foreman.confirm_links(changing.filter_map(|group| group.id), &mut cache.links).await?;
        self.read_admins(job, draft, &mut observed.snapshot, cache).await?;

        if !matches!(job, Job::Undo(_) | Job::Prune { .. }) {
            let mut requests = proofs(draft, &observed.snapshot);
            for request in requests.0.values_mut() {
                request.profiles = self.config.accounts.create;
                request.decides_accounts = self.config.accounts.disable;
            }
            let answers = self.send(&observed.sources, &observed.snapshot, &requests).await;
            replace(&mut observed.readings, answers.readings);
        }
        Ok(())
    }

    async fn read_admins(
        &self,
        job: &Job,
        draft: &Plan,
        snapshot: &mut Snapshot,
        cache: &mut SiteCache,
    ) -> Result<(), Error> {
        let changing: Vec<&UsergroupPlan> =
            draft.usergroups.iter().filter(|group| group.has_changes()).collect();
        let concerns_admins = |snapshot: &Snapshot| {
            changing.iter().filter_map(|group| group.id).any(|id| snapshot.grants_admin(id))
        };
        // A change to the tree starts a full run under `watch`. So a run for a signal can trust
        // the cache, unless it may be about to make administrators that a limit should count.
        let may_trust_cache = snapshot.rest.is_some()
            && matches!(job, Job::Watched { .. } | Job::Explain { .. })
            && !concerns_admins(snapshot)
            && (self.config.limits.new_admins.is_none()
                || changing.iter().all(|group| group.add.is_empty()));
        if !changing.is_empty() && !may_trust_cache {
            self.foreman.confirm_admin_tree(snapshot, cache).await?;
        }
        let disables =
            draft.accounts.iter().any(|account| account.action == AccountAction::Disable);
        if disables || concerns_admins(snapshot) {
            snapshot.administrators = self.foreman.administrators().await?;
        }
        Ok(())
    }
}

/// Asks again about each group that someone would lose access by, and each account that would be
/// disabled or enabled. All current members are named, because the group may have changed meanwhile.
fn proofs(draft: &Plan, snapshot: &Snapshot) -> Requests {
    let mut requests = Requests::default();
    for plan in draft.usergroups.iter().filter(|plan| !plan.remove.is_empty()) {
        let Some(usergroup) = plan.id.and_then(|id| snapshot.usergroups.get(&id)) else { continue };
        for link in &plan.links {
            let Some(group) = snapshot.group_in_directory(link) else { continue };
            let own =
                snapshot.ldap_members(usergroup).filter(|account| account.source == link.source_id);
            let at_stake: BTreeSet<Login> = own.map(|account| account.person.clone()).collect();
            requests.add_link(snapshot, link);
            requests.of(link.source_id).prove_out.entry(group.into()).or_default().extend(at_stake);
        }
    }
    for account in
        draft.accounts.iter().filter_map(|account| snapshot.accounts.get(&account.change.id?))
    {
        let request = requests.of(account.source);
        request.logins.insert(account.person.clone());
        request.prove_status.insert(account.person.clone());
    }
    requests
}

/// Each answer replaces the earlier one whole. A source that fails now has failed for the run.
fn replace(readings: &mut Readings, proven: Readings) {
    for (source, answer) in proven.0 {
        match (readings.0.get_mut(&source), answer) {
            (Some(Ok(reading)), Ok(answer)) => {
                reading.entry_ids.retain(|login, _| !answer.statuses.contains_key(login));
                reading.entry_ids.extend(answer.entry_ids);
                reading.statuses.extend(answer.statuses);
                reading.groups.extend(answer.groups);
            }
            (_, answer) => _ = readings.0.insert(source, answer),
        }
    }
}
