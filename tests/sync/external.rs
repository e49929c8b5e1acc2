//! Foreman's External source: Kerberos, SSSD and Keycloak logins.

use test_support::stand_in::EXTERNAL;

use crate::prelude::*;

on_both_foremen!(
    only_our_own_realms_leavers_are_removed,
    a_link_of_another_realm_keeps_those_who_may_be_in_it,
    an_ldap_and_an_external_link_share_a_usergroup,
    a_leavers_account_is_disabled_and_none_is_created,
    watch_follows_both_sides,
);

const ANA: &str = "ana@example.test";
const BEN: &str = "ben@EXAMPLE.test";
const CY: &str = "cy@example.test";
const FAR: &str = "far@other.test";
const BOT: &str = "svc-bot@example.test";

/// `ops` has ana and cy. Its usergroup has ana, ben, someone of another realm, and a robot.
fn site(foreman: Foreman) -> (Directory, Site) {
    let directory = start(
        OpenLdap,
        &["ana", "ben", "cy", "kai"],
        &[("ops", &["ana", "cy"]), ("dev", &["kai"])],
    );
    let site = Site::with(foreman, &directory);
    site.accounts_of(EXTERNAL, &[ANA, BEN, CY, FAR, BOT]);
    site.admin.link(site.usergroup("ops-team", &[], NOBODY), EXTERNAL, "ops@example.test");
    site.set_members("ops-team", &[ANA, BEN, FAR, BOT]);
    (directory, site)
}

fn add_table(site: &Site, directory: &Directory) {
    for (key, value) in [
        ("server_type", "'posix'"),
        ("urls", &format!("['ldap://{}']", directory.address())),
        ("bind_dn", &format!("'{}'", directory.reader())),
        ("bind_password_file", "'corp.password'"),
        ("suffix", "'@example.test'"),
        ("ignore", "['svc-*']"),
    ] {
        site.set("sources.External", key, value);
    }
}

fn only_our_own_realms_leavers_are_removed(foreman: Foreman) {
    let (directory, site) = site(foreman);
    site.syncs_to(&[ANA, BEN, FAR, BOT]);

    add_table(&site, &directory);
    let run = site.syncs_to(&[ANA, FAR, BOT]).says("2 accounts left alone").after("run");
    site.run(&format!("explain {CY}")).exits(0).says("because `additions` is off");
    site.run(&format!("explain {FAR}")).exits(0).says("of another realm");
    site.run(&format!("undo {run}")).exits(0);
    assert_eq!(site.members("ops-team"), [ANA, BEN, FAR, BOT]);

    site.set("sources.External", "additions", true);
    site.run("sync").exits(4);
    assert_eq!(site.members("ops-team"), [ANA, BEN, CY, FAR, BOT]);
}

fn a_link_of_another_realm_keeps_those_who_may_be_in_it(foreman: Foreman) {
    let (directory, site) = site(foreman);
    add_table(&site, &directory);
    site.admin.link(id(&site.admin.usergroup("ops-team")), EXTERNAL, "guests@other.test");
    site.syncs_to(&[ANA, BEN, FAR, BOT]).says("may be in guests@other.test");
}

fn an_ldap_and_an_external_link_share_a_usergroup(foreman: Foreman) {
    let (directory, site) = site(foreman);
    site.accounts(&["kai", "ana"]);
    site.admin.link(id(&site.admin.usergroup("ops-team")), site.source, "dev");
    site.set_members("ops-team", &["ana", ANA, BEN, FAR]);
    add_table(&site, &directory);
    site.syncs_to(&[ANA, FAR, "kai"]);
}

fn a_leavers_account_is_disabled_and_none_is_created(foreman: Foreman) {
    let (directory, site) = site(foreman);
    add_table(&site, &directory);
    site.grant(&["edit_users", "create_users", "assign_organizations", "assign_locations"]);
    for (table, key) in
        [("accounts", "create"), ("accounts", "disable"), ("sources.External", "additions")]
    {
        site.set(table, key, true);
    }
    directory.join("ops", "kai");
    directory.delete("ben");

    site.syncs_to(&[ANA, CY, FAR, BOT]).omits("created");
    let disabled: Vec<_> =
        site.admin.list("users").into_iter().filter(|user| user["disabled"] == true).collect();
    assert_eq!(column(&disabled.into(), "login"), [BEN]);
}

fn watch_follows_both_sides(foreman: Foreman) {
    let (directory, site) = site(foreman);
    add_table(&site, &directory);
    let daemon = Daemon::watching(&site);
    directory.leave("ops", "ana");
    becomes(&site, &[FAR, BOT]);
    site.set_members("ops-team", &[BEN, CY, FAR]);
    becomes(&site, &[CY, FAR]);
    daemon.settled();
    assert_eq!(daemon.count("scope=\"full\""), 1);
}

#[test]
fn ignore_also_holds_for_an_ldap_source() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("sources.corp", "ignore", "['M*', 'lea']");
    site.syncs_to(&["kai", "max"]).says("2 accounts left alone");
}
