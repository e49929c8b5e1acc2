//! Can each source be read, and does Foreman's sync at login undo our changes?

use futures_util::future::join_all;

use super::people::{People, PlannedMembers};
use super::{Checkup, Obstacle, Verdict, external, obstacles};
use crate::config::{Config, source_header};
use crate::directory::{self, Directory};
use crate::foreman::LdapSource;
use crate::model::Readings;
use crate::sync::{Engine, Observed};
use crate::text::count;

pub(crate) const LOGIN_PASSES_HOLDS: &str = "with \"Usergroup sync\" on, Foreman adds people to their usergroups when they log in, \
    so a login passes any hold by new_admins or new_members; for those limits to protect, turn it off on the source in Foreman";

pub(super) async fn check(engine: &Engine, checkup: &mut Checkup) {
    let planned = engine.plan(&[]).await;
    let Some((report, observed)) = checkup.test("reading sources, users and usergroups", planned)
    else {
        return;
    };
    if observed.sources.is_empty() {
        checkup.add(Verdict::Fail, "sources", "this account sees no LDAP source; assign it to the source's organizations and locations. If people log in by single sign-on, add [sources.External] to the config");
    }
    let memberships = PlannedMembers::new(&observed.snapshot, &report);
    let sources =
        observed.sources.iter().map(|source| check_source(engine, source, &observed, &memberships));
    checkup.0.extend(join_all(sources).await.into_iter().flat_map(|part| part.0));

    external::check_missing_tables(engine, &observed, checkup).await;
    super::links::check(engine, &report, &observed, checkup).await;
    for mirror in &engine.config.mirrors {
        let missing = mirror.roles.iter().find(|role| !observed.snapshot.roles.contains_key(*role));
        let roles = missing.map_or(Ok(()), |role| {
            Err(format!("Foreman has no role called `{role}`; correct its name"))
        });
        checkup.test(format!("roles of the mirror {}", mirror.filter), roles);
    }
    report.plan.errors.iter().for_each(|error| checkup.add(Verdict::Fail, "plan", &error.text));
    for name in &engine.config.usergroups.exclude {
        let exists = observed.snapshot.usergroups.values().any(|usergroup| usergroup.name == *name);
        checkup.advise(
            format!("exclude {name}"),
            (!exists).then(|| "no usergroup has exactly this name".into()),
        );
    }
}

async fn check_source(
    engine: &Engine,
    source: &LdapSource,
    observed: &Observed,
    memberships: &PlannedMembers<'_>,
) -> Checkup {
    let mut checkup = Checkup::default();
    let name = format!("source {}", source.name);
    let config = engine.config.source(&source.name);
    if !config.enabled {
        checkup.add(Verdict::Ok, name, "left alone (enabled = false)");
        return checkup;
    }
    let directory = match engine.directories.of(source, config) {
        Ok(directory) => directory,
        Err(error) if observed.readings.0.contains_key(&source.id) => {
            checkup.add(Verdict::Fail, name, error);
            return checkup;
        }
        Err(error) => {
            checkup.add(
                Verdict::Warn,
                name,
                format!(
                    "it has no links yet, but {error}. Or set enabled = false under {}",
                    source_header(&source.name)
                ),
            );
            return checkup;
        }
    };
    let mut some_server_works = false;
    for tests in directory::probe(&directory).await {
        some_server_works |= tests.iter().all(|(_, result)| result.is_ok());
        for (what, result) in tests {
            checkup.test(format!("{name}, {what}"), result);
        }
    }
    // What follows would only repeat the cause, or blame something else for it.
    if !some_server_works {
        return checkup;
    }
    if let Some(Err(error)) = observed.readings.0.get(&source.id) {
        checkup.add(Verdict::Fail, format!("{name}, reading its groups"), error);
        return checkup;
    }
    check_obstacles(&engine.config, &directory, &mut checkup).await;
    if source.is_external {
        external::check_forms(&engine.config, source, &directory, observed, &mut checkup).await;
        external::check_links(source, observed, &mut checkup);
    } else {
        checkup.advise(
            format!("{name}, Foreman's sync at login"),
            login_fight(source, &directory, &observed.readings),
        );
    }
    let people = People { source, snapshot: &observed.snapshot, memberships };
    people.check(&engine.config, &directory, &mut checkup).await;
    if let Some(warning) = login_passes_holds(&engine.config, source) {
        checkup.add(Verdict::Warn, format!("{name}, limits on additions"), warning);
    }
    checkup
}

async fn check_obstacles(config: &Config, directory: &Directory, checkup: &mut Checkup) {
    let name = format!("source {}, what the bind account sees", directory.settings.name);
    let obstacles = match directory::survey(directory).await {
        Ok(survey) => obstacles(&survey, &config.source(&directory.settings.name), config.accounts),
        Err(error) => {
            return checkup.add(Verdict::Warn, name, format!("it was not tested: {error}"));
        }
    };
    if obstacles.is_empty() {
        checkup.add(Verdict::Ok, &name, "");
    }
    for Obstacle { is_certain, text } in obstacles {
        checkup.add(if is_certain { Verdict::Fail } else { Verdict::Warn }, &name, text);
    }
}

fn login_passes_holds(config: &Config, source: &LdapSource) -> Option<&'static str> {
    config.limits.new_admins.or(config.limits.new_members)?;
    if source.is_external {
        config.source(&source.name).additions.then_some(
            "Foreman adds its people to their usergroups when they log in, so a login passes any hold by new_admins or new_members. \
             That cannot be turned off; have [notify] tell you of each new administrator",
        )
    } else {
        (source.usergroup_sync == Some(true)).then_some(LOGIN_PASSES_HOLDS)
    }
}

fn login_fight(source: &LdapSource, directory: &Directory, readings: &Readings) -> Option<String> {
    let reading =
        readings.source(source.id).ok().filter(|_| source.usergroup_sync == Some(true))?;
    let members = reading.groups.values().flatten().flat_map(|group| &group.people);
    let mut unseen = members.filter(|member| !directory.settings.foreman_sees(&member.via));
    let example = unseen.next()?;
    Some(format!(
        "it does not see nesting or primary groups here, and will drop {}, such as {} in {}; turn off \"Usergroup sync\" on the source",
        count(unseen.count() + 1, "membership"),
        example.person.login,
        example.via
    ))
}
