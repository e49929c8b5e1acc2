//! POSIX sources, on OpenLDAP.

use crate::prelude::*;

fn openldap(people: &[&str], ldif: &str, extra: &str) -> (Directory, Site) {
    let directory = Directory::start(OpenLdap, &(OpenLdap.people(people) + ldif), extra);
    let site = Site::new(&directory).ops(people, &[]);
    (directory, site)
}

#[test]
fn member_uid_matches_without_regard_to_case_and_must_be_a_person() {
    let directory = Directory::start(
        OpenLdap,
        &(OpenLdap.person("kai") + &posix_group(&group_dn("ops"), &["KAI", "ghost", "*"])),
        "",
    );
    let site = Site::new(&directory);
    site.accounts(&["Kai", "ghost"]);
    site.usergroup("ops-team", &["Ops"], &["ghost"]);

    site.syncs_to(&["Kai"]).says("- ghost   listed in Ops, but not found in the directory");
    assert_eq!(site.writes(), 1);
}

#[test]
fn all_three_member_attributes_count_together() {
    let group = format!(
        "dn: cn=ops,{GROUPS}\nobjectClass: groupOfUniqueNames\nobjectClass: extensibleObject\ncn: ops\n\
         uniqueMember: uid=kai,{PEOPLE}#'0101'B\nmember: uid=lea,{PEOPLE}\nmemberUid: max\n"
    );
    let (_directory, site) = openldap(&["kai", "lea", "max", "noa"], &group, "");
    site.syncs_to(&["kai", "lea", "max"]);
}

#[test]
fn the_login_attribute_may_be_another_and_have_several_values() {
    let kai = OpenLdap.person_at(
        &OpenLdap.person_dn("kai"),
        "kai",
        "mail: kai@example.test\nmail: berg@example.test\n",
    );
    let directory =
        Directory::start(OpenLdap, &(kai + &posix_group(&group_dn("ops"), &["kai"])), "");
    let site = Site::new(&directory).ops(&["kai", "berg@example.test"], &["kai"]);
    site.set_source(json!({ "attr_login": "mail" }));
    site.syncs_to(&["berg@example.test"]);
}

#[test]
fn groups_stored_below_the_linked_group_count_as_in_foreman() {
    let ops = group_dn("ops");
    let ldif = posix_group(&ops, &["kai"])
        + &unit(&format!("ou=x,{ops}"))
        + &posix_group(&format!("cn=deep,ou=x,{ops}"), &["lea"])
        + &OpenLdap.group("named", &["max"]).replace("cn=named,", "cn=named,cn=ops,");
    let (_directory, site) = openldap(&["kai", "lea", "max"], &ldif, "");

    site.syncs_to(&["kai", "lea"]).says("in ops > deep");
    site.set_source(json!({ "ldap_group_membership": "rfc4519" }));
    site.syncs_to(&["kai", "lea", "max"]);
}

#[test]
fn netgroups_are_followed_and_a_group_of_the_same_name_is_not() {
    let netgroup = |name: &str, lines: &str| {
        format!("dn: cn={name},ou=net,{GROUPS}\nobjectClass: nisNetgroup\ncn: {name}\n{lines}\n\n")
    };
    let ldif = unit(&format!("ou=net,{GROUPS}"))
        + &netgroup(
            "ops",
            "nisNetgroupTriple: (,kai,)\nnisNetgroupTriple: (host,-,)\nnisNetgroupTriple: (host,,)\nmemberNisNetgroup: night",
        )
        + &netgroup(
            "night",
            "nisNetgroupTriple: (-,lea,example.test)\nmemberNisNetgroup: ops\nmemberNisNetgroup: gone",
        )
        + &posix_group(&group_dn("ops"), &["max"]);
    let (_directory, site) = openldap(&["kai", "lea", "max"], &ldif, "");

    site.set_source(json!({ "use_netgroups": true }));
    site.syncs_to(&["kai", "lea"]).says("in ops > night").says("skipped gone");
    site.set_source(json!({ "use_netgroups": false }));
    site.syncs_to(&["max"]);
    site.set_source(json!({ "ldap_group_membership": "nis_netgroups" }));
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn members_that_lead_nowhere_are_skipped_with_a_note() {
    let referral = format!(
        "dn: ou=far,{PEOPLE}\nobjectClass: referral\nobjectClass: extensibleObject\nou: far\nref: ldap://127.0.0.1:1/ou=far\n\n"
    );
    let far = format!("uid=far,ou=far,{PEOPLE}");
    let group = OpenLdap.group("ops", &["kai", "deleted", &far, "uid=x,dc=elsewhere", PEOPLE]);
    let (_directory, site) = openldap(&["kai"], &(referral + &group), "");

    let ran = site
        .syncs_to(&["kai"])
        .says("not found in the directory")
        .says("referrals are not followed")
        .says("without a login");
    assert_eq!(ran.stdout.matches("note: skipped").count(), 4);
}

#[test]
fn seven_hundred_members_come_through_a_500_entry_limit_and_a_tighter_one() {
    let people = logins("u", 700);
    for (group, limit) in [
        (posix_group(&group_dn("ops"), &people), ""),
        (OpenLdap.group("ops", &people), "sizelimit 30"),
    ] {
        let (_directory, site) = openldap(&strs(&people), &group, limit);
        site.syncs_to(&people);
    }
}

#[test]
fn a_hidden_member_attribute_is_not_an_empty_group() {
    for (group, rule) in [
        (OpenLdap.group("ops", &["kai"]), "access to attrs=member by * none"),
        (OpenLdap.group("ops", &["kai"]), "access to attrs=member by * search"),
        (posix_group(&group_dn("ops"), &["kai"]), "access to attrs=memberUid by * none"),
    ] {
        let (_directory, site) = openldap(&["kai"], &group, rule);
        site.set_members("ops-team", &["kai"]);
        site.is_untouched("access rules hide member");
    }
}

#[test]
fn a_hidden_subgroup_is_not_a_deleted_one() {
    let groups = OpenLdap.group("team", &["lea"]) + &OpenLdap.group("ops", &["kai", "@team"]);
    let (_directory, site) = openldap(
        &["kai", "lea"],
        &groups,
        &format!("access to dn.base=\"cn=team,{GROUPS}\" by * none"),
    );
    site.set_members("ops-team", &["kai", "lea"]);
    site.is_untouched("access rules hide its member cn=team");
}

#[test]
fn nesting_has_a_limit() {
    let chain = |depth: usize| {
        let links: String = (1..depth)
            .map(|level| OpenLdap.group(&format!("g{level}"), &[format!("@g{}", level + 1)]))
            .collect();
        OpenLdap.group("ops", &["@g1"]) + &links + &OpenLdap.group(&format!("g{depth}"), &["kai"])
    };
    let (_directory, site) = openldap(&["kai"], &chain(100), "");
    site.syncs_to(&["kai"]);
    let (_directory, site) = openldap(&["kai"], &chain(101), "");
    site.is_untouched("nested deeper than the limit of 100");
}

#[test]
fn a_source_that_cannot_be_bound_to_safely_is_never_contacted() {
    let (directory, site) = drifted(Foreman::StandIn);
    let proxy = Proxy::ldap(directory.address());
    site.set_urls(&[format!("ldap://{}", proxy.address)]);

    site.set_source(json!({ "account": format!("uid=$login,{PEOPLE}") }));
    site.is_untouched("it holds $login");
    site.set_source(json!({ "account": directory.reader() }));
    site.set("sources.corp", "bind_password_file", "");
    site.is_untouched(
        "`[sources.corp]` and `bind_password_file = '/etc/foreman-ldap-sync/corp.password'`",
    );
    site.set("sources.corp", "bind_password_file", "'corp.password'");
    site.set_urls(&[format!("ldap://{}", proxy.address), "ldap://ldap.invalid".into()]);
    site.is_untouched("would go to ldap://ldap.invalid unencrypted");
    assert_eq!(take(&proxy.counts.connections), 0);

    site.set("sources.corp", "allow_plaintext", true);
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn a_source_that_hangs_does_not_hold_up_another() {
    let (directory, site) = drifted(Foreman::StandIn);
    let (silent, working) = (Proxy::silent(), Proxy::ldap(directory.address()));
    let slow = site.add_source("a-slow-one", silent.address, "cn=x");
    site.admin.link(site.usergroup("waiting", &[], NOBODY), slow, "ops");
    site.set_urls(&[format!("ldap://{}", working.address)]);

    site.set("sources.a-slow-one", "timeout", "'1h'");
    let waiting = site.start("plan");
    eventually("corp is read while the other source hangs", || {
        take(&working.counts.entries) > 0
            && silent.counts.connections.load(std::sync::atomic::Ordering::SeqCst) > 0
    });
    drop(waiting);
    site.set("sources.a-slow-one", "timeout", "'300ms'");
    site.run("sync").exits(1).says("no answer within 300ms");
    assert_eq!(site.members("ops-team"), ["kai", "lea"]);
}

#[test]
fn ordinary_leavers_go_from_every_class_of_group_however_member_of_is_kept() {
    let dynlist = "include /etc/ldap/schema/dyngroup.schema\nmoduleload dynlist\noverlay dynlist\n\
                   dynlist-attrset groupOfURLs memberURL member+memberOf@groupOfNames";
    let everyone = ["kai", "left", "refused", "deleted"];
    let listed = ["kai", "refused", "deleted"];
    for overlay in ["moduleload memberof\noverlay memberof", dynlist] {
        let directory = Directory::start(OpenLdap, &OpenLdap.people(&everyone), overlay);
        let unique = OpenLdap
            .group("unique", &listed)
            .replace("OfNames", "OfUniqueNames")
            .replace("member:", "uniqueMember:");
        let groups = [
            OpenLdap.group("allowed", &["kai", "left", "deleted"]),
            OpenLdap.group("ops", &listed),
            OpenLdap.group("emptied", &["left"]),
            posix_group(&group_dn("posix"), &listed),
            unique,
        ];
        directory.apply(&groups.concat());
        directory.leave("emptied", "left");
        directory.delete("deleted");
        let site = Site::new(&directory).ops(&everyone, &everyone);
        site.set_source(json!({ "ldap_filter": format!("(memberOf={})", group_dn("allowed")) }));
        for name in ["unique", "posix", "emptied"] {
            site.usergroup(name, &[name], &everyone);
        }
        site.set("limits", "usergroup_percent", 100);
        site.set("limits", "run_percent", 100);

        site.syncs_to(&["kai"]).says("13 removed");
    }
}

#[test]
fn a_hidden_value_that_names_a_subgroup_is_not_a_leaver() {
    let groups = OpenLdap.group("night", &["lea"])
        + &OpenLdap.group("team", &["@night"])
        + &OpenLdap.group("ops", &["kai", "@team"]);
    let rule = format!("access to attrs=member val=\"{}\" by * none", group_dn("team"));
    let (directory, site) = openldap(&["kai", "lea"], &groups, &rule);
    site.set_members("ops-team", &["kai", "lea"]);
    site.is_untouched("access rules hide values of member");
    directory.leave("night", "lea");
    site.syncs_to(&["kai"]);
}
