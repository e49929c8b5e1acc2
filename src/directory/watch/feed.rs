//! The entries that changed lately, by the best means that a server gives a read-only account.
//!
//! A feed may repeat itself, and it may miss things; the sweep makes up for that.

use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};

use super::change::EntryChange;
use super::push::{CONTENT_SYNC, PERSISTENT_SEARCH, Push};
use crate::backoff::Backoff;
use crate::directory::members::Reader;
use crate::ldap::error::{Error, SIZE_LIMIT};
use crate::ldap::{Connection, Dn, Entry, Filter, Scope};

/// How far the server's clock may be behind ours, or a replica behind its supplier.
const SLACK: TimeDelta = TimeDelta::seconds(10);
const MAX_PAUSE: Duration = Duration::from_secs(300);

pub(super) struct Feed {
    root: Dn,
    period: Duration,
    kind: FeedMethod,
    /// Every change before this time has been given out.
    since: DateTime<Utc>,
    /// Searches in a row that the server refused, as it does at a time limit.
    failures: u32,
}

enum FeedMethod {
    /// Not started, or to be started again at this time.
    Closed(Instant),
    /// 389-ds, FreeIPA and NetIQ push each change.
    Pushed(Push),
    /// Active Directory numbers its changes. These numbers are the one domain controller's own.
    Numbered { last: u64 },
    /// Every server stamps entries, with or without syncprov and whatever `contextCSN` does.
    /// With syncprov, OpenLDAP also pushes `deletions`.
    Stamped { deletions: Option<Push> },
}

impl Feed {
    pub(super) fn new(root: Dn, since: DateTime<Utc>, period: Duration) -> Self {
        Self { root, period, kind: FeedMethod::Closed(Instant::now()), since, failures: 0 }
    }

    pub(super) fn shows_deletions(&self) -> bool {
        matches!(self.kind, FeedMethod::Pushed(_) | FeedMethod::Stamped { deletions: Some(_) })
    }

    /// At most one search, once the feed has started.
    pub(super) async fn changes(&mut self, reader: &Reader<'_>) -> Result<Vec<EntryChange>, Error> {
        let (connection, now, mut changes) = (reader.connection, Utc::now(), Vec::new());
        let found = match &mut self.kind {
            FeedMethod::Closed(until) if Instant::now() < *until => return Ok(changes),
            FeedMethod::Closed(_) => {
                self.kind = open(connection, &self.root, &reader.decisive).await?;
                let missed = self.stamped_since(reader).await;
                match (&self.kind, missed) {
                    // The stamps are often not indexed where the feed does not need them.
                    (FeedMethod::Pushed(_) | FeedMethod::Numbered { .. }, Err(error))
                        if error.code().is_some() =>
                    {
                        changes.push(EntryChange::Flood);
                        Ok(Vec::new())
                    }
                    (_, missed) => missed,
                }
            }
            FeedMethod::Pushed(push) => {
                if push.drain(connection, &mut changes).await?.is_break() {
                    self.kind = FeedMethod::Stamped { deletions: None };
                    return Ok(changes);
                }
                Ok(Vec::new())
            }
            FeedMethod::Numbered { last } => {
                let filter = Filter::at_least("uSNChanged", &last.saturating_add(1).to_string());
                let attributes = [&reader.decisive[..], &["uSNChanged".into()]].concat();
                let found =
                    connection.search_paged(&self.root, Scope::Subtree, &filter, &attributes).await;
                let numbers = found
                    .iter()
                    .flatten()
                    .filter_map(|entry| entry.text("uSNChanged")?.parse().ok());
                *last = numbers.fold(*last, u64::max);
                found
            }
            FeedMethod::Stamped { deletions } => {
                if let Some(push) = deletions
                    && push.drain(connection, &mut changes).await?.is_break()
                {
                    *deletions = None;
                }
                self.stamped_since(reader).await
            }
        };
        match found {
            Ok(entries) => changes.extend(entries.into_iter().map(EntryChange::Written)),
            Err(error) if error.code() == Some(SIZE_LIMIT) => changes.push(EntryChange::Flood),
            Err(error) => {
                connection.check()?;
                self.pause_after(&error, connection).await;
                return Ok(changes);
            }
        }
        (self.since, self.failures) = (now, 0);
        Ok(changes)
    }

    async fn stamped_since(&self, reader: &Reader<'_>) -> Result<Vec<Entry>, Error> {
        let (attribute, format) = match self.kind {
            FeedMethod::Numbered { .. } => ("whenChanged", "%Y%m%d%H%M%S.0Z"),
            _ => ("modifyTimestamp", "%Y%m%d%H%M%SZ"),
        };
        let filter = Filter::at_least(attribute, &(self.since - SLACK).format(format).to_string());
        reader.connection.search(&self.root, Scope::Subtree, &filter, &reader.decisive).await
    }

    async fn pause_after(&mut self, error: &Error, connection: &Connection) {
        if self.failures == 0 {
            tracing::warn!(
                "until the server answers again, changes are noticed only by the slower sweep: {error}"
            );
        }
        self.failures += 1;
        let pause = Backoff::doubling(self.period, MAX_PAUSE).after(self.failures);
        self.close(connection, pause).await;
    }

    /// From the next tick on, follows the entries under another root.
    pub(super) async fn move_to(&mut self, root: Dn, connection: &Connection) {
        self.root = root;
        self.close(connection, Duration::ZERO).await;
    }

    async fn close(&mut self, connection: &Connection, pause: Duration) {
        let closed = FeedMethod::Closed(Instant::now() + pause);
        if let FeedMethod::Pushed(push) | FeedMethod::Stamped { deletions: Some(push) } =
            std::mem::replace(&mut self.kind, closed)
        {
            push.end(connection).await;
        }
    }
}

/// Whether a feed from `root` shows the changes of this entry. FreeIPA computes its compat tree. No
/// feed shows that tree, and only a search that starts inside it does.
pub(super) fn covers(root: &Dn, dn: &Dn) -> bool {
    dn.is_under(root) && !dn.has_rdn("cn=compat")
}

async fn open(
    connection: &Connection,
    root: &Dn,
    attributes: &[String],
) -> Result<FeedMethod, Error> {
    let server = connection
        .read(&Dn::root(), &["supportedControl", "highestCommittedUSN", "namingContexts"])
        .await;
    let offered = |attribute: &'static str| server.iter().flat_map(move |dse| dse.texts(attribute));
    if let Some(last) = offered("highestCommittedUSN").find_map(|usn| usn.parse().ok()) {
        return Ok(FeedMethod::Numbered { last });
    }
    let supports = |control: &str| offered("supportedControl").any(|oid| oid == control);
    if supports(PERSISTENT_SEARCH) {
        return Ok(FeedMethod::Pushed(Push::of_changes(connection, root, attributes).await?));
    }
    let suffixes: Vec<Dn> = offered("namingContexts").filter_map(|dn| dn.parse().ok()).collect();
    let mut deletions = None;
    if supports(CONTENT_SYNC)
        && let Some(suffix) = root.ancestry().find(|dn| suffixes.contains(dn))
        && let Some(database) = connection.read(&suffix, &["contextCSN"]).await
        && database.has("contextCSN")
    {
        let context_csns: Vec<&str> = database.texts("contextCSN").collect();
        deletions = Some(Push::of_deletions(connection, root, &context_csns).await?);
    }
    Ok(FeedMethod::Stamped { deletions })
}
