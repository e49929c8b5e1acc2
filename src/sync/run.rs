//! The steps that runs are made of.

use std::collections::BTreeSet;
use std::time::Duration;

use chrono::Utc;

use super::read::Requests;
use super::write::{Purpose, Writer};
use super::{Engine, Observed, Session, sizes};
use crate::config::Config;
use crate::error::Error;
use crate::foreman::{self, Client, SiteCache, User};
use crate::model::{Login, Snapshot, Targets, UsergroupId};
use crate::plan::{self, Inputs, LastMembers, Ledger, Plan};
use crate::report::Report;
use crate::state::{self, LedgerChanges, Lock, PendingWrites};
use crate::stored::Stored;
use crate::text::suggestion;

/// How often a run starts over because links changed under it.
const FRESH_STARTS: usize = 2;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Options<'a> {
    /// The usergroups that `--usergroup` names.
    pub only: &'a [String],
    /// The ids that `--approve` gives.
    pub approved: &'a [String],
    pub explains: Option<Explained<'a>>,
    /// The run notes which entries it has read, for the watchers.
    pub is_watched: bool,
    /// A run over a part of the site may go by the cached admin tree, where little depends on it.
    pub trusts_admin_tree: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Explained<'a> {
    pub login: &'a Login,
    /// The account with that login.
    pub user: Option<&'a User>,
}

/// A plan, and what it was made from.
pub(crate) struct Planned {
    pub plan: Plan,
    pub observed: Observed,
}

pub(crate) struct Run<'a> {
    pub(super) engine: &'a Engine,
    /// `None` for a command that only reads.
    pub(super) lock: Option<&'a Lock>,
    pub(super) me: User,
    pub(super) foreman: Client,
    pub(super) options: Options<'a>,
    pub(super) ledger: Ledger,
    pub(super) last_members: LastMembers,
    unanswered_writes: BTreeSet<UsergroupId>,
    pub(super) cache: SiteCache,
}

impl<'a> Run<'a> {
    pub(crate) fn new(
        engine: &'a Engine,
        lock: Option<&'a Lock>,
        Session { me, foreman }: Session,
        options: Options<'a>,
    ) -> Result<Self, Error> {
        let (ledger, last_members, unanswered_writes) = load_earlier_runs(engine, lock)?;
        let cache = load_cache(engine, lock);
        Ok(Self {
            engine,
            lock,
            me,
            foreman,
            options,
            ledger,
            last_members,
            unanswered_writes,
            cache,
        })
    }

    /// Makes the run read again which usergroups grant admin rights.
    pub(crate) fn forget_admin_tree(&mut self) {
        self.cache.admin_tree = Default::default();
    }

    /// The usergroups that `--usergroup` names, or else the whole site.
    pub(super) async fn plan_selection(&mut self) -> Result<Planned, Error> {
        if self.options.only.is_empty() {
            return self.plan_site().await;
        }
        let planned = self.plan_part_or_site(&Targets::default()).await?;
        refuse_unknown_names(self.options.only, &planned)?;
        Ok(planned)
    }

    pub(super) async fn plan_part_or_site(&mut self, targets: &Targets) -> Result<Planned, Error> {
        match self.plan_part(targets).await? {
            Some(planned) => Ok(planned),
            None => self.plan_site().await,
        }
    }

    /// `None` if a part of the site is not enough to judge the changes.
    pub(crate) async fn plan_part(&mut self, targets: &Targets) -> Result<Option<Planned>, Error> {
        // Without a window, nothing would add up what many small runs take away.
        let has_no_window = self.options.is_watched && self.engine.config.limits.window().is_none();
        let is_enough = |Planned { plan, .. }: &Planned| {
            !(plan.needs_full_run || has_no_window && plan.takes_access_away())
        };
        let attempt = async |run: &mut Self| match run.read_part(targets.clone()).await? {
            Some(observed) => run.proven_plan(observed).await.map(Some),
            None => Ok(None),
        };
        let planned = self.until_steady(attempt).await?.filter(is_enough);
        match &planned {
            Some(Planned { plan, observed }) => self.save_cache(Some((plan, observed))),
            None => {
                tracing::debug!("a part of the site is not enough for this run");
                self.cache.mark_all_as_cached();
            }
        }
        Ok(planned)
    }

    pub(crate) async fn plan_site(&mut self) -> Result<Planned, Error> {
        self.plan_site_from(None).await
    }

    /// Plans anew from a read of the site, during which other runs have changed the ledger.
    pub(crate) async fn plan_again(&mut self, observed: Observed) -> Result<Planned, Error> {
        (self.ledger, self.last_members, self.unanswered_writes) =
            load_earlier_runs(self.engine, self.lock)?;
        self.plan_site_from(Some(observed)).await
    }

    async fn plan_site_from(&mut self, mut known: Option<Observed>) -> Result<Planned, Error> {
        let attempt = async |run: &mut Self| {
            let observed = match known.take() {
                Some(observed) => observed,
                None => run.read_site_for_sync().await?,
            };
            run.proven_plan(observed).await
        };
        let planned = self.until_steady(attempt).await?;
        self.save_cache(Some((&planned.plan, &planned.observed)));
        Ok(planned)
    }

    /// A first plan shows what would change. The evidence for that is read, and the plan made again.
    async fn proven_plan(&mut self, mut observed: Observed) -> Result<Planned, Error> {
        if self.options.is_watched {
            observed.note_accounts_for_watchers();
        }
        let draft = plan::plan(self.inputs(&observed));
        if !draft.has_changes() {
            return Ok(Planned { plan: draft, observed });
        }
        self.confirm_cached(&draft, &mut observed.snapshot).await?;
        self.engine.prove(&draft, &mut observed).await;
        drop(draft);
        Ok(Planned { plan: plan::plan(self.inputs(&observed)), observed })
    }

    /// For changes that a person has asked for by name, as with `undo`. No limit holds them.
    pub(super) async fn plan_on_request(
        &mut self,
        requests: impl Fn(&Ledger, &Snapshot) -> Requests,
        make_plan: impl AsyncFn(&Self, &Observed) -> Result<Plan, Error>,
    ) -> Result<Planned, Error> {
        let attempt = async |run: &mut Self| {
            let mut observed = run.read_site(&requests).await?;
            let mut plan = make_plan(run, &observed).await?;
            if plan.has_changes() {
                run.confirm_cached(&plan, &mut observed.snapshot).await?;
                plan = make_plan(run, &observed).await?;
            }
            plan::mark_admins(&observed.snapshot, &mut plan);
            plan.approve_all();
            Ok(Planned { plan, observed })
        };
        let planned = self.until_steady(attempt).await?;
        self.save_cache(Some((&planned.plan, &planned.observed)));
        Ok(planned)
    }

    /// Starts over if links change under the attempt. Links that it has read are kept if it fails.
    async fn until_steady<T>(
        &mut self,
        mut attempt: impl AsyncFnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (engine, mut starts_left) = (self.engine, FRESH_STARTS);
        loop {
            match engine.unless_stopped(attempt(self)).await {
                Err(Error::Foreman(foreman::Error::Changing(what))) if starts_left > 0 => {
                    tracing::info!("starting over, because {what} changed");
                    self.cache.mark_all_as_cached();
                    starts_left -= 1;
                }
                result => return result.inspect_err(|_| self.save_cache(None)),
            }
        }
    }

    pub(super) fn inputs<'b>(&'b self, observed: &'b Observed) -> Inputs<'b> {
        let config = &self.engine.config;
        Inputs {
            snapshot: &observed.snapshot,
            readings: &observed.readings,
            ledger: &self.ledger,
            last_members: &self.last_members,
            unanswered_writes: &self.unanswered_writes,
            config: &config.identity,
            usergroups: &config.usergroups,
            limits: &config.limits,
            accounts: config.accounts,
            mirrors: &config.mirrors,
            only: self.options.only,
            approved: self.options.approved,
            checked: &observed.checked,
            now: Utc::now(),
        }
    }

    /// Writes all of the plan.
    pub(super) async fn apply(
        &mut self,
        lock: &Lock,
        purpose: Purpose<'_>,
        Planned { mut plan, observed }: Planned,
    ) -> Result<Report, Error> {
        let budget = self.engine.config.foreman.timeout / 2;
        let mut writer = self.start_writing(lock, purpose, &observed, &mut plan, budget).await?;
        writer.write_all(&mut plan).await;
        Ok(self.finish(writer, plan, &observed))
    }

    /// Keeps a record of all that must outlive a crash during the writes.
    pub(crate) async fn start_writing<'w>(
        &self,
        lock: &Lock,
        purpose: Purpose<'w>,
        observed: &'w Observed,
        plan: &mut Plan,
        budget: Duration,
    ) -> Result<Writer<'w>, Error>
    where
        'a: 'w,
    {
        let writer = Writer::start(self, lock, purpose, observed, plan, budget)?;
        self.note_additions(plan);
        self.note_admins_as_found(writer.run_id(), plan, &observed.snapshot).await;
        Ok(writer)
    }

    /// Ends a run that has written all of its plan, or a part of it.
    pub(crate) fn finish(
        &mut self,
        writer: Writer<'_>,
        mut plan: Plan,
        observed: &Observed,
    ) -> Report {
        let id = writer.finish(&mut plan, &self.last_members);
        self.note_admins_as_left(&id, &plan, &observed.snapshot);
        self.note_members(&plan, &observed.snapshot);
        if plan.has_changes() {
            self.save_cache(Some((&plan, observed)));
        }
        self.report(Some(id), plan, observed)
    }

    pub(super) fn report(&self, id: Option<String>, plan: Plan, observed: &Observed) -> Report {
        Report::new(id, plan, &observed.snapshot, &observed.readings, self.options.only)
    }

    /// The cache only saves time, so a run goes on without it.
    fn save_cache(&mut self, planned: Option<(&Plan, &Observed)>) {
        if let Some((plan, Observed { snapshot, .. })) = planned {
            self.cache.sizes = Some(sizes::after(snapshot, plan));
        }
        let saved = match self.lock {
            Some(_) => self.engine.state.save(&self.cache),
            None => self.add_to_stored_cache(),
        };
        if let Err(error) = saved {
            tracing::info!("the link cache was not saved: {error}");
        }
    }

    /// A command that only reads may leave its links for later runs, which check them before a
    /// write. It replaces nothing that the limits go by.
    fn add_to_stored_cache(&self) -> Result<(), state::Error> {
        let Engine { config, state, .. } = self.engine;
        let Some(stored) = state.load_unless_damaged::<SiteCache>()? else { return Ok(()) };
        let mut stored = stored.only_if_about(config.foreman.url.as_str());
        if state.is_locked() {
            Ok(())
        } else if stored.recent_sizes().is_some() {
            stored.links = self.cache.links.clone();
            state.save(&stored)
        } else {
            state.save(&self.cache)
        }
    }
}

fn load<T: Stored>(engine: &Engine, lock: Option<&Lock>) -> Result<T, state::Error> {
    lock.map_or_else(|| engine.state.load(), Lock::load)
}

/// What a plan must know of earlier runs. Only the ledger is needed to write safely.
fn load_earlier_runs(
    engine: &Engine,
    lock: Option<&Lock>,
) -> Result<(Ledger, LastMembers, BTreeSet<UsergroupId>), state::Error> {
    let pending: PendingWrites = load(engine, lock).unwrap_or_default();
    let mut ledger = load_ledger(engine, lock)?;
    ledger.holds.forget_configs(Config::is_gone);
    Ok((ledger, load(engine, lock).unwrap_or_default(), pending.into_keys().collect()))
}

fn load_ledger(engine: &Engine, lock: Option<&Lock>) -> Result<Ledger, state::Error> {
    let with_its_changes = || {
        let (changes, mut ledger): (LedgerChanges, _) = (load(engine, lock)?, load(engine, lock)?);
        changes.apply_to(&mut ledger);
        Ok(ledger)
    };
    match with_its_changes() {
        Err(error) if lock.is_none() => {
            tracing::warn!("going on without knowing what earlier runs made or took back: {error}");
            Ok(Ledger::default())
        }
        result => result,
    }
}

fn load_cache(engine: &Engine, lock: Option<&Lock>) -> SiteCache {
    let cache = load(engine, lock).unwrap_or_else(|error| {
        tracing::warn!("going on without the link cache: {error}");
        SiteCache::default()
    });
    cache.only_if_about(engine.config.foreman.url.as_str())
}

fn refuse_unknown_names(
    only: &[String],
    Planned { plan, observed }: &Planned,
) -> Result<(), Error> {
    let is_planned = |name: &String| plan.usergroups.iter().any(|group| group.name == *name);
    let Some(name) = only.iter().find(|name| !is_planned(name)) else { return Ok(()) };
    let names = || observed.snapshot.usergroups.values().map(|group| group.name.as_str());
    Err(Error::Usage(if names().any(|known| known == name) {
        format!(
            "the usergroup `{name}` has no link to an enabled source, or [usergroups] leaves it out"
        )
    } else {
        format!("Foreman has no usergroup called `{name}`{}", suggestion(name, names()))
    }))
}
