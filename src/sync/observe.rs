//! All the reading of a run: Foreman and the directories, side by side.

use std::collections::BTreeMap;

use futures_util::future::join_all;

use super::{Engine, Job};
use crate::config::Config;
use crate::directory::{self, Request, Settings, WatchedEntries};
use crate::error::Error;
use crate::foreman::{Focus, LdapSource, LinkCache};
use crate::model::{Readings, Snapshot, SourceId};
use crate::plan::{self, Ledger};

pub(crate) struct Observed {
    pub sources: Vec<LdapSource>,
    pub snapshot: Snapshot,
    pub readings: Readings,
    /// Each source that was asked, and its watched if it answered.
    pub asked: Vec<(Settings, Option<WatchedEntries>)>,
}

impl Observed {
    pub(super) async fn take(
        engine: &Engine,
        job: &Job,
        ledger: &Ledger,
        cache: &mut LinkCache,
    ) -> Result<Self, Error> {
        let Engine { config, foreman, .. } = engine;
        let focus = Focus {
            named: job.only(),
            mirrored: ledger.made(),
            may_disable: config.accounts.disable || matches!(job, Job::Undo(_)),
        };
        let ask_directories = async |sources: &[LdapSource], snapshot: &Snapshot| {
            config.check_source_names(sources.iter().map(|source| source.name.as_str()))?;
            Ok::<_, Error>(ask(engine, sources, questions(config, job, ledger, snapshot)).await)
        };
        let (sources, snapshot, answers) = if config.accounts.disable {
            // The directories are asked about every account, so Foreman must answer first.
            let (sources, snapshot, ()) =
                foreman.snapshot(config, &focus, cache, async |_, _| ()).await?;
            let answers = ask_directories(&sources, &snapshot).await;
            (sources, snapshot, answers)
        } else {
            foreman.snapshot(config, &focus, cache, ask_directories).await?
        };
        let (readings, asked) = answers?;
        Ok(Self { sources, snapshot, readings, asked })
    }

    pub(crate) fn source(&self, id: SourceId) -> Option<&LdapSource> {
        self.sources.iter().find(|source| source.id == id)
    }
}

fn questions(
    config: &Config,
    job: &Job,
    ledger: &Ledger,
    snapshot: &Snapshot,
) -> BTreeMap<SourceId, Request> {
    let mut questions: BTreeMap<SourceId, Request> = BTreeMap::new();
    match job {
        Job::Undo(_) => return questions,
        Job::Prune { .. } => {
            for (name, record, _) in plan::prunable(&config.mirrors, ledger, snapshot) {
                let questions = questions.entry(record.source).or_default();
                questions.groups.insert(name.clone());
                questions.gone.insert(record.dn.clone());
            }
            return questions;
        }
        Job::Explain(login) => {
            for &source in snapshot.sources.keys() {
                questions.entry(source).or_default().logins.insert(login.clone());
            }
        }
        _ => {}
    }
    let selected = snapshot
        .managed()
        .filter(|group| job.only().is_empty() || job.only().contains(&group.name));
    for link in selected.flat_map(|usergroup| snapshot.links_of(usergroup)) {
        questions.entry(link.source_id).or_default().groups.insert(link.group.clone());
    }
    for mirror in &config.mirrors {
        if let Some(source) = snapshot.source_called(&mirror.source) {
            questions.entry(source).or_default().mirrors.push(mirror.filter.clone());
        }
    }
    for account in
        snapshot.accounts.values().filter(|_| config.accounts.disable && job.only().is_empty())
    {
        questions.entry(account.source).or_default().logins.insert(account.login.clone());
    }
    for questions in questions.values_mut() {
        questions.profiles = config.accounts.create;
        questions.watched = matches!(job, Job::Watched { .. });
    }
    questions
}

async fn ask(
    engine: &Engine,
    sources: &[LdapSource],
    questions: BTreeMap<SourceId, Request>,
) -> (Readings, Vec<(Settings, Option<WatchedEntries>)>) {
    let due = sources.iter().filter_map(|source| Some((source, questions.get(&source.id)?)));
    let answers = join_all(due.map(async |(source, questions)| {
        match engine.directories.settings(source, engine.config.source(&source.name)) {
            Err(error) => ((source.id, Err(error)), None),
            Ok(settings) => match directory::read(&settings, questions).await {
                Ok((reading, watched)) => {
                    ((source.id, Ok(reading)), Some((settings, Some(watched))))
                }
                Err(error) => ((source.id, Err(error)), Some((settings, None))),
            },
        }
    }));
    let (readings, asked): (BTreeMap<_, _>, Vec<_>) = answers.await.into_iter().unzip();
    (Readings(readings), asked.into_iter().flatten().collect())
}
