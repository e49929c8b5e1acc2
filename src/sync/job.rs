//! What a run is asked to do.

use crate::model::Login;

#[derive(Debug)]
pub(crate) enum Job {
    Plan {
        only: Vec<String>,
    },
    Sync {
        only: Vec<String>,
        approve: Vec<String>,
    },
    /// A sync that also notes what it read, for the watchers.
    Watched,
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
            Self::Sync { .. } | Self::Watched | Self::Undo(_) | Self::Prune { delete: true }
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
