//! The entries that changed lately, by the best means that a server gives a read-only account.
//!
//! A feed may repeat itself, and it may miss things; the watcher's sweep makes up for that.

use chrono::{DateTime, TimeDelta, Utc};

use super::change::Change;
use super::push::{CONTENT_SYNC, PERSISTENT_SEARCH, Push};
use crate::ldap::error::{Error, SIZE_LIMIT};
use crate::ldap::{Connection, Dn, Entry, Filter, Scope};

/// How far the server's clock may be behind ours, or a replica behind its supplier.
const SLACK: TimeDelta = TimeDelta::seconds(10);

pub(super) enum Feed {
    /// 389-ds, FreeIPA and NetIQ push each change.
    Pushed { push: Push, drained: DateTime<Utc> },
    /// Active Directory numbers its changes. These numbers are the one domain controller's own.
    Numbered { last: u64 },
    /// Every server stamps entries, with or without syncprov and whatever `contextCSN` does.
    /// With syncprov, OpenLDAP also pushes `deletions`.
    Stamped { since: DateTime<Utc>, deletions: Option<Push> },
    /// The server refused the search. Only the sweep is left.
    Silent,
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
        let now = Utc::now();
        if supports(PERSISTENT_SEARCH) {
            let push = Push::of_changes(connection, root, attributes).await?;
            return Ok(Self::Pushed { push, drained: now });
        }
        let suffixes: Vec<Dn> =
            offered("namingContexts").filter_map(|dn| dn.parse().ok()).collect();
        let mut deletions = None;
        if supports(CONTENT_SYNC)
            && let Some(suffix) = root.ancestry().find(|dn| suffixes.contains(dn))
            && let Some(database) = read(connection, &suffix, &["contextCSN"]).await
            && database.has("contextCSN")
        {
            let context_csns: Vec<&str> = database.texts("contextCSN").collect();
            deletions = Some(Push::of_deletions(connection, root, &context_csns).await?);
        }
        Ok(Self::Stamped { since: now, deletions })
    }

    /// At most one search.
    pub(super) async fn changes(
        &mut self,
        connection: &Connection,
        root: &Dn,
        attributes: &[String],
    ) -> Result<Vec<Change>, Error> {
        let mut changes = Vec::new();
        let found = match self {
            Self::Silent => return Ok(changes),
            Self::Pushed { push, drained } => {
                let since = std::mem::replace(drained, Utc::now());
                if push.drain(connection, &mut changes).await?.is_break() {
                    *self = Self::Stamped { since, deletions: None };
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
            Self::Stamped { since, deletions } => {
                if let Some(push) = deletions
                    && push.drain(connection, &mut changes).await?.is_break()
                {
                    *deletions = None;
                }
                let from = std::mem::replace(since, Utc::now()) - SLACK;
                let filter =
                    Filter::at_least("modifyTimestamp", &from.format("%Y%m%d%H%M%SZ").to_string());
                connection.search(root, Scope::Subtree, &filter, attributes).await
            }
        };
        match found {
            Ok(entries) => changes.extend(entries.into_iter().map(Change::Written)),
            Err(error) if error.code() == Some(SIZE_LIMIT) => changes.push(Change::Flood),
            Err(error) => {
                connection.check()?;
                tracing::warn!("changes will be noticed only by the slower sweep: {error}");
                *self = Self::Silent;
            }
        }
        Ok(changes)
    }
}

/// One entry, or none if the server will not show it.
async fn read(connection: &Connection, dn: &Dn, attributes: &[&str]) -> Option<Entry> {
    let attributes: Vec<String> = attributes.iter().map(|&name| name.into()).collect();
    connection.search(dn, Scope::Base, &Filter::anything(), &attributes).await.ok()?.pop()
}
