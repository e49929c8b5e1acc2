//! What a run over a part of the site finds, and what it leaves alone.

use test_support::receivers::Webhook;

use crate::prelude::*;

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
