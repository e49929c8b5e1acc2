//! Tries a source's servers in turn.

use super::Settings;
use crate::ldap::{Connection, Error};

pub(super) async fn with_failover<T>(
    settings: &Settings,
    mut work: impl AsyncFnMut(Connection, &Settings) -> Result<T, Error>,
) -> Result<T, Error> {
    let mut faults: Vec<String> = Vec::new();
    let mut rejected = false;
    for url in &settings.urls {
        if let Some(fault) = faults.last() {
            tracing::warn!(source = settings.name, "{fault}; trying {url}");
        }
        match async { work(Connection::open(&settings.connect, url).await?, settings).await }.await
        {
            Ok(result) => return Ok(result),
            Err(error) => {
                rejected |= matches!(error, Error::Bind(_));
                faults.push(format!("{url}: {error}"));
            }
        }
    }
    Err(if rejected { Error::Bind } else { Error::Connection }(faults.join("; ")))
}
