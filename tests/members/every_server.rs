//! What must hold on OpenLDAP, 389-ds and Samba alike, over TLS and as an ordinary account.

use crate::prelude::*;

on_every_server!(
    logins_come_from_entries_however_their_dns_are_spelt,
    nesting_is_followed_through_cycles_and_past_the_filter,
    disabled_people_stay_unless_they_are_to_be_dropped,
    a_link_names_one_group_and_an_empty_group_is_empty,
    a_source_that_cannot_be_read_changes_nothing,
);

fn logins_come_from_entries_however_their_dns_are_spelt(server: Server) {
    let people = [
        ("cn=Kai Berg", "kai", "CN=kai berg"),
        (r"cn=Berg\, Lea", "lea", r"cn=Berg\2c Lea"),
        (r"cn=Ott\2C Max", "max", r"cn=Ott\, Max"),
        ("cn=Noa (ext)", "noa", "cn=Noa (ext)"),
        ("cn=Jürgen", "juergen", r"cn=J\C3\BCrgen "),
        ("cn=Émile", "emile", "cn=émile"),
        ("cn=Twin,ou=a", "twin-a", "cn=Twin, OU=A"),
    ];
    let mut ldif = unit(&format!("ou=a,{PEOPLE}")) + &unit(&format!("ou=b,{PEOPLE}"));
    ldif += &server.person_at(&format!("cn=Twin,ou=b,{PEOPLE}"), "twin-b", "");
    ldif += &server.person_at(&format!("cn=Outside,{BASE}"), "outside", "");
    ldif.extend(
        people.map(|(rdn, login, _)| server.person_at(&format!("{rdn},{PEOPLE}"), login, "")),
    );
    let directory = Directory::start(server, &ldif, "");
    let mut members = Vec::from(people.map(|(.., listed)| format!("{listed},{PEOPLE}")));
    members.push(format!("cn=Outside,{BASE}"));
    directory.apply(&server.group("ops", &members));
    let site = Site::new(&directory).ops(
        &["Kai", "lea", "max", "noa", "juergen", "emile", "twin-a", "twin-b", "outside", "Twin"],
        &["twin-b"],
    );

    site.syncs_to(&["Kai", "emile", "juergen", "lea", "max", "noa", "twin-a"])
        .says("outside the source's base DN");
}

fn nesting_is_followed_through_cycles_and_past_the_filter(server: Server) {
    let mut ldif = server.people(&["kai", "max"])
        + &server.person_at(&server.person_dn("lea"), "lea", "title: staff\n");
    // Active Directory would not let this group share the user's login.
    ldif += &(server.group("kai", &["max"])
        + &server.group("team", &["lea", "@kai"])
        + &server.group("ops", &["@team"]));
    let directory = Directory::start(server, &ldif, "");
    directory.join("team", "@ops");
    let site = Site::new(&directory).ops(&["kai", "lea", "max"], &["kai"]);

    site.syncs_to(&["lea", "max"]).says("+ max   in ops > team > kai");
    site.set_source(json!({ "ldap_filter": "(& (objectClass=person) (title=staff))" }));
    site.syncs_to(&["lea"]).says("- max   listed in ops > team > kai, but filtered out");
    directory.join("ops", "lea");
    site.set_source(json!({ "ldap_filter": "" }));
    site.set("sources.corp", "nested", false);
    site.syncs_to(&["lea"]).says("a group, and nested = false");
}

fn disabled_people_stay_unless_they_are_to_be_dropped(server: Server) {
    let directory = start(server, &["kai"], &[("ops", &["kai"])]);
    let site = Site::new(&directory).ops(&["kai"], &[]);
    directory.set_disabled("kai", true);

    site.syncs_to(&["kai"]);
    site.set("sources.corp", "drop_disabled", true);
    site.syncs_to(NOBODY).says("disabled in the directory");
    directory.set_disabled("kai", false);
    site.syncs_to(&["kai"]);
}

fn a_link_names_one_group_and_an_empty_group_is_empty(server: Server) {
    let groups: [(&str, &[&str]); 4] =
        [("a.b (eu)*", &["kai"]), ("a.b (eu)x", &["max"]), ("ops", &["lea"]), ("empty", &[])];
    let directory = start(server, &["kai", "lea", "max"], &groups);
    let site = Site::new(&directory);
    site.accounts(&["kai", "lea", "max"]);
    site.usergroup("ops-team", &["a.b (eu)*", "Ops"], NOBODY);
    site.usergroup("nobody", &["empty"], &["kai", "lea"]);

    site.syncs_to(&["kai", "lea"]);
    assert_eq!((site.writes(), site.members("nobody")), (2, vec![]), "one PUT for each usergroup");

    site.set_members("ops-team", &["max"]);
    directory.delete("@ops");
    site.is_untouched("corp: Ops: no such group");
    directory.apply(
        &(server.group("ops", &["lea"])
            + &unit(&format!("ou=x,{GROUPS}"))
            + &server.group("ops", &["max"]).replace("cn=ops,", "cn=ops,ou=x,")),
    );
    let output = site.is_untouched("several groups are called ops").all().to_lowercase();
    assert!(
        output.contains("cn=ops,ou=groups") && output.contains("cn=ops,ou=x,ou=groups"),
        "{output}"
    );
}

fn a_source_that_cannot_be_read_changes_nothing(server: Server) {
    let directory = start(server, &["kai", "max"], &[("ops", &["kai"])]);
    let site = Site::new(&directory).ops(&["kai", "max"], &["max"]);

    site.write("corp.password", "wrong");
    site.is_untouched("the name or the password is wrong");
    site.write("corp.password", test_support::directory::BIND_PASSWORD);
    site.set_source(json!({ "groups_base": format!("ou=nowhere,{BASE}") }));
    site.is_untouched("ou=nowhere");
    site.set_source(json!({ "groups_base": GROUPS, "account": "" }));
    site.is_untouched("corp: ops");
    site.set_source(json!({ "account": directory.reader() }));

    // The first address refuses, and the second needs StartTLS.
    site.set("sources.corp", "starttls", true);
    site.set_urls(&[format!("ldap://{}:1", directory.ip)]);
    site.is_untouched("cannot connect");
    site.set_urls(&[
        format!("ldap://{}:1", directory.ip),
        format!("ldap://{}", directory.address()),
    ]);
    site.syncs_to(&["kai"]).says("trying ldap://");
}
