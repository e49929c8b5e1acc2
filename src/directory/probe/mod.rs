//! The tests that `check`, `init` and a reload make of one source.

mod domain;
mod survey;

pub(crate) use self::domain::{DomainNames, domain_names};
pub(crate) use self::survey::{Hidden, Survey, Tells, WhyHidden, survey};
use super::Directory;
use super::failover::{self, First, with_failover};
use crate::ldap::{Connection, Dn, Error, Filter, Scope};
use crate::model::ReadError;

pub(crate) enum BindTest {
    Accepted,
    Rejected(String),
    /// No server answered the bind, for this reason.
    Unknown(String),
}

/// Binds once.
pub(crate) async fn test_bind(directory: &Directory) -> BindTest {
    match with_failover(directory, First::InOrder, async |connection, _| connection.close().await)
        .await
    {
        Ok(()) => BindTest::Accepted,
        Err(failures) if failures.is_rejection() => BindTest::Rejected(failures.to_string()),
        Err(failures) => BindTest::Unknown(failures.to_string()),
    }
}

/// What was tried on one server, and how each test went.
type Tests = Vec<(String, Result<(), ReadError>)>;

/// Tries each of a source's servers, and both of its bases there.
pub(crate) async fn probe(directory: &Directory) -> Vec<Tests> {
    let urls = match failover::urls(directory).await {
        Ok(urls) => urls,
        Err(error) => return vec![vec![("servers in DNS".into(), Err(error.into()))]],
    };
    let mut servers = Vec::new();
    for url in urls {
        let opened = failover::open(directory, &url).await;
        let outcome = opened.as_ref().map(drop).map_err(ReadError::because);
        let mut tests = vec![(
            format!("{url}: connection and bind as {}", directory.settings.connect.auth),
            outcome,
        )];
        if let Ok((connection, settings)) = &opened {
            for (role, base) in
                [("base DN", &settings.base), ("groups base", &settings.groups_base)]
            {
                tests.push((format!("{url}: {role} {base}"), test_base(connection, base).await));
            }
        }
        servers.push(tests);
        if matches!(opened, Err(Error::Rejected(_))) {
            break;
        }
    }
    servers
}

async fn test_base(connection: &Connection, base: &Dn) -> Result<(), ReadError> {
    let found = connection.search(base, Scope::Base, &Filter::anything(), &[]).await?;
    found.first().map(drop).ok_or_else(|| {
        ReadError::because(
            "it is missing or hidden; check it in Foreman, and the bind account's rights",
        )
    })
}
