//! Reads groups and people from LDAP, and says what it could not see.

mod dialect;
mod discovery;
mod failover;
mod members;
mod memory;
mod names;
mod probe;
mod settings;
mod watch;

use std::collections::{BTreeMap, BTreeSet};

pub(crate) use members::{Subject, WatchedEntries};
pub(crate) use memory::{Directories, Directory};
pub(crate) use probe::*;
pub(crate) use settings::{Settings, foreman_url, other_domain};
pub(crate) use watch::{Signal, Watch};

use self::failover::{First, with_failover};
use crate::ldap::{Error, Filter};
use crate::model::{Login, ReadError, Reading};

/// What a run wants to know of one source. Links and logins are as Foreman has them.
#[derive(Debug, Default)]
pub(crate) struct Request {
    /// Who is in these groups?
    pub groups: BTreeSet<String>,
    /// Members other than these people may be left out. Such an answer only says where to look.
    pub only_people: Option<BTreeSet<Login>>,
    /// Which groups match these filters, and who is in them?
    pub mirrors: Vec<Filter>,
    /// Where do the owners of these logins stand?
    pub logins: BTreeSet<Login>,
    /// Are the entries with these DNs certainly gone?
    pub gone: BTreeSet<String>,
    /// By group name: logins that lose access if the group does not have them. For each one that it
    /// does not have, the read makes the extra searches that prove this, or they are unknown.
    pub prove_out: BTreeMap<String, BTreeSet<Login>>,
    /// Those of `logins` whose account would be disabled or enabled. Their status is proven too.
    pub prove_status: BTreeSet<Login>,
    /// The logins whose owners an earlier run has found here. They are not of another domain.
    pub found_before: BTreeSet<Login>,
    /// Accounts are disabled and enabled by these answers, so each entry's id is read too.
    pub decides_accounts: bool,
    /// Read names and mail addresses too.
    pub profiles: bool,
    /// Keep a [`WatchedEntries`] of what was read.
    pub watched: bool,
}

/// Answers from one connection. If it breaks at any point, the next URL starts from nothing:
/// answers from two replicas are never mixed.
pub(crate) async fn read(
    directory: &Directory,
    request: &Request,
) -> Result<(Reading, WatchedEntries), ReadError> {
    let is_proof = !request.prove_out.is_empty() || !request.prove_status.is_empty();
    let first = if is_proof { First::LastThatWorked } else { First::InOrder };
    let answers = with_failover(directory, first, async |connection, settings| {
        let walk = members::answer(&connection, settings, request);
        let deadline = settings.connect.timeout * 20;
        let answers = tokio::time::timeout(deadline, walk).await.map_err(|_| {
            let deadline = humantime::format_duration(deadline);
            Error::Connection(format!(
                "the whole read took more than {deadline}, twenty times the timeout"
            ))
        })?;
        connection.close().await.map(|()| answers)
    });
    answers.await.map_err(ReadError::because)
}

impl From<Error> for ReadError {
    fn from(error: Error) -> Self {
        Self::because(error)
    }
}
