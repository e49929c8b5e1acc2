//! Limits over time, and on what grants access.

use crate::prelude::*;

on_both_foremen!(
    removals_that_come_one_run_at_a_time_are_held,
    new_administrators_are_held_also_through_a_parent_and_removals_go_on,
    the_last_administrators_behind_a_parent_are_held,
);

fn removals_that_come_one_run_at_a_time_are_held(foreman: Foreman) {
    let everyone = ["a", "b", "c", "d", "e", "f"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone)]);
    let site = Site::with(foreman, &directory).ops(&everyone, &everyone);
    site.set("limits", "window", "'1h'");
    for login in ["a", "b", "c"] {
        directory.leave("ops", login);
        site.run("sync").exits(0);
    }
    directory.leave("ops", "d");
    let hold = site
        .run("sync")
        .exits(4)
        .says("would lose 4 of 6 LDAP members, counting 3")
        .after("--approve");

    // Waiting is not approving.
    site.set("limits", "window", "'100ms'");
    site.run("sync").exits(4).says(&hold);
    site.run(&format!("sync --approve {hold}")).exits(0);
    assert_eq!(site.members("ops-team"), ["e", "f"]);
}

#[test]
fn approved_removals_do_not_count_and_only_watch_has_a_window_by_default() {
    let everyone = logins("u", 12);
    let directory = start(OpenLdap, &everyone, &[("ops", &strs(&everyone[..5]))]);
    let site = Site::new(&directory).ops(&everyone, &strs(&everyone));
    site.set("daemon", "watch", "'2s'");
    site.run(&format!("sync --approve {}", site.run("plan").exits(4).after("--approve"))).exits(0);
    for (login, code) in everyone.iter().zip([0, 0, 4]) {
        directory.leave("ops", login);
        site.run("sync").exits(code);
    }
    site.set("daemon", "watch", "");
    site.syncs_to(&everyone[3..5]);
}

fn make_admin_through_a_parent(site: &Site) {
    let child = id(&site.admin.usergroup("ops-team"));
    let middle = site.admin.create("usergroup", json!({ "name": "middle" }));
    let top = site.admin.create("usergroup", json!({ "name": "admins" }));
    site.admin.update("usergroup", middle, json!({ "usergroup_ids": [child] }));
    site.admin.update("usergroup", top, json!({ "usergroup_ids": [middle], "admin": true }));
}

fn new_administrators_are_held_also_through_a_parent_and_removals_go_on(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    site.run("plan").exits(0).omits("admin");
    make_admin_through_a_parent(&site);
    assert_eq!(site.run("plan --format json").exits(0).json()["usergroups"][0]["admin"], true);
    site.set("limits", "window", "'1h'");
    site.set("limits", "new_admins", 0);

    site.run("sync").exits(4).says("(corp: ops)  admin  HELD: would make 1 new administrator");
    assert_eq!(site.members("ops-team"), ["kai"]);
    site.set("limits", "new_admins", 1);
    site.syncs_to(&["kai", "lea"]);
    directory.apply(&OpenLdap.person("ned"));
    site.accounts(&["ned"]);
    directory.join("ops", "ned");
    let hold =
        site.run("sync").exits(4).says("2 new administrators, counting 1").after("--approve");
    site.run(&format!("sync --approve {hold}")).exits(0);
    assert_eq!(site.members("ops-team"), ["kai", "lea", "ned"]);
}

fn the_last_administrators_behind_a_parent_are_held(foreman: Foreman) {
    let directory = start(OpenLdap, &["ana", "ben"], &[("ops", &[])]);
    let site = Site::with(foreman, &directory).ops(&["ana", "ben"], &[]);
    let ids = ["ana", "ben"].map(|login| id(&site.admin.user(login)));
    site.admin.update(
        "usergroup",
        id(&site.admin.usergroup("ops-team")),
        json!({ "user_ids": ids }),
    );
    make_admin_through_a_parent(&site);

    site.run("sync").exits(4).says("an admin usergroup would lose its last member");
    assert_eq!(site.all_members("ops-team"), ["ana", "ben"]);
}

#[test]
fn too_many_new_members_or_usergroups_are_held() {
    let everyone = ["a", "b", "c", "old"];
    let directory =
        start(OpenLdap, &everyone, &[("ops", &everyone[..3]), ("fm-1", &["a"]), ("fm-2", &["a"])]);
    let site = Site::new(&directory).ops(&everyone, &["old"]);
    site.grant(&["create_usergroups", "create_external_usergroups"]);
    site.set("[mirror]", "source", "'corp'");
    site.set("[mirror]", "filter", "'(cn=fm-*)'");
    site.set("limits", "new_members", 2);
    site.set("limits", "new_usergroups", 1);

    let report = site.run("sync --format json").exits(4).json();
    assert_eq!(
        column(&report["holds"], "reason"),
        ["would create 2 usergroups", "would gain 3 members"]
    );
    assert_eq!((site.members("ops-team").len(), site.admin.list("usergroups").len()), (0, 1));
    site.run(&format!("sync --approve {}", column(&report["holds"], "id").join(" --approve ")))
        .exits(0);
    assert_eq!((site.members("ops-team").len(), site.admin.list("usergroups").len()), (3, 3));
}

#[test]
fn a_held_successor_does_not_keep_the_last_administrator_in() {
    let directory = start(OpenLdap, &["old", "new"], &[("ops", &["new"])]);
    let site = Site::new(&directory).ops(&["old", "new"], &[]);
    let fields = json!({ "admin": true, "user_ids": [id(&site.admin.user("old"))] });
    site.admin.update("usergroup", id(&site.admin.usergroup("ops-team")), fields);
    site.set("limits", "new_admins", 0);
    site.run("sync").exits(4).says("1 removed, 1 held");
    assert_eq!(site.all_members("ops-team"), NOBODY);
}

#[test]
fn a_hold_on_a_source_that_is_switched_off_ends() {
    let directory = start(OpenLdap, NOBODY, &[]);
    let site = Site::new(&directory);
    site.accounts(&["a", "b", "c"]);
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    site.run("sync").exits(4);
    site.set("sources.corp", "enabled", false);
    site.run("sync").exits(0);
    site.run("status").exits(0);
}
