//! Foreman's own "Usergroup sync", which rewrites a person's usergroups when they log in.

use serde_json::Value;

use crate::prelude::*;

on_both_foremen!(
    a_login_rewrites_the_linked_usergroups_and_is_audited,
    a_nested_member_whom_a_login_drops_is_put_back,
    a_member_whom_a_login_has_doubled_stays_and_goes_like_any_other,
);

/// `ops` has ana, and ben through `team`. Foreman finds only direct members of POSIX groups.
fn site(foreman: Foreman) -> (Installation, Site) {
    let server = Installation::start(Setup::DebianSlapd, &["ana", "ben"], &[]);
    let groups = [
        posix_group(&group_dn("ops"), &["ana"]),
        posix_group(&format!("cn=team,{}", group_dn("ops")), &["ben"]),
        posix_group(&group_dn("dev"), &["ben"]),
        posix_group(&group_dn("day"), &["ana"]),
        posix_group(&group_dn("night"), &["ana"]),
    ];
    server.directory.apply(&groups.concat());
    let site = Site::on(foreman, &server).ops(&["ana", "ben"], &["ben"]);
    (server, site)
}

/// The audit rows on a user's usergroups: who made each, and the sorted ids before and after.
fn audited_usergroups(site: &Site, login: &str) -> Vec<(u64, [Vec<u64>; 2])> {
    let user = id(&site.admin.user(login));
    let rows = site.admin.list("audits").into_iter().filter(|row| {
        row["auditable_type"] == "User" && row["auditable_id"] == user && row["action"] == "update"
    });
    let change = |row: Value| {
        let ids = row["audited_changes"].get("usergroup_ids")?.clone();
        let mut ids: [Vec<u64>; 2] = serde_json::from_value(ids).unwrap();
        ids.iter_mut().for_each(|ids| ids.sort());
        Some((row["user_id"].as_u64().unwrap(), ids))
    };
    rows.filter_map(change).collect()
}

fn a_login_rewrites_the_linked_usergroups_and_is_audited(foreman: Foreman) {
    let (_server, site) = site(foreman);
    let ops = id(&site.admin.usergroup("ops-team"));
    let dev = site.usergroup("dev-team", &["dev"], &["ana"]);
    let by_hand = site.usergroup("by-hand", &[], &["ana"]);
    let shifts = site.usergroup("shifts", &["Day", "night"], NOBODY);
    let log_in = || site.log_in("ana", &["ops", "day", "night"]);
    let members = || ["ops-team", "dev-team", "by-hand", "shifts"].map(|name| site.members(name));

    site.set_source(json!({ "usergroup_sync": false }));
    log_in();
    assert_eq!(members(), [&["ben"][..], &["ana"], &["ana"], &[]]);

    site.set_source(json!({ "usergroup_sync": true }));
    log_in();
    assert_eq!(
        members(),
        [&["ana", "ben"][..], &[], &["ana"], &["ana", "ana"]],
        "a row for each link"
    );
    let hidden_admin = 1;
    let row = (hidden_admin, [vec![dev, by_hand], vec![ops, by_hand, shifts, shifts]]);
    assert_eq!(audited_usergroups(&site, "ana"), [row]);

    log_in();
    assert_eq!(members()[3], ["ana", "ana"]);
    assert_eq!(audited_usergroups(&site, "ana").len(), 2, "a doubled row counts as a change");
    site.log_in("ben", &["team", "dev"]);
    site.log_in("ben", &["team", "dev"]);
    assert_eq!(audited_usergroups(&site, "ben").len(), 1, "the second changes nothing");
}

fn a_nested_member_whom_a_login_drops_is_put_back(foreman: Foreman) {
    let (_server, site) = site(foreman);
    let _daemon = Daemon::watching(&site);
    becomes(&site, &["ana", "ben"]);

    site.log_in("ben", &["team", "dev"]);
    assert_eq!(audited_usergroups(&site, "ben").len(), 1, "the login has dropped him");
    becomes(&site, &["ana", "ben"]);
}

fn a_member_whom_a_login_has_doubled_stays_and_goes_like_any_other(foreman: Foreman) {
    let (server, site) = site(foreman);
    site.usergroup("shifts", &["day", "night"], NOBODY);
    let list =
        |how, group, login| server.directory.modify(&group_dn(group), how, "memberUid", login);
    site.log_in("ana", &["ops", "day", "night"]);

    list("add", "day", "ben");
    site.syncs_to(&["ana", "ben"]);
    let mut members = site.members("shifts");
    members.dedup();
    assert_eq!(members, ["ana", "ben"]);

    site.log_in("ana", &["ops", "day", "night"]);
    list("delete", "day", "ana");
    list("delete", "night", "ana");
    site.syncs_to(&["ana", "ben"]);
    assert_eq!(site.members("shifts"), ["ben"]);
}
