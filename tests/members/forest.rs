//! A forest, read through a controller of its root domain or through a global catalog.

use test_support::installation::active_directory::{GLOBAL, UNIVERSAL};
use test_support::stand_in::EXTERNAL;

use super::sign_on::signing_on;
use super::verdicts::{disable_accounts, disabled, syncs_with_doubts, without_limits};
use crate::prelude::*;

const PEOPLE_OF_THE_ROOT: [&str; 5] = ["ana", "ben", "cy", "deep", "nested"];

fn forest(setup: Setup) -> Installation {
    let groups: [(&str, &[&str]); 2] = [("night", &["deep"]), ("ops", &["ana"])];
    let forest = Installation::start(setup, &PEOPLE_OF_THE_ROOT, &groups);
    forest.make_universal("ops");
    forest
}

#[test]
fn a_group_of_another_domain_keeps_only_those_who_are_in_it() {
    let forest = forest(Setup::Forest);
    forest.join("ops", &forest.add_child_group("crew", UNIVERSAL, &["nested", "@night"]));
    let everyone = PEOPLE_OF_THE_ROOT;
    let site = without_limits(Site::on(Foreman::StandIn, &forest).ops(&everyone, &everyone));
    disable_accounts(&site);
    forest.delete("ben");

    syncs_with_doubts(&site, &["ana", "deep", "nested"], &["deep", "nested"])
        .says("another domain (child.example.test)")
        .omits("access rules");
    assert_eq!(disabled(&site), ["ben"]);

    // A controller that is no catalog does not say who is in such a group.
    let plain = forest.plain_controller();
    site.set_urls(&[format!("ldap://{}", plain.address)]);
    site.set_members("ops-team", &everyone);
    syncs_with_doubts(&site, &["ana", "cy", "deep", "nested"], &["cy", "deep", "nested"])
        .says("set urls to a global catalog");
}

#[test]
fn a_login_by_upn_may_be_of_another_domain() {
    let forest = forest(Setup::Forest);
    forest.join("ops", &forest.add_child_person("far"));
    let logins = ["ana@example.test", "f.away@corp.test", "far@example.test", "gone@example.test"];
    let site = signing_on(&forest.directory, "active_directory", "ops@example.test", &logins);
    site.accounts_of(EXTERNAL, &["other@corp.test"]);
    site.set("sources.External", "urls", format!("['ldap://{}']", forest.address()));
    site.set("sources.External", "suffix", "'@example.test'");
    site.set("sources.External", "login_forms", "['*@example.test', '*@corp.test']");
    disable_accounts(&site);

    syncs_with_doubts(&site, &logins[..3], &logins[1..3]).says("who is of another domain");
    assert_eq!(disabled(&site), ["gone@example.test"]);
}

#[test]
fn a_global_catalog_lacks_some_lists_and_attributes_and_says_so() {
    let catalog = forest(Setup::GlobalCatalog);
    let far = catalog.add_child_person("far");
    catalog.join("ops", &catalog.add_child_group("crew", GLOBAL, &[&far]));
    let logins = ["ana", "ben", "far"];
    let site = without_limits(Site::on(Foreman::StandIn, &catalog).ops(&logins, &logins));

    syncs_with_doubts(&site, &["ana", "far"], &["far"]).says("make that group universal");
    site.set_members("ops-team", &["ana", "ben"]);
    site.syncs_to(&["ana"]).says("whose members a global catalog does not hold");

    site.set_members("ops-team", &["ana", "ben"]);
    site.set("sources.corp", "drop_disabled", true);
    site.set("sources.corp", "expired_as_disabled", true);
    syncs_with_doubts(&site, &["ana"], &["ana"])
        .says("a global catalog has no end dates")
        .omits("access rules");

    site.set("sources.corp", "expired_as_disabled", false);
    catalog.directory.modify(&Samba.person_dn("ana"), "add", "department", "IT");
    site.set_source(json!({ "ldap_filter": "(department=IT)" }));
    site.set_members("ops-team", &["ana", "ben"]);
    syncs_with_doubts(&site, &["ana"], &["ana"]).says("does not hold department");
}
