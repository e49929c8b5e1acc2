//! The commands that read the site. Each tells its run from top to bottom: read, plan, write.

mod entries;
mod read;
mod record;
mod run;
mod sizes;
mod undo;
mod write;

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use self::read::Requests;
pub(crate) use self::read::{Asked, Observed};
use self::run::Explained;
pub(crate) use self::run::{Options, Planned, Run};
pub(crate) use self::write::{Left, Purpose};
use crate::config::Config;
use crate::directory::Directories;
use crate::error::Error;
use crate::foreman::{Client, User};
use crate::model::{Login, Targets};
use crate::plan;
use crate::report::{Explanation, Report};
use crate::state::{Lock, StateDir};

/// What outlives a run: the config, and what we know of the servers.
pub(crate) struct Engine {
    pub config: Config,
    pub foreman: Client,
    pub directories: Directories,
    pub state: StateDir,
    /// Ends a read at once, and the writes after the one that is under way.
    pub stop: CancellationToken,
}

/// What a login to Foreman gives.
#[derive(Clone)]
pub(crate) struct Session {
    pub me: User,
    pub foreman: Client,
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

    /// Proves our credential, and that the configured organization and location can be viewed.
    pub(crate) async fn log_in(&self) -> Result<Session, Error> {
        self.unless_stopped(async {
            let me = self.foreman.log_in().await?;
            Ok(Session { me, foreman: self.foreman.with_scope_families().await? })
        })
        .await
    }

    /// If `only` has names, it plans only the usergroups with those names.
    pub(crate) async fn plan(&self, only: &[String]) -> Result<(Report, Observed), Error> {
        let options = Options { only, ..Options::default() };
        let mut run = Run::new(self, None, self.log_in().await?, options)?;
        let Planned { plan, observed } = run.plan_selection().await?;
        Ok((run.report(None, plan, &observed), observed))
    }

    pub(crate) async fn sync(
        &self,
        only: &[String],
        approved: &[String],
        wait: Duration,
    ) -> Result<Report, Error> {
        let lock = self.lock(wait).await?;
        let result = async {
            let options = Options { only, approved, ..Options::default() };
            let mut run = Run::new(self, Some(&lock), self.log_in().await?, options)?;
            let planned = run.plan_selection().await?;
            run.apply(&lock, Purpose::Sync, planned).await
        }
        .await;
        let is_a_mistyped_name = !only.is_empty() && matches!(result, Err(Error::Usage(_)));
        if !is_a_mistyped_name {
            self.record(&lock, result.as_ref());
        }
        result
    }

    pub(crate) async fn undo(&self, undone: &str, wait: Duration) -> Result<Report, Error> {
        let lock = self.lock(wait).await?;
        let mut run = Run::new(self, Some(&lock), self.log_in().await?, Options::default())?;
        let planned = run
            .plan_on_request(
                |_, _| Requests::default(),
                async |_, observed| undo::plan(undone, &self.state, &observed.snapshot),
            )
            .await?;
        run.apply(&lock, Purpose::Undo(undone), planned).await
    }

    pub(crate) async fn prune(&self, deletes: bool, wait: Duration) -> Result<Report, Error> {
        let lock: Option<Lock> = if deletes { Some(self.lock(wait).await?) } else { None };
        let mut run = Run::new(self, lock.as_ref(), self.log_in().await?, Options::default())?;
        let planned = run
            .plan_on_request(
                |ledger, snapshot| Requests::for_prune(&self.config, ledger, snapshot),
                async |run, observed| {
                    let plan = plan::prune(run.inputs(observed));
                    Ok(write::spare_those_in_use(&run.foreman, plan).await?)
                },
            )
            .await?;
        match &lock {
            Some(lock) => run.apply(lock, Purpose::Prune, planned).await,
            None => Ok(run.report(None, planned.plan, &planned.observed)),
        }
    }

    pub(crate) async fn explain(&self, login: Login) -> Result<Explanation, Error> {
        let changes =
            self.state.history(|recorded| recorded.event.login.as_ref() == Some(&login))?;
        let usergroups = changes.iter().filter_map(|recorded| recorded.event.usergroup_id);
        let targets = Targets { usergroups: usergroups.collect(), ..Targets::default() };
        let session = self.log_in().await?;
        let user = session.foreman.user_by_login(&login).await?;

        let explains = Some(Explained { login: &login, user: user.as_ref() });
        let options = Options { explains, trusts_admin_tree: true, ..Options::default() };
        let mut run = Run::new(self, None, session, options)?;
        let Planned { plan, observed } = run.plan_part_or_site(&targets).await?;
        let report = run.report(None, plan, &observed);
        let Observed { snapshot, readings, .. } = &observed;
        Ok(Explanation::new(&login, user.as_ref(), &report, snapshot, readings, changes))
    }

    /// Waits for so long if another run has the lock.
    async fn lock(&self, wait: Duration) -> Result<Lock, Error> {
        if !wait.is_zero() && self.state.is_locked() {
            let wait = humantime::format_duration(wait);
            tracing::warn!("another run has the lock; waiting for up to {wait}");
        }
        self.unless_stopped(async { Ok(self.state.lock(wait).await?) }).await
    }

    async fn unless_stopped<T>(
        &self,
        read: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        self.stop.run_until_cancelled(read).await.unwrap_or(Err(Error::Stopped))
    }
}
