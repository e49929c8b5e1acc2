//! Ordinary changes do not wait.

use test_support::receivers::Webhook;

use crate::prelude::*;

on_both_foremen!(administrators_who_are_added_by_hand_go_however_many_there_were);

fn with_the_limits_of_init(site: Site) -> Site {
    site.set("limits", "window", "'1h'");
    site.set("limits", "people_minimum", 3);
    site.set("limits", "new_admins", 3);
    site
}

fn make_admin(site: &Site, usergroup: &str) {
    site.admin.update("usergroup", id(&site.admin.usergroup(usergroup)), json!({ "admin": true }));
}

/// With no internal member, who would keep it from being empty.
fn set_only_members(site: &Site, usergroup: &str, logins: &[&str]) {
    let ids = Vec::from_iter(logins.iter().map(|login| id(&site.admin.user(login))));
    site.admin.update(
        "usergroup",
        id(&site.admin.usergroup(usergroup)),
        json!({ "user_ids": ids }),
    );
}

#[test]
fn an_approval_settles_what_the_window_counted_for_it() {
    let everyone = logins("u", 12);
    let directory = start(OpenLdap, &everyone, &[("ops", &strs(&everyone[6..]))]);
    let site = with_the_limits_of_init(Site::new(&directory).ops(&everyone, &strs(&everyone)));
    site.run("sync").exits(0);
    directory.leave("ops", &everyone[6]);
    let hold =
        site.run("sync").exits(4).says("7 of 12 LDAP members, counting 6").after("--approve");
    site.run(&format!("sync --approve {hold}")).exits(0);
    directory.leave("ops", &everyone[7]);
    site.syncs_to(&everyone[8..]);
}

fn administrators_who_are_added_by_hand_go_however_many_there_were(foreman: Foreman) {
    let everyone = ["ana", "ben", "x", "y", "z"];
    let directory = start(OpenLdap, &everyone, &[("ops", &["ana", "ben"])]);
    let site =
        with_the_limits_of_init(Site::with(foreman, &directory).ops(&everyone, &everyone[..2]));
    make_admin(&site, "ops-team");
    site.run("sync").exits(0);
    for guest in ["x", "y", "z"] {
        site.set_members("ops-team", &["ana", "ben", guest]);
        site.syncs_to(&["ana", "ben"]);
    }
}

#[test]
fn people_who_come_and_go_within_the_window_are_no_loss_and_no_gain() {
    let guests = logins("guest", 5);
    let everyone = [&strs(&guests)[..], &["ana", "ben"]].concat();
    let directory = start(OpenLdap, &everyone, &[("ops", &["ana", "ben"])]);
    let site = with_the_limits_of_init(Site::new(&directory).ops(&everyone, &["ana", "ben"]));
    make_admin(&site, "ops-team");
    for guest in &guests {
        directory.join("ops", guest);
        site.run("sync").exits(0).says("1 added");
        directory.leave("ops", guest);
        site.run("sync").exits(0).says("1 removed");
    }
}

#[test]
fn administrators_whom_a_login_drops_are_put_back_with_no_hold_and_no_message() {
    let nested = ["a", "b", "c", "d"];
    let directory = start(OpenLdap, &nested, &[("night", &nested), ("ops", &["@night"])]);
    let site = with_the_limits_of_init(Site::new(&directory).ops(&nested, &nested));
    let webhook = Webhook::start();
    site.set("notify", "webhook_url", webhook.url());
    make_admin(&site, "ops-team");
    site.run("sync").exits(0);
    for login in nested {
        site.log_in(login, &["night"]);
        assert_eq!(site.members("ops-team").len(), 3);
        site.syncs_to(&nested);
    }
    assert_eq!(webhook.events(), NOBODY);
}

#[test]
fn one_leaver_with_much_access_is_not_too_many_people() {
    let (people, names) = (["a", "b", "c", "d"], logins("g", 10));
    let groups = Vec::from_iter(names.iter().map(|name| (name.as_str(), &people[..])));
    let directory = start(OpenLdap, &people, &groups);
    let site = Site::new(&directory);
    site.accounts(&people);
    names.iter().for_each(|name| _ = site.usergroup(name, &[name], &people));
    directory.delete("a");
    site.run("sync").exits(4).says("10 of 40");
    with_the_limits_of_init(site).run("sync").exits(0).says("10 removed");
}

#[test]
fn removals_from_an_exempt_usergroup_are_never_held_for_their_size() {
    let everyone = ["a", "b", "c", "x", "y", "z"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone[3..]), ("root", &[])]);
    let site = with_the_limits_of_init(Site::new(&directory).ops(&everyone, &everyone[..3]));
    site.usergroup("temp-admins", &["root"], NOBODY);
    set_only_members(&site, "temp-admins", &["a"]);
    make_admin(&site, "temp-admins");
    site.run("sync").exits(4).says("3 of 3").says("its last member");

    site.set("limits", "exempt", "['ops-team', 'temp-*']");
    site.syncs_to(&everyone[3..]);
    assert_eq!(site.all_members("temp-admins"), NOBODY);
    site.run("status").exits(0);
}

#[test]
fn the_last_direct_member_of_an_admin_usergroup_goes_if_its_child_has_members() {
    let directory = start(OpenLdap, &["ana", "ben"], &[("ops", &[]), ("night", &["ben"])]);
    let site = Site::new(&directory).ops(&["ana", "ben"], NOBODY);
    let child = site.usergroup("night-team", &["night"], &["ben"]);
    set_only_members(&site, "ops-team", &["ana"]);
    let fields = json!({ "admin": true, "usergroup_ids": [child] });
    site.admin.update("usergroup", id(&site.admin.usergroup("ops-team")), fields);
    site.run("sync").exits(0);
    assert_eq!(site.all_members("ops-team"), NOBODY);
}
