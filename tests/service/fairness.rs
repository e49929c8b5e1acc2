//! A leaver waits for no long work, and for no other usergroup's trouble.

use std::time::Duration;

use rustix::process::Signal;
use test_support::receivers::Webhook;

use super::sites::with_usergroups;
use crate::prelude::*;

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
fn a_quick_removal_is_logged_counted_and_told_before_a_long_write_begins() {
    let people = logins("u", 400);
    let everyone = [&people[..], &["kai".into(), "lea".into()]].concat();
    let directory = start(OpenLdap, &everyone, &[("big", &strs(&people[4..])), ("ops", &["kai"])]);
    let (site, webhook) = (Site::new(&directory).ops(&everyone, &["kai", "lea"]), Webhook::start());
    site.usergroup("big-team", &["big"], &people);
    site.admin.update("usergroup", id(&site.admin.usergroup("ops-team")), json!({ "admin": true }));
    site.set("notify", "webhook_url", webhook.url());
    let gate = site.foreman().hold_writes();
    gate.let_one_through();

    let daemon = Daemon::watching(&site);
    daemon.wait_for("lea removed from ops-team", 1);
    eventually("it is told", || webhook.events() == ["admin"]);
    assert_eq!((daemon.metric("removals_total"), site.members("big-team").len()), (1, 400));
    drop(gate);
    daemon.wait_for("removed from big-team", 4);
}

#[test]
fn a_long_read_gives_way_and_does_not_put_the_leaver_back() {
    let (directory, site) = drifted(Foreman::StandIn);
    let daemon = Daemon::watching(&site);
    daemon.settled();

    // After a day, the whole link cache is renewed too.
    site.age_link_cache(Duration::from_secs(25 * 60 * 60));
    // The full run reads the directory before lea leaves, and the members after she is removed.
    let gate = site.foreman().hold(|request| request.body.to_string().contains("{usergroups("));
    let group_search = format!("-b {GROUPS}");
    let reads = daemon.count(&group_search);
    daemon.signal(Signal::USR1);
    daemon.wait_for(&group_search, reads + 1);
    daemon.let_pass("source_polls_total", 3);
    directory.leave("ops", "lea");
    daemon.wait_for("lea removed from ops-team", 1);
    assert_eq!(daemon.count("scope=\"full\""), 1);

    site.foreman().requests();
    drop(gate);
    daemon.wait_for("scope=\"full\"", 2);
    daemon.settled();
    assert_eq!((site.members("ops-team"), site.writes()), (vec!["kai".into()], 0));
}

#[test]
fn a_write_without_an_answer_stalls_only_its_own_usergroup() {
    let everyone = ["kai", "lea", "max"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone), ("dev", &everyone)]);
    let site = Site::new(&directory).ops(&everyone, &everyone);
    let stalled = format!("usergroups/{}", site.usergroup("dev-team", &["dev"], &everyone));
    // A run that waited for the lost write would outlast this test.
    site.set("foreman", "timeout", "'10m'");
    let daemon = Daemon::watching(&site);
    let path = stalled.clone();
    site.foreman()
        .script(move |request, _| Twist::answer(502, "").filter(|_| request.is("PUT", &path)));

    directory.leave("dev", "max");
    daemon.wait_for("dev-team: an earlier write got no answer", 1);
    directory.delete("lea");
    daemon.wait_for("lea removed from ops-team", 1);
    let requests = site.foreman().requests();
    assert_eq!(requests.iter().filter(|request| request.is("PUT", &stalled)).count(), 1);
    assert_eq!(site.members("dev-team"), everyone);
}

#[test]
fn an_administrators_long_read_is_made_of_short_requests() {
    let (_directory, _proxy, site) = with_usergroups(120);
    site.admin.update("user", id(&site.admin.user("ldap-sync")), json!({ "admin": true }));
    let daemon = Daemon::watching(&site);
    let reads_of_members = || {
        let requests = site.foreman().requests();
        requests.iter().filter(|request| request.body.to_string().contains("{usergroups(")).count()
    };
    assert_eq!(reads_of_members(), 1, "the first run has nothing to give way to");
    daemon.run_now();
    assert_eq!((reads_of_members(), daemon.count("121 usergroups in step")), (3, 2));
}
