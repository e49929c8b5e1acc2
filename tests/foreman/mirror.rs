//! `[[mirror]]` and `prune`.

use crate::prelude::*;
use test_support::stand_in::response;

on_both_foremen!(
    a_matching_group_gets_a_usergroup_and_clashes_are_left_alone,
    foremans_own_refresh_is_corrected_before_any_role_is_attached,
    prune_deletes_only_what_is_ours_gone_and_unused,
    members_outside_the_scope_get_no_roles_and_stop_a_prune,
);
on_every_server!(a_mirror_follows_a_group_from_its_creation_to_its_deletion);

fn mirroring(foreman: Foreman, directory: &Directory) -> Site {
    let site = Site::with(foreman, directory);
    site.accounts(&["kai", "lea"]);
    site.grant(&[
        "create_usergroups",
        "create_external_usergroups",
        "view_roles",
        "destroy_usergroups",
    ]);
    let mirror = [
        ("source", "'corp'"),
        ("filter", "'(cn=fm-*)'"),
        ("roles", "['Viewer']"),
        ("prune", "true"),
    ];
    mirror.iter().for_each(|(key, value)| site.set("[mirror]", key, value));
    site
}

fn usergroups(site: &Site) -> Vec<String> {
    column(&site.admin.list("usergroups").into(), "name")
}

#[track_caller]
fn assert_finished(site: &Site, name: &str, members: &[&str]) {
    let made = site.admin.usergroup(name);
    assert_eq!(
        [column(&made["external_usergroups"], "name"), column(&made["roles"], "name")],
        [[name], ["Viewer"]]
    );
    assert_eq!((strs(&site.all_members(name)), &made["admin"]), (members.to_vec(), &json!(false)));
}

fn a_matching_group_gets_a_usergroup_and_clashes_are_left_alone(foreman: Foreman) {
    let groups = ["fm-new", "fm-theirs", "fm-login", "fm-linked", "other"]
        .map(|name| (name, &["kai", "lea"][..]));
    let directory = start(OpenLdap, &["kai", "lea"], &groups);
    let site = mirroring(foreman, &directory);
    site.usergroup("fm-theirs", &[], NOBODY);
    site.usergroup("elsewhere", &["fm-linked"], &["kai", "lea"]);
    site.accounts(&["fm-login"]);

    let plan = site
        .run("plan --check")
        .exits(3)
        .says("fm-new  (corp: fm-new)  NEW, with the roles Viewer");
    plan.says("fm-theirs is not mirrored: a usergroup of that name exists")
        .says("a user has that name")
        .says("already linked");
    assert_eq!(usergroups(&site), ["elsewhere", "fm-theirs"]);
    site.run("sync").exits(0).says("2 added, 0 removed, 1 usergroup created");
    assert_finished(&site, "fm-new", &["kai", "lea"]);
    assert_eq!(
        (site.members("fm-theirs"), &site.admin.usergroup("fm-theirs")["roles"]),
        (vec![], &json!([]))
    );
    site.run("plan --check").exits(0);
    site.run("history --usergroup fm-new")
        .says("fm-new: created")
        .says("fm-new: + kai")
        .says("given roles   Viewer");
}

fn foremans_own_refresh_is_corrected_before_any_role_is_attached(foreman: Foreman) {
    // Foreman takes the name for a login, although it names nobody in the directory.
    let directory = Directory::start(
        OpenLdap,
        &(OpenLdap.person("kai") + &posix_group(&group_dn("fm-ops"), &["kai", "lea"])),
        "",
    );
    let site = mirroring(foreman, &directory);
    if foreman == Foreman::StandIn {
        let lea = id(&site.admin.user("lea"));
        site.foreman().data().refresh_adds.insert("fm-ops".into(), vec![lea]);
    }
    let run = site
        .run("sync")
        .exits(0)
        .says("- lea   added by Foreman when the link was made")
        .after("run");
    assert_finished(&site, "fm-ops", &["kai"]);
    let history = site.run("history").stdout;
    assert!(history.find("- lea").unwrap() < history.find("given roles").unwrap(), "{history}");

    site.run(&format!("undo {run}")).exits(0).says("cannot undo the creation of fm-ops");
    assert_eq!(site.all_members("fm-ops"), NOBODY, "the correction is not a change to take back");
}

fn prune_deletes_only_what_is_ours_gone_and_unused(foreman: Foreman) {
    let names =
        ["fm-child", "fm-gone", "fm-internal", "fm-links", "fm-stays", "fm-theirs", "other"];
    let directory = start(OpenLdap, &["kai"], &names.map(|name| (name, &["kai"][..])));
    let site = mirroring(foreman, &directory);
    let theirs = site.usergroup("fm-theirs", &["fm-theirs"], NOBODY);
    site.run("sync").exits(0);
    site.set_members("fm-internal", &["kai"]);
    site.admin.update(
        "usergroup",
        id(&site.admin.usergroup("fm-child")),
        json!({ "usergroup_ids": [theirs] }),
    );
    site.admin.link(id(&site.admin.usergroup("fm-links")), site.source, "other");
    names[..6]
        .iter()
        .filter(|name| **name != "fm-stays")
        .for_each(|name| directory.delete(&format!("@{name}")));

    site.run("sync").exits(1).says("`foreman-ldap-sync prune` can delete it");
    let listed = site
        .run("prune")
        .exits(0)
        .says("fm-gone  (corp: fm-gone)  DELETE")
        .says("prune --yes")
        .omits("fm-theirs  (");
    listed
        .says("fm-child is kept: it has child")
        .says("fm-internal is kept: it has members who are not")
        .says("fm-links is kept");
    assert_eq!(usergroups(&site), names[..6]);

    let ledger = site.read("state/ledger.json");
    std::fs::remove_file(site.path("state/ledger.json")).unwrap();
    site.run("prune --yes").exits(0).omits("DELETE");
    site.write("state/ledger.json", ledger);
    site.set("[mirror]", "prune", false);
    site.run("prune --yes").exits(0).omits("DELETE");
    site.set("[mirror]", "prune", true);
    let run = site.run("prune --yes").exits(0).says("1 usergroup deleted").after("run");
    assert_eq!(usergroups(&site), ["fm-child", "fm-internal", "fm-links", "fm-stays", "fm-theirs"]);
    site.run(&format!("undo {run}")).exits(0).says("cannot undo the deletion of fm-gone");
}

fn a_mirror_follows_a_group_from_its_creation_to_its_deletion(server: Server) {
    let directory = start(server, &["kai", "lea"], &[("fm-ops", &["kai"])]);
    let site = mirroring(Foreman::StandIn, &directory);
    site.run("sync").exits(0);
    directory.join("fm-ops", "lea");
    site.run("sync").exits(0);
    assert_finished(&site, "fm-ops", &["kai", "lea"]);

    site.set_source(json!({ "groups_base": PEOPLE }));
    site.run("prune --yes").exits(0).says("fm-ops is kept");
    site.set_source(json!({ "groups_base": GROUPS }));
    directory.delete("@fm-ops");
    site.foreman().data().usergroup("fm-ops").owns_hosts = true;
    site.run("prune --yes").exits(1).says("is used by host1");
    site.foreman().data().usergroup("fm-ops").owns_hosts = false;
    site.run("prune --yes").exits(0);
    assert_eq!(usergroups(&site), NOBODY);
}

#[test]
fn a_run_that_dies_at_any_step_is_finished_by_the_next() {
    let directory = start(OpenLdap, &["kai"], &[("fm-ops", &["kai"])]);
    // The usergroup, its link, its members and its roles; each lost before, or after, it commits.
    for (step, commits) in (1..=4).flat_map(|step| [(step, false), (step, true)]) {
        let site = mirroring(Foreman::StandIn, &directory);
        site.set("foreman", "timeout", "'1s'");
        let mut writes = 0;
        site.foreman().script(move |request, _| {
            writes += usize::from(request.is_write());
            (request.is_write() && writes == step)
                .then(|| if commits { Twist::CommitThen(response(502, "")) } else { Twist::Hang })
        });
        let (victim, mut seen) = (site.start("sync"), 0);
        eventually("the step is reached", || {
            seen += site.writes();
            seen == step
        });
        drop(victim);

        site.run("sync").exits(0);
        assert_eq!(usergroups(&site), ["fm-ops"]);
        assert_finished(&site, "fm-ops", &["kai"]);
    }
}

#[test]
fn a_usergroup_that_someone_made_while_our_request_was_lost_is_not_adopted() {
    let directory = start(OpenLdap, &["kai"], &[("fm-ops", &["kai"])]);
    let site = mirroring(Foreman::StandIn, &directory);
    site.foreman().script(|request, _| Twist::answer(502, "").filter(|_| request.is_write()));
    site.run("sync").exits(1);
    site.foreman().behave();
    site.usergroup("fm-ops", &[], &["lea"]);
    site.foreman().requests();

    site.run("sync").exits(1).says("someone else has made a usergroup of that name");
    site.run("sync").exits(0).says("is not mirrored");
    assert_eq!(site.writes(), 0);
}

#[test]
fn an_unknown_role_or_an_unread_filter_creates_nothing() {
    let groups: String = logins("fm-", 3).iter().map(|name| OpenLdap.group(name, NOBODY)).collect();
    let directory = Directory::start(OpenLdap, &groups, "sizelimit 2");
    let site = mirroring(Foreman::StandIn, &directory);
    site.run("sync").exits(1).says("cannot read the mirror (cn=fm-*) of corp").says("size limit");
    site.set("[mirror]", "filter", "'cn=fm-00001'");
    site.set("[mirror]", "roles", "['viewer']");
    site.run("sync").exits(1).says("no role called `viewer`; did you mean `Viewer`?");
    assert_eq!(site.writes(), 0);
}

#[test]
fn an_unfinished_usergroup_stays_ours_and_gets_no_roles_while_removals_are_held() {
    let directory = start(OpenLdap, &["kai"], &[("fm-ops", &["kai"])]);
    let site = mirroring(Foreman::StandIn, &directory);
    site.foreman().script(|request, _| {
        Twist::answer(503, "").filter(|_| request.body["usergroup"]["role_ids"].is_array())
    });
    site.run("sync").exits(1);
    let made = format!("usergroups/{}", id(&site.admin.usergroup("fm-ops")));
    site.foreman()
        .script(move |request, _| Twist::answer(403, "").filter(|_| request.path == made));
    site.run("sync").exits(1);
    site.foreman().behave();

    site.set_source(json!({ "ldap_filter": "(title=nobody)" }));
    site.run("sync").exits(4).says("it gets its roles once the held removals are made");
    assert_eq!(site.admin.usergroup("fm-ops")["roles"], json!([]));
    site.set_source(json!({ "ldap_filter": "" }));
    site.run("sync").exits(0);
    assert_finished(&site, "fm-ops", &["kai"]);
}

#[test]
fn a_mirrored_usergroup_is_managed_whatever_the_search_finds() {
    let directory = start(OpenLdap, &["kai", "lea"], &[("fm-ops", &["kai", "lea"])]);
    let site = mirroring(Foreman::StandIn, &directory);
    site.set("usergroups", "search", "'name ~ team'");
    site.run("sync").exits(0);
    directory.leave("fm-ops", "lea");
    site.run("sync").exits(0);
    assert_finished(&site, "fm-ops", &["kai"]);
}

#[test]
fn a_group_that_is_named_like_a_person_without_an_account_is_not_mirrored() {
    let directory = start(OpenLdap, &["fm-kai"], &[("fm-kai", &[])]);
    let site = mirroring(Foreman::StandIn, &directory);
    site.run("sync").exits(0).says("a user has that name as a login");
    assert_eq!(usergroups(&site), NOBODY);
}

fn members_outside_the_scope_get_no_roles_and_stop_a_prune(foreman: Foreman) {
    let directory = Directory::start(
        OpenLdap,
        &(OpenLdap.people(&["kai", "lea"]) + &posix_group(&group_dn("fm-ops"), &["kai", "lea"])),
        "",
    );
    let site = mirroring(foreman, &directory);
    site.admin.update("user", id(&site.admin.user("ldap-sync")), json!({ "admin": true }));
    site.set("foreman", "organization_id", 1);
    let (lea, _) = (site.move_out_of_sight("lea"), site.move_out_of_sight("local"));
    if foreman == Foreman::StandIn {
        site.foreman().data().refresh_adds.insert("fm-ops".into(), vec![lea]);
    }

    site.run("sync").exits(0);
    assert_finished(&site, "fm-ops", &["kai"]);
    site.set_members("fm-ops", &["kai"]);
    directory.delete("@fm-ops");
    site.run("prune --yes").exits(0).says("fm-ops is kept: it has members who are not from LDAP");
}
