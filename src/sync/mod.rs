//! One run, told top to bottom. Every command and the daemon come through here.

mod accounts;
mod members;
mod mirror;
mod prune;
mod survey;
mod undo;
mod writer;

use std::hash::{BuildHasher, RandomState};

use tokio_util::sync::CancellationToken;

pub(crate) use survey::Survey;

use crate::config::Config;
use crate::error::Error;
use crate::foreman::{self, Foreman, LinkCache};
use crate::model::Login;
use crate::plan::{self, Inputs, Ledger, Plan};
use crate::report::Report;
use crate::state::StateDir;

/// How often a run starts over because links changed under it.
const FRESH_STARTS: usize = 2;

#[derive(Debug)]
pub(crate) enum Job {
    Plan {
        only: Vec<String>,
    },
    Sync {
        only: Vec<String>,
        approve: Vec<String>,
    },
    /// A sync that also notes what it read, for the watchers.
    Watched,
    Explain(Login),
    Undo(String),
    Prune {
        delete: bool,
    },
}

impl Job {
    fn writes(&self) -> bool {
        matches!(
            self,
            Self::Sync { .. } | Self::Watched | Self::Undo(_) | Self::Prune { delete: true }
        )
    }

    fn only(&self) -> &[String] {
        match self {
            Self::Plan { only } | Self::Sync { only, .. } => only,
            _ => &[],
        }
    }

    fn approved(&self) -> &[String] {
        match self {
            Self::Sync { approve, .. } => approve,
            _ => &[],
        }
    }
}

/// What outlives a run: the config, and the session with Foreman.
pub(crate) struct Engine {
    pub config: Config,
    pub foreman: Foreman,
    pub state: StateDir,
    /// Ends a read at once, and the writes after the one that is under way.
    stop: CancellationToken,
}

impl Engine {
    pub(crate) fn new(config: Config, stop: CancellationToken) -> Result<Self, Error> {
        Ok(Self {
            foreman: Foreman::new(&config.foreman)?,
            state: StateDir::new(&config.state_dir),
            config,
            stop,
        })
    }

    pub(crate) async fn run(&self, job: &Job) -> Result<(Report, Survey), Error> {
        let lock = job.writes().then(|| self.state.lock()).transpose()?;
        let ledger: Ledger = match self.state.load() {
            Err(error) if lock.is_none() => {
                tracing::warn!(
                    "going on without knowing what earlier runs made or took back: {error}"
                );
                Ledger::default()
            }
            result => result?,
        };
        let prepared = self.stop.run_until_cancelled(self.prepare(job, &ledger)).await;
        let (mut plan, survey) = prepared.ok_or(Error::Stopped)??;
        let run = lock.is_some().then(run_id);
        if let Some(run) = &run {
            writer::apply(self, run, job, &survey, ledger, &mut plan).await?;
        }
        Ok((Report::new(run, plan, &survey, job.only()), survey))
    }

    /// Reads and plans, with the link cache around it.
    async fn prepare(&self, job: &Job, ledger: &Ledger) -> Result<(Plan, Survey), Error> {
        let mut cache: LinkCache = self.state.load().unwrap_or_default();
        let mut result = self.read_and_plan(job, ledger, &mut cache).await;
        for _ in 0..FRESH_STARTS {
            if let Err(Error::Foreman(foreman::Error::Changing(what))) = &result {
                tracing::info!("starting over, because {what} changed");
                cache.age();
                result = self.read_and_plan(job, ledger, &mut cache).await;
            }
        }
        if let Err(error) = self.state.save(&cache) {
            tracing::info!("the link cache was not saved: {error}");
        }
        result
    }

    async fn read_and_plan(
        &self,
        job: &Job,
        ledger: &Ledger,
        cache: &mut LinkCache,
    ) -> Result<(Plan, Survey), Error> {
        let survey = Survey::take(self, job, ledger, cache).await?;
        let inputs = Inputs {
            snapshot: &survey.snapshot,
            readings: &survey.readings,
            ledger,
            usergroups: &self.config.usergroups,
            limits: &self.config.limits,
            accounts: self.config.accounts,
            mirrors: &self.config.mirrors,
            only: job.only(),
            approved: job.approved(),
        };
        let mut plan = match job {
            Job::Undo(run) => undo::plan(run, &self.state, &survey.snapshot)?,
            Job::Prune { .. } => prune::spare_those_in_use(self, plan::prune(inputs)).await?,
            _ => plan::plan(inputs),
        };
        refuse_unknown_names(job, &plan, &survey)?;
        let unmatched =
            job.approved().iter().filter(|id| !plan.approved.contains(&id.to_ascii_lowercase()));
        let unmatched: Vec<String> = unmatched
            .map(|id| {
                format!("--approve {id} matches no hold: what it covered has changed, or is done")
            })
            .collect();
        plan.notes.extend(unmatched);

        let changing = plan
            .usergroups
            .iter()
            .filter(|group| !group.link_ids.is_empty() && group.changes().next().is_some());
        self.foreman.confirm_links(changing.filter_map(|group| group.id), cache).await?;
        Ok((plan, survey))
    }
}

fn refuse_unknown_names(job: &Job, plan: &Plan, survey: &Survey) -> Result<(), Error> {
    let Some(name) =
        job.only().iter().find(|name| !plan.usergroups.iter().any(|group| group.name == **name))
    else {
        return Ok(());
    };
    let names = || survey.snapshot.usergroups.values().map(|group| group.name.as_str());
    Err(Error::Usage(if names().any(|known| known == name) {
        format!(
            "the usergroup `{name}` has no link to an enabled LDAP source, or [usergroups] leaves it out"
        )
    } else {
        format!(
            "Foreman has no usergroup called `{name}`{}",
            crate::text::suggestion(name, names())
        )
    }))
}

/// Sorts by time, and is short enough to type.
fn run_id() -> String {
    let now = chrono::Utc::now();
    format!("{}-{:04x}", now.format("%Y%m%d-%H%M%S"), RandomState::new().hash_one(now) & 0xffff)
}
