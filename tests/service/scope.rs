//! Runs over a part of the site end where a full run would.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use test_support::receivers::Webhook;

use crate::prelude::*;

on_both_foremen!(changes_on_both_sides_end_where_a_full_run_would);

#[test]
fn explain_finds_each_way_into_a_group_that_no_run_has_seen() {
    let (ben, alias) = (OpenLdap.person_dn("ben"), format!("uid=benny,{PEOPLE}"));
    let directory = start(OpenLdap, &["ana", "ben"], &[("ops", &["ana"]), ("night", &["ben"])]);
    let site = Site::new(&directory).ops(&["ana", "ben"], &["ana"]);
    site.run("sync").exits(0);
    let is_found_by = |member: &str| {
        directory.modify(&group_dn("ops"), "add", "member", member);
        site.run("explain BEN").exits(0).says("the next sync will add them");
        directory.modify(&group_dn("ops"), "delete", "member", member);
    };
    is_found_by(&ben.to_uppercase());
    is_found_by(&group_dn("night"));
    directory.apply(&format!(
        "dn: {alias}\nchangetype: add\nobjectClass: alias\nobjectClass: uidObject\nuid: benny\naliasedObjectName: {ben}\n\n"
    ));
    is_found_by(&alias);
    site.run("explain ben").exits(0).says("in no linked group");
}

#[test]
fn a_run_over_one_usergroup_clears_no_hold_and_no_failure_elsewhere() {
    let everyone = ["a", "b", "c", "kai", "lea"];
    let directory = start(OpenLdap, &everyone, &[("ops", &["kai", "lea"]), ("held", &[])]);
    let (site, webhook) = (Site::new(&directory).ops(&everyone, &["kai", "lea"]), Webhook::start());
    site.usergroup("held-team", &["held"], &everyone[..3]);
    site.usergroup("broken", &["missing"], NOBODY);
    site.set("notify", "webhook_url", webhook.url());
    let daemon = Daemon::watching(&site);
    daemon.settled();
    assert_eq!(webhook.events(), ["held", "failed"]);

    directory.leave("ops", "lea");
    becomes(&site, &["kai"]);
    daemon.settled();
    site.run("sync --usergroup ops-team").exits(0);
    assert_eq!(
        ["holds", "held_removals", "last_run_success", "source_up"].map(|name| daemon.metric(name)),
        [1, 3, 0, 0]
    );
    assert_eq!(
        (daemon.health(), daemon.count("scope=\"part\""), webhook.events().len()),
        (503, 1, 0)
    );
    site.run("status").exits(1).says("would lose 3 of 3").says("broken: cannot read");

    directory.apply(&OpenLdap.group("missing", NOBODY));
    eventually("the failure ends", || daemon.health() == 200);
    eventually("that is told", || webhook.events() == ["recovered"]);
}

#[test]
fn the_limit_for_the_site_counts_the_removals_of_many_small_runs() {
    let names = logins("g", 6);
    let groups: Vec<(&str, &[&str])> =
        names.iter().map(|name| (name.as_str(), &["a", "b", "c", "d"][..])).collect();
    let directory = start(OpenLdap, &["a", "b", "c", "d"], &groups);
    let site = Site::new(&directory);
    site.accounts(&["a", "b", "c", "d"]);
    names.iter().for_each(|name| _ = site.usergroup(name, &[name], &["a", "b", "c", "d"]));
    let daemon = Daemon::watching(&site);
    for name in &names {
        directory.modify(
            &group_dn(name),
            "delete",
            "member",
            &format!("{}\nmember: {}", OpenLdap.person_dn("a"), OpenLdap.person_dn("b")),
        );
        daemon.settled();
    }
    assert_eq!(["removals_total", "held_removals"].map(|name| daemon.metric(name)), [8, 4]);
    site.run("status").exits(4).says("would remove 12 of 24 LDAP memberships");
}

#[test]
fn a_usergroup_that_comes_under_an_admin_usergroup_is_known_to_the_next_small_run() {
    let ((directory, site), webhook) = (drifted(Foreman::StandIn), Webhook::start());
    let parents =
        ["a", "b", "c"].map(|name| site.admin.create("usergroup", json!({ "name": name })));
    parents
        .iter()
        .for_each(|parent| site.admin.update("usergroup", *parent, json!({ "admin": true })));
    site.set("notify", "webhook_url", webhook.url());
    let daemon = Daemon::watching(&site);
    site.admin.update(
        "usergroup",
        parents[2],
        json!({ "usergroup_ids": [id(&site.admin.usergroup("ops-team"))] }),
    );
    daemon.settled();
    directory.leave("ops", "lea");
    eventually("the loss of admin rights is told", || webhook.events() == ["admin"]);
}

#[test]
fn without_a_window_a_removal_is_judged_by_a_full_run() {
    let (directory, site) = drifted(Foreman::StandIn);
    site.set("limits", "window", "'off'");
    let daemon = Daemon::watching(&site);
    directory.leave("ops", "lea");
    becomes(&site, &["kai"]);
    daemon.settled();
    assert_eq!(daemon.count("scope=\"full\""), 2);
}

fn changes_on_both_sides_end_where_a_full_run_would(foreman: Foreman) {
    for seed in 0..if foreman == Foreman::Real { 1 } else { 3 } {
        let (mut random, people) = (StdRng::seed_from_u64(seed), logins("u", 8));
        let groups: [(&str, &[&str]); 4] = [
            ("sub", &["u00000"]),
            ("g0", &["u00001", "@sub"]),
            ("g1", &["u00002", "@sub"]),
            ("g2", &["u00001", "u00007"]),
        ];
        let directory = start(OpenLdap, &people, &groups);
        let site = Site::with(foreman, &directory);
        site.accounts(&people[..6]);
        let teams = ["g0", "g1", "g2"].map(|name| (name, site.usergroup(name, &[name], NOBODY)));
        site.grant(&["edit_users"]);
        site.set("accounts", "disable", true);
        site.set("sources.corp", "drop_disabled", true);
        for key in ["usergroup_percent", "run_percent"] {
            site.set("limits", key, 100);
        }
        let daemon = Daemon::watching(&site);
        let (mut accounts, mut disabled) = (6, Vec::new());

        for round in 0..8 {
            // One change at a time, the runs must make exactly the writes that a full plan shows.
            let is_single = round % 2 == 0;
            if is_single {
                daemon.signal(rustix::process::Signal::STOP);
            }
            for _ in 0..if is_single { 1 } else { 4 } {
                let (person, group) = (
                    people.choose(&mut random).unwrap().as_str(),
                    groups.choose(&mut random).unwrap().0,
                );
                match random.random_range(0..6) {
                    0 => {
                        let was_disabled =
                            disabled.extract_if(.., |login| *login == person).count() > 0;
                        directory.set_disabled(person, !was_disabled);
                        disabled.extend((!was_disabled).then_some(person));
                    }
                    1 if accounts < people.len() => {
                        site.admin.create(
                            "user",
                            json!({ "login": people[accounts], "auth_source_id": site.source }),
                        );
                        accounts += 1;
                    }
                    2 => site.set_members(
                        teams.choose(&mut random).unwrap().0,
                        &Vec::from_iter(
                            people[..accounts].iter().filter(|_| random.random_bool(0.4)),
                        ),
                    ),
                    _ => {
                        let listed = people
                            .iter()
                            .filter(|_| random.random_bool(0.4))
                            .map(|login| format!("\nmember: {}", OpenLdap.person_dn(login)));
                        let nested = if group == "sub" {
                            String::new()
                        } else {
                            format!("\nmember: {}", group_dn("sub"))
                        };
                        directory.modify(
                            &group_dn(group),
                            "replace",
                            "member",
                            &(nested + &listed.collect::<String>()),
                        );
                    }
                }
            }
            let written =
                || site.run("history --format json").json()["changes"].as_array().unwrap().len();
            let expected = is_single.then(|| {
                let summary = site.run("plan --format json").json()["summary"].clone();
                written()
                    + ["add", "remove", "disable_accounts", "enable_accounts"]
                        .iter()
                        .map(|key| summary[key].as_u64().unwrap() as usize)
                        .sum::<usize>()
            });
            daemon.signal(rustix::process::Signal::CONT);
            daemon.settled();
            site.run("plan --check").exits(0);
            assert!(
                expected.is_none_or(|expected| expected == written()),
                "seed {seed}, round {round}"
            );
        }
        assert_eq!(daemon.count("scope=\"full\""), 1, "seed {seed}");
    }
}
