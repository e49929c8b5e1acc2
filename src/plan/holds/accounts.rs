//! Holds on disabling and enabling accounts.

use std::collections::BTreeSet;

use super::{HoldSubject, describe_share, hold_steps, size_when_held, window};
use crate::model::{Account, AccountStatus, SourceId, UserId};
use crate::plan::window::{Population, Present};
use crate::plan::{AccountAction, Inputs, Plan, SizeKey, State, Step};

/// A source's accounts are judged by the limit for a usergroup, and by the one for the site.
pub(super) fn hold_disabling(inputs: Inputs<'_>, plan: &mut Plan) {
    let Inputs { snapshot, limits, .. } = inputs;
    for id in plan.sources_checked.clone() {
        let planned = plan.accounts.iter().filter(|account| {
            account.source == id
                && account.action == AccountAction::Disable
                && account.change.state == State::Planned
        });
        let planned: BTreeSet<UserId> = planned.filter_map(|account| account.change.id).collect();
        let enabled: BTreeSet<UserId> = snapshot.enabled_accounts(id).collect();
        let present = match &snapshot.rest {
            None => Present { count: enabled.len(), ids: Some(&enabled) },
            Some(rest) => {
                Present { count: rest.enabled_accounts.get(&id).copied().unwrap_or(0), ids: None }
            }
        };

        let subject = HoldSubject::Disabling(id);
        let recent = window(inputs, &subject).moves();
        let loss = recent.loss(Population::Source(id), present, &planned);
        let size = size_when_held(inputs, SizeKey::Source(id), loss.size);
        let too_much = loss.worst(size, |share| {
            limits.usergroup_loses_too_many(share.lost(), share.of)
                || limits.run_loses_too_many(share.lost(), share.of)
        });

        let name = snapshot.sources.get(&id).map_or("", String::as_str);
        let reason = if (snapshot.rest.is_none() || planned.len() >= present.count)
            && all_are_gone(inputs, id)
        {
            Some(format!("no account of {name} is found in the directory; check the base DN"))
        } else {
            let what = format!("accounts of {name}");
            too_much
                .map(|share| format!("would disable {}", describe_share(share, &what, "disabled")))
        };
        let is_disabling =
            |step: &Step| matches!(step, Step::Disable { source, .. } if *source == id);
        let is_held =
            reason.is_some_and(|reason| hold_steps(inputs, plan, subject, reason, is_disabling));
        if inputs.is_full() {
            plan.held_at.insert(SizeKey::Source(id), is_held.then_some(size));
        }
    }
}

/// Of the accounts that this run has asked about.
fn all_are_gone(inputs: Inputs<'_>, source: SourceId) -> bool {
    let own = inputs.snapshot.accounts.values().filter(|account| account.source == source);
    let mut statuses =
        own.filter_map(|account| inputs.readings.status(source, &account.person).ok());
    statuses.all(|status| *status == AccountStatus::Gone)
}

/// A login can be given to a new person. Enabling the old account for them would also bring back
/// the leaver's roles and access tokens.
pub(super) fn hold_enabling(inputs: Inputs<'_>, plan: &mut Plan) {
    let enabled = plan.accounts.iter().filter(|account| account.action == AccountAction::Enable);
    let accounts: Vec<&Account> =
        enabled.filter_map(|account| inputs.snapshot.accounts.get(&account.change.id?)).collect();
    for account in accounts {
        let reading = inputs.readings.source(account.source).ok();
        let entry_now = reading.and_then(|reading| reading.entry_ids.get(&account.person));
        let doubt = match (inputs.ledger.disabled_entries.get(&account.id), entry_now) {
            (Some(then), Some(now)) if then == now => continue,
            (Some(_), Some(_)) => "the directory entry is not the one that it was disabled for",
            _ => "it is not known whether the directory entry is the one that it was disabled for",
        };
        let reason = format!(
            "would enable the account {}, with its roles and tokens, but {doubt}. If this is another person, \
             delete or rename the old account in Foreman",
            account.login
        );
        let is_this =
            |step: &Step| matches!(step, Step::Enable { user, .. } if *user == account.id);
        hold_steps(inputs, plan, HoldSubject::Enabling(account.id), reason, is_this);
    }
}
