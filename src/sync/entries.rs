//! Which directory entry each account belongs to.
//!
//! A leaver's entry may be deleted by the time that we disable their account, so its id is noted
//! while it is still there. On an External source, the id also shows that someone who is no longer
//! found was of this directory, and not of a trusted domain.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use crate::model::{Account, AccountStatus, EntryId, Login, SourceId, UserId};
use crate::state::{self, Lock, StateDir, Stored};
use crate::sync::Observed;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct AccountEntries(BTreeMap<UserId, EntryId>);

impl Stored for AccountEntries {
    const FILE: &str = "accounts.json";
}

impl AccountEntries {
    /// Loads them, and takes in what this run has read.
    pub(super) fn updated(
        state: &StateDir,
        lock: &Lock,
        observed: &Observed,
    ) -> Result<Self, state::Error> {
        let stored: Self = lock.load()?;
        let mut entries = stored.clone();
        let snapshot = &observed.snapshot;
        if snapshot.extent.is_whole_site() && !observed.checked.is_empty() {
            entries.0.retain(|id, _| snapshot.accounts.contains_key(id));
        }
        // While an account is disabled, an entry with its login may be someone else's.
        let enabled = observed.checked.difference(&snapshot.disabled);
        for account in enabled.filter_map(|id| snapshot.accounts.get(id)) {
            entries.note(account, observed);
        }
        entries.note_external_members(observed);
        if entries != stored {
            state.save(&entries)?;
        }
        Ok(entries)
    }

    fn note(&mut self, account: &Account, Observed { readings, .. }: &Observed) {
        let reading = readings.source(account.source).ok();
        let Some(entry) = reading.and_then(|reading| reading.entry_ids.get(&account.login)) else {
            return;
        };
        let is_active =
            readings.status(account.source, &account.login) == Ok(&AccountStatus::Active);
        if is_active || !self.0.contains_key(&account.id) {
            self.0.insert(account.id, entry.clone());
        }
    }

    fn note_external_members(&mut self, Observed { snapshot, readings, .. }: &Observed) {
        let is_external = |source: SourceId| snapshot.policy(source).external.is_some();
        let accounts = snapshot.accounts.values();
        let accounts: HashMap<(SourceId, &Login), UserId> = accounts
            .filter(|account| {
                is_external(account.source) && !snapshot.disabled.contains(&account.id)
            })
            .map(|account| ((account.source, &account.login), account.id))
            .collect();
        for link in snapshot.links.values().filter(|link| is_external(link.source_id)) {
            let Ok(members) = readings.members(link) else { continue };
            for person in members.people.iter().map(|member| &member.person) {
                let Some(entry) = &person.entry_id else { continue };
                let logins = person.logins().filter(|login| !members.unknown.contains_key(login));
                for id in logins.filter_map(|login| accounts.get(&(link.source_id, login))) {
                    self.0.entry(*id).or_insert_with(|| entry.clone());
                }
            }
        }
    }

    pub(super) fn of(&self, account: UserId) -> Option<EntryId> {
        self.0.get(&account).cloned()
    }
}
