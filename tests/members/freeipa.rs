//! FreeIPA's layout, and 389-ds's own cases, on 389-ds.

use crate::prelude::*;
use test_support::directory::BIND_PASSWORD;

fn container(dn: &str) -> String {
    format!("dn: {dn},{BASE}\nobjectClass: nsContainer\n\n")
}

#[test]
fn groups_and_netgroups_are_read_from_freeipas_containers() {
    let user = |login: &str| format!("uid={login},cn=users,cn=accounts,{BASE}");
    let group = |name: &str| format!("cn={name},cn=groups,cn=accounts,{BASE}");
    let containers = [
        "cn=accounts",
        "cn=users,cn=accounts",
        "cn=groups,cn=accounts",
        "cn=compat",
        "cn=ng,cn=compat",
        "cn=groups,cn=compat",
        "cn=provisioning",
    ];
    let mut ldif = containers.map(container).concat();
    ldif.extend(["kai", "lea", "max", "sync"].map(|login| {
        Ds389.person_at(&user(login), login, &format!("userPassword: {BIND_PASSWORD}\n"))
    }));
    ldif += &Ds389.person_at(&format!("uid=left,cn=provisioning,{BASE}"), "left", "");
    for (name, members) in [("team", vec![user("lea")]), ("ops", vec![user("kai"), group("team")])]
    {
        ldif += &Ds389
            .group(name, &members)
            .replace(&group_dn(name), &group(name))
            .replace("cn: ", "objectClass: posixGroup\ngidNumber: 1\ncn: ");
    }
    ldif += &posix_group(&format!("cn=ops,cn=groups,cn=compat,{BASE}"), &["kai", "lea"]);
    for (name, lines) in [
        ("ops", "nisNetgroupTriple: (-,max,example.test)\nmemberNisNetgroup: more"),
        ("more", "nisNetgroupTriple: (-,kai,)\nnisNetgroupTriple: (-,left,)"),
    ] {
        ldif += &format!(
            "dn: cn={name},cn=ng,cn=compat,{BASE}\nobjectClass: nisNetgroup\ncn: {name}\n{lines}\n\n"
        );
    }
    let directory = Directory::start(Ds389, &ldif, "");
    let site = Site::new(&directory).ops(&["kai", "lea", "max", "left"], &[]);

    site.set_source(json!({ "server_type": "free_ipa", "account": "sync", "base_dn": BASE, "groups_base": BASE }));
    site.syncs_to(&["kai", "lea"]).says("in ops > team");
    site.set_source(
        json!({ "use_netgroups": true, "groups_base": format!("cn=ng,cn=compat,{BASE}") }),
    );
    site.syncs_to(&["kai", "max"]).says("skipped left");
}

#[test]
fn a_look_through_limit_is_worked_around_or_reported() {
    let people = logins("u", 300);
    // `description` has no index, so a search by it looks through every entry.
    let unindexed = format!("description=odd,{PEOPLE}");
    let ldif = Ds389.people(&people)
        + &Ds389.person_at(&unindexed, "odd", "description: odd\n")
        + &Ds389.group("ops", &["u00001", &unindexed]);
    let directory =
        Directory::start(Ds389, &(ldif + &posix_group(&group_dn("by-name"), &["another"])), "");
    directory.modify(&directory.reader(), "add", "nsLookThroughLimit", "100");
    let site = Site::new(&directory).ops(&["u00001", "odd"], &[]);

    site.syncs_to(&["odd", "u00001"]);
    site.admin.link(id(&site.admin.usergroup("ops-team")), site.source, "by-name");
    site.set_source(json!({ "attr_login": "description" }));
    site.is_untouched("result 11 (look-through limit exceeded");
}

#[test]
fn what_access_rules_hide_is_not_taken_for_absent() {
    let directory =
        start(Ds389, &["kai", "lea"], &[("team", &["lea"]), ("ops", &["kai", "@team"])]);
    let site = Site::new(&directory).ops(&["kai", "lea"], &["kai", "lea"]);
    let deny = |attributes: &str| {
        format!(
            "(targetattr=\"{attributes}\")(version 3.0; acl \"hide\"; deny (all) userdn=\"ldap:///all\";)"
        )
    };

    directory.modify(&Ds389.person_dn("kai"), "add", "aci", &deny("uid"));
    site.is_untouched("access rules hide uid of uid=kai");
    directory.modify(&Ds389.person_dn("kai"), "delete", "aci", &deny("uid"));
    // With a second member attribute that is absent and may be searched, as in FreeIPA.
    directory.modify(
        &group_dn("team"),
        "add",
        "objectClass",
        "posixGroup\n-\nadd: gidNumber\ngidNumber: 1",
    );
    directory.modify(&group_dn("team"), "replace", "aci", &deny("member"));
    site.is_untouched("access rules hide member or memberUid of cn=team");
    directory.modify(&group_dn("team"), "replace", "aci", &deny("*"));
    site.is_untouched("access rules hide its member cn=team");
}
