//! What a run costs, by counting.

use super::sign_on::signing_on;
use crate::prelude::*;

fn counted(directory: &Directory) -> (Proxy, Site) {
    let proxy = Proxy::ldap(directory.address());
    let site = Site::plain(Foreman::StandIn, proxy.address, &directory.reader());
    (proxy, site)
}

#[test]
fn a_warm_run_over_4000_users_and_500_usergroups_makes_11_requests() {
    let (people, names) = (logins("u", 4000), logins("g", 500));
    let groups: String = names
        .iter()
        .zip(people.chunks(8))
        .map(|(name, members)| OpenLdap.group(name, members))
        .collect();
    let directory = Directory::start(OpenLdap, &(OpenLdap.people(&people) + &groups), "");
    let site = Site::new(&directory);
    for (name, members) in names.iter().zip(people.chunks(8)) {
        let mut data = site.foreman().data();
        let rows = members.iter().map(|login| data.add_user(login, site.source)).collect();
        let usergroup = data.add_usergroup(name, rows);
        data.add_link(usergroup, site.source, name);
    }
    site.run("sync").exits(0);
    site.foreman().requests();

    site.run("sync").exits(0).says("500 usergroups in step");
    let requests = site.foreman().requests();
    assert!(!requests.iter().any(|request| request.is_write()), "{requests:#?}");
    assert_eq!(requests.len(), 11, "features that are off must cost nothing");
}

#[test]
fn a_group_of_5000_takes_at_most_120_searches_on_one_connection() {
    let people = logins("u", 5000);
    for (server, group) in [
        (OpenLdap, OpenLdap.group("ops", &people)),
        (OpenLdap, posix_group(&group_dn("ops"), &people)),
        (Ds389, Ds389.group("ops", &people)),
    ] {
        let directory = Directory::start(server, &(server.people(&people) + &group), "");
        let (proxy, site) = counted(&directory);
        let site = site.ops(&people, &[]);
        // The worst case: every batch has someone whom the filter leaves out.
        site.set_source(json!({ "ldap_filter": "(!(uid=*7))" }));

        site.run("plan").exits(0).says("4500 to add");
        assert!((50..=120).contains(&take(&proxy.counts.searches)));
        assert_eq!(take(&proxy.counts.connections), 1);
    }
}

#[test]
fn a_directory_of_100000_is_not_scanned_and_each_entry_is_read_once() {
    let people = logins("u", 100_000);
    let groups = OpenLdap.group("a", &["u00001", "u00002", "@b"])
        + &OpenLdap.group("b", &["u00002", "u99999", "@a"]);
    let groups = groups + &posix_group(&group_dn("c"), &["u00001", "u50000"]);
    // With this limit, the server refuses any search that would have to look at more entries.
    let directory = Directory::start(
        OpenLdap,
        &(OpenLdap.people(&people) + &groups),
        "limits users size.unchecked=50",
    );
    let (proxy, site) = counted(&directory);
    site.accounts(&["u00001", "u00002", "u50000", "u99999"]);
    ["a", "b", "c"].iter().for_each(|name| _ = site.usergroup(name, &[name], NOBODY));

    site.run("plan").exits(0).says("8 to add");
    assert_eq!((take(&proxy.counts.searches), take(&proxy.counts.entries)), (3, 7));
}

/// The evidence for a removal is read on a second connection.
#[test]
fn a_run_with_nothing_to_change_seeks_no_evidence_and_searches_in_batches() {
    let people = logins("u", 4000);
    let (by_dn, by_login) = people.split_at(2000);
    // One in ten is disabled.
    let person = |login: &String| {
        let lock = if login.ends_with('0') { "pwdAccountLockedTime: 000001010000Z\n" } else { "" };
        OpenLdap.person_at(&OpenLdap.person_dn(login), login, lock)
    };
    let ldif = people.iter().map(person).collect::<String>()
        + &OpenLdap.group("ops", &[by_dn, &["@team".into(), "deleted".into()]].concat())
        + &posix_group(&group_dn("team"), &[by_login, &logins("dangling", 150)].concat());
    let directory = Directory::start(OpenLdap, &ldif, "overlay ppolicy");
    let (proxy, site) = counted(&directory);
    let site = site.ops(&people[..20], &[]);
    site.grant(&["edit_users"]);

    let mut counts = Vec::new();
    for (filter, drop_disabled, disable, before) in [
        ("", false, false, 46),
        ("(!(uid=*77))", false, false, 49),
        ("", true, false, 50),
        ("(!(uid=*77))", true, false, 52),
        ("(!(uid=*77))", true, true, 54),
    ] {
        site.set_source(json!({ "ldap_filter": filter }));
        site.set("sources.corp", "drop_disabled", drop_disabled);
        site.set("accounts", "disable", disable);
        site.run("sync").exits(0);
        take(&proxy.counts.searches);
        take(&proxy.counts.connections);

        site.run("sync").exits(0).says("1 usergroup in step");
        assert_eq!(take(&proxy.counts.connections), 1);
        counts.push((take(&proxy.counts.searches), before));
    }
    assert!(counts.iter().all(|(now, before)| now <= before), "{counts:?}");
}

/// For an LDAP and an External source: plain, with `drop_disabled`, and with `[accounts] disable` too.
fn searches_with_nothing_to_change(setup: Setup) -> Vec<usize> {
    let people = logins("u", 12);
    let groups = [("team", &strs(&people)[4..8]), ("ops", &["u00000", "u00001", "@team"])];
    let installation = Installation::start(setup, &people, &groups);
    let members = [&people[..2], &people[4..8]].concat();
    let proxy = Proxy::ldap(installation.address());
    let ldap = Site::plain(Foreman::StandIn, proxy.address, &installation.directory.reader());
    ldap.set_source(setup.source());
    let ldap = ldap.ops(&people, &strs(&members));

    let qualified =
        |logins: &[String]| Vec::from_iter(logins.iter().map(|it| format!("{it}@example.test")));
    let server_type = setup.source()["server_type"].as_str().unwrap().to_owned();
    let external = signing_on(
        &installation.directory,
        &server_type,
        "ops@example.test",
        &strs(&qualified(&people)),
    );
    external.set_members("ops-team", &qualified(&members));
    external.set("sources.External", "urls", format!("['ldap://{}']", proxy.address));
    external.set("sources.External", "suffix", "'@example.test'");

    let mut counts = Vec::new();
    for (site, table) in [(ldap, "sources.corp"), (external, "sources.External")] {
        site.grant(&["edit_users"]);
        for (drop_disabled, disable) in [(false, false), (true, false), (true, true)] {
            site.set(table, "drop_disabled", drop_disabled);
            site.set("accounts", "disable", disable);
            site.run("sync").exits(0).says("1 usergroup in step");
            counts.push(take(&proxy.counts.searches));
        }
    }
    counts
}

#[test]
fn a_run_with_nothing_to_change_makes_no_more_searches_than_version_0_2() {
    for (setup, before) in
        [(Setup::FreeIpa, [6, 8, 9, 6, 9, 10]), (Setup::ActiveDirectory, [4, 4, 5, 5, 5, 6])]
    {
        let now = searches_with_nothing_to_change(setup);
        assert!(now.iter().zip(before).all(|(now, before)| *now <= before), "{setup:?}: {now:?}");
    }
}
