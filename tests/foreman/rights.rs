//! Foreman's organizations, role filters and validation, as the least-privilege account meets them.

use serde_json::Value;

use crate::prelude::*;

on_both_foremen!(
    an_organization_covers_those_below_it_and_with_all_users_everyone,
    what_is_in_no_organization_is_named_as_out_of_sight,
    a_user_whom_we_cannot_list_gets_no_roles_from_a_mirror,
    finishing_a_mirror_keeps_an_internal_user_of_another_organization,
    a_link_that_is_saved_before_a_500_is_found_and_the_run_goes_on,
    a_new_account_is_made_in_the_configured_organization_too,
    a_leaver_whom_foreman_would_not_save_is_disabled_all_the_same,
    a_usergroup_that_the_role_may_not_edit_gets_one_try,
    each_scheduled_run_proves_the_token,
    a_member_whom_the_role_may_not_view_is_named,
    an_admin_usergroup_keeps_members_of_other_organizations,
);

fn narrow_to(site: &Site, organization: u64) {
    site.grant(&["view_organizations"]);
    site.set("foreman", "organization_id", organization);
}

fn mirror(site: &Site) {
    site.grant(&["create_usergroups", "create_external_usergroups", "view_roles"]);
    for (key, value) in [("source", "'corp'"), ("filter", "'(cn=fm-*)'"), ("roles", "['Viewer']")] {
        site.set("[mirror]", key, value);
    }
}

fn roles(site: &Site, usergroup: &str) -> Vec<String> {
    column(&site.admin.usergroup(usergroup)["roles"], "name")
}

fn an_organization_covers_those_below_it_and_with_all_users_everyone(foreman: Foreman) {
    let directory = start(OpenLdap, &["ana", "ben", "cy"], &[("ops", &["ana"])]);
    let site = Site::with(foreman, &directory).ops(&["ana", "ben", "cy"], &["ana", "ben", "cy"]);
    narrow_to(&site, site.organizations[0]);
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    directory.delete("ben");
    site.syncs_to(&["ana", "cy"]).omits("REST instead");
    assert_eq!(site.admin.user("ben")["disabled"], true);

    let other = site.organizations[2];
    site.move_out_of_sight("cy");
    narrow_to(&site, other);
    site.admin.update("organization", other, json!({ "ignore_types": ["User"] }));
    let ran = site.run("sync");
    site.admin.update("organization", other, json!({ "ignore_types": [] }));
    ran.exits(0);
    assert_eq!(site.members("ops-team"), ["ana"]);
}

fn what_is_in_no_organization_is_named_as_out_of_sight(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    site.move_out_of_sight("max");
    let hidden = json!({ "name": "far", "host": directory.ip, "port": 10389, "organization_ids": [], "base_dn": PEOPLE, "groups_base": GROUPS,
        "account": directory.reader(), "account_password": test_support::directory::BIND_PASSWORD });
    let far = site.admin.create("auth_source_ldap", hidden);
    site.admin.update("auth_source_ldap", far, json!({ "organization_ids": [] }));
    site.admin.link(site.usergroup("far-team", &[], NOBODY), far, "ops");

    site.run("check")
        .says("warn  link of far-team to far: ops")
        .says("in no organization, or in no location, need an administrator's account");
    site.run("explain max").says("none that this account can see");
}

fn a_user_whom_we_cannot_list_gets_no_roles_from_a_mirror(foreman: Foreman) {
    // Foreman takes the name of the subgroup for a login.
    let directory =
        start(OpenLdap, &["ana", "dee"], &[("dee", &["ana"]), ("fm-ops", &["ana", "@dee"])]);
    let site = Site::with(foreman, &directory);
    site.accounts(&["ana", "dee"]);
    site.foreman_finds("fm-ops", &["ana", "dee"]);
    site.revoke("view_users");
    site.admin.grant_within(&["view_users"], Some("login != dee"));
    site.set("foreman", "graphql", false);
    directory.delete("dee");
    mirror(&site);

    site.run("sync").exits(0);
    assert_eq!(
        (site.all_members("fm-ops"), roles(&site, "fm-ops")),
        (vec!["ana".into()], vec!["Viewer".into()])
    );
}

fn finishing_a_mirror_keeps_an_internal_user_of_another_organization(foreman: Foreman) {
    let directory = start(OpenLdap, &["ana"], &[("fm-ops", &["ana"])]);
    let site = Site::with(foreman, &directory);
    site.accounts(&["ana"]);
    mirror(&site);
    narrow_to(&site, site.organizations[0]);
    site.revoke("create_external_usergroups");
    site.run("sync").exits(1);

    site.move_to("local", &[site.organizations[2]]);
    site.set_members("fm-ops", NOBODY);
    site.grant(&["create_external_usergroups"]);
    site.run("sync").exits(0).says("0 removed");
    assert_eq!(
        (site.members("fm-ops"), roles(&site, "fm-ops")),
        (vec!["ana".into()], vec!["Viewer".into()])
    );
}

fn a_link_that_is_saved_before_a_500_is_found_and_the_run_goes_on(foreman: Foreman) {
    let names = ["fm-a", "fm-b", "fm-c", "fm-d"];
    let groups: String =
        names.iter().map(|name| posix_group(&group_dn(name), &["ana", "far"])).collect();
    let directory = Directory::start(OpenLdap, &(OpenLdap.people(&["ana", "far"]) + &groups), "");
    let site = Site::with(foreman, &directory);
    site.accounts(&["ana", "far"]);
    site.move_out_of_sight("far");
    names.iter().for_each(|name| site.foreman_finds(name, &["ana", "far"]));
    mirror(&site);

    site.run("sync").exits(0).says("4 usergroups created");
    for name in names {
        assert_eq!(
            (site.all_members(name), roles(&site, name)),
            (vec!["ana".into()], vec!["Viewer".into()])
        );
    }
    site.run("history").omits("unknown");
}

fn a_new_account_is_made_in_the_configured_organization_too(foreman: Foreman) {
    let directory = start(OpenLdap, &["ana"], &[("ops", &["ana"])]);
    let site = Site::with(foreman, &directory).ops(NOBODY, &[]);
    narrow_to(&site, site.organizations[2]);
    site.grant(&["create_users", "assign_organizations", "assign_locations"]);
    site.set("accounts", "create", true);

    site.syncs_to(&["ana"]);
    assert_eq!(
        column(&site.admin.user("ana")["organizations"], "name"),
        ["Default Organization", "Other"]
    );
}

fn a_leaver_whom_foreman_would_not_save_is_disabled_all_the_same(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    site.admin.create(
        "user",
        json!({ "login": "gone", "auth_source_id": site.source, "mail_enabled": true }),
    );
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);

    site.run("sync").exits(0).says("its mail notifications are turned off");
    assert_eq!(site.admin.user("gone")["disabled"], true);
}

fn a_usergroup_that_the_role_may_not_edit_gets_one_try(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    site.revoke("edit_usergroups");
    site.admin.grant_within(&["edit_usergroups"], Some("name = other"));

    let ran = site.run("sync -vv").exits(1).says("edit_usergroups");
    assert_eq!(ran.stderr.matches("debug: PUT ").count(), 1);
}

fn each_scheduled_run_proves_the_token(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    let tokens = format!("users/{}/personal_access_tokens", id(&site.admin.user("ldap-sync")));
    let token =
        site.admin.call("POST", &tokens, json!({ "personal_access_token": { "name": "ours" } }));
    site.write("foreman.token", token["token_value"].as_str().unwrap());
    let daemon = Daemon::start(&site);

    site.admin.call("DELETE", &format!("{tokens}/{}", id(&token)), Value::Null);
    directory.leave("ops", "lea");
    daemon.run_now();
    assert_eq!(
        (daemon.health(), site.members("ops-team")),
        (503, vec!["kai".into(), "lea".into()])
    );
}

fn a_member_whom_the_role_may_not_view_is_named(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    site.revoke("view_users");
    site.admin.grant_within(&["view_users"], Some("login != max"));
    site.run("check").says("warn  members whom we cannot list: max can never be removed");
}

fn an_admin_usergroup_keeps_members_of_other_organizations(foreman: Foreman) {
    let directory = start(OpenLdap, &["ana", "ben"], &[("ops", &["ana"])]);
    let site = Site::with(foreman, &directory).ops(&["ana", "ben"], &[]);
    let ids = [id(&site.admin.user("ana")), site.move_to("ben", &[site.organizations[2]])];
    site.admin.update(
        "usergroup",
        id(&site.admin.usergroup("ops-team")),
        json!({ "admin": true, "user_ids": ids }),
    );
    narrow_to(&site, site.organizations[2]);
    site.run("sync").exits(0);
    assert_eq!(site.all_members("ops-team"), ["ana"]);
}
