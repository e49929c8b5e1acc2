//! Searches that stay open, on which the server sends each change as it happens.

use std::ops::ControlFlow;
use std::time::Duration;

use ldap3::ResultEntry;
use ldap3::controls::{Control, MakeCritical, RawControl, RefreshMode, SyncRequest};

use super::change::EntryChange;
use crate::ldap::{Connection, Dn, Entry, Error, Filter, Query, Scope, Stream, ber};

pub(super) const PERSISTENT_SEARCH: &str = "2.16.840.1.113730.3.4.3";
/// Every kind of change, changes only, each with a notification control.
const ALL_CHANGES: &[u8] = b"\x30\x09\x02\x01\x0f\x01\x01\xff\x01\x01\xff";
const ENTRY_CHANGE: &str = "2.16.840.1.113730.3.4.7";
const DELETE: u8 = 2;

/// RFC 4533, which OpenLDAP offers with its syncprov overlay.
pub(super) const CONTENT_SYNC: &str = "1.3.6.1.4.1.4203.1.9.1.1";
const SYNC_STATE: &str = "1.3.6.1.4.1.4203.1.9.1.2";
const SYNC_DELETE: u8 = 3;

const MAX_A_TICK: usize = 10_000;

type Decoder = fn(ResultEntry) -> Option<Vec<EntryChange>>;

pub(super) struct Push {
    stream: Box<Stream>,
    decode: Decoder,
}

impl Push {
    /// By a persistent search.
    pub(super) async fn of_changes(
        connection: &Connection,
        root: &Dn,
        attributes: &[String],
    ) -> Result<Self, Error> {
        let val = Some(ALL_CHANGES.into());
        let control = RawControl { ctype: PERSISTENT_SEARCH.into(), crit: true, val };
        Self::start(connection, root, attributes, control, any_change).await
    }

    /// By content sync, from the database's `contextCSN` on. Without that as its cookie, the server
    /// would begin by sending every entry, and meet its size limit.
    ///
    /// Its other changes are not used: they lack what dynlist adds to an entry, and they may leave
    /// out a glued database.
    pub(super) async fn of_deletions(
        connection: &Connection,
        root: &Dn,
        context_csns: &[&str],
    ) -> Result<Self, Error> {
        let request = SyncRequest {
            mode: RefreshMode::RefreshAndPersist,
            cookie: Some(format!("rid=000,csn={}", context_csns.join(";")).into()),
            reload_hint: false,
        };
        Self::start(connection, root, &[], request.critical().into(), deletion).await
    }

    async fn start(
        connection: &Connection,
        base: &Dn,
        attributes: &[String],
        control: RawControl,
        decode: Decoder,
    ) -> Result<Self, Error> {
        let query = Query { base, scope: Scope::Subtree, filter: &Filter::anything(), attributes };
        Ok(Self { stream: connection.start(&query, Some(control)).await?.into(), decode })
    }

    /// Tells the server to stop sending. If that fails, the next search finds the connection broken.
    pub(super) async fn end(mut self, connection: &Connection) {
        let ldap = self.stream.ldap_handle();
        let search = ldap.last_id();
        _ = connection.guarded(ldap.abandon(search)).await;
    }

    /// Adds what has been sent so far to `changes`. Breaks if the server has ended the search.
    pub(super) async fn drain(
        &mut self,
        connection: &Connection,
        changes: &mut Vec<EntryChange>,
    ) -> Result<ControlFlow<()>, Error> {
        for _ in 0..MAX_A_TICK {
            let next = connection.guarded(self.stream.next());
            let Ok(item) = tokio::time::timeout(Duration::from_millis(1), next).await else {
                break;
            };
            let Some(item) = item? else {
                tracing::info!("the server does not push changes, so deletions wait for the sweep");
                return Ok(ControlFlow::Break(()));
            };
            changes.extend((self.decode)(item).into_iter().flatten());
        }
        Ok(ControlFlow::Continue(()))
    }
}

fn any_change(item: ResultEntry) -> Option<Vec<EntryChange>> {
    let entry = Entry::parse(item.0).ok()?;
    Some(match value_of(ENTRY_CHANGE, &item.1).and_then(ber::entry_change) {
        Some((DELETE, _)) => vec![EntryChange::Gone(entry.dn)],
        Some((_, Some(previous))) => {
            vec![EntryChange::Gone(previous.parse().ok()?), EntryChange::Written(entry)]
        }
        _ => vec![EntryChange::Written(entry)],
    })
}

fn deletion(item: ResultEntry) -> Option<Vec<EntryChange>> {
    if ber::sync_state(value_of(SYNC_STATE, &item.1)?)? != SYNC_DELETE {
        return None;
    }
    let dn = Entry::parse(item.0).ok()?.dn;
    tracing::debug!("the server says that {dn} is gone");
    Some(vec![EntryChange::Gone(dn)])
}

fn value_of<'a>(oid: &str, controls: &'a [Control]) -> Option<&'a [u8]> {
    controls.iter().find(|control| control.1.ctype == oid)?.1.val.as_deref()
}
