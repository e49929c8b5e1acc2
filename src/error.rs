//! What ends a command before it has a report.

use crate::{config, foreman, state};

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Config(#[from] config::Error),
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Foreman(#[from] foreman::Error),
    #[error(transparent)]
    State(#[from] state::Error),
    #[error("cannot {what}: {cause}")]
    System { what: String, cause: std::io::Error },
    #[error("stopped by a signal before anything was written")]
    Stopped,
}

impl Error {
    pub(crate) fn system(what: impl Into<String>) -> impl FnOnce(std::io::Error) -> Self {
        |cause| Self::System { what: what.into(), cause }
    }

    pub(crate) fn is_rejected_login(&self) -> bool {
        matches!(self, Self::Foreman(foreman::Error::Login { .. }))
    }

    pub(crate) fn is_locked(&self) -> bool {
        matches!(self, Self::State(state::Error::Locked(_)))
    }
}
