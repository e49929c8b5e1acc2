//! What a run asks of each directory.

use std::collections::BTreeMap;

use futures_util::future::join_all;

use crate::config::Config;
use crate::directory::{self, Directory, Request, WatchedEntries};
use crate::model::{Account, LdapSource, Link, Readings, Snapshot, SourceId};
use crate::plan::{self, Ledger};
use crate::sync::{Engine, Options};

#[derive(Default)]
pub(in crate::sync) struct Requests(pub BTreeMap<SourceId, Request>);

#[derive(Default)]
pub(super) struct Answers {
    pub readings: Readings,
    pub asked: Vec<Asked>,
}

/// A source that a run has asked.
pub(crate) struct Asked {
    pub source: SourceId,
    pub directory: Directory,
    /// `None` if it did not answer.
    pub watched: Option<WatchedEntries>,
}

impl Requests {
    pub(in crate::sync) fn for_prune(
        config: &Config,
        ledger: &Ledger,
        snapshot: &Snapshot,
    ) -> Self {
        let mut requests = Self::default();
        for (name, record, _) in plan::prunable(&config.mirrors, ledger, snapshot) {
            let request = requests.of(record.source);
            request.groups.insert(name.clone());
            request.gone.insert(record.dn.clone());
        }
        requests
    }

    pub(super) fn for_sync(config: &Config, options: &Options<'_>, snapshot: &Snapshot) -> Self {
        let mut requests = Self::default();
        if let Some(explained) = options.explains {
            for &source in snapshot.sources.keys() {
                let (policy, login) = (snapshot.policy(source), explained.login);
                if policy.has_login(login) {
                    let request = requests.of(source);
                    request.logins.insert(login.clone());
                    // Only the search for evidence shows that a login could be two people.
                    request.prove_status.extend(policy.external.is_some().then(|| login.clone()));
                }
            }
        }
        let selected = snapshot
            .managed()
            .filter(|group| options.only.is_empty() || options.only.contains(&group.name));
        for link in selected.flat_map(|usergroup| snapshot.links_of(usergroup)) {
            requests.add_link(link);
        }
        if snapshot.extent.is_whole_site() {
            for mirror in &config.mirrors {
                if let Some(source) = snapshot.source_called(&mirror.source) {
                    requests.of(source).mirrors.push(mirror.filter.clone());
                }
            }
        }
        requests
    }

    pub(super) fn of(&mut self, source: SourceId) -> &mut Request {
        self.0.entry(source).or_default()
    }

    pub(super) fn add_link(&mut self, link: &Link) {
        self.of(link.source_id).groups.insert(link.group.clone());
    }

    pub(super) fn add_statuses<'a>(&mut self, accounts: impl Iterator<Item = &'a Account>) {
        for account in accounts {
            self.of(account.source).logins.insert(account.login.clone());
        }
    }
}

impl Engine {
    /// Reads the sources side by side, and notes what the watchers need if there are any.
    pub(super) async fn ask(
        &self,
        options: &Options<'_>,
        sources: &[LdapSource],
        mut requests: Requests,
    ) -> Answers {
        for request in requests.0.values_mut() {
            request.profiles = self.config.accounts.create;
            request.decides_accounts = self.config.accounts.disable;
            request.watched = options.is_watched;
        }
        let explained = options.explains.and_then(|explained| explained.user);
        let explained =
            explained.and_then(|user| Some((user.id, user.auth_source_id?, &user.login)));
        self.add_found_before(&mut requests, explained.into_iter());
        self.send(sources, &requests).await
    }

    pub(super) async fn send(&self, sources: &[LdapSource], requests: &Requests) -> Answers {
        let due = sources.iter().filter_map(|source| Some((source, requests.0.get(&source.id)?)));
        let results = join_all(due.map(async |(source, request)| {
            let directory = self.directories.of(source, self.config.source(&source.name));
            let answer = match &directory {
                Ok(directory) => directory::read(directory, request).await,
                Err(error) => Err(error.clone()),
            };
            (source.id, directory.ok(), answer)
        }));

        let mut answers = Answers::default();
        for (source, directory, answer) in results.await {
            let (reading, watched) = match answer {
                Ok((reading, watched)) => (Ok(reading), Some(watched)),
                Err(error) => (Err(error), None),
            };
            answers.readings.0.insert(source, reading);
            answers.asked.extend(directory.map(|directory| Asked { source, directory, watched }));
        }
        answers
    }
}
