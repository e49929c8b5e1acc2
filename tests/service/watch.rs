//! `watch`: a run as soon as something relevant changes, and none otherwise.

use std::time::Duration;

use crate::prelude::*;

on_every_server!(directory_changes_start_a_run_and_noise_does_not);
on_both_foremen!(a_hand_added_user_starts_a_run_and_our_own_write_does_not);

fn watching(site: &Site) -> Running {
    site.grant(&["view_audit_logs"]);
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    site.set("daemon", "watch", "'100ms'");
    let daemon = site.start("run -vv");
    daemon.wait_for("run finished", 1);
    daemon
}

/// Lets a number of ticks go by on both sides, and says how many runs there have been.
fn runs_when_settled(daemon: &Running) -> usize {
    let (polls, searches) = (daemon.count("/api/audits"), daemon.count("ldapsearch"));
    daemon.wait_for("/api/audits", polls + 8);
    daemon.wait_for("ldapsearch", searches + 16);
    daemon.count("run finished")
}

#[track_caller]
fn becomes(site: &Site, members: &[&str]) {
    eventually(&format!("the members are {members:?}"), || site.members("ops-team") == members);
}

fn directory_changes_start_a_run_and_noise_does_not(server: Server) {
    let everyone = ["kai", "lea", "max", "noa", "other"];
    let directory = start(
        server,
        &everyone,
        &[("team", &["lea", "max"]), ("ops", &["kai", "@team"]), ("unlinked", &[])],
    );
    let site = Site::new(&directory).ops(&everyone, &[]);
    site.set("sources.corp", "drop_disabled", true);
    let daemon = watching(&site);

    // As at a logon, entries change and the server's counters move.
    for login in everyone {
        directory.modify(&server.person_dn(login), "replace", "description", "seen just now");
    }
    directory.join("unlinked", "kai");
    assert_eq!(runs_when_settled(&daemon), 1);

    directory.leave("team", "lea");
    becomes(&site, &["kai", "max"]);
    assert_eq!(runs_when_settled(&daemon), 2);
    directory.join("ops", "noa");
    becomes(&site, &["kai", "max", "noa"]);
    directory.set_disabled("noa", true);
    becomes(&site, &["kai", "max"]);
    directory.delete("kai");
    becomes(&site, &["max"]);
    assert_eq!(runs_when_settled(&daemon), runs_when_settled(&daemon));
    assert_eq!(daemon.count("slower sweep"), 0);
}

#[test]
fn a_person_who_is_created_during_the_run_that_missed_them_starts_another() {
    let directory = start(Ds389, &["kai", "max"], &[("ops", &["kai", "max"])]);
    let site = Site::new(&directory).ops(&["kai", "max", "late"], &["kai", "max"]);
    let daemon = watching(&site);
    runs_when_settled(&daemon);

    // The run has read the directory by the time that it writes.
    site.foreman()
        .script(|request, _| request.is_write().then_some(Twist::Slow(Duration::from_secs(2))));
    let [kai, late] = ["kai", "late"].map(|login| Ds389.person_dn(login));
    directory.modify(&group_dn("ops"), "replace", "member", &format!("{kai}\nmember: {late}"));
    eventually("the write began", || site.writes() > 0);
    directory.apply(&Ds389.person("late"));
    becomes(&site, &["kai", "late"]);
}

fn a_hand_added_user_starts_a_run_and_our_own_write_does_not(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    let daemon = watching(&site);
    assert_eq!(runs_when_settled(&daemon), 1);

    site.set_members("ops-team", &["kai", "lea", "max"]);
    becomes(&site, &["kai", "lea"]);
    assert_eq!(runs_when_settled(&daemon), 2);
    // The same from the user's side, which is how a login's changes are recorded too.
    let [team, max] = [site.admin.usergroup("ops-team"), site.admin.user("max")].each_ref().map(id);
    site.admin.update("user", max, json!({ "usergroup_ids": [team] }));
    becomes(&site, &["kai", "lea"]);
}

#[test]
fn the_feed_is_quicker_than_the_sweep_and_an_idle_tick_is_cheap() {
    let people = logins("u", 1300);
    let directory = Directory::start(
        OpenLdap,
        &(OpenLdap.people(&people)
            + &posix_group(&group_dn("ops"), &[&people[..], &["late".into()]].concat())),
        "",
    );
    let proxy = Proxy::ldap(directory.address());
    let site =
        Site::plain(Foreman::StandIn, proxy.address, &directory.reader()).ops(&["late"], &[]);
    let daemon = watching(&site);
    // The entries were all written a moment ago, which the feed first sees as a flood.
    daemon.wait_for("many entries changed", 2);
    let runs = runs_when_settled(&daemon);

    site.foreman().requests();
    take(&proxy.counts.searches);
    let ticks_before = daemon.count("(modifyTimestamp>=");
    assert_eq!(runs_when_settled(&daemon), runs);
    let (searches, ticks) =
        (take(&proxy.counts.searches), daemon.count("(modifyTimestamp>=") - ticks_before);
    assert!(searches <= 2 * (ticks + 1), "{searches} searches in {ticks} ticks");
    assert!(site.foreman().requests().iter().all(|request| request.path == "audits"));

    // No sweep can find an entry that was not there before.
    directory.apply(&OpenLdap.person("late"));
    becomes(&site, &["late"]);
}

#[test]
fn openldap_with_syncprov_pushes_a_deletion_past_its_size_limit() {
    let people = logins("u", 1300);
    let directory = Directory::start(
        OpenLdap,
        &(OpenLdap.people(&people) + &posix_group(&group_dn("ops"), &people)),
        "moduleload syncprov\noverlay syncprov",
    );
    let members = ["u00000", "u00600", "u01200"];
    let site = Site::new(&directory).ops(&members, &members);
    let daemon = watching(&site);
    // The entries were all written a moment ago, which the feed first sees as a flood.
    daemon.wait_for("many entries changed", 2);
    let runs = runs_when_settled(&daemon);
    directory.modify(&OpenLdap.person_dn("u00000"), "replace", "description", "seen just now");
    assert_eq!(runs_when_settled(&daemon), runs);

    directory.delete("u00600");
    becomes(&site, &["u00000", "u01200"]);
    daemon.wait_for(&format!("the server says that {} is gone", OpenLdap.person_dn("u00600")), 1);
    directory.modify(&group_dn("ops"), "delete", "memberUid", "u01200");
    becomes(&site, &["u00000"]);
    assert_eq!(runs_when_settled(&daemon), runs + 2);
}

#[test]
fn a_signal_starts_only_a_normal_run_with_its_holds() {
    let everyone = ["a", "b", "c"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone)]);
    let site = Site::new(&directory).ops(&everyone, &everyone);
    let daemon = watching(&site);
    directory.modify(&group_dn("ops"), "replace", "member", "");
    daemon.wait_for("held: would lose 3 of 3", 1);
    assert_eq!((runs_when_settled(&daemon), site.writes()), (2, 0));
}

#[test]
fn after_a_failover_or_an_outage_it_runs_once() {
    let (directory, site) = drifted(Foreman::StandIn);
    let [first, second] = [(); 2].map(|()| Proxy::ldap(directory.address()));
    site.set_urls(&[first.address, second.address].map(|address| format!("ldap://{address}")));
    let daemon = watching(&site);
    assert_eq!(runs_when_settled(&daemon), 1);

    drop(first);
    daemon.wait_for("the connection is back", 1);
    assert_eq!(runs_when_settled(&daemon), 2);
    site.foreman().script(|_, _| Twist::answer(503, ""));
    daemon.wait_for("cannot watch Foreman", 1);
    site.foreman().behave();
    daemon.wait_for("Foreman is back", 1);
    assert_eq!(runs_when_settled(&daemon), 3);
}

#[test]
fn a_write_that_fails_is_tried_again_twice_without_a_new_signal() {
    let (directory, site) = drifted(Foreman::StandIn);
    let daemon = watching(&site);
    let fail = |mut times: usize| {
        site.foreman().script(move |request, _| {
            times = times.checked_sub(usize::from(request.is_write()))?;
            Twist::answer(422, "{}").filter(|_| request.is_write())
        })
    };
    fail(2);
    directory.leave("ops", "lea");
    becomes(&site, &["kai"]);
    assert_eq!(runs_when_settled(&daemon), 4);

    fail(usize::MAX);
    directory.join("ops", "lea");
    daemon.wait_for("run finished", 7);
    daemon.wait_for("/api/audits", daemon.count("/api/audits") + 40);
    assert_eq!(daemon.count("run finished"), 7);
}

#[test]
fn a_server_that_takes_the_bind_and_fails_each_search_is_not_back() {
    use ldap3_proto::proto::LdapOp;

    use test_support::scripted::{Answer, Scripted};
    let directory = Scripted::start("");
    directory.script(|request, right| {
        if matches!(request.op, LdapOp::BindRequest(_)) {
            Answer::Send(right)
        } else {
            Answer::Cut(Vec::new())
        }
    });
    let site = Site::plain(Foreman::StandIn, directory.address, "cn=reader").ops(NOBODY, &[]);
    let daemon = watching(&site);
    daemon.wait_for("cannot watch for changes", 4);
    assert_eq!(daemon.count("run finished"), 1);
}

#[test]
fn a_rejected_password_is_not_tried_at_every_tick() {
    let (directory, site) = drifted(Foreman::StandIn);
    let proxy = Proxy::ldap(directory.address());
    site.set_urls(&[format!("ldap://{}", proxy.address)]);
    site.write("corp.password", "wrong");
    let daemon = watching(&site);
    daemon.wait_for("/api/audits", 20);
    assert_eq!(take(&proxy.counts.connections), 2, "one for the run, and one for the watcher");

    site.foreman().script(|_, _| Twist::answer(401, ""));
    daemon.wait_for("rejected the login", 1);
    site.foreman().requests();
    std::thread::sleep(Duration::from_secs(1));
    assert!(site.foreman().requests().is_empty());
}

#[test]
fn a_fight_with_foremans_sync_at_login_is_damped_and_reported() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let daemon = watching(&site);
    let lea = id(&site.admin.user("lea"));
    for _ in 0..5 {
        site.admin.update("user", lea, json!({ "usergroup_ids": [] }));
        runs_when_settled(&daemon);
    }
    assert_eq!(
        (
            daemon.count("run finished"),
            daemon.count("Foreman keeps rewriting the usergroups of lea")
        ),
        (3, 1)
    );
}
