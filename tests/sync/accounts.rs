//! `[accounts]`: creating, disabling and enabling.

use crate::prelude::*;

on_both_foremen!(
    newcomers_get_an_account_and_join_in_the_same_run,
    only_accounts_that_we_disabled_are_enabled_again
);
on_every_server!(
    those_who_are_gone_or_disabled_there_are_disabled_here,
    an_account_is_enabled_unasked_only_for_the_entry_that_it_was_disabled_for
);

fn creating(site: Site) -> Site {
    site.grant(&["create_users", "assign_organizations", "assign_locations"]);
    site.set("accounts", "create", true);
    site
}

fn disabling(site: Site) -> Site {
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    site
}

fn disabled(site: &Site) -> Vec<String> {
    column(
        &site.admin.list("users").into_iter().filter(|user| user["disabled"] == true).collect(),
        "login",
    )
}

/// A sync holds the enabling of this account, and goes ahead once that is approved.
#[track_caller]
fn approve_enabling(site: &Site, login: &str) -> Ran {
    let held = site.run("sync").exits(4).says(&format!("would enable the account {login}"));
    assert!(disabled(site).contains(&login.into()));
    let hold = held.after("--approve");
    site.run(&format!("sync --approve {hold}")).exits(0).says("1 account enabled")
}

fn newcomers_get_an_account_and_join_in_the_same_run(foreman: Foreman) {
    let person =
        |login: &str, more: &str| OpenLdap.person_at(&OpenLdap.person_dn(login), login, more);
    let ldif = person("kai", "givenName: Kai\nsn: Berg\nmail: kai@example.test\n")
        + &person("lea", "givenName: A/B\nmail: nope\n")
        + &person("max", "mail: a\"b@example.test\n")
        + &OpenLdap.people(&["o'neil x", "LOCAL", "off"])
        + &OpenLdap.group("ops", &["kai", "lea", "max", "o'neil x", "LOCAL", "off"]);
    let directory = Directory::start(OpenLdap, &ldif, "overlay ppolicy");
    directory.set_disabled("off", true);
    let site = creating(Site::with(foreman, &directory).ops(NOBODY, &[]));

    let plan = site
        .run("plan --check")
        .exits(3)
        .says("4 accounts to create")
        .says("the first name \"A/B\" is left out");
    plan.says("no account is created for LOCAL in ops: another source has that login");
    let run = site
        .run("sync")
        .exits(1)
        .says("3 added, 0 removed, 3 accounts created, 1 failed")
        .says("is invalid")
        .after("run");
    assert_eq!(site.members("ops-team"), ["kai", "lea", "max"]);
    let [kai, lea] = ["kai", "lea"].map(|login| site.admin.user(login));
    assert_eq!(
        [&kai["firstname"], &kai["lastname"], &kai["mail"], &kai["auth_source_name"]],
        ["Kai", "Berg", "kai@example.test", "corp"]
    );
    assert_eq!((id(&kai["organizations"][0]), id(&kai["locations"][0])), (1, 2));
    assert!(
        lea["firstname"].is_null()
            && lea["lastname"] == "Test"
            && lea["mail"].as_str().is_none_or(str::is_empty),
        "{lea}"
    );

    site.run("explain kai").says("account kai: created");
    site.run(&format!("undo {run}")).exits(0).says("3 removed").says("accounts are never deleted");
}

fn only_accounts_that_we_disabled_are_enabled_again(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    let site = disabling(site);
    site.admin.update("user", id(&site.admin.user("kai")), json!({ "disabled": true }));
    directory.delete("max");

    site.run("explain max").says("the next sync will disable the account");
    let run =
        site.syncs_to(&["kai", "lea"]).says("disable max   gone from the directory").after("run");
    assert_eq!(disabled(&site), ["kai", "max"]);
    site.run(&format!("undo {run}")).exits(0).says("1 account enabled");
    let hold = site.run("sync").exits(4).after("--approve");
    assert_eq!(disabled(&site), ["kai"]);
    site.run(&format!("sync --approve {hold}")).exits(0);

    directory.apply(&OpenLdap.person("max"));
    approve_enabling(&site, "max");
    site.syncs_to(&["kai", "lea"]);
    assert_eq!(disabled(&site), ["kai"]);
    site.admin.update("user", id(&site.admin.user("max")), json!({ "disabled": true }));
    site.syncs_to(&["kai", "lea"]).omits("enable");
    site.run("history --login max").says("account max: disabled").says("account max: enabled");
}

fn those_who_are_gone_or_disabled_there_are_disabled_here(server: Server) {
    let directory = start(server, &["kai", "off", "filtered"], &[("ops", &["kai"])]);
    directory.apply(
        &(server.person_at(&format!("cn=moved,{BASE}"), "moved", "") + &server.person("new")),
    );
    directory.join("ops", "new");
    directory.set_disabled("off", true);
    let site = creating(disabling(
        Site::new(&directory).ops(&["KAI", "off", "gone", "moved", "filtered"], &[]),
    ));
    site.set_source(json!({ "ldap_filter": "(!(cn=filtered))" }));

    site.syncs_to(&["KAI", "new"]);
    assert_eq!(disabled(&site), ["gone", "off"]);
    directory.set_disabled("off", false);
    site.syncs_to(&["KAI", "new"]);
    assert_eq!(disabled(&site), ["gone"]);
}

fn an_account_is_enabled_unasked_only_for_the_entry_that_it_was_disabled_for(server: Server) {
    let directory = start(server, &["kai", "dee"], &[("ops", &["kai"])]);
    let site = disabling(Site::new(&directory).ops(&["kai", "dee"], &["kai"]));
    let is_disabled_after = |change: &dyn Fn()| {
        change();
        site.syncs_to(&["kai"]).says("1 account disabled");
    };

    // The same person is back, under another DN.
    is_disabled_after(&|| directory.set_disabled("dee", true));
    directory.set_disabled("dee", false);
    directory.apply(&unit(&format!("ou=back,{PEOPLE}")));
    let dn = server.person_dn("dee");
    let rdn = dn.split(',').next().unwrap();
    directory.apply(&format!(
        "dn: {dn}\nchangetype: modrdn\nnewrdn: {rdn}\ndeleteoldrdn: 1\nnewsuperior: ou=back,{PEOPLE}\n"
    ));
    site.syncs_to(&["kai"]).says("1 account enabled");

    // A newcomer gets the login, and is not yet active when we first see them.
    is_disabled_after(&|| directory.delete(&format!("{rdn},ou=back,{PEOPLE}")));
    directory.apply(&server.person("dee"));
    directory.set_disabled("dee", true);
    site.syncs_to(&["kai"]).omits("enable");
    directory.set_disabled("dee", false);
    site.run("plan").says("is not the one that it was disabled for");
    approve_enabling(&site, "dee");

    // The ledger of version 0.1 has no ids.
    is_disabled_after(&|| directory.set_disabled("dee", true));
    let dee = id(&site.admin.user("dee")).to_string();
    let data = json!({ "mirrored": {}, "held_at": {}, "disabled": { dee: "dee" }, "undone": {} });
    site.write("state/ledger.json", json!({ "format": 1, "data": data }).to_string());
    directory.set_disabled("dee", false);
    site.run("plan").says("it is not known whether the directory entry is the one");
    approve_enabling(&site, "dee");
    assert_eq!(disabled(&site), NOBODY);
}

#[test]
fn hundreds_of_new_accounts_are_held_with_their_memberships() {
    let people = logins("u", 101);
    let directory = start(OpenLdap, &people, &[("ops", &strs(&people))]);
    let site = creating(Site::new(&directory).ops(NOBODY, &[]));
    let hold = site.run("sync").exits(4).says("would create 101 accounts").after("--approve");
    assert_eq!(site.writes(), 0);
    site.run(&format!("sync --approve {hold}")).exits(0);
    assert_eq!(site.members("ops-team"), people);
}

#[test]
fn many_disablings_or_a_directory_with_nobody_in_it_are_held() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let site = disabling(site);
    site.accounts(&logins("gone", 4));
    site.run("sync").exits(4).says("would disable 4 of 7 accounts of corp");
    site.set("limits", "usergroup_percent", 100);
    site.set_source(json!({ "attr_login": "title" }));
    site.foreman()
        .data()
        .users
        .values_mut()
        .filter(|user| user.source == site.source)
        .for_each(|user| user.login += "x");
    site.run("sync").exits(4).says("no account of corp is found in the directory");
    assert_eq!(disabled(&site), NOBODY);
}

#[test]
fn a_link_that_fails_stops_no_disabling_and_a_source_that_fails_stops_all() {
    let groups = OpenLdap.group("ops", &["kai"]) + &posix_group(&group_dn("hidden"), &["kai"]);
    let directory = Directory::start(
        OpenLdap,
        &(OpenLdap.person("kai") + &groups),
        "access to attrs=memberUid by * none",
    );
    let site = disabling(Site::new(&directory).ops(&["kai", "gone"], &["kai"]));
    site.usergroup("unread", &["hidden"], NOBODY);
    site.set_urls(&[format!("ldap://{}:1", directory.ip)]);
    site.run("sync")
        .exits(1)
        .says("no account of corp is disabled or enabled")
        .says("cannot connect");
    assert_eq!(disabled(&site), NOBODY);
    site.set_urls(&[directory.ldaps()]);
    site.run("sync").exits(1).says("cannot read corp: hidden");
    assert_eq!(disabled(&site), ["gone"]);
}

#[test]
fn our_own_account_and_the_last_administrator_are_spared() {
    use test_support::stand_in::{ADMIN, SERVICE};
    let (_directory, site) = drifted(Foreman::StandIn);
    let site = disabling(site);
    site.accounts(&["boss"]);
    site.admin.update("user", id(&site.admin.user("boss")), json!({ "admin": true }));
    site.foreman().data().users.get_mut(&SERVICE).unwrap().source = site.source;
    site.foreman().data().users.get_mut(&ADMIN).unwrap().admin = false;

    site.run("sync")
        .exits(0)
        .says("it is our own account")
        .says("boss is gone from the directory, but stays enabled: no administrator");
    assert_eq!(disabled(&site), NOBODY);
    site.foreman().data().users.get_mut(&ADMIN).unwrap().admin = true;
    site.run("sync").exits(0);
    assert_eq!(disabled(&site), ["boss"]);
}

#[test]
fn an_undo_spares_the_last_administrator_even_with_disabling_turned_off() {
    use test_support::stand_in::ADMIN;
    let (directory, site) = drifted(Foreman::StandIn);
    let site = disabling(site);
    site.accounts(&["boss"]);
    site.admin.update("user", id(&site.admin.user("boss")), json!({ "admin": true }));
    site.run("sync").exits(0).says("1 account disabled");
    directory.apply(&OpenLdap.person("boss"));
    let run = approve_enabling(&site, "boss").after("run");
    site.set("accounts", "disable", false);
    site.foreman().data().users.get_mut(&ADMIN).unwrap().admin = false;

    site.run(&format!("undo {run}")).says("cannot undo the enabling of boss: no administrator");
    assert_eq!(disabled(&site), NOBODY);
}
