//! Suspicious removals wait for a person.

use crate::prelude::*;

on_both_foremen!(losing_more_than_half_is_held_until_exactly_that_is_approved);

fn losing_more_than_half_is_held_until_exactly_that_is_approved(foreman: Foreman) {
    let everyone = ["a", "b", "c", "d", "e", "new"];
    let directory = start(OpenLdap, &everyone, &[("ops", &["a", "b", "new"])]);
    let site = Site::with(foreman, &directory).ops(&everyone, &everyone[..5]);

    site.run("plan --check").exits(4);
    let first =
        site.run("sync").exits(4).says("HELD: would lose 3 of 5 LDAP members").after("--approve");
    assert_eq!(site.members("ops-team"), everyone, "a hold withholds removals only");

    // An id that no sync has shown matches only the same changes.
    directory.leave("ops", "b");
    let unstored = site.run("plan").exits(4).omits(&first).after("--approve");
    directory.join("ops", "b");
    site.run(&format!("sync --approve {unstored}")).exits(4).says("matches no hold");
    assert_eq!(site.members("ops-team"), everyone);
    site.run(&format!("sync --approve {first}")).exits(0);
    assert_eq!(site.members("ops-team"), ["a", "b", "new"]);
}

#[test]
fn the_additions_that_a_hold_lets_through_do_not_end_it() {
    let everyone = ["a", "b", "c", "x", "y", "z"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone[3..])]);
    let site = Site::new(&directory).ops(&everyone, &everyone[..3]);

    let hold = site.run("sync").exits(4).says("3 added").after("--approve");
    site.run("sync").exits(4).says("would lose 3 of 3").says(&hold);
    assert_eq!(site.members("ops-team"), everyone);
    site.run(&format!("sync --approve {hold}")).exits(0);
    site.set_members("ops-team", &everyone);
    site.syncs_to(&everyone[3..]);
}

#[test]
fn a_filter_that_suddenly_matches_nobody_is_held() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set_source(json!({ "ldap_filter": "(employeeType=staff)" }));
    site.run("sync").exits(4).says("ops lists members, but none resolves");
    assert_eq!(site.writes(), 0);
}

#[test]
fn an_admin_usergroup_keeps_its_last_member() {
    let directory = start(OpenLdap, &["kai"], &[("ops", &[])]);
    let site = Site::new(&directory).ops(&["kai"], &[]);
    let kai = id(&site.admin.user("kai"));
    site.admin.update(
        "usergroup",
        id(&site.admin.usergroup("ops-team")),
        json!({ "admin": true, "user_ids": [kai] }),
    );
    site.run("sync").exits(4).says("an admin usergroup would lose its last member");
    assert_eq!(site.all_members("ops-team"), ["kai"]);
}

#[test]
fn many_small_losses_are_one_hold_on_the_whole_run() {
    let names = logins("g", 5);
    let groups: Vec<(&str, &[&str])> =
        names.iter().map(|name| (name.as_str(), &["a", "b"][..])).collect();
    let directory = start(OpenLdap, &["a", "b", "c", "d"], &groups);
    let site = Site::new(&directory);
    site.accounts(&["a", "b", "c", "d"]);
    names.iter().for_each(|name| _ = site.usergroup(name, &[name], &["a", "b", "c", "d"]));

    let report = site.run("sync --format json").exits(4).json();
    assert_eq!(
        column(&report["holds"], "reason"),
        ["the run would remove 10 of 20 LDAP memberships"]
    );
    assert_eq!(
        (column(&report["usergroups"], "status"), site.writes()),
        (vec!["held".to_owned(); 5], 0)
    );
    directory.tool("ldapmodrdn", &["-r", &group_dn("g00000"), "cn=away"], "");
    site.run("sync").exits(1).says("8 held");
    directory.tool("ldapmodrdn", &["-r", &group_dn("away"), "cn=g00000"], "");
    site.set("limits", "run_minimum", 11);
    site.run("plan").exits(0);
    site.set("limits", "run_minimum", "");
    site.run(&format!("sync --approve {}", site.run("plan").after("--approve")))
        .exits(0)
        .says("10 removed");
}

#[test]
fn a_failure_outranks_a_hold() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("limits", "usergroup_minimum", 1);
    site.set("limits", "usergroup_percent", 49);
    site.run("plan --check").exits(4);
    site.usergroup("broken", &["missing"], NOBODY);
    site.run("plan --check").exits(1).says("HELD").says("FAILED");
}
