//! One run, told top to bottom. Every command and the daemon come through here.

mod accounts;
mod job;
mod members;
mod mirror;
mod observe;
mod prune;
mod record;
mod undo;
mod writer;

use std::hash::{BuildHasher, RandomState};

use tokio_util::sync::CancellationToken;

pub(crate) use job::Job;
pub(crate) use observe::Observed;

use crate::config::Config;
use crate::directory::Directories;
use crate::error::Error;
use crate::foreman::{self, Client, LinkCache};
use crate::model::Login;
use crate::plan::{self, Inputs, Ledger, Plan};
use crate::report::{Explanation, Report};
use crate::state::StateDir;

/// How often a run starts over because links changed under it.
const FRESH_STARTS: usize = 2;

/// What outlives a run: the config, and the session with Foreman.
pub(crate) struct Engine {
    pub config: Config,
    pub foreman: Client,
    pub directories: Directories,
    pub state: StateDir,
    /// Ends a read at once, and the writes after the one that is under way.
    stop: CancellationToken,
}

impl Engine {
    pub(crate) fn new(config: Config, stop: CancellationToken) -> Result<Self, Error> {
        Ok(Self {
            foreman: Client::new(&config.foreman)?,
            directories: Directories::default(),
            state: StateDir::new(&config.state_dir),
            config,
            stop,
        })
    }

    pub(crate) async fn run(&self, job: &Job) -> Result<(Report, Observed), Error> {
        let lock = job.writes().then(|| self.state.lock()).transpose()?;
        let Some(_lock) = lock else {
            return self.read_plan_and_write(job).await;
        };
        self.recorded(job, self.read_plan_and_write(job)).await
    }

    async fn read_plan_and_write(&self, job: &Job) -> Result<(Report, Observed), Error> {
        let ledger: Ledger = match self.state.load() {
            Err(error) if !job.writes() => {
                tracing::warn!(
                    "going on without knowing what earlier runs made or took back: {error}"
                );
                Ledger::default()
            }
            result => result?,
        };
        let prepared = self.stop.run_until_cancelled(self.prepare(job, &ledger)).await;
        let (mut plan, observed) = prepared.ok_or(Error::Stopped)??;
        let run = job.writes().then(run_id);
        if let Some(run) = &run {
            writer::apply(self, run, job, &observed, ledger, &mut plan).await?;
        }
        Ok((Report::new(run, plan, &observed.snapshot, &observed.readings, job.only()), observed))
    }

    pub(crate) async fn explain(&self, login: Login) -> Result<Explanation, Error> {
        let (report, Observed { snapshot, readings, .. }) =
            self.run(&Job::Explain(login.clone())).await?;
        let user = self.foreman.user_by_login(&login).await?;
        let changes =
            self.state.history(|recorded| recorded.event.login.as_ref() == Some(&login))?;
        Ok(Explanation::new(&login, user.as_ref(), &report, &snapshot, &readings, changes))
    }

    /// Reads and plans, with the link cache around it.
    async fn prepare(&self, job: &Job, ledger: &Ledger) -> Result<(Plan, Observed), Error> {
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
    ) -> Result<(Plan, Observed), Error> {
        let observed = Observed::take(self, job, ledger, cache).await?;
        let inputs = Inputs {
            snapshot: &observed.snapshot,
            readings: &observed.readings,
            ledger,
            usergroups: &self.config.usergroups,
            limits: &self.config.limits,
            accounts: self.config.accounts,
            mirrors: &self.config.mirrors,
            only: job.only(),
            approved: job.approved(),
        };
        let plan = match job {
            Job::Undo(run) => undo::plan(run, &self.state, &observed.snapshot)?,
            Job::Prune { .. } => prune::spare_those_in_use(self, plan::prune(inputs)).await?,
            _ => plan::plan(inputs),
        };
        refuse_unknown_names(job, &plan, &observed)?;

        let changing = plan
            .usergroups
            .iter()
            .filter(|group| !group.link_ids.is_empty() && group.changes().next().is_some());
        self.foreman.confirm_links(changing.filter_map(|group| group.id), cache).await?;
        Ok((plan, observed))
    }
}

fn refuse_unknown_names(job: &Job, plan: &Plan, observed: &Observed) -> Result<(), Error> {
    let Some(name) =
        job.only().iter().find(|name| !plan.usergroups.iter().any(|group| group.name == **name))
    else {
        return Ok(());
    };
    let names = || observed.snapshot.usergroups.values().map(|group| group.name.as_str());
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
