//! All the reading of a run: the whole site or a part of it, and then the proof for its changes.

mod directories;
mod part;
mod proof;

use std::collections::BTreeSet;

pub(crate) use self::directories::Asked;
use self::directories::Requests;
use super::{Engine, Job};
use crate::config::Config;
use crate::error::Error;
use crate::foreman::{KnownUsergroups, LdapSource, SiteCache};
use crate::model::{Readings, Snapshot, SourceId, UserId};
use crate::plan::Ledger;

/// What Foreman and the directories said.
pub(crate) struct Observed {
    pub sources: Vec<LdapSource>,
    pub snapshot: Snapshot,
    pub readings: Readings,
    pub asked: Vec<Asked>,
    /// The accounts whose status was asked for, so that they can be disabled or enabled.
    pub checked: BTreeSet<UserId>,
}

impl Observed {
    pub(crate) fn source(&self, id: SourceId) -> Option<&LdapSource> {
        self.sources.iter().find(|source| source.id == id)
    }
}

fn known_usergroups<'a>(job: &'a Job, ledger: &Ledger) -> KnownUsergroups<'a> {
    KnownUsergroups { named: job.only(), mirrored: ledger.made() }
}

fn check_sources(config: &Config, sources: &[LdapSource]) -> Result<(), Error> {
    config.check_source_names(sources.iter().map(|source| source.name.as_str()))?;
    for LdapSource { name, is_external, .. } in sources {
        let table = config.source(name);
        let fault = if !table.enabled {
            continue;
        } else if !is_external && table.has_external_keys() {
            "is an LDAP source, and suffix, login_forms, link_forms, logins_by and additions are for the External source only"
        } else if *is_external && (table.overrides.server_type.is_none() || table.servers.is_none())
        {
            "is an External source, so its table needs server_type, and urls or domain"
        } else if *is_external && config.mirrors.iter().any(|mirror| mirror.source == *name) {
            "is an External source, and a mirror needs an LDAP source; make its usergroups in Foreman"
        } else {
            continue;
        };
        return Err(Error::Usage(format!("`{name}` {fault}")));
    }
    Ok(())
}

impl Engine {
    /// Reads Foreman and the directories side by side.
    pub(super) async fn read_site(
        &self,
        job: &Job,
        ledger: &Ledger,
        cache: &mut SiteCache,
    ) -> Result<Observed, Error> {
        let Self { config, foreman, .. } = self;
        let (me, known_usergroups) = (self.log_in().await?, known_usergroups(job, ledger));
        let checks_accounts = config.accounts.disable
            && job.only().is_empty()
            && !matches!(job, Job::Undo(_) | Job::Prune { .. });
        let ask = async |sources: &[LdapSource], snapshot: &Snapshot| {
            check_sources(config, sources)?;
            let mut requests = Requests::for_job(config, job, ledger, snapshot);
            if checks_accounts {
                requests.add_statuses(snapshot.accounts.values());
            }
            Ok::<_, Error>(self.ask(job, sources, snapshot, requests).await)
        };

        let (sources, snapshot, answers) = if checks_accounts {
            // The directories are asked about every account, so Foreman must answer first.
            let (sources, snapshot, ()) =
                foreman.snapshot(config, &me, &known_usergroups, cache, async |_, _| ()).await?;
            let answers = ask(&sources, &snapshot).await;
            (sources, snapshot, answers)
        } else {
            foreman.snapshot(config, &me, &known_usergroups, cache, ask).await?
        };
        let answers = answers?;
        let checked = if checks_accounts {
            snapshot.accounts.keys().copied().collect()
        } else {
            BTreeSet::new()
        };
        Ok(Observed {
            sources,
            snapshot,
            readings: answers.readings,
            asked: answers.asked,
            checked,
        })
    }
}
