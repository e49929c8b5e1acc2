//! The tests that `check`, `init` and a reload make of one source.

use super::Settings;
use super::failover::{self, with_failover};
use crate::ldap::{Error, Filter, Scope};
use crate::model::ReadError;

pub(crate) enum BindTest {
    Accepted,
    Rejected(String),
    /// No server got as far as saying.
    Unknown(String),
}

/// Binds once.
pub(crate) async fn test_bind(settings: &Settings) -> BindTest {
    match with_failover(settings, async |connection, _| connection.close().await).await {
        Ok(()) => BindTest::Accepted,
        Err(failures) if failures.is_rejection() => BindTest::Rejected(failures.to_string()),
        Err(failures) => BindTest::Unknown(failures.to_string()),
    }
}

/// Tries each of a source's servers and both of its bases, and says how each test went.
pub(crate) async fn probe(settings: &Settings) -> Vec<(String, Result<(), ReadError>)> {
    let urls = match failover::urls(settings).await {
        Ok(urls) => urls,
        Err(error) => return vec![("servers in DNS".into(), Err(error.into()))],
    };
    let mut tests = Vec::new();
    for url in urls {
        let opened = failover::open(settings, &url).await;
        let outcome = opened.as_ref().map(drop).map_err(ReadError::because);
        tests.push((format!("{url}: connection and bind as {}", settings.connect.auth), outcome));
        let (connection, settings) = match opened {
            Ok(opened) => opened,
            Err(Error::Rejected(_)) => break,
            Err(_) => continue,
        };
        for (role, base) in [("base DN", &settings.base), ("groups base", &settings.groups_base)] {
            let outcome = match connection.search(base, Scope::Base, &Filter::anything(), &[]).await
            {
                Ok(entries) if entries.is_empty() => Err(ReadError::because(
                    "it is missing or hidden; check it in Foreman, and the bind account's rights",
                )),
                result => result.map(drop).map_err(ReadError::from),
            };
            tests.push((format!("{url}: {role} {base}"), outcome));
        }
    }
    tests
}
