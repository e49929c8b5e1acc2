//! Can each source be read, does each link resolve, and will Foreman work against us?

use futures_util::future::join_all;

use super::{Checkup, Verdict};
use crate::directory::{self, Settings};
use crate::foreman::LdapSource;
use crate::model::Readings;
use crate::sync::{Engine, Job, Survey};
use crate::text::{count, source_header};

pub(super) async fn check(engine: &Engine, checkup: &mut Checkup) {
    let planned = engine.run(&Job::Plan { only: Vec::new() }).await;
    let Some((report, survey)) = checkup.test("reading sources, users and usergroups", planned)
    else {
        return;
    };
    if survey.sources.is_empty() {
        checkup.add(Verdict::Fail, "sources", "this account sees no LDAP source; assign it to the source's organizations and locations");
    }
    let sources = survey.sources.iter().map(|source| check_source(engine, source, &survey));
    checkup.0.extend(join_all(sources).await.into_iter().flat_map(|part| part.0));

    for usergroup in &report.plan.usergroups {
        // Where a whole source failed, its own line has said why.
        for link in
            usergroup.links.iter().filter(|link| survey.readings.source(link.source_id).is_ok())
        {
            let name = format!("link of {} to {link}", usergroup.name);
            match survey.readings.members(link) {
                Err(unread) => checkup.add(Verdict::Fail, name, unread),
                Ok(group) if group.none_resolves() => checkup.add(
                    Verdict::Warn,
                    name,
                    "it lists members, but none resolves; check the source's base DN and filter",
                ),
                Ok(group) => checkup.add(
                    Verdict::Ok,
                    name,
                    format!("{}, {}", group.dn, count(group.people.len(), "member")),
                ),
            }
        }
    }
    for mirror in &engine.config.mirrors {
        let missing = mirror.roles.iter().find(|role| !survey.snapshot.roles.contains_key(*role));
        let roles = missing.map_or(Ok(()), |role| {
            Err(format!("Foreman has no role called `{role}`; correct its name"))
        });
        checkup.test(format!("roles of the mirror {}", mirror.filter), roles);
    }
    report.plan.errors.iter().for_each(|error| checkup.add(Verdict::Fail, "plan", error));
    for name in &engine.config.usergroups.exclude {
        let exists = survey.snapshot.usergroups.values().any(|usergroup| usergroup.name == *name);
        checkup.advise(
            format!("exclude {name}"),
            (!exists).then(|| "no usergroup has exactly this name".into()),
        );
    }
}

async fn check_source(engine: &Engine, source: &LdapSource, survey: &Survey) -> Checkup {
    let mut checkup = Checkup::default();
    let name = format!("source {}", source.name);
    let config = engine.config.source(&source.name);
    if !config.enabled {
        checkup.add(Verdict::Ok, name, "left alone (enabled = false)");
        return checkup;
    }
    let settings = match Settings::new(source, config) {
        Ok(settings) => settings,
        Err(unread) if survey.readings.0.contains_key(&source.id) => {
            checkup.add(Verdict::Fail, name, unread);
            return checkup;
        }
        Err(unread) => {
            checkup.add(
                Verdict::Warn,
                name,
                format!(
                    "it has no links yet, but {unread}. Or set enabled = false under {}",
                    source_header(&source.name)
                ),
            );
            return checkup;
        }
    };
    for (what, result) in directory::probe(&settings).await {
        checkup.test(format!("{name}, {what}"), result);
    }
    if let (Some(Err(unread)), false) = (survey.readings.0.get(&source.id), checkup.has_failures())
    {
        checkup.add(Verdict::Fail, format!("{name}, reading its groups"), unread);
    }
    checkup.advise(
        format!("{name}, Foreman's sync at login"),
        login_fight(source, &settings, &survey.readings),
    );
    checkup
}

fn login_fight(source: &LdapSource, settings: &Settings, readings: &Readings) -> Option<String> {
    let reading =
        readings.source(source.id).ok().filter(|_| source.usergroup_sync == Some(true))?;
    let members = reading.groups.values().flatten().flat_map(|group| &group.people);
    let mut unseen = members.filter(|member| !settings.foreman_sees(&member.via));
    let example = unseen.next()?;
    Some(format!(
        "it does not see nesting or primary groups here, and will drop {}, such as {} in {}; turn off \"Usergroup sync\" on the source",
        count(unseen.count() + 1, "membership"),
        example.person.login,
        example.via
    ))
}
