//! What access rules hide removes nobody, and what is really absent still does.

use super::access_rules::{ALL, deny, start_hiding, while_hidden};
use super::verdicts::syncs_with_doubts;
use crate::prelude::*;

const SERVERS: [Server; 2] = [OpenLdap, Ds389];

/// ana and ben have a mail address and are staff. cy has neither.
fn staff(server: Server) -> String {
    let person = |login: &str| {
        let more = format!("mail: {login}@example.test\ntitle: staff\n");
        server.person_at(&server.person_dn(login), login, &more)
    };
    person("ana") + &person("ben") + &server.person("cy")
}

#[test]
fn a_hidden_login_is_no_leaver_however_the_member_is_listed() {
    let both = ["ana@example.test", "ben@example.test"];
    for server in SERVERS {
        let ldif = staff(server) + &posix_group(&group_dn("ops"), &["ana", "ben", "cy", "ghost"]);
        let directory = start_hiding(server, &ldif, &["mail", "uid", ALL], "");
        let site = Site::new(&directory).ops(&both, &both);
        let ben = server.person_dn("ben");
        site.set_source(json!({ "attr_login": "mail" }));

        while_hidden(&directory, &ben, "mail", || {
            site.is_untouched("access rules hide mail of uid=ben");
            site.set_source(json!({ "ldap_filter": "(mail=*)" }));
            site.is_untouched("tests (mail) of uid=ben");
        });
        while_hidden(&directory, &ben, "uid", || _ = site.is_untouched("hide uid of uid=ben"));
        while_hidden(&directory, &ben, ALL, || _ = site.is_untouched("access rules hide uid=ben"));

        directory.modify(&ben, "delete", "mail", both[1]);
        site.syncs_to(&both[..1]);
        directory.modify(&group_dn("ops"), "delete", "memberUid", "ana");
        site.set("limits", "usergroup_percent", 100);
        directory.modify(&ben, "add", "mail", both[1]);
        site.syncs_to(&both[1..]);
    }
}

#[test]
fn a_hidden_person_who_is_listed_by_login_is_no_leaver() {
    for server in SERVERS {
        let ldif = staff(server) + &posix_group(&group_dn("ops"), &["ana", "ben"]);
        let directory = start_hiding(server, &ldif, &["uid", ALL], "");
        let site = Site::new(&directory).ops(&["ana", "ben"], &["ana", "ben"]);

        for base in [PEOPLE, BASE] {
            site.set_source(json!({ "base_dn": base }));
            for what in ["uid", ALL] {
                while_hidden(&directory, &server.person_dn("ben"), what, || {
                    site.is_untouched("it is not known whether ben is a member");
                });
            }
        }
        directory.delete("ben");
        site.syncs_to(&["ana"]);
    }
}

#[test]
fn a_filter_on_a_hidden_attribute_filters_nobody_out() {
    for server in SERVERS {
        let ldif = staff(server)
            + &posix_group(&group_dn("by-login"), &["ana", "ben", "cy"])
            + &server.group("team", &["ben", "cy"])
            + &server.group("ops", &["ana", "@team"]);
        let directory = start_hiding(server, &ldif, &["title"], "");
        let all = ["ana", "ben", "cy"];
        let site = Site::new(&directory).ops(&all, &all);
        site.usergroup("by-login", &["by-login"], &all);

        for filter in [
            "(title=staff)",
            "(&(objectClass=person)(|(title=st*)(sn=other)))",
            "(&(title=*)(!(|(title=guest)(sn=other))))",
            "(|(title=staff)(unknownAttribute=x)(objectClass=unknownClass))",
        ] {
            site.set_source(json!({ "ldap_filter": filter }));
            while_hidden(&directory, &server.person_dn("ben"), "title", || {
                // cy merely lacks the attribute.
                syncs_with_doubts(&site, &["ana", "ben"], &["ben"])
                    .says("access rules hide what the source's filter tests")
                    .says("filtered out");
            });
            site.syncs_to(&["ana", "ben"]);
            assert_eq!(site.members("by-login"), ["ana", "ben"], "{filter}");
            for usergroup in ["ops-team", "by-login"] {
                site.set_members(usergroup, &all);
            }
        }
    }
}

#[test]
fn a_hidden_lock_is_not_an_enabled_account() {
    for (server, lock) in [(OpenLdap, "pwdAccountLockedTime"), (Ds389, "nsAccountLock")] {
        let ldif = staff(server) + &server.group("ops", &["ana", "ben"]);
        let directory = start_hiding(server, &ldif, &[lock], "overlay ppolicy");
        let site = Site::new(&directory).ops(&["ana", "ben"], &["ana", "ben"]);
        directory.set_disabled("ben", true);

        while_hidden(&directory, &server.person_dn("ben"), lock, || {
            site.syncs_to(&["ana", "ben"]);
            site.set("sources.corp", "drop_disabled", true);
            site.is_untouched(&format!("hide {lock} of ben")).says("cannot tell who is disabled");

            // It does not keep the account of someone else, who is gone, from being disabled.
            site.set("sources.corp", "drop_disabled", false);
            site.set("accounts", "disable", true);
            site.grant(&["edit_users"]);
            site.accounts(&["gone"]);
            site.run("sync").exits(1).says("what has become of ben").says("1 account disabled");
            site.set("accounts", "disable", false);
        });
        site.set("sources.corp", "drop_disabled", true);
        site.syncs_to(&["ana"]);
    }
}

#[test]
fn one_hidden_value_of_a_member_attribute_is_noticed() {
    let ben = OpenLdap.person_dn("ben");
    for (group, rule) in [
        (OpenLdap.group("ops", &["ana", "ben"]), format!("member val=\"{ben}\"")),
        (posix_group(&group_dn("ops"), &["ana", "ben"]), "memberUid val=ben".into()),
    ] {
        let rule = format!("access to attrs={rule} by * none");
        let directory = Directory::start(OpenLdap, &(staff(OpenLdap) + &group), &rule);
        let site = Site::new(&directory).ops(&["ana", "ben", "cy"], &["ana", "ben"]);
        site.is_untouched("access rules hide values of member");
        site.set_members("ops-team", &["ana", "cy"]);
        site.syncs_to(&["ana"]);
    }
}

#[test]
fn a_hidden_subgroup_outside_the_bases_is_not_a_deleted_one() {
    let team = format!("cn=team,{BASE}");
    for server in SERVERS {
        let ldif = staff(server)
            + &server.group("team", &["ben"]).replace(&group_dn("team"), &team)
            + &server.group("ops", &["ana", &team, "cn=placeholder", "cn=x,dc=elsewhere"]);
        let directory = start_hiding(server, &ldif, &[ALL], "");
        let site = Site::new(&directory).ops(&["ana", "ben"], &["ana", "ben"]);

        while_hidden(&directory, &team, ALL, || _ = site.is_untouched("hide its member cn=team"));
        directory.delete(&team);
        site.syncs_to(&["ana"]);
    }
}

#[test]
fn a_hidden_netgroup_is_not_a_deleted_one() {
    let netgroup = |name: &str, lines: &str| {
        format!("dn: {}\nobjectClass: nisNetgroup\ncn: {name}\n{lines}\n\n", group_dn(name))
    };
    let ldif = staff(OpenLdap)
        + &netgroup("ops", "nisNetgroupTriple: (,ana,)\nmemberNisNetgroup: night")
        + &netgroup("night", "nisNetgroupTriple: (,ben,)");
    let directory = start_hiding(OpenLdap, &ldif, &[ALL], "");
    let site = Site::new(&directory).ops(&["ana", "ben"], &["ana", "ben"]);
    site.set_source(json!({ "use_netgroups": true }));

    while_hidden(&directory, &group_dn("night"), ALL, || {
        site.is_untouched("access rules hide its member cn=night");
    });
    directory.delete("@night");
    site.syncs_to(&["ana"]);
}

#[test]
fn a_member_list_that_may_be_read_but_not_searched_is_believed() {
    let directory = start(Ds389, &["ana", "ben"], &[("ops", &["ana"])]);
    directory.modify(&group_dn("ops"), "add", "aci", &deny("member", "search"));
    Site::new(&directory).ops(&["ana", "ben"], &["ana", "ben"]).syncs_to(&["ana"]);
}
