//! Members that are not in a plain list: dynamic groups, aliases and back links.

use super::access_rules::{ALL, start_hiding, while_hidden};
use super::active_directory::attribute;
use crate::prelude::*;

const EVERYONE: [&str; 3] = ["ana", "ben", "cy"];
const DYNLIST: &str = "include /etc/ldap/schema/dyngroup.schema\nmoduleload dynlist\n\
                       overlay dynlist\ndynlist-attrset groupOfURLs memberURL member";

/// ana and cy are staff.
fn people(server: Server) -> String {
    let staff = |login| server.person_at(&server.person_dn(login), login, "title: staff\n");
    staff("ana") + &server.person("ben") + &staff("cy")
}

fn group_of_staff(name: &str, more: &str) -> String {
    format!(
        "dn: {}\nobjectClass: groupOfURLs\n{more}cn: {name}\nmemberURL: ldap:///{PEOPLE}??sub?(title=staff)\n\n",
        group_dn(name)
    )
}

fn site_with_ana_and_ben(directory: &Directory) -> Site {
    Site::new(directory).ops(&EVERYONE, &["ana", "ben"])
}

#[test]
fn a_dynamic_group_that_the_server_does_not_fill_in_is_evaluated() {
    let ldif = people(Ds389) + &group_of_staff("ops", "objectClass: groupOfUniqueNames\n");
    let directory = Directory::start(Ds389, &ldif, "");
    let (site, ops) = (site_with_ana_and_ben(&directory), group_dn("ops"));

    site.syncs_to(&["ana", "cy"]);
    directory.modify(&ops, "add", "uniqueMember", &Ds389.person_dn("ben"));
    site.syncs_to(&EVERYONE);

    let cy = Ds389.person_dn("cy");
    while_hidden(&directory, &cy, "title", || _ = site.is_untouched("hide what the memberURL of"));
    while_hidden(&directory, &cy, ALL, || _ = site.is_untouched("whether cy is a member"));
    while_hidden(&directory, &ops, "memberURL", || _ = site.is_untouched("hide memberURL"));
    directory.delete("cy");
    site.syncs_to(&["ana", "ben"]);

    let elsewhere = Proxy::silent();
    let url = format!("ldap://{}/{PEOPLE}??sub?(title=staff)", elsewhere.address);
    directory.modify(&ops, "replace", "memberURL", &url);
    site.is_untouched("names a host");
    assert_eq!(take(&elsewhere.counts.connections), 0);
    directory.modify(&ops, "replace", "memberURL", &format!("ldap:///ou=gone,{BASE}??sub?(cn=*)"));
    site.is_untouched("ou=gone");
}

#[test]
fn a_dynlist_group_whose_last_member_stops_matching_is_empty() {
    let ldif = people(OpenLdap) + &group_of_staff("ops", "");
    let directory = Directory::start(OpenLdap, &ldif, DYNLIST);
    let site = site_with_ana_and_ben(&directory);

    site.syncs_to(&["ana", "cy"]);
    directory.modify(&OpenLdap.person_dn("cy"), "replace", "title", "guest");
    site.syncs_to(&["ana"]);
    directory.modify(&OpenLdap.person_dn("ana"), "delete", "title", "staff");
    site.syncs_to(NOBODY);
}

#[test]
fn a_dynamic_subgroup_counts_with_or_without_the_overlay() {
    let ldif =
        people(OpenLdap) + &group_of_staff("staff", "") + &OpenLdap.group("ops", &["@staff"]);
    for config in [DYNLIST.lines().next().unwrap(), DYNLIST] {
        let directory = start_hiding(OpenLdap, &ldif, &["title"], config);
        let site = site_with_ana_and_ben(&directory);
        site.syncs_to(&["ana", "cy"]).says("in ops > staff");
        while_hidden(&directory, &OpenLdap.person_dn("cy"), "title", || {
            site.is_untouched("access rules hide what the memberURL of cn=staff");
        });
    }
}

#[test]
fn an_alias_is_followed() {
    let dn = |name: &str| format!("cn={name},{BASE}");
    let alias = |name: &str, target: &str| {
        format!(
            "dn: {}\nobjectClass: alias\nobjectClass: extensibleObject\ncn: {name}\naliasedObjectName: {target}\n\n",
            dn(name)
        )
    };
    for server in [OpenLdap, Ds389] {
        let ldif = [
            people(server),
            server.group("team", &["cy"]),
            alias("ben", &server.person_dn("ben")),
            alias("team", &group_dn("team")),
            alias("twice", &dn("team")),
            alias("circle", &dn("circle")),
            server.group("ops", &["ana", &dn("ben"), &dn("twice")]),
        ];
        let directory = start_hiding(server, &ldif.concat(), &["aliasedObjectName"], "");
        let site = site_with_ana_and_ben(&directory);

        site.syncs_to(&EVERYONE).says("in ops > team");
        site.set_source(json!({ "base_dn": BASE, "ldap_filter": "(objectClass=person)" }));
        site.syncs_to(&EVERYONE);
        while_hidden(&directory, &dn("ben"), "aliasedObjectName", || {
            site.is_untouched("access rules hide aliasedObjectName");
        });
        directory.delete("ben");
        site.syncs_to(&["ana", "cy"]);
        directory.join("ops", &dn("circle"));
        site.is_untouched("leads in a circle");
    }
}

#[test]
fn an_alias_that_is_listed_by_login_counts_while_it_leads_to_someone() {
    let target = format!("cn=Ben,{PEOPLE}");
    let alias = format!(
        "dn: uid=b,{PEOPLE}\nobjectClass: alias\nobjectClass: uidObject\nuid: b\naliasedObjectName: {target}\n\n"
    );
    let ldif = [
        OpenLdap.person("ana"),
        OpenLdap.person_at(&target, "ben", ""),
        alias,
        posix_group(&group_dn("ops"), &["ana", "b"]),
    ];
    let directory = Directory::start(OpenLdap, &ldif.concat(), "");
    let site = Site::new(&directory).ops(&["ana", "b", "ben"], &[]);

    site.syncs_to(&["ana", "ben"]);
    directory.delete(&target);
    site.set_members("ops-team", &["ana", "b", "ben"]);
    site.syncs_to(&["ana"]);
}

#[test]
fn a_group_that_only_member_of_names_is_not_empty() {
    for (server, class) in [(OpenLdap, "extensibleObject"), (Ds389, "nsMemberOf")] {
        let more = format!("objectClass: {class}\nmemberOf: {}\n", group_dn("team"));
        let ldif = server.person("ana").replace("uid: ", &format!("{more}uid: "))
            + &server.people(&["ben", "cy"])
            + &posix_group(&group_dn("team"), NOBODY)
            + &server.group("ops", &["ben", "@team"]);
        // A `memberOf` that is stored like any other attribute, and that no overlay keeps up.
        let schema = "attributetype ( 1.2.840.113556.1.2.102 NAME 'memberOf' \
                      EQUALITY distinguishedNameMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.12 )";
        let directory = start_hiding(server, &ldif, &[], schema);
        let site = site_with_ana_and_ben(&directory);
        site.usergroup("direct", &["team"], &["ana"]);

        site.is_untouched("memberOf of uid=ana").says("2 failed");
        directory.modify(&server.person_dn("ana"), "delete", "memberOf", &group_dn("team"));
        site.syncs_to(&["ben"]);
        assert_eq!(site.members("direct"), NOBODY);
    }
}

#[test]
fn a_left_over_member_uid_does_not_count_in_active_directory() {
    let left_over = "objectClass: posixGroup\nmemberUid: ana\nmemberUid: ben\nmemberUid: cy\ncn: ";
    let ldif = Samba.people(&EVERYONE) + &Samba.group("ops", &["ana"]).replace("cn: ", left_over);
    let directory = Directory::start(Samba, &ldif, "");
    assert!(attribute(&directory, &group_dn("ops"), "memberUid").contains("cy"));
    let site = site_with_ana_and_ben(&directory);

    site.syncs_to(&["ana"]);
    directory.leave("ops", "ana");
    site.syncs_to(NOBODY);
}
