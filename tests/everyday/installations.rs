//! Each installation shows the bind account what its model does. The other scenarios rely on that.

use test_support::installation::active_directory::{
    CHILD_DOMAIN, COMPATIBLE_ACCESS, GLOBAL, READER, UNIVERSAL,
};
use test_support::installation::{FORMER_STAFF, freeipa};

use crate::prelude::*;

const ANY: &str = "(objectClass=*)";

fn with_ops(setup: Setup) -> Installation {
    Installation::start(setup, &["ana", "ben"], &[("team", &["ben"]), ("ops", &["ana", "@team"])])
}

/// Case does not matter.
#[track_caller]
fn assert_shows(answer: String, present: &[&str], absent: &[&str]) {
    let has = |text: &&str| answer.to_lowercase().contains(&text.to_lowercase());
    assert!(present.iter().all(has), "not all of {present:?} are in:\n{answer}");
    assert!(!absent.iter().any(has), "one of {absent:?} is in:\n{answer}");
}

#[test]
fn freeipa_shows_named_attributes_and_a_compat_tree_and_hides_preserved_users() {
    let ipa = with_ops(Setup::FreeIpaCompat);
    ipa.set_disabled("ben", true);
    let ben = || ipa.search(BASE, "sub", "(uid=ben)", &["*", "+"]);
    let shown = ["memberOf: cn=ops", "nsAccountLock: TRUE", "ipaUniqueID"];
    assert_shows(ben(), &shown, &["nsUniqueId", "entryUUID", "cn=compat"]);
    let copy = ipa.search(freeipa::COMPAT_USERS, "sub", "(uid=ben)", &["*", "+"]);
    assert_shows(copy, &["uid: ben"], &["nsAccountLock"]);
    let ops = || ipa.search(freeipa::COMPAT_GROUPS, "sub", "(cn=ops)", &[]);
    assert_shows(ops(), &["memberUid: ana", "memberUid: ben"], &[]);

    ipa.directory.apply(&Setup::FreeIpaNetgroups.group("night", &["ana", "ben"]));
    let night = || ipa.search(freeipa::COMPAT_NETGROUPS, "sub", "(cn=night)", &[]);
    assert_shows(night(), &["(-,ana,example.test)", "(-,ben,example.test)"], &[]);

    ipa.directory.apply(&freeipa::external_group("trusted", &["S-1-5-21-1-2-3-1104"]));
    ipa.move_away("ben");
    assert_shows(ben(), &["result: 0"], &["dn:"]);
    assert_shows(ipa.search(freeipa::GROUPS, "sub", ANY, &[]), &["3-1104"], &["uid=ben"]);
    assert_shows(ops(), &["memberUid: ana"], &["ben"]);
    assert_shows(night(), &["ana"], &["ben"]);
}

#[test]
fn a_hardened_domain_hides_three_attributes_until_the_reader_is_let_in() {
    let domain = with_ops(Setup::HardenedAd);
    let ana = || domain.search(BASE, "sub", "(sAMAccountName=ana)", &[]);
    let hidden = ["memberOf", "userAccountControl", "accountExpires"];
    assert_shows(ana(), &["primaryGroupID", "objectGUID"], &hidden);
    domain.directory.modify(COMPATIBLE_ACCESS, "add", "member", READER);
    assert_shows(ana(), &hidden, &[]);
}

#[test]
fn a_forests_root_refers_to_its_child_domain() {
    let forest = with_ops(Setup::Forest);
    let far = forest.add_child_person("far");
    let crew = forest.add_child_group("crew", UNIVERSAL, &["ana", &far]);
    forest.make_universal("ops");
    forest.join("ops", &crew);

    let people = forest.search(BASE, "sub", "(objectClass=user)", &["memberOf"]);
    assert_shows(people, &["cn=ana", "cn=crew", &format!("/{CHILD_DOMAIN}")], &["cn=far"]);
    assert_shows(forest.search(&group_dn("ops"), "base", ANY, &["member"]), &[&crew], &[]);
    assert_shows(forest.search(&crew, "base", ANY, &[]), &["result: 10", "ref: ldap://child"], &[]);
    assert_shows(forest.search("", "base", ANY, &["namingContexts"]), &[BASE], &[CHILD_DOMAIN]);
}

#[test]
fn a_global_catalog_has_both_domains_but_no_end_dates() {
    let catalog = with_ops(Setup::GlobalCatalog);
    let far = catalog.add_child_person("far");
    let crew = catalog.add_child_group("crew", GLOBAL, &[&far]);
    catalog.make_universal("ops");
    catalog.join("ops", &crew);

    let people = catalog.search(BASE, "sub", "(objectClass=user)", &[]);
    assert_shows(people, &["cn=ana", "cn=far", "userAccountControl"], &["accountExpires", "ref:"]);
    assert_shows(catalog.search(BASE, "sub", "(accountExpires=*)", &[]), &["result: 0"], &["dn:"]);
    assert_shows(catalog.search(&crew, "base", ANY, &[]), &["groupType"], &["member:"]);
}

#[test]
fn dscreate_hides_the_people_in_a_new_unit() {
    let server = with_ops(Setup::Dscreate);
    server.move_away("ben");
    let everything = server.search(BASE, "sub", ANY, &["uid"]);
    assert_shows(everything, &["uid: ana", "cn=ops", "ou=former"], &["ben"]);
    for dn in [format!("uid=ben,{FORMER_STAFF}"), Ds389.person_dn("nobody")] {
        assert_shows(server.search(&dn, "base", ANY, &[]), &["result: 0"], &["dn:"]);
    }
}

#[test]
fn debians_slapd_still_lists_a_deleted_person() {
    let server = with_ops(Setup::DebianSlapd);
    server.delete("ana");
    assert_shows(server.search(GROUPS, "sub", "(cn=ops)", &[]), &["member: uid=ana"], &[]);
}

#[test]
fn lldap_finds_members_in_an_empty_group_and_no_entry_where_a_filter_fails() {
    let lldap = Installation::start(Setup::Lldap, &["ana"], &[("ops", &["ana"])]);
    lldap.delete("ana");
    let ops = |filter| lldap.search(&group_dn("ops"), "base", filter, &[]);
    assert_shows(ops("(member=*)"), &["cn: ops"], &["member"]);
    assert_shows(ops("(!(member=*))"), &["result: 32"], &["matchedDN"]);
}
