//! What a run is asked to do.

use tokio_util::sync::CancellationToken;

use crate::model::{Login, Scope};

#[derive(Debug)]
pub(crate) enum Job {
    Plan {
        only: Vec<String>,
    },
    Sync {
        only: Vec<String>,
        approve: Vec<String>,
    },
    /// A sync under `watch`. It also notes which entries it read, for the watchers.
    Watched {
        scope: Scope,
        /// Cancelled once a newer change is waiting. A long write then gives way after one step.
        give_way: CancellationToken,
    },
    Explain(Login),
    Undo(String),
    Prune {
        delete: bool,
    },
}

impl Job {
    pub(super) fn writes(&self) -> bool {
        matches!(
            self,
            Self::Sync { .. } | Self::Watched { .. } | Self::Undo(_) | Self::Prune { delete: true }
        )
    }

    pub(super) fn only(&self) -> &[String] {
        match self {
            Self::Plan { only } | Self::Sync { only, .. } => only,
            _ => &[],
        }
    }

    pub(super) fn approved(&self) -> &[String] {
        match self {
            Self::Sync { approve, .. } => approve,
            _ => &[],
        }
    }
}
