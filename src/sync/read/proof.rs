//! The reads that are made only before a change. A run with nothing to change makes none of them.

use super::Observed;
use super::directories::Requests;
use crate::model::{Readings, Snapshot};
use crate::plan::Plan;
use crate::sync::Engine;

impl Engine {
    /// Reads what the changes in `draft` rest on. The plan must then be made again.
    pub(in crate::sync) async fn prove(&self, draft: &Plan, observed: &mut Observed) {
        let mut requests = proofs(draft, &observed.snapshot);
        for request in requests.0.values_mut() {
            request.profiles = self.config.accounts.create;
            request.decides_accounts = self.config.accounts.disable;
        }
        let answers = self.send(&observed.sources, &requests).await;
        replace(&mut observed.readings, answers.readings);
    }
}

/// Asks again about each group that someone would lose access by, and each account that would be
/// disabled or enabled. All current members are named, because the group may have changed meanwhile.
///
/// On an External source an addition needs evidence too, because the login could be someone else's.
fn proofs(draft: &Plan, snapshot: &Snapshot) -> Requests {
    let mut requests = Requests::default();
    for plan in &draft.usergroups {
        let Some(usergroup) = plan.id.and_then(|id| snapshot.usergroups.get(&id)) else { continue };
        for link in &plan.links {
            let is_external = snapshot.policy(link.source_id).external.is_some();
            let joining = plan.add.iter().filter(|_| is_external);
            let joining = joining.filter_map(|change| snapshot.accounts.get(&change.id?));
            if plan.remove.is_empty() && joining.clone().next().is_none() {
                continue;
            }
            let accounts = snapshot.ldap_members(usergroup).chain(joining);
            let own = accounts.filter(|account| account.source == link.source_id);
            requests.add_link(link);
            let at_stake = requests.of(link.source_id).prove_out.entry(link.group.clone());
            at_stake.or_default().extend(own.map(|account| account.login.clone()));
        }
    }
    for account in
        draft.accounts.iter().filter_map(|account| snapshot.accounts.get(&account.change.id?))
    {
        let request = requests.of(account.source);
        request.logins.insert(account.login.clone());
        request.prove_status.insert(account.login.clone());
    }
    requests
}

/// Each answer replaces the earlier one whole. A source that fails now has failed for the run.
pub(super) fn replace(readings: &mut Readings, proven: Readings) {
    for (source, answer) in proven.0 {
        match (readings.0.get_mut(&source), answer) {
            (Some(Ok(reading)), Ok(answer)) => {
                reading.entry_ids.retain(|login, _| !answer.statuses.contains_key(login));
                reading.entry_ids.extend(answer.entry_ids);
                reading.names.extend(answer.names);
                reading.statuses.extend(answer.statuses);
                reading.groups.extend(answer.groups);
            }
            (_, answer) => _ = readings.0.insert(source, answer),
        }
    }
}
