//! What the logins and links of the External source mean in Active Directory.

use test_support::stand_in::EXTERNAL;

use crate::prelude::*;

const DISTRIBUTION: &str = "groupType: 2\n";

fn person(login: &str, more: &str) -> String {
    Samba.person_at(&Samba.person_dn(login), login, more)
}

fn group(cn: &str, account_name: &str, members: &[&str], more: &str) -> String {
    let lines = format!("\nsAMAccountName: {account_name}\n{more}cn: ");
    Samba.group(cn, members).replace("\ncn: ", &lines)
}

/// `ops-team` has this link, and all of these accounts.
pub fn signing_on(directory: &Directory, server_type: &str, link: &str, logins: &[&str]) -> Site {
    let site = Site::new(directory);
    site.accounts_of(EXTERNAL, logins);
    site.admin.link(site.usergroup("ops-team", &[], NOBODY), EXTERNAL, link);
    site.set_members("ops-team", logins);
    for (key, value) in [
        ("server_type", format!("'{server_type}'")),
        ("urls", format!("['{}']", directory.ldaps())),
        ("ca_file", format!("'{}'", directory.ca_file().display())),
        ("bind_dn", format!("'{}'", directory.reader())),
        ("bind_password_file", "'corp.password'".into()),
    ] {
        site.set("sources.External", key, value);
    }
    site.set("limits", "usergroup_percent", 100);
    site.set("limits", "run_percent", 100);
    site
}

fn domain(directory: &Directory, link: &str, logins: &[&str], keys: &[(&str, &str)]) -> Site {
    let site = signing_on(directory, "active_directory", link, logins);
    keys.iter().for_each(|(key, value)| site.set("sources.External", key, value));
    site
}

#[test]
fn a_link_means_the_group_that_the_login_layer_means() {
    let ldif = [
        Samba.people(&["ana", "ben", "cy"]),
        group("Database Admins", "dba", &["ana"], ""),
        group("DBA", "dba-list", &["ben"], DISTRIBUTION),
        group("Web Operators", "web-ops", &["ben"], ""),
        group("Night", "grp-night", &["cy"], ""),
        group("CI/CD", "ci", &["ben"], ""),
        group("Ops", "ops", &["ana", "@Night", "@DBA", "@CI/CD"], ""),
    ];
    let directory = Directory::start(Samba, &ldif.concat(), "");
    let (sssd, keycloak) = ([("logins_by", "'sssd'")], [("logins_by", "'keycloak'")]);
    let forms = ("link_forms", "['*@example.test', '*', '/ldap/*']");
    let site = |link: &str, keys: &[(&str, &str)]| {
        domain(&directory, link, &["ana", "ben", "cy"], &[&[forms], keys].concat())
    };
    let cases: [(&str, &[_], &[&str]); 13] = [
        ("dba@example.test", &[], &["ana"]),
        ("dba", &sssd, &["ana"]),
        ("DBA", &keycloak, &["ben"]),
        ("web-ops@example.test", &[], &["ben"]),
        ("web-ops", &[], &["ben"]),
        ("Web Operators", &[], &["ben"]),
        ("night@example.test", &[], &["cy"]),
        ("/Ops", &[], &["ana", "ben", "cy"]),
        ("/Ops/Night", &[], &["cy"]),
        ("/Night", &keycloak, &["cy"]),
        ("/Ops/CI/CD", &[], &["ben"]),
        ("/CI~/CD", &[], &["ben"]),
        ("/ldap/Ops/Night", &[], &["cy"]),
    ];
    for (link, keys, members) in cases {
        site(link, keys).syncs_to(members);
    }
    let cases: [(&str, &[_], &str); 7] = [
        ("dba", &[], "set logins_by to 'sssd' or 'keycloak'"),
        ("night@example.test", &sssd, "is `grp-night`"),
        ("dba-list@example.test", &[], "is a distribution group"),
        ("web-ops", &keycloak, "a group that only Keycloak has"),
        ("/Partners", &[], "a group that only Keycloak has"),
        ("/Partners/Night", &[], "has no group called Partners"),
        ("/DBA/Night", &[], "is not a member of CN=DBA"),
    ];
    for (link, keys, cause) in cases {
        let site = site(link, keys);
        site.run("sync").exits(1).says(&format!("cannot read External: {link}")).says(cause);
        assert_eq!(site.members("ops-team"), ["ana", "ben", "cy"]);
    }

    directory.leave("Ops", "@CI/CD");
    site("ops@example.test", &[]).syncs_to(&["ana", "cy"]).says("a distribution group, which SSSD");
    site("ops", &[]).syncs_to(&["ana", "ben", "cy"]);
    let unfit = domain(&directory, "ops@example.test", &["ana"], &[]);
    unfit.run("plan").exits(0).says("no usergroup is managed: no link fits link_forms or suffix");
}

#[test]
fn a_login_that_only_looks_like_a_members_upn_is_not_theirs() {
    let ldif =
        person("gus", "userPrincipalName: groß@corp.test\n") + &group("ops", "ops", &["gus"], "");
    let directory = Directory::start(Samba, &ldif, "");
    let logins = ["gross@corp.test", "gus@corp.test"];
    domain(&directory, "ops@corp.test", &logins, &[("suffix", "'@corp.test'")])
        .syncs_to(&logins[1..]);
}

#[test]
fn someone_whom_sssd_counts_by_their_gid_is_not_removed() {
    let account = "objectClass: posixAccount\nuidNumber: 1\ngidNumber: 5000\nhomeDirectory: /\n";
    let ldif = OpenLdap.people(&["ana", "cy"])
        + &OpenLdap.person("ben").replace("uid: ", &format!("{account}uid: "))
        + &posix_group(&group_dn("ops"), &["ana"]);
    let directory = Directory::start(OpenLdap, &ldif, "");
    let site = signing_on(&directory, "posix", "ops", &["ana", "ben", "cy"]);
    super::verdicts::syncs_with_doubts(&site, &["ana", "ben"], &["ben"]).says("their gidNumber");
    site.set("sources.External", "logins_by", "'keycloak'");
    site.syncs_to(&["ana"]);
}

#[test]
fn a_login_means_the_person_whom_the_login_layer_takes_it_for() {
    let ldif = [
        person("ben", "userPrincipalName: b.berg@corp.test\n"),
        person("hal", "userPrincipalName: hal.long@example.test\nmail: h@example.test\n"),
        person("eve", "userPrincipalName: ida@corp.test\nmail: ben@example.test\n"),
        person("ida", ""),
        group("ops", "ops", &["ben", "hal", "ida"], ""),
    ];
    let directory = Directory::start(Samba, &ldif.concat(), "");
    let suffix = ("suffix", "'@example.test'");
    let forms = ("login_forms", r"['*@example.test', '*@corp.test', 'EXAMPLE\*', '*']");
    let site = |logins: &[&str], keys: &[_]| {
        let site = domain(&directory, "ops@example.test", logins, keys);
        site.grant(&["edit_users"]);
        site.set("accounts", "disable", true);
        site
    };

    let hal = ["h@example.test", "hal.long@example.test", "hal@example.test"];
    site(&hal, &[suffix]).syncs_to(&hal).omits("disable");

    // hal's account name with another ending, and the start of his UPN, are nobody's.
    let ben = [r"EXAMPLE\ben", "b.berg@corp.test", "ben", "ben@example.test"];
    let all = [&ben[..], &["hal", "hal.long", "hal@corp.test"]].concat();
    let several = site(&all, &[suffix, forms]);
    several.syncs_to(&[&ben[..], &["hal"]].concat()).says("2 accounts disabled");
    several.run("explain b.berg@corp.test").exits(0).says("found as ben").says("a member; in ops");
    several.run("explain hal.long").says("nobody under the base DN has this account name or UPN");

    // Samba refuses such a pair in its DNS name, so here the login layer has another for the domain.
    let logins = ["eve@corp.test", "hal@corp.test", "ida@corp.test"];
    let shared = domain(&directory, "ops@corp.test", &logins, &[("suffix", "'@corp.test'")]);
    let report = shared.run("sync --format json").exits(1).says("could be CN=").json();
    assert_eq!(column(&report["usergroups"][0]["unknown"], "login"), ["ida@corp.test"]);
    assert_eq!(shared.members("ops-team"), logins[1..]);
    shared.set_members("ops-team", NOBODY);
    shared.set("sources.External", "additions", true);
    shared.run("sync").exits(1).says("whether ida@corp.test is a member");
    assert_eq!(shared.members("ops-team"), ["hal@corp.test"]);

    let narrow = site(&ben, &[suffix]);
    narrow.run("explain ben").exits(0).says("fits neither login_forms nor suffix");
    directory.modify(&Samba.person_dn("eve"), "delete", "mail", "ben@example.test");
    directory.delete("ben");
    several.syncs_to(&["hal"]).says("4 accounts disabled");
}
