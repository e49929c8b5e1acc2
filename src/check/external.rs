//! The External source: the table that it needs, and whether its forms cover the domain's names.

use std::collections::BTreeSet;

use super::forms::{Names, form_lines, form_of, layer_line};
use super::{Checkup, EXAMPLES, Verdict};
use crate::config::{Config, setting, source_header};
use crate::directory::{self, Directory, DomainNames};
use crate::foreman::{self, Client};
use crate::model::{Forms, LdapSource, Link, ServerType, SignOn};
use crate::sync::{Engine, Observed};
use crate::text::short_list;

const SHARED_ENDINGS: &str = "Other domains of the forest may use the same endings: leave out a form that their people have too, or they look like leavers";
const LAYER_IS_UNCLEAR: &str = "the links do not show whether SSSD or Keycloak names them, so members of distribution groups count, which SSSD leaves out";

/// A table for an External source that has none, as far as it can be worked out.
pub(crate) struct ProposedTable {
    pub lines: Vec<String>,
    /// The forms of those logins that the table leaves alone.
    pub other_forms: BTreeSet<String>,
}

impl Names {
    /// `None` if the source has no link, and so there is nothing to sync.
    pub(crate) async fn read(
        foreman: &Client,
        source: &LdapSource,
    ) -> Result<Option<Self>, foreman::Error> {
        let links = foreman.source_links(source).await?;
        if links.is_empty() {
            return Ok(None);
        }
        let logins = foreman.logins_of(source).await?;
        Ok(Some(Self {
            logins: logins.into_iter().map(String::from).collect(),
            links: links.into_iter().map(|link| link.name).collect(),
        }))
    }
}

impl ProposedTable {
    /// One of `directories`, which can be read already, may be the one behind these logins too.
    pub(crate) async fn new(source: &str, names: &Names, directories: &[Directory]) -> Self {
        let mut domain = names.guess_domain();
        for directory in directories {
            if let Ok(known) = directory::domain_names(directory, &names.login_endings()).await
                && matches!(known.server, Some(ServerType::ActiveDirectory | ServerType::FreeIpa))
                && (domain.dns.is_none() || known.dns == domain.dns)
            {
                domain = known;
                break;
            }
        }
        let sign_on = names.propose(&SignOn::default(), &domain);
        let mut lines = vec![
            source_header(source),
            match domain.server {
                Some(ServerType::FreeIpa) => setting("server_type", "free_ipa"),
                Some(_) => setting("server_type", "active_directory"),
                None => setting("server_type", "active_directory") + " # for IdM: 'free_ipa'",
            },
            setting("domain", domain.dns.as_deref().unwrap_or("example.com")),
            setting("auth", "kerberos"),
            setting("keytab", "/etc/foreman-ldap-sync/sync.keytab"),
            layer_line(sign_on.layer),
        ];
        lines.extend(form_lines(&sign_on));
        lines.push(setting("drop_disabled", true));
        Self { lines, other_forms: names.other_forms(&sign_on.logins) }
    }
}

/// Offers a table for each External source that has links and no table.
pub(super) async fn check_missing_tables(
    Engine { foreman, .. }: &Engine,
    observed: &Observed,
    checkup: &mut Checkup,
) {
    let answered =
        observed.asked.iter().filter(|asked| observed.readings.source(asked.source).is_ok());
    let directories: Vec<Directory> = answered.map(|asked| asked.directory.clone()).collect();
    for source in foreman.external_sources().await.unwrap_or_default() {
        if observed.source(source.id).is_none()
            && let Ok(Some(names)) = Names::read(foreman, &source).await
        {
            let table = ProposedTable::new(&source.name, &names, &directories).await;
            let warning = format!(
                "the members of {} change only at login, so a leaver keeps their access; add a table like this to the config",
                short_list(&names.links, EXAMPLES)
            );
            checkup.add_list(Verdict::Warn, "links of the External source", warning, table.lines);
        }
    }
}

/// Prints the lines to paste, if the domain has a form of name that the config lacks.
pub(super) async fn check_forms(
    config: &Config,
    source: &LdapSource,
    directory: &Directory,
    Observed { snapshot, .. }: &Observed,
    checkup: &mut Checkup,
) {
    let name = format!("source {}, forms of names", source.name);
    let managed = snapshot.accounts.values().map(|account| (account.source, &account.login));
    let others = snapshot.left_alone.values().map(|account| (account.source, &account.login));
    let logins = managed.chain(others).filter(|(own, _)| *own == source.id).map(|(_, login)| login);
    let logins = logins.filter(|login| !snapshot.policy(source.id).ignores(login));
    let links = snapshot.links.values().filter(|link| link.source_id == source.id);
    let names = Names {
        logins: logins.map(ToString::to_string).collect(),
        links: links.map(|link| link.group.clone()).collect(),
    };
    match directory::domain_names(directory, &names.login_endings()).await {
        Ok(domain) => {
            let current = config.source(&source.name).sign_on;
            let (verdict, detail, lines) = judge_forms(&source.name, &names, &current, &domain);
            checkup.add_list(verdict, name, detail, lines);
        }
        Err(error) => checkup.add(Verdict::Warn, name, format!("they were not tested: {error}")),
    }
}

fn judge_forms(
    source: &str,
    names: &Names,
    current: &SignOn,
    domain: &DomainNames,
) -> (Verdict, String, Vec<String>) {
    let proposed = names.propose(current, domain);
    let gained = |names: &[String], old: &Forms, new: &Forms| -> Vec<String> {
        names.iter().filter(|name| !old.fit(name) && new.fit(name)).cloned().collect()
    };
    let mut missed = gained(&names.logins, &current.logins, &proposed.logins);
    missed.extend(gained(&names.links, &current.links, &proposed.links));
    let unused = proposed.logins.iter().filter_map(|form| form.fill("NAME"));
    let unused: Vec<String> = unused.filter(|login| !current.logins.fit(login)).collect();
    // Only in Active Directory can the two layers mean different groups.
    let needs_layer = current.layer.is_none()
        && domain.server == Some(ServerType::ActiveDirectory)
        && names.has_plain_links();

    let (verdict, fault) = if !missed.is_empty() {
        let missed = short_list(missed, EXAMPLES);
        (Verdict::Warn, format!("the config leaves out {missed}, so a leaver keeps that access"))
    } else if needs_layer {
        (Verdict::Warn, LAYER_IS_UNCLEAR.into())
    } else if !unused.is_empty() {
        let unused = short_list(unused, EXAMPLES);
        (Verdict::Ok, format!("people can also log in as {unused}, though nobody has yet"))
    } else {
        return (Verdict::Ok, String::new(), Vec::new());
    };
    let mut detail = format!("{fault}. Put these lines under {}", source_header(source));
    if domain.has_neighbours && !domain.principal_endings.is_empty() {
        detail += &format!(". {SHARED_ENDINGS}");
    }
    let mut lines = form_lines(&proposed);
    lines.extend(needs_layer.then(|| layer_line(proposed.layer)));
    (verdict, detail, lines)
}

/// Shows what the links were taken for. Each that failed has a line of its own, with the cause.
pub(super) fn check_links(source: &LdapSource, observed: &Observed, checkup: &mut Checkup) {
    let Observed { snapshot, readings, .. } = observed;
    let links = snapshot.links.values().filter(|link| link.source_id == source.id);
    let (ours, others): (Vec<&Link>, Vec<&Link>) = links.partition(|link| snapshot.is_ours(link));
    let groups = readings.source(source.id).map(|reading| &reading.groups);
    // A link of a usergroup that the config leaves out was not read.
    let tried =
        ours.iter().filter_map(|link| Some((link, groups.as_ref().ok()?.get(&link.group)?)));
    let (mut found, mut lines) = (Vec::new(), Vec::new());
    for (link, group) in tried {
        match group {
            Ok(group) => found.push(format!("{} is {}", link.group, group.dn)),
            Err(_) => lines.push(format!("{} is not found; see below", link.group)),
        }
    }
    let tried = found.len() + lines.len();
    let is_wrong = !lines.is_empty() || tried == 0 && !others.is_empty();
    let mut detail = format!("{} of {tried} found, {} left alone", found.len(), others.len());
    if !is_wrong && tried > 0 {
        detail += &format!(" ({})", short_list(found, EXAMPLES));
    }
    lines.extend(others.iter().map(|link| {
        format!("{} is left alone: link_forms has no '{}'", link.group, form_of(&link.group))
    }));
    let verdict = if is_wrong { Verdict::Warn } else { Verdict::Ok };
    checkup.add_list(verdict, format!("source {}, links", source.name), detail, lines);
}
