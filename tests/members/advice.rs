//! The ways of particular products, and whether the advice about them works.

use crate::prelude::*;
use test_support::scripted::Scripted;

#[test]
fn the_aci_that_old_389_lacks_is_given_and_works() {
    let group = Ds389
        .group("ops", &["ana"])
        .replace("cn: ", "objectClass: posixGroup\nobjectClass: nsMemberOf\ngidNumber: 1\ncn: ");
    let directory = Directory::start(Ds389, &(Ds389.people(&["ana", "ben"]) + &group), "");
    let allow = |attributes: &str| {
        format!(
            "(targetattr=\"{attributes}\")(version 3.0; acl \"read\"; allow (read, search, compare) userdn=\"ldap:///anyone\";)"
        )
    };
    directory.modify(BASE, "replace", "aci", &allow("objectClass || dc || ou"));
    directory.modify(PEOPLE, "add", "aci", &allow("uid || cn || mail || nsUniqueId"));
    directory.modify(GROUPS, "add", "aci", &allow("cn || member || gidNumber || nsUniqueId"));
    let site = Site::new(&directory).ops(&["ana", "ben"], &[]);

    for account in [directory.reader(), String::new()] {
        site.set_source(json!({ "account": account }));
        site.set_members("ops-team", &["ana", "ben"]);
        let advice = format!("add to {GROUPS}: aci: ");
        let output = site.is_untouched("access rules hide memberUid").says(&advice).stdout;
        let aci = output.split(&advice).nth(1).unwrap().lines().next().unwrap();
        directory.modify(GROUPS, "add", "aci", aci);
        site.syncs_to(&["ana"]);
        directory.modify(GROUPS, "delete", "aci", aci);
    }
}

#[test]
fn a_freeipa_host_group_of_the_same_name_is_not_linkable() {
    let directory = start(Ds389, &["ana", "ben"], &[("ops", &["ana"])]);
    let class = "( 2.16.840.1.113730.3.8.4.4 NAME 'ipaHostGroup' SUP groupOfNames STRUCTURAL )";
    directory.modify("cn=schema", "add", "objectClasses", class);
    directory.apply(&format!(
        "dn: cn=hostgroups,{BASE}\nobjectClass: nsContainer\n\n\
         dn: cn=ops,cn=hostgroups,{BASE}\nobjectClass: groupOfNames\nobjectClass: ipaHostGroup\n"
    ));
    let site = Site::new(&directory).ops(&["ana", "ben"], &["ben"]);
    site.set_source(json!({ "server_type": "free_ipa", "groups_base": BASE }));

    site.syncs_to(&["ana"]);
    directory.delete("@ops");
    site.is_untouched("no such group");
}

#[test]
fn a_stale_group_membership_in_edirectory_is_named_with_the_way_out() {
    let tree = |more: &str| {
        let ana = OpenLdap.person_at(&OpenLdap.person_dn("ana"), "ana", more);
        [unit(PEOPLE), unit(GROUPS), ana, Ds389.group("ops", NOBODY)].concat()
    };
    let directory = Scripted::start(&tree(&format!("groupMembership: {}\n", group_dn("ops"))));
    let site =
        Site::plain(Foreman::StandIn, directory.address, "cn=reader").ops(&["ana"], &["ana"]);
    site.set_source(json!({ "server_type": "netiq" }));

    site.is_untouched("groupMembership of uid=ana").says("delete that groupMembership value");
    *directory.tree() = test_support::scripted::Tree::parse(&tree(""));
    site.syncs_to(NOBODY);
}
