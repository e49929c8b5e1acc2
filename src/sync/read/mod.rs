//! All the reading of a run: the whole site or a part of it, and then the proof for its changes.

mod confirm;
mod directories;
mod newer;
mod part;
mod proof;

use std::collections::BTreeSet;

use self::directories::Answers;
pub(crate) use self::directories::Asked;
pub(super) use self::directories::Requests;
use super::{Options, Run};
use crate::config::Config;
use crate::error::Error;
use crate::foreman::{KnownUsergroups, LdapSource};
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

    /// Tells the watchers who has an account, and who has admin rights.
    pub(super) fn note_accounts_for_watchers(&mut self) {
        let snapshot = &self.snapshot;
        let admins: BTreeSet<UserId> = snapshot.administrators.iter().map(|it| it.id).collect();
        let admin_usergroups = snapshot.managed().filter(|it| snapshot.grants_admin(it.id));
        let admin_links = Vec::from_iter(admin_usergroups.flat_map(|it| snapshot.links_of(it)));
        for Asked { source, watched, .. } in &mut self.asked {
            let Some(watched) = watched else { continue };
            let accounts = snapshot.accounts.values().filter(|account| account.source == *source);
            let links = admin_links.iter().filter(|link| link.source_id == *source);
            watched.note_accounts(
                accounts.map(|account| (&account.login, admins.contains(&account.id))),
                links.map(|link| link.group.as_str()),
            );
        }
    }
}

fn known_usergroups<'a>(options: &Options<'a>, ledger: &Ledger) -> KnownUsergroups<'a> {
    KnownUsergroups { named: options.only, mirrored: ledger.made() }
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

impl Run<'_> {
    pub(super) async fn read_site_for_sync(&mut self) -> Result<Observed, Error> {
        let (engine, options) = (self.engine, self.options);
        if !engine.config.accounts.disable || !options.only.is_empty() {
            let requests = |_: &Ledger, snapshot: &Snapshot| {
                Requests::for_sync(&engine.config, &options, snapshot)
            };
            return self.read_site(requests).await;
        }
        // The directories are asked about every account, so Foreman must answer first.
        let Observed { sources, mut snapshot, .. } =
            self.read_site(|_, _| Requests::default()).await?;
        if options.is_watched {
            // Some have admin rights through no linked group. The watchers must know them too.
            snapshot.administrators = self.foreman.administrators().await?;
        }
        let mut requests = Requests::for_sync(&engine.config, &options, &snapshot);
        requests.add_statuses(snapshot.accounts.values());
        let answers = engine.ask(&options, &sources, requests).await;
        let checked = snapshot.accounts.keys().copied().collect();
        Ok(Observed {
            sources,
            snapshot,
            readings: answers.readings,
            asked: answers.asked,
            checked,
        })
    }

    /// Reads Foreman, and beside it the directories. `requests` gets a snapshot with no members yet.
    pub(super) async fn read_site(
        &mut self,
        requests: impl Fn(&Ledger, &Snapshot) -> Requests,
    ) -> Result<Observed, Error> {
        let Self { engine, foreman, me, options, ledger, cache, .. } = self;
        let ask = async |sources: &[LdapSource], snapshot: &Snapshot| {
            check_sources(&engine.config, sources)?;
            Ok::<_, Error>(engine.ask(options, sources, requests(ledger, snapshot)).await)
        };
        let known = known_usergroups(options, ledger);
        let (sources, snapshot, answers) =
            foreman.snapshot(&engine.config, me, &known, cache, ask).await?;
        let Answers { readings, asked } = answers?;
        Ok(Observed { sources, snapshot, readings, asked, checked: BTreeSet::new() })
    }
}
