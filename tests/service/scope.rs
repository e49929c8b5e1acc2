//! Runs over a part of the site: what they cost, and that they end where a full run would.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use test_support::receivers::Webhook;

use crate::prelude::*;

on_both_foremen!(changes_on_both_sides_end_where_a_full_run_would);

/// `ops-team` has kai and lea. There are 300 other usergroups of ten, all in step.
fn large() -> (Directory, Proxy, Site) {
    let (people, names) = (logins("u", 3000), logins("g", 300));
    let groups: String = names
        .iter()
        .zip(people.chunks(10))
        .map(|(name, members)| OpenLdap.group(name, members))
        .collect();
    let ldif = OpenLdap.people(&people)
        + &OpenLdap.people(&["kai", "lea"])
        + &groups
        + &OpenLdap.group("ops", &["kai", "lea"]);
    // With old stamps, the watcher sees no flood at its start.
    let directory = Directory::start(
        OpenLdap,
        &ldif.replace("\n\n", "\nmodifyTimestamp: 20200101000000Z\n\n"),
        "",
    );
    let proxy = Proxy::ldap(directory.address());
    let site = Site::plain(Foreman::StandIn, proxy.address, &directory.reader())
        .ops(&["kai", "lea"], &["kai", "lea"]);
    for (name, members) in names.iter().zip(people.chunks(10)) {
        let mut data = site.foreman().data();
        let rows = members.iter().map(|login| data.add_user(login, site.source)).collect();
        let usergroup = data.add_usergroup(name, rows);
        data.add_link(usergroup, site.source, name);
    }
    (directory, proxy, site)
}

fn requests_but_polls(site: &Site) -> usize {
    site.foreman().requests().iter().filter(|request| request.path != "audits").count()
}

#[test]
fn a_leaver_or_a_hand_added_user_costs_at_most_ten_requests() {
    let (directory, _proxy, site) = large();
    let daemon = Daemon::watching(&site);
    let runs = daemon.settled();
    site.foreman().requests();

    directory.leave("ops", "lea");
    becomes(&site, &["kai"]);
    assert_eq!((daemon.settled(), requests_but_polls(&site)), (runs + 1, 7));
    site.set_members("ops-team", &["kai", "u00007"]);
    becomes(&site, &["kai"]);
    assert_eq!((daemon.settled(), requests_but_polls(&site)), (runs + 2, 7));
    assert_eq!(daemon.count("scope=\"part\""), 2);
}

#[test]
fn explain_and_one_usergroup_read_no_other_usergroup() {
    let (_directory, proxy, site) = large();
    site.run("sync").exits(0);
    site.foreman().requests();
    take(&proxy.counts.searches);

    site.run("plan --usergroup ops-team").exits(0).says("1 usergroup in step");
    assert!(
        requests_but_polls(&site) <= 8
            && take(&proxy.counts.entries) > 0
            && take(&proxy.counts.searches) <= 3
    );
    site.run("explain kai").exits(0).says("a member; in ops");
    assert!(take(&proxy.counts.searches) <= 12, "it looks up the members of other groups");
    let requests = site.foreman().requests();
    assert!(
        requests.len() <= 12
            && !requests.iter().any(|request| request.body.to_string().contains("usergroups(")),
        "{requests:#?}"
    );
}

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
fn explain_looks_up_other_people_only_for_a_hold_that_they_may_share() {
    let people = logins("u", 100);
    let directory = start(OpenLdap, &people, &[("ops", &strs(&people))]);
    let site = Site::new(&directory).ops(&strs(&people[..3]), &strs(&people[..1]));
    site.set("limits", "new_members", 1);
    let hold = site.run("plan").after("--approve ");
    site.foreman().requests();

    site.run("explain u00000").exits(0).says("a member; in ops");
    let lists = site.foreman().requests().into_iter().filter(|request| request.path == "graphql");
    assert_eq!(lists.count(), 1);
    site.run("explain u00001").says(&format!("add them, but that is held as {hold}"));
}

#[test]
fn a_leaver_waits_for_one_step_of_a_long_write_which_still_ends() {
    let people = logins("u", 400);
    let directory = start(
        OpenLdap,
        &[&people[..], &["kai".into(), "lea".into()]].concat(),
        &[("big", &strs(&people)), ("ops", &["kai", "lea"])],
    );
    let site = Site::new(&directory).ops(&["kai", "lea"], &["kai", "lea"]);
    site.accounts(&people);
    let (big, small) =
        (site.usergroup("big-team", &["big"], &people), id(&site.admin.usergroup("ops-team")));
    let daemon = Daemon::watching(&site);
    daemon.settled();

    let (gate, mut written) = (site.foreman().hold_writes(), Vec::new());
    let mut wait_for_write = |count: usize| {
        eventually("it writes", || {
            written.extend(
                site.foreman()
                    .requests()
                    .into_iter()
                    .filter(|request| request.is_write())
                    .map(|request| request.path),
            );
            written.len() >= count
        });
        written.clone()
    };
    directory.modify(
        &group_dn("big"),
        "delete",
        "member",
        &Vec::from_iter(people[..4].iter().map(|login| OpenLdap.person_dn(login)))
            .join("\nmember: "),
    );
    wait_for_write(1);
    directory.leave("ops", "lea");
    // One of those who were to go comes back meanwhile, and the older plan must not remove them.
    directory.join("big", &people[3]);
    daemon.let_pass("source_polls_total", 3);
    drop(gate);

    assert_eq!(wait_for_write(4), [big, small, big, big].map(|id| format!("usergroups/{id}")));
    daemon.settled();
    assert_eq!((site.members("big-team"), site.writes()), (people[3..].to_vec(), 0));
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
