//! Keeps the ledger on disk during a run's writes.
//!
//! A first mirror changes the ledger three times for each of thousands of usergroups. So such
//! changes go to a small file beside it, and into the ledger itself only now and then.

use serde::{Deserialize, Serialize};

use super::{Error, StateDir, Stored};
use crate::model::{EntryId, Login, UserId};
use crate::plan::{Ledger, Mirrored};

const MAX_CHANGES: usize = 300;

/// Applying one a second time does no harm.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum LedgerChange {
    Mirrored { name: String, record: Mirrored },
    NotMirrored { name: String },
    Disabled { id: UserId, login: Login, entry: Option<EntryId> },
    Enabled { id: UserId },
}

impl LedgerChange {
    fn apply_to(&self, ledger: &mut Ledger) {
        match self.clone() {
            Self::Mirrored { name, record } => _ = ledger.mirrored.insert(name, record),
            Self::NotMirrored { name } => _ = ledger.mirrored.remove(&name),
            Self::Disabled { id, login, entry } => ledger.note_disabled(id, login, entry),
            Self::Enabled { id } => ledger.note_enabled(id),
        }
    }
}

/// The changes since the ledger was last saved, oldest first. There are none after a run has ended.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct LedgerChanges(Vec<LedgerChange>);

impl Stored for LedgerChanges {
    const FILE: &str = "ledger-changes.json";
}

impl LedgerChanges {
    pub(crate) fn apply_to(&self, ledger: &mut Ledger) {
        self.0.iter().for_each(|change| change.apply_to(ledger));
    }
}

/// Each change is on disk before it shows in [`Self::get`].
pub(crate) struct OpenLedger<'a> {
    state: &'a StateDir,
    ledger: Ledger,
    changes: LedgerChanges,
}

impl<'a> OpenLedger<'a> {
    /// `changes` have been applied to `ledger`.
    pub(crate) fn new(state: &'a StateDir, ledger: Ledger, changes: LedgerChanges) -> Self {
        Self { state, ledger, changes }
    }

    pub(crate) fn get(&self) -> &Ledger {
        &self.ledger
    }

    pub(crate) fn note(&mut self, change: LedgerChange) -> Result<(), Error> {
        if self.changes.0.len() >= MAX_CHANGES {
            self.rewrite(|_| {})?;
        }
        self.changes.0.push(change.clone());
        self.state.save(&self.changes).inspect_err(|_| _ = self.changes.0.pop())?;
        change.apply_to(&mut self.ledger);
        Ok(())
    }

    /// Saves the whole ledger, unless it is as on disk.
    pub(crate) fn rewrite(&mut self, change: impl FnOnce(&mut Ledger)) -> Result<(), Error> {
        let (mut ledger, has_changes) = (self.ledger.clone(), !self.changes.0.is_empty());
        change(&mut ledger);
        if has_changes || ledger != self.ledger {
            self.state.save(&ledger)?;
            self.ledger = ledger;
        }
        if has_changes {
            self.state.save(&LedgerChanges::default())?;
            self.changes.0.clear();
        }
        Ok(())
    }
}
