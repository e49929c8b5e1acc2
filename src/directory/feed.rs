//! The entries that changed lately, by the best means that a server gives a read-only account.
//!
//! A feed may repeat itself, and it may miss things; the watcher's sweep makes up for that.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use ldap3::ResultEntry;
use ldap3::controls::{MakeCritical, RawControl, RefreshMode, SyncRequest};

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
/// RFC 4533, which OpenLDAP offers with its syncprov overlay.
const SYNC_REQUEST: &str = "1.3.6.1.4.1.4203.1.9.1.1";
const SYNC_STATE: &str = "1.3.6.1.4.1.4203.1.9.1.2";
const SYNC_DELETE: u8 = 3;
const MAX_PUSHED_A_TICK: usize = 10_000;
/// How far the server's clock may be behind ours, or a replica behind its supplier.
const SLACK: TimeDelta = TimeDelta::seconds(10);

pub(super) enum Feed {
    /// 389-ds, FreeIPA, NetIQ, and OpenLDAP with syncprov push each change.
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
        let offers = ["supportedControl", "highestCommittedUSN", "namingContexts"];
        let server = read(connection, &Dn::root(), &offers).await;
        let offered =
            |attribute: &'static str| server.iter().flat_map(move |dse| dse.texts(attribute));
        if let Some(last) = offered("highestCommittedUSN").find_map(|usn| usn.parse().ok()) {
            return Ok(Self::Numbered { last });
        }
        let supports = |control: &str| offered("supportedControl").any(|oid| oid == control);
        let control = if supports(PERSISTENT_SEARCH) {
            let val = Some(ALL_CHANGES.into());
            Some(RawControl { ctype: PERSISTENT_SEARCH.into(), crit: true, val })
        } else if supports(SYNC_REQUEST) {
            sync_from_now(connection, root, offered("namingContexts")).await
        } else {
            None
        };
        if control.is_none() {
            return Ok(Self::Stamped { since: Utc::now() });
        }
        let query =
            Query { base: root, scope: Scope::Subtree, filter: &Filter::anything(), attributes };
        Ok(Self::Pushed(connection.start(&query, control).await?.into()))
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

/// One entry, or none if the server will not show it.
async fn read(connection: &Connection, dn: &Dn, attributes: &[&str]) -> Option<Entry> {
    let attributes: Vec<String> = attributes.iter().map(|&name| name.into()).collect();
    connection.search(dn, Scope::Base, &Filter::anything(), &attributes).await.ok()?.pop()
}

/// Without a cookie, the server would begin by sending every entry, and meet its size limit.
/// OpenLDAP's cookie is the database's `contextCSN`.
async fn sync_from_now(
    connection: &Connection,
    root: &Dn,
    suffixes: impl Iterator<Item = &str>,
) -> Option<RawControl> {
    let suffixes: Vec<Dn> = suffixes.filter_map(|suffix| suffix.parse().ok()).collect();
    let suffix = root.ancestry().find(|dn| suffixes.contains(dn))?;
    let database = read(connection, &suffix, &["contextCSN"]).await?;
    let now: Vec<&str> = database.texts("contextCSN").collect();
    let request = SyncRequest {
        mode: RefreshMode::RefreshAndPersist,
        cookie: Some(format!("rid=000,csn={}", now.join(";")).into()),
        reload_hint: false,
    };
    (!now.is_empty()).then(|| request.critical().into())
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
    let control =
        |oid: &str| item.1.iter().find(|control| control.1.ctype == oid)?.1.val.as_deref();
    let state = control(SYNC_STATE).and_then(wire::sync_state);
    Some(match (control(ENTRY_CHANGE).and_then(wire::entry_change), state) {
        (Some((DELETE, _)), _) | (_, Some(SYNC_DELETE)) => {
            tracing::debug!("the server says that {} is gone", entry.dn);
            vec![Change::Gone(entry.dn)]
        }
        (Some((_, Some(previous))), _) => {
            vec![Change::Gone(previous.parse().ok()?), Change::Written(entry)]
        }
        _ => vec![Change::Written(entry)],
    })
}
