//! One run, told top to bottom: read, plan, prove, write, report.

mod entries;
mod job;
mod read;
mod record;
mod sizes;
mod undo;
mod write;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};

use chrono::Utc;
use tokio_util::sync::CancellationToken;

pub(crate) use self::job::Job;
pub(crate) use self::read::{Asked, Observed};
use self::write::Turns;
use crate::config::Config;
use crate::directory::Directories;
use crate::error::Error;
use crate::foreman::{self, Client, SiteCache, User};
use crate::model::{Login, UsergroupId};
use crate::plan::{self, Inputs, Ledger, Plan};
use crate::report::{Explanation, Report};
use crate::state::{Lock, StateDir};

/// How often a run starts over because links changed under it.
const FRESH_STARTS: usize = 2;

/// What outlives a run: the config, and what we know of the servers.
pub(crate) struct Engine {
    pub config: Config,
    pub foreman: Client,
    pub directories: Directories,
    pub state: StateDir,
    /// Ends a read at once, and the writes after the one that is under way.
    stop: CancellationToken,
    /// Our own account, from the last login that worked.
    me: RefCell<Option<User>>,
    turns: RefCell<Turns>,
    /// Under `watch`: the cached admin tree may have changed unseen.
    doubts_admin_tree: Cell<bool>,
}

impl Engine {
    pub(crate) fn new(config: Config, stop: CancellationToken) -> Result<Self, Error> {
        Ok(Self {
            foreman: Client::new(&config.foreman)?,
            directories: Directories::default(),
            state: StateDir::new(&config.state_dir),
            config,
            stop,
            me: RefCell::default(),
            turns: RefCell::default(),
            doubts_admin_tree: Cell::new(true),
        })
    }

    pub(crate) async fn run(&self, job: &Job) -> Result<(Report, Observed), Error> {
        if !job.writes() {
            return self.read_plan_and_write(job, None).await;
        }
        let lock = self.state.lock().await?;
        let result = self.read_plan_and_write(job, Some(&lock)).await;
        self.record(job, result.as_ref().map(|(report, _)| report));
        result
    }

    pub(crate) fn doubt_admin_tree(&self) {
        self.doubts_admin_tree.set(true);
    }

    pub(crate) async fn explain(&self, login: Login) -> Result<Explanation, Error> {
        let changes =
            self.state.history(|recorded| recorded.event.login.as_ref() == Some(&login))?;
        let usergroups: BTreeSet<UsergroupId> =
            changes.iter().filter_map(|recorded| recorded.event.usergroup_id).collect();
        self.log_in().await?;
        let user = self.foreman.user_by_login(&login).await?;
        let job =
            Job::Explain { login: login.clone(), user: user.clone().map(Box::new), usergroups };
        let (report, observed) = self.run(&job).await?;
        Ok(Explanation::new(
            &login,
            user.as_ref(),
            &report,
            &observed.snapshot,
            &observed.readings,
            changes,
        ))
    }

    async fn read_plan_and_write(
        &self,
        job: &Job,
        lock: Option<&Lock>,
    ) -> Result<(Report, Observed), Error> {
        let ledger: Ledger = match lock.map_or_else(|| self.state.load(), Lock::load) {
            Err(error) if !job.writes() => {
                tracing::warn!(
                    "going on without knowing what earlier runs made or took back: {error}"
                );
                Ledger::default()
            }
            result => result?,
        };
        let mut cache: SiteCache =
            lock.map_or_else(|| self.state.load(), Lock::load).unwrap_or_default();
        cache = cache.only_if_about(self.config.foreman.url.as_str());
        if matches!(job, Job::Watched { .. }) && self.doubts_admin_tree.take() {
            (cache.admin_tree, cache.sizes) = Default::default();
        }

        let planned =
            self.stop.run_until_cancelled(self.plan_until_steady(job, &ledger, &mut cache)).await;
        let planned = planned.ok_or(Error::Stopped)?;
        self.save_cache(&mut cache, planned.as_ref().ok().map(|(plan, observed)| (plan, observed)));
        let (mut plan, observed) = planned?;

        let run = job.writes().then(run_id);
        if let Some((run, lock)) = run.as_ref().zip(lock) {
            write::apply(self, lock, run, job, &observed, ledger, &mut plan).await?;
            if plan.has_changes() {
                self.save_cache(&mut cache, Some((&plan, &observed)));
            }
        }
        Ok((Report::new(run, plan, &observed.snapshot, &observed.readings, job.only()), observed))
    }

    async fn plan_until_steady(
        &self,
        job: &Job,
        ledger: &Ledger,
        cache: &mut SiteCache,
    ) -> Result<(Plan, Observed), Error> {
        for _ in 0..FRESH_STARTS {
            match self.read_and_plan(job, ledger, cache).await {
                Err(Error::Foreman(foreman::Error::Changing(what))) => {
                    tracing::info!("starting over, because {what} changed");
                    cache.mark_all_as_cached();
                }
                result => return result,
            }
        }
        self.read_and_plan(job, ledger, cache).await
    }

    /// Reads a part of the site where that is enough, and otherwise all of it.
    async fn read_and_plan(
        &self,
        job: &Job,
        ledger: &Ledger,
        cache: &mut SiteCache,
    ) -> Result<(Plan, Observed), Error> {
        if let Some(targets) = job.targets() {
            if let Some(mut observed) = self.read_part(job, targets, ledger, cache).await? {
                let plan = self.proven_plan(job, ledger, &mut observed, cache).await?;
                // Without a window, nothing would add up what many small runs take away.
                let has_no_window =
                    matches!(job, Job::Watched { .. }) && self.config.limits.window().is_none();
                if !(plan.needs_full_run || has_no_window && plan.takes_access_away()) {
                    return Ok((plan, observed));
                }
            }
            tracing::debug!("a part of the site is not enough for this run; reading all of it");
            cache.mark_all_as_cached();
        }
        let mut observed = self.read_site(job, ledger, cache).await?;
        let plan = self.proven_plan(job, ledger, &mut observed, cache).await?;
        refuse_unknown_names(job, &plan, &observed)?;
        Ok((plan, observed))
    }

    /// A first plan shows what would change. The evidence for that is read, and the plan made again.
    async fn proven_plan(
        &self,
        job: &Job,
        ledger: &Ledger,
        observed: &mut Observed,
        cache: &mut SiteCache,
    ) -> Result<Plan, Error> {
        let draft = self.plan(job, ledger, observed).await?;
        if !draft.has_changes() {
            return Ok(draft);
        }
        self.prove(job, &draft, observed, cache).await?;
        drop(draft);
        self.plan(job, ledger, observed).await
    }

    async fn plan(&self, job: &Job, ledger: &Ledger, observed: &Observed) -> Result<Plan, Error> {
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
            checked: &observed.checked,
            now: Utc::now(),
        };
        let mut plan = match job {
            Job::Undo(run) => undo::plan(run, &self.state, &observed.snapshot)?,
            Job::Prune { .. } => write::spare_those_in_use(self, plan::prune(inputs)).await?,
            _ => return Ok(plan::plan(inputs)),
        };
        plan::mark_admins(&observed.snapshot, &mut plan);
        plan.approve_all();
        Ok(plan)
    }

    /// Proves our credential, and that the configured organization and location can be viewed.
    async fn log_in(&self) -> Result<User, Error> {
        self.me.take();
        let me = self.foreman.log_in().await?;
        self.foreman.read_scopes().await?;
        self.me.replace(Some(me.clone()));
        Ok(me)
    }

    /// Logs in only if the last login failed, or if there has been none.
    async fn me(&self) -> Result<User, Error> {
        let known = self.me.borrow().clone();
        match known {
            Some(me) => Ok(me),
            None => self.log_in().await,
        }
    }

    /// The cache only saves time, so a run goes on without it.
    fn save_cache(&self, cache: &mut SiteCache, planned: Option<(&Plan, &Observed)>) {
        if let Some((plan, observed)) = planned {
            cache.sizes = Some(sizes::after(&observed.snapshot, plan, cache.sizes.as_ref()));
        }
        if let Err(error) = self.state.save(cache) {
            tracing::info!("the link cache was not saved: {error}");
        }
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
            "the usergroup `{name}` has no link to an enabled source, or [usergroups] leaves it out"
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
    let now = Utc::now();
    format!("{}-{:04x}", now.format("%Y%m%d-%H%M%S"), RandomState::new().hash_one(now) & 0xffff)
}
