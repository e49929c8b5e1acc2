//! `check` and `init` work out the names of the External source, and say who is not covered.

use serde_json::Value;
use test_support::installation::active_directory::CHILD_DOMAIN;
use test_support::stand_in::EXTERNAL;

use super::init_anew;
use crate::manual::Transcript;
use crate::prelude::*;

const TABLE: &str = "sources.External";
const FORMS: &str = "source External, forms of names";
const ANA: &str = "ana@example.test";

/// The table without any forms. It reads the same directory as the source `corp`.
pub(super) fn add_table(site: &Site, directory: &Directory) {
    let server_type = if directory.server == Samba { "'active_directory'" } else { "'posix'" };
    for (key, value) in [
        ("server_type", server_type),
        ("urls", &format!("['{}']", directory.ldaps())),
        ("ca_file", &format!("{:?}", directory.ca_file())),
        ("bind_dn", &format!("'{}'", directory.reader())),
        ("bind_password_file", "'corp.password'"),
    ] {
        site.set(TABLE, key, value);
    }
}

/// The status of one of `check`'s tests, and the lines under it.
#[track_caller]
fn outcome(site: &Site, name: &str) -> (String, Vec<String>) {
    let checks = site.run("check --format json").json();
    let test = checks["checks"].as_array().unwrap().iter().find(|test| test["name"] == name);
    let test: &Value = test.unwrap_or_else(|| panic!("no `{name}` in {checks:#}"));
    let lines = serde_json::from_value(test["lines"].clone()).unwrap_or_default();
    (test["status"].as_str().unwrap().into(), lines)
}

/// Puts the lines that `check` prints into the table, and returns them.
pub(super) fn paste_from_check(site: &Site) -> Vec<String> {
    let (_, lines) = outcome(site, FORMS);
    for line in &lines {
        let (key, value) = line.split_once(" = ").unwrap();
        site.set(TABLE, key, value);
    }
    lines
}

/// Takes over the lines of a table, apart from those that need DNS and Kerberos.
fn paste_without_login<'a>(site: &Site, lines: impl Iterator<Item = &'a str>) {
    for (key, value) in lines.filter_map(|line| line.split_once(" = ")) {
        if !["domain", "auth", "keytab"].contains(&key) {
            site.set(TABLE, key, value);
        }
    }
}

/// `ops-team` has these External members, and this link.
fn add_usergroup(site: &Site, link: &str, members: &[&str]) {
    site.accounts_of(EXTERNAL, members);
    site.admin.link(site.usergroup("ops-team", &[], NOBODY), EXTERNAL, link);
    site.set_members("ops-team", members);
}

#[test]
fn a_leavers_other_accounts_are_named_and_go_with_the_printed_lines() {
    let samba = start(Samba, &["ana", "ben", "dee"], &[("ops", &["ana", "ben", "dee"])]);
    let partitions = format!("cn=Partitions,cn=Configuration,{BASE}");
    samba.modify(&group_dn("ops"), "replace", "sAMAccountName", "ops");
    samba.modify(&partitions, "add", "uPNSuffixes", "registered.test");
    samba.modify(&Samba.person_dn("dee"), "add", "userPrincipalName", "dee.long@corp.test");
    samba.delete("ben");
    let site = Site::new(&samba);
    let (dee, far) = ("dee.long@corp.test", "far@other.test");
    let members = [ANA, r"EXAMPLE\ben", "ben.b@registered.test", dee, far];
    add_usergroup(&site, "ops@example.test", &members);
    let lines = [
        r"login_forms = ['*@example.test', 'EXAMPLE\*', '*@corp.test', '*@registered.test']",
        "link_forms = ['*@example.test']",
    ];

    // Before there is a table, a source of the same domain serves to ask.
    site.usergroup("other-team", &["ops"], NOBODY);
    let (status, table) = outcome(&site, "links of the External source");
    assert!(status == "warn" && table.contains(&lines[0].into()), "{table:?}");

    add_table(&site, &samba);
    site.set(TABLE, "suffix", "'@example.test'");
    site.run("check")
        .exits(0)
        .says(&format!("warn  {FORMS}"))
        .says(r"EXAMPLE\ben, in ops-team: login_forms has no 'EXAMPLE\*'")
        .says(&format!("        {}\n", lines[0]));
    assert_eq!(paste_from_check(&site), lines);
    site.syncs_to(&[ANA, dee, far]);

    let left_alone = format!("{far}, in ops-team: login_forms has no '*@other.test'");
    assert_eq!(outcome(&site, FORMS), ("ok".into(), Vec::new()));
    assert_eq!(outcome(&site, "source External, members who are left alone").1, [left_alone]);
    site.set(TABLE, "ignore", "['*@other.test']");
    site.run("check").exits(0).omits(far);

    init_anew(&site, "").says(lines[0]).says("'*@other.test' are left out");
    assert!(site.read("config.toml").contains(&format!("# {}\n", lines[0])));
}

#[test]
fn an_ending_or_a_name_of_another_domain_of_the_forest_is_not_proposed() {
    let forest = Installation::start(Setup::Forest, &["ana"], &[("ops", &["ana"])]);
    let partitions = format!("cn=Partitions,cn=Configuration,{BASE}");
    forest.directory.modify(&partitions, "add", "uPNSuffixes", "theirs.test");
    let kai = forest.add_child_person("kai");
    assert!(kai.ends_with(CHILD_DOMAIN));
    forest.directory.modify(&kai, "replace", "userPrincipalName", "kai@theirs.test");
    let site = Site::on(Foreman::StandIn, &forest);
    let members = [ANA, r"CHILD\kai", "kai@child.example.test", "kai@theirs.test"];
    add_usergroup(&site, "ops@example.test", &members);
    add_table(&site, &forest.directory);
    site.set(TABLE, "urls", format!("['ldap://{}']", forest.address()));

    assert_eq!(paste_from_check(&site)[0], r"login_forms = ['*@example.test', 'EXAMPLE\*']");
    assert_eq!(outcome(&site, "source External, members who are left alone").1.len(), 3);
}

#[test]
fn short_names_in_active_directory_need_logins_by() {
    let list = Samba.group("news", &["ben"]).replace("\ncn: ", "\ngroupType: 2\ncn: ");
    let ops =
        Samba.group("ops", &["ana", "@news"]).replace("\ncn: ", "\nsAMAccountName: ops\ncn: ");
    let samba = Directory::start(Samba, &(Samba.people(&["ana", "ben"]) + &list + &ops), "");
    let site = Site::new(&samba);
    add_usergroup(&site, "ops", &["ana", "ben"]);
    add_table(&site, &samba);
    let (status, lines) = outcome(&site, FORMS);
    assert_eq!((&*status, &*lines[2]), ("warn", "logins_by = 'sssd' # or 'keycloak'"));

    site.accounts_of(EXTERNAL, &[r"EXAMPLE\ana"]);
    assert_eq!(paste_from_check(&site)[2], "logins_by = 'sssd'");
    assert_eq!(outcome(&site, FORMS), ("ok".into(), Vec::new()));
    site.syncs_to(&["ana"]);
}

#[test]
fn a_freeipa_source_of_the_same_domain_gives_the_table_its_server_type() {
    let ipa = Installation::start(Setup::FreeIpa, &["ana"], &[("ops", &["ana"])]);
    let site = Site::on(Foreman::StandIn, &ipa);
    add_usergroup(&site, "ops", &["ana"]);
    site.usergroup("other-team", &["ops"], NOBODY);
    let (_, table) = outcome(&site, "links of the External source");
    assert_eq!(table[1..3], ["server_type = 'free_ipa'", "domain = 'example.test'"]);
}

/// ana, ben and gus are in `ops`, and eve has left it. Logins are short, and the link is not.
fn with_short_logins() -> (Directory, Site) {
    let directory =
        start(OpenLdap, &["ana", "ben", "eve", "gus"], &[("ops", &["ana", "ben", "gus"])]);
    let site = Site::new(&directory);
    add_usergroup(&site, "ops@example.test", &["ana", "ben", "eve", "gus"]);
    (directory, site)
}

#[test]
fn short_logins_with_qualified_links_get_two_different_lists() {
    let (directory, site) = with_short_logins();
    add_table(&site, &directory);
    site.run("check").says("ops@example.test is left alone: link_forms has no '*@example.test'");
    assert_eq!(
        paste_from_check(&site),
        ["login_forms = ['*', '*@example.test']", "link_forms = ['*@example.test']"]
    );
    site.run("check")
        .exits(0)
        .says("ok    source External, logins: 4 of 4 found, 0 left alone (ana is found as ana")
        .says(&format!("ops@example.test is {}", group_dn("ops")));
    site.syncs_to(&["ana", "ben", "gus"]);
}

#[test]
fn the_table_that_init_writes_works_once_it_has_a_login() {
    let (directory, site) = with_short_logins();
    directory.set_disabled("gus", true);
    site.run("check").says("warn  links of the External source: the members of ops@example.test");
    init_anew(&site, "").says("  link_forms = ['*@example.test']");

    let config = site.read("config.toml");
    let table =
        config.split_once("# [sources.External]\n").unwrap().1.split("\n\n").next().unwrap();
    paste_without_login(&site, table.lines().filter_map(|line| line.strip_prefix("# ")));
    add_table(&site, &directory);
    site.syncs_to(&["ana", "ben"]);
}

#[test]
fn the_manuals_table_removes_a_disabled_member() {
    let (directory, site) = with_short_logins();
    let members = [ANA, "gus@example.test"];
    site.accounts_of(EXTERNAL, &members);
    site.set_members("ops-team", &members);
    directory.set_disabled("gus", true);

    let page = include_str!("../../docs/single-sign-on.md").replace("example.com", "example.test");
    let table = page.split_once("```toml\n").unwrap().1.split_once("```").unwrap().0;
    paste_without_login(&site, table.lines());
    add_table(&site, &directory);
    site.syncs_to(&[ANA]);
}

#[test]
fn check_gives_the_cause_of_each_link_and_login_that_means_nothing_certain() {
    let samba = start(Samba, &["eve", "hal", "ida"], &[("ops", &["eve", "hal"])]);
    samba.modify(&Samba.person_dn("eve"), "add", "userPrincipalName", "ida@corp.test");
    let site = Site::new(&samba);
    add_usergroup(&site, "ops@corp.test", &["hal@corp.test", "ida@corp.test"]);
    site.admin.link(site.usergroup("partners", &[], NOBODY), EXTERNAL, "/Partners");
    add_table(&site, &samba);
    site.set(TABLE, "login_forms", "['*@corp.test']");
    site.set(TABLE, "link_forms", "['*@corp.test', '*']");

    site.run("check")
        .exits(1)
        .says("/Partners is not found")
        .says("a group that only Keycloak has")
        .says("ida@corp.test is unknown: the login ida@corp.test could be CN=");
}

#[test]
fn check_names_who_is_missing_or_disabled_and_blames_only_a_server_that_is_down() {
    let (directory, site) = with_short_logins();
    add_table(&site, &directory);
    paste_from_check(&site);
    directory.delete("ben");
    directory.set_disabled("gus", true);
    directory.set_disabled("eve", true);

    let missing = "ben is not found, and counts as a leaver".to_owned();
    assert_eq!(outcome(&site, "source External, logins"), ("warn".into(), vec![missing]));
    assert_eq!(outcome(&site, "source External, disabled members").1, ["gus, in ops-team"]);
    site.set(TABLE, "drop_disabled", true);
    site.run("check").says("3 of 4 found").omits("gus");
    site.set(TABLE, "login_attribute", "'sn'");
    site.run("check").says("warn  source External, logins: 0 of 4 found");

    site.set(TABLE, "urls", format!("['ldap://{}:1']", directory.ip));
    site.run("check").exits(1).says("1 failure").omits("not found").omits("_forms");
}

#[test]
fn check_names_the_disabled_members_of_an_ldap_source_too() {
    let (directory, site) = drifted(Foreman::StandIn);
    directory.set_disabled("kai", true);
    assert_eq!(outcome(&site, "source corp, disabled members").1, ["kai, in ops-team"]);
    init_anew(&site, "");
    site.run("check").exits(0).omits("disabled members");
    site.syncs_to(&["lea"]);
}

#[test]
fn the_manual_shows_what_check_says_of_a_second_account() {
    let samba = Installation::start(Setup::ActiveDirectory, &["ana"], &[("ops", &["ana"])]);
    let site = Site::on(Foreman::StandIn, &samba);
    add_usergroup(&site, "ops@example.test", &[ANA, "ben@example.test", r"EXAMPLE\ben"]);
    add_table(&site, &samba.directory);
    site.set(TABLE, "suffix", "'@example.test'");

    let checked = site.run("check").exits(0).stdout;
    let checked = checked.replace("example.test", "example.com").replace("DC=test", "DC=com");
    let lines = checked.lines().skip_while(|line| !line.contains(FORMS));
    let lines = lines.take_while(|line| line.contains("External, ") || line.starts_with(' '));
    Transcript::of(&site)
        .with("check", &lines.collect::<Vec<&str>>().join("\n"))
        .is_shown_in("docs/single-sign-on.md", "check of an External source");
}
