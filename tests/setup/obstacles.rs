//! `check` and `init` say before the first sync what can never work with a directory.

use test_support::directory::change;
use test_support::installation::active_directory::{COMPATIBLE_ACCESS, READER};
use test_support::installation::{Installation, Setup};

use super::init_anew;
use crate::prelude::*;

const REMEDY: &str = "Add the bind account to the group \"Pre-Windows 2000 Compatible Access\"";
const SEES: &str = "source corp, what the bind account sees";

fn installed(setup: Setup) -> (Installation, Site) {
    let people = ["ana", "ben", "cy"];
    let installation = Installation::start(setup, &people, &[("ops", &["ana", "ben"])]);
    let site = Site::on(Foreman::StandIn, &installation).ops(&people, &["ana", "ben"]);
    (installation, site)
}

fn sets_drop_disabled(site: &Site) -> bool {
    site.read("config.toml").lines().any(|line| line == "drop_disabled = true")
}

#[test]
fn a_hardened_domain_is_found_out_and_the_named_group_cures_it() {
    let (domain, site) = installed(Setup::HardenedAd);
    site.grant(&["edit_users"]);
    site.run("check").exits(0).says(&format!("ok    {SEES}"));
    let in_ops = format!("'(memberOf={})'", group_dn("ops"));
    let needs = [
        ("sources.corp", "drop_disabled", "true", "drop_disabled cannot work: userAccountControl"),
        ("accounts", "disable", "true", "[accounts] disable cannot work: userAccountControl"),
        ("sources.corp", "filter", &in_ops, "the source's filter cannot work: memberOf"),
    ];
    for (table, key, value, cause) in needs {
        site.set(table, key, value);
        site.run("check").exits(1).says(&format!("FAIL  {SEES}: {cause}")).says(REMEDY);
        site.set(table, key, "");
    }

    site.set("sources.corp", "drop_disabled", true);
    site.run("check").says("FAIL  memberships that are unknown").says("ana, in ops-team: ");

    site.set_source(json!({ "ldap_filter": in_ops.trim_matches('\'') }));
    init_anew(&site, "--feature disable-accounts")
        .says("to do: corp: [accounts] disable cannot work")
        .says("to do: corp: the source's filter cannot work")
        .says("disabled people keep their usergroups")
        .says(REMEDY);
    assert!(!sets_drop_disabled(&site));

    domain.directory.apply(&change(COMPATIBLE_ACCESS, "add", "member", &[READER]));
    init_anew(&site, "--feature disable-accounts").omits("cannot work").omits(REMEDY);
    assert!(sets_drop_disabled(&site));
    site.run("check").exits(0).says(&format!("ok    {SEES}"));
}

#[test]
fn a_global_catalog_has_no_end_dates() {
    let (_forest, site) = installed(Setup::GlobalCatalog);
    site.set("sources.corp", "drop_disabled", true);
    site.run("check").exits(0).says(&format!("ok    {SEES}"));
    site.set("sources.corp", "expired_as_disabled", true);
    site.run("check")
        .exits(1)
        .says("expired_as_disabled cannot work: accountExpires")
        .says("A global catalog has no end dates")
        .omits(REMEDY);
}

#[test]
fn freeipa_shows_who_is_disabled_but_not_in_its_compat_tree() {
    let (ipa, site) = installed(Setup::FreeIpaCompat);
    site.set("sources.corp", "drop_disabled", true);
    site.run("check")
        .exits(1)
        .says(&format!("FAIL  {SEES}: drop_disabled cannot work"))
        .says("FreeIPA's compat tree does not have it");
    init_anew(&site, "").says("under cn=accounts");
    assert!(!sets_drop_disabled(&site));

    site.set_source(Setup::FreeIpa.source());
    ipa.set_disabled("ben", true);
    init_anew(&site, "");
    site.run("check").exits(0).says(&format!("ok    {SEES}"));
    site.syncs_to(&["ana"]);
}

#[test]
fn a_filter_or_a_login_attribute_that_finds_nobody_is_named() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("sources.corp", "filter", "'(title=nobody)'");
    site.run("check").says(&format!("warn  {SEES}: nobody passes the source's filter"));
    site.set("sources.corp", "login_attribute", "'employeeNumber'");
    site.run("check").says("sees nobody with the login attribute");
}
