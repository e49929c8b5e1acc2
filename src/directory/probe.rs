//! The tests that `check` makes of one source.

use super::Settings;
use crate::ldap::{Connection, Filter, Scope};
use crate::model::ReadError;

/// Tries each of a source's URLs and both of its bases, and says how each test went.
pub(crate) async fn probe(settings: &Settings) -> Vec<(String, Result<(), ReadError>)> {
    let mut tests = Vec::new();
    for url in &settings.urls {
        let who = settings.connect.bind.as_ref().map_or("anonymous", |bind| &bind.name);
        let opened = Connection::open(&settings.connect, url).await;
        let outcome = opened.as_ref().map(drop).map_err(ReadError::because);
        tests.push((format!("{url}: connection and bind as {who}"), outcome));
        let Ok(connection) = opened else { continue };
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
