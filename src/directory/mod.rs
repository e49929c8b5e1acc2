//! Reads groups and people from LDAP, completely or not at all.

mod absence;
mod connection;
mod dialect;
mod dn;
mod entry;
mod error;
mod feed;
mod filter;
mod footprint;
mod graph;
mod group;
mod lookout;
mod lookup;
mod netgroup;
mod push;
mod reader;
mod settings;
mod transport;
mod walk;
mod watch;
mod wire;

use std::collections::BTreeSet;

pub(crate) use filter::Filter;
pub(crate) use footprint::Footprint;
pub(crate) use settings::{Settings, foreman_url};
pub(crate) use watch::Watch;

use self::connection::{Connection, Scope};
use self::error::Error;
use crate::model::{Login, Reading, Unread};

/// What a run wants to know of one source.
#[derive(Debug, Default)]
pub(crate) struct Questions {
    /// Who is in these groups?
    pub groups: BTreeSet<String>,
    /// Which groups match these filters, and who is in them?
    pub mirrors: Vec<Filter>,
    /// Where do the owners of these logins stand?
    pub logins: BTreeSet<Login>,
    /// Are the entries with these DNs certainly gone?
    pub gone: BTreeSet<String>,
    /// Read names and mail addresses too.
    pub profiles: bool,
    /// Keep a [`Footprint`] of what was read.
    pub footprint: bool,
}

/// Answers from one connection. If it breaks at any point, the next URL starts from nothing:
/// answers from two replicas are never mixed.
pub(crate) async fn read(
    settings: &Settings,
    questions: &Questions,
) -> Result<(Reading, Footprint), Unread> {
    let answers = with_failover(settings, async |connection| {
        let walk = walk::answer(&connection, settings, questions);
        let deadline = settings.timeout * 20;
        let answers = tokio::time::timeout(deadline, walk).await.map_err(|_| {
            let deadline = humantime::format_duration(deadline);
            Error::Connection(format!(
                "the whole read took more than {deadline}, twenty times the timeout"
            ))
        })?;
        connection.close().await.map(|()| answers)
    });
    answers.await.map_err(Unread::from)
}

async fn with_failover<T>(
    settings: &Settings,
    mut work: impl AsyncFnMut(Connection) -> Result<T, Error>,
) -> Result<T, Error> {
    let mut faults: Vec<String> = Vec::new();
    let mut rejected = false;
    for url in &settings.urls {
        if let Some(fault) = faults.last() {
            tracing::warn!(source = settings.name, "{fault}; trying {url}");
        }
        match async { work(Connection::open(settings, url).await?).await }.await {
            Ok(result) => return Ok(result),
            Err(error) => {
                rejected |= matches!(error, Error::Bind(_));
                faults.push(format!("{url}: {error}"));
            }
        }
    }
    Err(if rejected { Error::Bind } else { Error::Connection }(faults.join("; ")))
}

/// Tries each of a source's URLs and both of its bases, and says how each test went.
pub(crate) async fn probe(settings: &Settings) -> Vec<(String, Result<(), Unread>)> {
    let mut tests = Vec::new();
    for url in &settings.urls {
        let who = settings.bind.as_ref().map_or("anonymous", |bind| &bind.name);
        let opened = Connection::open(settings, url).await;
        let outcome = opened.as_ref().map(drop).map_err(Unread::because);
        tests.push((format!("{url}: connection and bind as {who}"), outcome));
        let Ok(connection) = opened else { continue };
        for (role, base) in [("base DN", &settings.base), ("groups base", &settings.groups_base)] {
            let outcome = match connection.search(base, Scope::Base, &Filter::anything(), &[]).await
            {
                Ok(entries) if entries.is_empty() => Err(Unread::because(
                    "it is missing or hidden; check it in Foreman, and the bind account's rights",
                )),
                result => result.map(drop).map_err(Unread::from),
            };
            tests.push((format!("{url}: {role} {base}"), outcome));
        }
    }
    tests
}
