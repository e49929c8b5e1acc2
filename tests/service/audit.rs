//! `watch` follows Foreman's audit log.

use crate::prelude::*;

on_both_foremen!(
    a_hand_added_user_starts_a_run_and_our_own_write_does_not,
    what_a_person_does_with_our_account_is_not_taken_for_ours,
    deleting_a_failing_usergroup_ends_its_failure,
    a_user_who_is_given_an_organization_of_ours_is_added,
);

fn a_hand_added_user_starts_a_run_and_our_own_write_does_not(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    let daemon = Daemon::watching(&site);
    assert_eq!(daemon.settled(), 1);

    site.set_members("ops-team", &["kai", "lea", "max"]);
    becomes(&site, &["kai", "lea"]);
    assert_eq!(daemon.settled(), 2);
    // The same from the user's side, which is how a login's changes are recorded too.
    let [team, max] = [site.admin.usergroup("ops-team"), site.admin.user("max")].each_ref().map(id);
    site.admin.update("user", max, json!({ "usergroup_ids": [team] }));
    becomes(&site, &["kai", "lea"]);
}

fn what_a_person_does_with_our_account_is_not_taken_for_ours(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    let us = Admin::new(&site.admin.url, "ldap-sync", test_support::stand_in::PASSWORD);
    let [local, kai, max] = ["local", "kai", "max"].map(|login| id(&site.admin.user(login)));
    let team = id(&site.admin.usergroup("ops-team"));
    site.grant(&["view_audit_logs"]);
    site.set("daemon", "watch", "'3s'");
    let daemon = Daemon::start(&site);

    // Our write and theirs fall into one tick.
    directory.leave("ops", "lea");
    site.run("sync");
    becomes(&site, &["kai"]);
    us.update("usergroup", team, json!({ "user_ids": [local, kai, max] }));
    becomes(&site, &["kai"]);
    daemon.wait_for("max removed from ops-team", 2);
}

#[test]
fn a_fight_with_foremans_sync_at_login_is_damped_and_reported() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let daemon = Daemon::watching(&site);
    let lea = id(&site.admin.user("lea"));
    for _ in 0..5 {
        site.admin.update("user", lea, json!({ "usergroup_ids": [] }));
        daemon.settled();
    }
    assert_eq!(
        (daemon.runs(), daemon.count("Foreman keeps rewriting the usergroups of lea")),
        (3, 1)
    );
}

fn deleting_a_failing_usergroup_ends_its_failure(foreman: Foreman) {
    let directory = start(OpenLdap, &["kai"], &[("ops", &["kai"]), ("dev", &["kai"])]);
    let site = Site::with(foreman, &directory).ops(&["kai"], &["kai"]);
    let failing = site.usergroup("dev-team", &["dev"], &["kai"]);
    directory.delete("@dev");
    let daemon = Daemon::watching(&site);
    daemon.settled();
    site.run("status").exits(1).says("dev-team");

    site.admin.call("DELETE", &format!("usergroups/{failing}-id"), json!(null));
    eventually("the failure ends", || daemon.health() == 200);
    site.run("status").exits(0);
}

fn a_user_who_is_given_an_organization_of_ours_is_added(foreman: Foreman) {
    let directory = start(OpenLdap, &["kai", "lea"], &[("ops", &["kai", "lea"])]);
    let site = Site::with(foreman, &directory).ops(&["kai", "lea"], &["kai"]);
    site.move_out_of_sight("lea");
    let daemon = Daemon::watching(&site);
    daemon.settled();
    assert_eq!(site.members("ops-team"), ["kai"]);

    site.move_to("lea", &site.organizations[..1]);
    becomes(&site, &["kai", "lea"]);
}
