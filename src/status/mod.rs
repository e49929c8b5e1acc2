//! Where things stand after the runs so far: what is held, what is failing, and who has become an
//! administrator.

mod admins;
mod runs;
mod view;

use std::path::{Path, PathBuf};

pub(crate) use self::admins::{AdminEvent, AdminLog};
pub(crate) use self::runs::{Failure, RunLog};
pub(crate) use self::view::{ReceiverFault, StatusView};
use crate::config::Config;
use crate::plan::{Holds, Ledger, Listed};
use crate::state::{self, StateDir};

/// What `status`, the metrics and the messages are made from.
#[derive(Default)]
pub(crate) struct Standing {
    pub runs: RunLog,
    pub holds: Holds,
    /// The config file of whoever reads this.
    pub config: PathBuf,
}

impl Standing {
    pub(crate) fn read(state: &StateDir, config: &Path) -> Result<Self, state::Error> {
        Ok(Self::new(state.load()?, state.load()?, config))
    }

    /// Leaves out a file that cannot be read, which the run has reported already.
    pub(crate) fn as_far_as_readable(state: &StateDir, config: &Path) -> Self {
        Self::new(state.load().unwrap_or_default(), state.load().unwrap_or_default(), config)
    }

    fn new(runs: RunLog, Ledger { mut holds, .. }: Ledger, config: &Path) -> Self {
        holds.forget_configs(Config::is_gone);
        Self { runs, holds, config: config.into() }
    }

    /// Oldest first.
    pub(crate) fn holds(&self) -> Vec<Listed<'_>> {
        let mut holds = self.holds.shown(&self.config);
        holds.sort_by_key(|hold| hold.shown.since);
        holds
    }
}
