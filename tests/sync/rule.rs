//! The rule and its reports.

use crate::prelude::*;

on_both_foremen!(
    a_joiner_is_added_a_hand_added_user_goes_and_an_internal_user_stays,
    only_accounts_of_the_linked_source_are_added,
    users_of_other_sources_go_unless_kept_or_disabled,
    roles_children_and_unlinked_usergroups_are_never_touched,
    rest_alone_gives_the_same_plan_as_graphql,
    a_renamed_group_leaves_its_usergroup_alone_and_the_others_go_on,
    an_organization_scope_leaves_unseen_members_in_place,
    search_and_exclude_leave_usergroups_out,
);

fn a_joiner_is_added_a_hand_added_user_goes_and_an_internal_user_stays(foreman: Foreman) {
    let directory = start(
        OpenLdap,
        &["kai", "lea", "max", "new"],
        &[("night", &["lea", "new"]), ("ops", &["kai", "@night"])],
    );
    let site = Site::with(foreman, &directory).ops(&["kai", "lea", "max"], &["kai", "max"]);

    let expected = "\
ops-team  (corp: ops)
  + lea   in ops > night
  - max   not in ops

1 to add, 1 to remove; 0 usergroups in step
1 member of linked groups without a Foreman account
";
    assert_eq!(site.run("plan").exits(0).all(), expected);
    site.run("plan --check").exits(3);
    assert_eq!(site.members("ops-team"), ["kai", "max"]);

    site.syncs_to(&["kai", "lea"]).says("1 added, 1 removed");
    let journal = site.read("state/journal.jsonl");
    site.run("sync").exits(0).says("0 added, 0 removed; 1 usergroup in step");
    assert_eq!(site.read("state/journal.jsonl"), journal);
}

fn only_accounts_of_the_linked_source_are_added(foreman: Foreman) {
    let everyone = ["kai", "local", "inside", "kerberos", "partner"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone)]);
    let site = Site::with(foreman, &directory).ops(&["kai"], &[]);
    site.admin.create(
        "user",
        json!({ "login": "inside", "auth_source_id": 1, "password": "Inside.123" }),
    );
    site.accounts_of(3, &["kerberos", "sso"]);
    site.accounts_of(
        site.add_source("other", directory.address(), &directory.reader()),
        &["partner"],
    );
    site.set_members("ops-team", &["sso"]);

    site.syncs_to(&["kai", "sso"]);
}

fn users_of_other_sources_go_unless_kept_or_disabled(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    site.accounts_of(
        site.add_source("partner", directory.address(), &directory.reader()),
        &["pat"],
    );
    site.set_members("ops-team", &["kai", "pat"]);

    site.set("usergroups", "other_sources", "'keep'");
    site.syncs_to(&["kai", "lea", "pat"]);
    site.set("usergroups", "other_sources", "");
    site.set("sources.partner", "enabled", false);
    site.syncs_to(&["kai", "lea", "pat"]);
    site.set("sources.partner", "enabled", "");
    site.syncs_to(&["kai", "lea"]).says("- pat   of the source partner, which has no link here");
}

fn roles_children_and_unlinked_usergroups_are_never_touched(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    let child = site.usergroup("unlinked", &[], &["max"]);
    let viewer = id(&site.admin.find("roles", "name", "Viewer").unwrap());
    let fields = json!({ "admin": true, "role_ids": [viewer], "usergroup_ids": [child] });
    site.admin.update("usergroup", id(&site.admin.usergroup("ops-team")), fields);

    site.syncs_to(&["kai", "lea"]);
    let after = site.admin.usergroup("ops-team");
    assert_eq!(
        (column(&after["roles"], "name"), column(&after["usergroups"], "name")),
        (vec!["Viewer".into()], vec!["unlinked".into()])
    );
    assert_eq!(after["admin"], true);
    assert_eq!(site.members("unlinked"), ["max"]);
}

fn rest_alone_gives_the_same_plan_as_graphql(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    let bulk = site
        .run("plan --format json -vv")
        .exits(0)
        .says("/api/graphql")
        .omits("REST instead")
        .json();
    site.set("foreman", "graphql", false);
    assert_eq!(site.run("plan --format json -vv").exits(0).omits("/api/graphql").json(), bulk);
    assert_eq!(bulk["summary"]["add"], 1);
}

fn a_renamed_group_leaves_its_usergroup_alone_and_the_others_go_on(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    directory.apply(&OpenLdap.group("dev", &["lea"]));
    site.usergroup("dev-team", &["dev"], NOBODY);
    directory.tool("ldapmodrdn", &["-r", &group_dn("ops"), "cn=operations"], "");

    site.run("sync")
        .exits(1)
        .says("ops-team  (corp: ops)  FAILED")
        .says("no such group under ou=groups");
    assert_eq!(site.members("ops-team"), ["kai", "max"]);
    assert_eq!(site.members("dev-team"), ["lea"]);
}

fn an_organization_scope_leaves_unseen_members_in_place(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    site.accounts(&["far"]);
    site.set_members("ops-team", &["kai", "max", "far"]);
    site.move_out_of_sight("far");
    site.move_to("max", &[1]);
    site.set("foreman", "organization_id", 1);
    site.set("foreman", "location_id", 2);

    site.run("sync").exits(1).says("view_organizations");
    site.grant(&["view_organizations", "view_locations"]);
    site.syncs_to(&["far", "kai", "lea"]).omits("REST instead");
    site.run("sync -vv").says("/api/usergroups?organization_id=1&location_id=2");
}

fn search_and_exclude_leave_usergroups_out(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    for name in ["dev", "qa"] {
        directory.apply(&OpenLdap.group(name, &["lea"]));
        site.usergroup(name, &[name], &["max"]);
    }
    site.set("usergroups", "search", "'name != dev'");
    site.set("usergroups", "exclude", "['qa']");

    site.syncs_to(&["kai", "lea"]);
    assert_eq!([site.members("dev"), site.members("qa")], [["max"], ["max"]]);
    site.set("usergroups", "search", "'nosuch = 1'");
    site.run("sync").exits(1).says("Field 'nosuch' not recognized");
}

#[test]
fn json_has_the_promised_fields() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let [team, lea] = [site.admin.usergroup("ops-team"), site.admin.user("lea")].each_ref().map(id);
    let plan = site.run("plan --format json").exits(0).json();
    assert_eq!(
        (&plan["format"], &plan["run"], &plan["holds"]),
        (&json!(1), &json!(null), &json!([]))
    );
    let usergroup = &plan["usergroups"][0];
    assert_eq!(
        [&usergroup["id"], &usergroup["name"], &usergroup["status"], &usergroup["error"]],
        [&json!(team), &json!("ops-team"), &json!("changed"), &json!(null)]
    );
    assert_eq!(
        usergroup["add"],
        json!([{ "id": lea, "login": "lea", "reason": "in ops", "hold": null, "done": false }])
    );

    let sync = site.run("sync --format json").exits(0).json();
    assert!(
        sync["run"].is_string() && sync["usergroups"][0]["remove"][0]["done"] == true,
        "{sync}"
    );
    assert_eq!(site.run("sync --format json").json()["usergroups"][0]["status"], "in_step");
}

#[test]
fn usergroup_narrows_a_run_and_a_wrong_name_is_bad_usage() {
    let (directory, site) = drifted(Foreman::StandIn);
    directory.apply(&OpenLdap.group("dev", &["lea"]));
    site.usergroup("dev-team", &["dev"], NOBODY);
    site.usergroup("unlinked", &[], NOBODY);

    site.run("sync --usergroup dev-team --usergroup ops-taem")
        .exits(2)
        .says("did you mean `ops-team`?");
    site.run("sync --usergroup unlinked").exits(2).says("has no link");
    assert_eq!(site.writes(), 0);
    site.run("sync --usergroup dev-team").exits(0).omits("ops-team");
    assert_eq!(
        (site.members("dev-team"), site.members("ops-team")),
        (vec!["lea".into()], vec!["kai".into(), "max".into()])
    );
}

#[test]
fn quiet_prints_only_what_needs_attention() {
    let (directory, site) = drifted(Foreman::StandIn);
    assert_eq!(site.run("sync --quiet").exits(0).all(), "");
    assert_eq!(site.members("ops-team"), ["kai", "lea"]);
    directory.delete("@ops");
    site.run("sync --quiet").exits(1).says("no such group");
}

#[test]
fn a_terminal_gets_colour_and_a_progress_bar_unless_no_color_is_set() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.foreman().script(|_, _| Some(Twist::Slow(std::time::Duration::from_millis(60))));
    let on_terminal = |variables: &str| {
        Ran::of(&mut site.on_terminal(&format!("{variables} \"$BINARY\" plan"))).exits(0)
    };
    on_terminal("").says("\x1b[32m  + lea").says("reading ");
    on_terminal("NO_COLOR=1").says("  + lea   in ops").omits("\x1b[32m");
}

#[test]
fn names_cannot_drive_the_terminal_or_forge_a_line() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let name = "x\x1b[2J\nerror: forged\u{9b}\u{202e}";
    site.foreman().data().usergroup("ops-team").name = name.into();

    site.run("plan").exits(0).says(r"x\u{1b}[2J\nerror: forged\u{9b}\u{202e}  (corp: ops)");
    assert_eq!(
        site.run("plan --format json").omits("\u{9b}").json()["usergroups"][0]["name"],
        name
    );
    let daemon = site.start("run");
    daemon.wait_for("run finished", 1);
    assert_eq!(
        (daemon.count("\x1b"), daemon.count("\nerror: forged"), daemon.count("lea added to x")),
        (0, 0, 1)
    );
}
