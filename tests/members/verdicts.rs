//! A doubt about one person stops nobody else, on directories as they are installed.

use test_support::installation::active_directory::{COMPATIBLE_ACCESS, DOMAIN_USERS, READER};
use test_support::installation::{FORMER_STAFF, freeipa};

use super::active_directory::deny;
use crate::prelude::*;
use test_support::access_rules::{ALL, Denied, hide, start_hiding, while_hidden};

const REMEDY: &str = "add the bind account to the group \"Pre-Windows 2000 Compatible Access\"";
const EVERYONE: [&str; 4] = ["ana", "ben", "cy", "dee"];

pub fn without_limits(site: Site) -> Site {
    site.set("limits", "usergroup_percent", 100);
    site.set("limits", "run_percent", 100);
    site
}

pub fn disable_accounts(site: &Site) {
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
}

pub fn disabled(site: &Site) -> Vec<String> {
    let users = site.admin.list("users").into_iter();
    column(&users.filter(|user| user["disabled"] == true).collect(), "login")
}

/// A sync fails, leaves `ops-team` with `members`, and reports exactly these people as unknown.
#[track_caller]
pub fn syncs_with_doubts(site: &Site, members: &[&str], unknown: &[&str]) -> Ran {
    let ran = site.run("sync --format json").exits(1);
    let report = ran.json();
    let mut usergroups = report["usergroups"].as_array().unwrap().iter();
    let ops = usergroups.find(|usergroup| usergroup["name"] == "ops-team").unwrap();
    assert_eq!(site.members("ops-team"), members, "\n{}", ran.all());
    assert_eq!(column(&ops["unknown"], "login"), unknown, "\n{}", ran.all());
    assert!(ops["status"] == "failed" && ops["error"].is_string(), "{ops}");
    ran
}

fn sid_of_reader(domain: &Installation) -> String {
    let sid = domain.directory.values(READER, "objectSid").remove(0);
    let numbers =
        sid[8..].as_chunks().0.iter().map(|bytes| format!("-{}", u32::from_le_bytes(*bytes)));
    format!("S-1-5{}", numbers.collect::<String>())
}

fn site_on(installation: &Installation, members: &[&str]) -> Site {
    without_limits(Site::on(Foreman::StandIn, installation).ops(&EVERYONE, members))
}

#[test]
fn a_hardened_domain_lets_its_leavers_go_and_names_the_remedy() {
    let domain = Installation::start(Setup::HardenedAd, &EVERYONE, &[("ops", &EVERYONE)]);
    let site = site_on(&domain, &["ana", "ben", "cy"]);
    site.set("sources.corp", "drop_disabled", true);
    disable_accounts(&site);
    domain.leave("ops", "ben");
    domain.delete("cy");
    domain.set_disabled("dee", true);

    syncs_with_doubts(&site, &["ana"], &["ana", "dee"]).omits("check the base DN");
    assert_eq!(disabled(&site), ["cy"]);
    site.run("explain dee").says(REMEDY);

    // A usergroup with her name would lock her out, although it is hidden whether she is disabled.
    domain.add_person("eve");
    domain.directory.apply(&Samba.group("eve", &["ana"]));
    let mirror =
        format!("{}[[mirror]]\nsource = 'corp'\nfilter = '(cn=eve)'\n", site.read("config.toml"));
    site.write("config.toml", mirror);
    site.run("plan").says("corp: eve is not mirrored: a user has that name as a login");

    site.set("sources.corp", "drop_disabled", false);
    site.set("accounts", "disable", false);
    site.set_source(json!({ "ldap_filter": format!("(memberOf={})", group_dn("ops")) }));
    syncs_with_doubts(&site, &["ana"], &["ana", "dee"]).omits("filtered out");

    // Everyone passes this filter here, disabled or not.
    site.set_source(json!({ "ldap_filter": "(!(userAccountControl=546))" }));
    site.set_members("ops-team", &["ana", "ben"]);
    syncs_with_doubts(&site, &["ana"], &["ana", "dee"]);

    // Samba tests flags even where it hides them.
    site.set_source(json!({ "ldap_filter": "(!(userAccountControl:1.2.840.113556.1.4.803:=2))" }));
    site.set_members("ops-team", &["dee"]);
    site.syncs_to(&["ana"]);
    site.run("check").omits("cannot work");

    domain.directory.modify(COMPATIBLE_ACCESS, "add", "member", READER);
    site.set_source(json!({ "ldap_filter": "" }));
    site.set("sources.corp", "drop_disabled", true);
    site.set_members("ops-team", &["dee"]);
    site.syncs_to(&["ana"]);
}

#[test]
fn a_filter_on_what_is_hidden_takes_nobody_out_of_their_primary_group() {
    let groups: [(&str, &[&str]); 3] =
        [("ops", &[DOMAIN_USERS]), ("allowed", &["ana", "ben"]), ("barred", &["cy"])];
    let domain = Installation::start(Setup::HardenedAd, &EVERYONE, &groups);
    let site = site_on(&domain, &["ana", "ben", "dee"]);
    let filter = |filter: String| site.set_source(json!({ "ldap_filter": filter }));
    let [allowed, barred] = ["allowed", "barred"].map(|it| format!("(memberOf={})", group_dn(it)));

    filter(allowed.clone());
    syncs_with_doubts(&site, &["ana", "ben", "dee"], &["ana", "ben", "dee"]);
    site.run("plan").says(REMEDY);
    filter(format!("(!{barred})"));
    syncs_with_doubts(&site, &["ana", "ben", "dee"], &EVERYONE);

    // dee has only her primary group, and so truly has no `memberOf`.
    domain.directory.modify(COMPATIBLE_ACCESS, "add", "member", READER);
    site.syncs_to(&["ana", "ben", "dee"]);
    filter(allowed);
    site.syncs_to(&["ana", "ben"]);
}

#[test]
fn a_hidden_entry_in_active_directory_keeps_only_those_who_could_be_behind_it() {
    let groups: [(&str, &[&str]); 3] =
        [("night", &["cy"]), ("team", &["@night"]), ("ops", &["ana", "ben", "@team"])];
    let domain = Installation::start(Setup::ActiveDirectory, &EVERYONE, &groups);
    let site = site_on(&domain, &EVERYONE);
    disable_accounts(&site);
    domain.move_away("ben");
    domain.directory.apply(&format!(
        "dn: {}\nchangetype: modrdn\nnewrdn: cn=team\ndeleteoldrdn: 1\nnewsuperior: {FORMER_STAFF}\n",
        group_dn("team")
    ));
    deny(&domain.directory, FORMER_STAFF, &format!("(D;;LC;;;{})", sid_of_reader(&domain)));

    syncs_with_doubts(&site, &["ana", "ben", "cy"], &["ben", "cy"]).says("access rules hide");
    assert_eq!(disabled(&site), NOBODY);

    // A joiner who hides their login does not keep someone in who was deleted.
    ["ben", "team"]
        .iter()
        .for_each(|name| domain.leave("ops", &format!("cn={name},{FORMER_STAFF}")));
    domain.join("ops", "dee");
    hide(&domain.directory, &Samba.person_dn("dee"), "sAMAccountName", Denied::Both);
    domain.delete("cy");
    site.set("accounts", "disable", false);
    syncs_with_doubts(&site, &["ana"], &["dee"]);
}

#[test]
fn a_hidden_name_concerns_only_its_owner_where_people_log_in_by_an_address() {
    let logins = ["ana@example.test", "ben@example.test", "gone@example.test"];
    let by_uid = "objectClass: posixGroup\ngidNumber: 1\nmemberUid: ana\nmemberUid: ben\ncn: ";
    for (setup, login, hidden) in [
        (Setup::ActiveDirectory, "userPrincipalName", "userPrincipalName"),
        (Setup::Dscreate, "mail", "uid"),
    ] {
        let installation = Installation::start(setup, &["ana", "ben"], &[]);
        installation.directory.apply(&match setup {
            Setup::Dscreate => setup.group("ops", NOBODY).replace("cn: ", by_uid),
            _ => setup.group("ops", &["ana", "ben"]),
        });
        let site = without_limits(Site::on(Foreman::StandIn, &installation).ops(&logins, &logins));
        site.set_source(json!({ "attr_login": login }));
        disable_accounts(&site);
        hide(&installation.directory, &setup.person_dn("ben"), hidden, Denied::Both);

        syncs_with_doubts(&site, &logins[..2], &logins[1..2]);
        assert_eq!(disabled(&site), logins[2..]);
    }
}

#[test]
fn someone_who_is_moved_out_of_sight_is_the_only_one_who_is_unknown() {
    let server = Installation::start(Setup::Dscreate, &EVERYONE, &[("ops", &["ana", "dee"])]);
    let site = site_on(&server, &["ana", "ben", "cy"]);
    site.set_source(json!({ "base_dn": BASE }));
    disable_accounts(&site);
    server.join("ops", &server.move_away("ben"));
    server.delete("cy");

    syncs_with_doubts(&site, &["ana", "ben", "dee"], &["ben"]).says("hide its member uid=ben");
    assert_eq!(disabled(&site), ["cy"]);
    site.set_members("ops-team", &["ana", "dee"]);
    syncs_with_doubts(&site, &["ana", "dee"], &["ben"]);
    assert_eq!(disabled(&site), ["cy"]);
}

#[test]
fn a_hidden_subgroup_stops_neither_a_joiner_nor_someone_who_is_certainly_out() {
    let ldif = OpenLdap.people(&EVERYONE)
        + &OpenLdap.group("team", &["ben"])
        + &OpenLdap.group("ops", &["ana", "@team"]);
    let directory = start_hiding(OpenLdap, &ldif, &[ALL], "overlay ppolicy");
    let site = without_limits(Site::new(&directory).ops(&EVERYONE, &["ben", "cy", "dee"]));
    site.set("sources.corp", "drop_disabled", true);
    directory.set_disabled("cy", true);
    directory.delete("dee");

    while_hidden(&directory, &group_dn("team"), ALL, || {
        syncs_with_doubts(&site, &["ana", "ben"], &["ben"]);
        site.set_members("ops-team", &["ana"]);
        syncs_with_doubts(&site, &["ana"], &[]).says("members may be missing");
        site.run("explain ben").says("hide its member cn=team");
        site.run("check").exits(1).says("someone in ops-team");
    });
}

#[test]
fn a_negated_filter_admits_nobody_who_hides_what_it_tests() {
    let guest = Ds389.person_at(&Ds389.person_dn("ben"), "ben", "title: guest\n");
    let ldif = Ds389.person("ana") + &guest + &Ds389.group("ops", &["ana", "ben"]);
    let directory = Directory::start(Ds389, &ldif, "");
    let site = Site::new(&directory).ops(&["ana", "ben"], &[]);
    site.set_source(json!({ "ldap_filter": "(!(|(title=guest)(sn=other)))" }));
    while_hidden(&directory, &Ds389.person_dn("ben"), "title", || _ = site.syncs_to(&["ana"]));
}

#[test]
fn the_last_member_goes_if_the_source_finds_other_people() {
    let server = Installation::start(Setup::DebianSlapd, &EVERYONE, &[("ops", &["ana"])]);
    let site = site_on(&server, &["ana"]);
    site.set_source(json!({ "ldap_filter": "(title=nobody)" }));
    site.run("sync").exits(4).says("check the base DN and the filter");
    site.set_source(json!({ "ldap_filter": "" }));

    server.delete("ana");
    site.syncs_to(NOBODY);
    server.join("ops", &server.move_away("ben"));
    site.set_members("ops-team", &["ben"]);
    site.syncs_to(NOBODY);
    server.directory.modify(&group_dn("ops"), "replace", "member", "uid=NULL");
    site.set_members("ops-team", &["cy"]);
    site.syncs_to(NOBODY);
}

#[test]
fn the_last_member_of_a_group_in_lldap_goes() {
    let lldap = Installation::start(Setup::Lldap, &EVERYONE, &[("ops", &["ana", "ben"])]);
    let site = site_on(&lldap, &["ana", "ben"]);
    site.set_source(json!({ "ldap_filter": "(!(uid=ben))" }));
    site.syncs_to(&["ana"]);
    lldap.delete("ben");
    lldap.leave("ops", "ana");
    site.syncs_to(NOBODY);
}

#[test]
fn freeipa_shows_who_is_back_and_who_may_be_of_a_trusted_domain() {
    let ipa = Installation::start(
        Setup::FreeIpa,
        &["ana", "ben", "dee"],
        &[("ops", &["ana", "ben", "dee"])],
    );
    let site =
        without_limits(Site::on(Foreman::StandIn, &ipa).ops(&["ana", "ben"], &["ana", "ben"]));
    disable_accounts(&site);
    ipa.set_disabled("ben", true);
    site.syncs_to(&["ana", "ben"]).says("1 account disabled");
    ipa.set_disabled("ben", false);
    site.syncs_to(&["ana", "ben"]).says("1 account enabled");

    // cy is of the trusted domain, and so is eve, who is in no usergroup.
    ipa.directory.apply(&freeipa::external_group("trusted", &["S-1-5-21-1-2-3-1104"]));
    ipa.join("ops", "@trusted");
    let site = super::sign_on::signing_on(&ipa.directory, "free_ipa", "ops", &EVERYONE);
    site.accounts_of(test_support::stand_in::EXTERNAL, &["eve"]);
    ipa.leave("ops", "dee");
    syncs_with_doubts(&site, &["ana", "ben", "cy"], &["cy"]).says("members of a trusted domain");

    ipa.delete("ben");
    disable_accounts(&site);
    site.run("explain ben").says("the next sync will disable the account");
    syncs_with_doubts(&site, &["ana", "cy"], &["cy"]).says("what has become of eve");
    assert_eq!(disabled(&site), ["ben"]);
    site.set("sources.External", "ignore", "['cy', 'eve']");
    site.syncs_to(&["ana", "cy"]);
}
