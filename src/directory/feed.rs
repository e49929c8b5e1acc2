//! The entries that changed lately, by the best means that a server gives a read-only account.
//!
//! A feed may repeat itself, and it may miss things; the watcher's sweep makes up for that.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use ldap3::ResultEntry;
use ldap3::controls::RawControl;

use super::connection::{Connection, Query, Scope, Stream};
use super::dn::Dn;
use super::entry::Entry;
use super::error::{Error, SIZE_LIMIT};
use super::filter::Filter;
use super::wire;

const PERSISTENT_SEARCH: &str = "2.16.840.1.113730.3.4.3";
/// Every kind of change, changes only, each with a notification control.
const ALL_CHANGES: &[u8] = b"\x30\x09\x02\x01\x0f\x01\x01\xff\x01\x01\xff";
const ENTRY_CHANGE: &str = "2.16.840.1.113730.3.4.7";
const DELETE: u8 = 2;
const MAX_PUSHED_A_TICK: usize = 10_000;
/// How far the server's clock may be behind ours, or a replica behind its supplier.
const SLACK: TimeDelta = TimeDelta::seconds(10);

pub(super) enum Feed {
    /// 389-ds, FreeIPA and NetIQ push each change.
    Pushed(Box<Stream>),
    /// Active Directory numbers its changes. These numbers are the one domain controller's own.
    Numbered { last: u64 },
    /// Every server stamps entries, with or without syncprov and whatever `contextCSN` does.
    Stamped { since: DateTime<Utc> },
    /// The server refused the search. Only the sweep is left.
    Silent,
}

pub(super) enum Change {
    Written(Entry),
    Gone(Dn),
    /// More than the size limit allows to be listed.
    Flood,
}

impl Feed {
    pub(super) async fn open(
        connection: &Connection,
        root: &Dn,
        attributes: &[String],
    ) -> Result<Self, Error> {
        let (anything, offers) =
            (Filter::anything(), ["supportedControl".into(), "highestCommittedUSN".into()]);
        let server = connection
            .search(&Dn::root(), Scope::Base, &anything, &offers)
            .await
            .unwrap_or_default();
        if let Some(last) =
            server.iter().find_map(|dse| dse.text("highestCommittedUSN")?.parse().ok())
        {
            return Ok(Self::Numbered { last });
        }
        if server
            .iter()
            .flat_map(|dse| dse.texts("supportedControl"))
            .any(|oid| oid == PERSISTENT_SEARCH)
        {
            let control = RawControl {
                ctype: PERSISTENT_SEARCH.into(),
                crit: true,
                val: Some(ALL_CHANGES.into()),
            };
            let query = Query { base: root, scope: Scope::Subtree, filter: &anything, attributes };
            return Ok(Self::Pushed(connection.start(&query, Some(control)).await?.into()));
        }
        Ok(Self::Stamped { since: Utc::now() })
    }

    /// At most one search.
    pub(super) async fn changes(
        &mut self,
        connection: &Connection,
        root: &Dn,
        attributes: &[String],
    ) -> Result<Vec<Change>, Error> {
        let found = match self {
            Self::Silent => return Ok(Vec::new()),
            Self::Pushed(stream) => {
                let (changes, ended) = drain(connection, stream).await?;
                if ended {
                    *self = Self::Stamped { since: Utc::now() };
                }
                return Ok(changes);
            }
            Self::Numbered { last } => {
                let filter = Filter::at_least("uSNChanged", &last.saturating_add(1).to_string());
                let attributes = [attributes, &["uSNChanged".into()]].concat();
                let found = connection.search_paged(root, &filter, &attributes).await;
                let numbers = found
                    .iter()
                    .flatten()
                    .filter_map(|entry| entry.text("uSNChanged")?.parse().ok());
                *last = numbers.fold(*last, u64::max);
                found
            }
            Self::Stamped { since } => {
                let from = std::mem::replace(since, Utc::now()) - SLACK;
                let filter =
                    Filter::at_least("modifyTimestamp", &from.format("%Y%m%d%H%M%SZ").to_string());
                connection.search(root, Scope::Subtree, &filter, attributes).await
            }
        };
        match found {
            Ok(entries) => Ok(entries.into_iter().map(Change::Written).collect()),
            Err(error) if error.code() == Some(SIZE_LIMIT) => Ok(vec![Change::Flood]),
            Err(error) => {
                connection.check()?;
                tracing::warn!("changes will be noticed only by the slower sweep: {error}");
                *self = Self::Silent;
                Ok(Vec::new())
            }
        }
    }
}

/// What has been pushed so far, and whether the server has ended the search.
async fn drain(connection: &Connection, stream: &mut Stream) -> Result<(Vec<Change>, bool), Error> {
    let mut changes = Vec::new();
    while changes.len() < MAX_PUSHED_A_TICK {
        match tokio::time::timeout(Duration::from_millis(1), connection.guarded(stream.next()))
            .await
        {
            Err(_) => break,
            Ok(item) => match item? {
                Some(item) => changes.extend(pushed(item).into_iter().flatten()),
                None => return Ok((changes, true)),
            },
        }
    }
    Ok((changes, false))
}

fn pushed(item: ResultEntry) -> Option<Vec<Change>> {
    let entry = Entry::parse(item.0).ok()?;
    let notice = item.1.iter().find(|control| control.1.ctype == ENTRY_CHANGE);
    Some(match notice.and_then(|control| wire::entry_change(control.1.val.as_ref()?)) {
        Some((DELETE, _)) => vec![Change::Gone(entry.dn)],
        Some((_, Some(previous))) => {
            vec![Change::Gone(previous.parse().ok()?), Change::Written(entry)]
        }
        _ => vec![Change::Written(entry)],
    })
}
