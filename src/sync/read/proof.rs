//! The reads that are made only before a change. A run with nothing to change makes none of them.

use super::Observed;
use super::directories::Requests;
use crate::model::{Login, Readings, SourceId, UserId};
use crate::plan::Plan;
use crate::sync::Engine;
use crate::sync::entries::AccountEntries;

impl Engine {
    /// Reads what the changes in `draft` rest on. The plan must then be made again.
    pub(in crate::sync) async fn prove(&self, draft: &Plan, observed: &mut Observed) {
        let mut requests = proofs(draft, observed);
        for request in requests.0.values_mut() {
            request.profiles = self.config.accounts.create;
            request.decides_accounts = self.config.accounts.disable;
        }
        let snapshot = &observed.snapshot;
        let external =
            snapshot.accounts.values().filter(|it| snapshot.policy(it.source).external.is_some());
        self.add_found_before(&mut requests, external.map(|it| (it.id, it.source, &it.login)));
        let answers = self.send(&observed.sources, &requests).await;
        replace(&mut observed.readings, answers.readings);
    }

    /// Tells each request for evidence which of these accounts an earlier run has found an entry for.
    pub(super) fn add_found_before<'a>(
        &self,
        requests: &mut Requests,
        accounts: impl Iterator<Item = (UserId, SourceId, &'a Login)>,
    ) {
        let mut accounts = accounts.peekable();
        // Without the file more people are unknown, which is safe.
        let load = |_| self.state.load_unless_damaged::<AccountEntries>().ok().flatten();
        let Some(entries) = accounts.peek().and_then(load) else { return };
        for (_, source, login) in accounts.filter(|(id, ..)| entries.of(*id).is_some()) {
            if let Some(request) = requests.0.get_mut(&source) {
                request.found_before.insert(login.clone());
            }
        }
    }
}

/// Asks again about each group that someone would lose access by, and each account that would be
/// disabled or enabled. All current members are named, because the group may have changed meanwhile.
///
/// On an External source an addition needs evidence too, because the login could be someone else's.
fn proofs(draft: &Plan, Observed { snapshot, readings, .. }: &Observed) -> Requests {
    let mut requests = Requests::default();
    for plan in draft.usergroups.iter().filter(|plan| plan.id.is_some()) {
        for link in &plan.links {
            let is_external = snapshot.policy(link.source_id).external.is_some();
            let joining = plan.add.iter().filter(|_| is_external);
            let joining = joining.filter_map(|change| snapshot.accounts.get(&change.id?));
            if plan.remove.is_empty() && joining.clone().next().is_none() {
                continue;
            }
            // An entry without a login may be of someone who is no member yet, and so of no leaver.
            let unnamed = readings.members(link).into_iter().flat_map(|members| &members.unnamed);
            let namesakes = unnamed.filter_map(|entry| entry.name.as_deref()).flat_map(|name| {
                snapshot.accounts.values().filter(|account| account.login.is_called(name))
            });
            let accounts = joining.chain(namesakes);
            let own = accounts.filter(|account| account.source == link.source_id);
            requests.add_link(link);
            let at_stake = requests.of(link.source_id).prove_out.entry(link.group.clone());
            at_stake.or_default().extend(own.map(|account| account.login.clone()));
        }
    }
    // The new answer about a group counts for every usergroup that is linked to it.
    for usergroup in snapshot.managed() {
        for link in snapshot.links_of(usergroup) {
            let request = requests.0.get_mut(&link.source_id);
            if let Some(at_stake) = request.and_then(|it| it.prove_out.get_mut(&link.group)) {
                let own = snapshot.ldap_members(usergroup).filter(|it| it.source == link.source_id);
                at_stake.extend(own.map(|account| account.login.clone()));
            }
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
