//! `watch`: a run as soon as something relevant changes, and none otherwise.

use std::time::Duration;

use crate::prelude::*;

on_every_server!(directory_changes_start_a_run_and_noise_does_not);
on_every_server!(
    a_group_outside_both_bases_is_watched,
    an_entry_made_during_the_first_run_is_noticed
);

fn directory_changes_start_a_run_and_noise_does_not(server: Server) {
    let everyone = ["kai", "lea", "max", "noa", "other"];
    let directory = start(
        server,
        &everyone,
        &[("team", &["lea", "max"]), ("ops", &["kai", "@team"]), ("unlinked", &[])],
    );
    let site = Site::new(&directory).ops(&everyone, &[]);
    site.set("sources.corp", "drop_disabled", true);
    site.set("limits", "window", "'off'");
    let daemon = Daemon::watching(&site);

    // As at a logon, entries change and the server's counters move.
    for login in everyone {
        directory.modify(&server.person_dn(login), "replace", "description", "seen just now");
    }
    directory.join("unlinked", "kai");
    assert_eq!(daemon.settled(), 1);

    directory.leave("team", "lea");
    becomes(&site, &["kai", "max"]);
    assert_eq!(daemon.settled(), 2);
    directory.join("ops", "noa");
    becomes(&site, &["kai", "max", "noa"]);
    directory.set_disabled("noa", true);
    becomes(&site, &["kai", "max"]);
    directory.delete("kai");
    becomes(&site, &["max"]);
    let runs = daemon.settled();
    directory.modify(&server.person_dn("max"), "replace", "description", "seen again");
    daemon.let_pass("source_polls_total", 10);
    assert_eq!(daemon.runs(), runs, "the deleted entry and the noise start no further run");
    assert_eq!(daemon.count("slower sweep"), 0);
}

#[test]
fn a_person_who_is_created_during_the_run_that_missed_them_starts_another() {
    let directory = start(Ds389, &["kai", "max"], &[("ops", &["kai", "max"])]);
    let site = Site::new(&directory).ops(&["kai", "max", "late"], &["kai", "max"]);
    let daemon = Daemon::watching(&site);
    daemon.settled();

    // The run has read the directory by the time that it writes.
    site.foreman()
        .script(|request, _| request.is_write().then_some(Twist::Slow(Duration::from_secs(2))));
    let [kai, late] = ["kai", "late"].map(|login| Ds389.person_dn(login));
    directory.modify(&group_dn("ops"), "replace", "member", &format!("{kai}\nmember: {late}"));
    eventually("the write began", || site.writes() > 0);
    directory.apply(&Ds389.person("late"));
    becomes(&site, &["kai", "late"]);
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
    let daemon = Daemon::watching(&site);
    // The entries were all written a moment ago, which the feed first sees as a flood.
    daemon.wait_for("many entries changed", 2);
    let runs = daemon.settled();

    site.foreman().requests();
    take(&proxy.counts.searches);
    let ticks_before = daemon.metric("source_polls_total");
    assert_eq!(daemon.settled(), runs);
    let (searches, ticks) =
        (take(&proxy.counts.searches), daemon.metric("source_polls_total") - ticks_before);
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
    let daemon = Daemon::watching(&site);
    // The entries were all written a moment ago, which the feed first sees as a flood.
    daemon.wait_for("many entries changed", 2);
    let runs = daemon.settled();
    directory.modify(&OpenLdap.person_dn("u00000"), "replace", "description", "seen just now");
    assert_eq!(daemon.settled(), runs);

    directory.delete("u00600");
    becomes(&site, &["u00000", "u01200"]);
    daemon.wait_for(&format!("the server says that {} is gone", OpenLdap.person_dn("u00600")), 1);
    directory.modify(&group_dn("ops"), "delete", "memberUid", "u01200");
    becomes(&site, &["u00000"]);
    assert_eq!(daemon.settled(), runs + 2);
}

#[test]
fn the_run_for_a_signal_has_its_holds() {
    let everyone = ["a", "b", "c"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone)]);
    let site = Site::new(&directory).ops(&everyone, &everyone);
    let daemon = Daemon::watching(&site);
    directory.modify(&group_dn("ops"), "replace", "member", "");
    daemon.wait_for("held: would lose 3 of 3", 1);
    assert_eq!((daemon.settled(), site.writes()), (2, 0));
}

#[test]
fn after_a_failover_or_an_outage_it_runs_once() {
    let (directory, site) = drifted(Foreman::StandIn);
    let [first, second] = [(); 2].map(|()| Proxy::ldap(directory.address()));
    site.set_urls(&[first.address, second.address].map(|address| format!("ldap://{address}")));
    let daemon = Daemon::watching(&site);
    assert_eq!(daemon.settled(), 1);

    drop(first);
    daemon.wait_for("the connection is back", 1);
    assert_eq!(daemon.settled(), 2);
    site.foreman().script(|_, _| Twist::answer(503, ""));
    daemon.wait_for("cannot watch Foreman", 1);
    site.foreman().behave();
    daemon.wait_for("Foreman is back", 1);
    assert_eq!(daemon.settled(), 3);
}

#[test]
fn a_write_that_fails_is_tried_again_twice_without_a_new_signal() {
    let (directory, site) = drifted(Foreman::StandIn);
    let daemon = Daemon::watching(&site);
    let fail = |mut times: usize| {
        site.foreman().script(move |request, _| {
            times = times.checked_sub(usize::from(request.is_write()))?;
            Twist::answer(422, "{}").filter(|_| request.is_write())
        })
    };
    fail(2);
    directory.leave("ops", "lea");
    becomes(&site, &["kai"]);
    assert_eq!(daemon.settled(), 4);

    fail(usize::MAX);
    directory.join("ops", "lea");
    daemon.wait_for_runs(7);
    daemon.let_pass("audit_polls_total", 40);
    assert_eq!(daemon.runs(), 7);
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
    let proxy = Proxy::ldap(directory.address);
    let site = Site::plain(Foreman::StandIn, proxy.address, "cn=reader").ops(NOBODY, &[]);
    let daemon = Daemon::watching(&site);
    let connections = || proxy.counts.connections.load(std::sync::atomic::Ordering::SeqCst);
    eventually("the watcher has tried four times", || connections() >= 5);
    assert_eq!(daemon.runs(), 1);
}

#[test]
fn a_rejected_password_is_not_tried_at_every_tick() {
    let (directory, site) = drifted(Foreman::StandIn);
    let proxy = Proxy::ldap(directory.address());
    site.set_urls(&[format!("ldap://{}", proxy.address)]);
    site.write("corp.password", "wrong");
    let daemon = Daemon::watching(&site);
    daemon.let_pass("audit_polls_total", 20);
    assert_eq!(take(&proxy.counts.connections), 1, "the watcher does not repeat the run's bind");

    site.write("corp.password", test_support::directory::BIND_PASSWORD);
    daemon.signal(rustix::process::Signal::HUP);
    daemon.wait_for_runs(2);
    daemon.settled();
    site.foreman().script(|_, _| Twist::answer(401, ""));
    daemon.wait_for("rejected the login", 1);
    site.foreman().requests();
    directory.leave("ops", "kai");
    daemon.let_pass("source_polls_total", 10);
    assert!(site.foreman().requests().is_empty());
}

fn a_group_outside_both_bases_is_watched(server: Server) {
    let [inner, outer] = [format!("ou=in,{GROUPS}"), format!("ou=out,{BASE}")];
    let team = format!("cn=team,{outer}");
    let people = server.person_at(&server.person_dn("kai").replace(PEOPLE, &inner), "kai", "");
    let kai = server.person_dn("kai").replace(PEOPLE, &inner);
    let groups = server.group("team", &[&kai]).replace(&group_dn("team"), &team)
        + &server.group("ops", &[&team]);
    let directory =
        Directory::start(server, &(unit(&inner) + &unit(&outer) + &people + &groups), "");
    let site = Site::new(&directory).ops(&["kai"], &[]);
    site.set_source(json!({ "base_dn": inner }));
    let daemon = Daemon::watching(&site);
    daemon.settled();
    assert_eq!(site.members("ops-team"), ["kai"]);

    directory.modify(&team, "delete", "member", &kai);
    becomes(&site, &[]);
}

fn an_entry_made_during_the_first_run_is_noticed(server: Server) {
    // Samba lists no member that does not exist, so there it is the group that comes late.
    let is_person_late = server != Samba;
    let late = if is_person_late { server.person("late") } else { server.group("ops", &["late"]) };
    let early = if is_person_late { server.group("ops", &["late"]) } else { server.person("late") };
    let directory = Directory::start(server, &(early + &server.group("dev", NOBODY)), "");
    let site = Site::new(&directory).ops(&["late"], &[]);
    site.usergroup("dev-team", &["dev"], &["late"]);
    site.grant(&["view_audit_logs"]);
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    site.set("daemon", "watch", "'100ms'");

    // The run has read the directory by the time that it writes.
    let gate = site.foreman().hold_writes();
    let _daemon = site.start("run");
    eventually("the write began", || site.writes() > 0);
    directory.apply(&late);
    drop(gate);
    becomes(&site, &["late"]);
}

#[test]
fn a_change_of_nesting_behind_an_in_chain_filter_is_noticed() {
    let groups: [(&str, &[&str]); 4] = [
        ("ops", &["kai", "lea"]),
        ("night", &["lea"]),
        ("staff", &["kai", "@night"]),
        ("users", &["@staff"]),
    ];
    let directory = start(Samba, &["kai", "lea"], &groups);
    let site = Site::new(&directory).ops(&["kai", "lea"], &[]);
    site.set_source(json!({ "ldap_filter": format!("(memberOf:1.2.840.113556.1.4.1941:={})", group_dn("users")) }));
    let daemon = Daemon::watching(&site);
    daemon.settled();
    assert_eq!(site.members("ops-team"), ["kai", "lea"]);

    directory.leave("staff", "@night");
    becomes(&site, &["kai"]);
}

#[test]
fn the_feed_starts_again_after_a_time_limit_or_an_admin_limit() {
    use ldap3_proto::proto::{LdapOp, LdapResultCode};
    use test_support::scripted::{Answer, Scripted, reply, result};

    let directory = Scripted::start(
        &(unit(PEOPLE)
            + &unit(GROUPS)
            + &OpenLdap.person("kai")
            + &OpenLdap.group("ops", &["kai"])),
    );
    let site =
        Site::plain(Foreman::StandIn, directory.address, "cn=reader").ops(&["kai"], &["kai"]);
    let (mut faults, (answered, answers)) = (
        vec![LdapResultCode::TimeLimitExceeded, LdapResultCode::AdminLimitExceeded],
        std::sync::mpsc::channel(),
    );
    directory.script(move |request, right| {
        if !format!("{request:?}").contains("modifyTimestamp") {
            return Answer::Send(right);
        }
        let code = faults.pop().unwrap_or(LdapResultCode::Success);
        _ = answered.send(code.clone());
        Answer::Send(vec![reply(request, LdapOp::SearchResultDone(result(code)))])
    });
    let daemon = Daemon::watching(&site);
    eventually("the feed is asked again", || {
        answers.try_iter().any(|code| code == LdapResultCode::Success)
    });
    assert_eq!(daemon.count("slower sweep"), 1);
}
