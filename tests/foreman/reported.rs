//! Foreman changes by exactly what the report says, on random sites.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::prelude::*;

on_both_foremen!(the_report_accounts_for_every_change);

/// Every fact that we could change, as text.
fn facts(site: &Site) -> BTreeSet<String> {
    let mut facts = BTreeSet::new();
    for name in column(&site.admin.list("usergroups").into(), "name") {
        facts.extend(site.all_members(&name).iter().map(|login| format!("{login} in {name}")));
        facts.insert(format!("usergroup {name}"));
    }
    for user in site.admin.list("users") {
        let login = user["login"].as_str().unwrap();
        facts.insert(format!("account {login}"));
        facts.extend((user["disabled"] == true).then(|| format!("{login} is disabled")));
    }
    facts
}

fn apply(report: &Value, mut facts: BTreeSet<String>) -> BTreeSet<String> {
    let done = |list: &Value| {
        Vec::from_iter(
            list.as_array().unwrap().iter().filter(|change| change["done"] == true).cloned(),
        )
    };
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    for usergroup in report["usergroups"].as_array().unwrap() {
        let name = text(&usergroup["name"]);
        facts.extend((!usergroup["id"].is_null()).then(|| format!("usergroup {name}")));
        for change in done(&usergroup["add"]) {
            assert!(
                facts.insert(format!("{} in {name}", text(&change["login"]))),
                "{change} was a member of {name} already"
            );
        }
        for change in done(&usergroup["remove"]) {
            facts.remove(&format!("{} in {name}", text(&change["login"])));
        }
    }
    for change in done(&report["accounts"]) {
        let login = text(&change["login"]);
        assert!(match change["action"].as_str().unwrap() {
            "create" => facts.insert(format!("account {login}")),
            "disable" => facts.insert(format!("{login} is disabled")),
            _ => facts.remove(&format!("{login} is disabled")),
        });
    }
    facts
}

/// 1 if the report shows a failure, or else 4 if it shows a hold.
fn exit_code(report: &Value) -> i32 {
    let list = |name: &str| report[name].as_array().unwrap();
    let mut parts = list("usergroups").iter().chain(list("accounts"));
    if !list("errors").is_empty() || parts.any(|part| !part["error"].is_null()) {
        1
    } else if list("holds").is_empty() {
        0
    } else {
        4
    }
}

fn the_report_accounts_for_every_change(foreman: Foreman) {
    for seed in 0..if foreman == Foreman::Real { 4 } else { 16 } {
        let (mut random, everyone) = (StdRng::seed_from_u64(seed), logins("u", 7));
        let mut some = |share: f64| {
            Vec::from_iter(strs(&everyone).into_iter().filter(|_| random.random_bool(share)))
        };
        let (people, accounts) = (some(0.85), some(0.8));
        let groups = ["ops", "fm-a", "fm-b"].map(|name| (name, some(0.5)));
        let (members, unseen) = (some(0.5), some(0.15));
        let ldif: String =
            groups.iter().map(|(name, listed)| posix_group(&group_dn(name), listed)).collect();
        let directory = Directory::start(OpenLdap, &(OpenLdap.people(&people) + &ldif), "");
        let with_account = |logins: &[&str]| {
            Vec::from_iter(accounts.iter().copied().filter(|login| logins.contains(login)))
        };
        let site = Site::with(foreman, &directory).ops(&accounts, &with_account(&members));
        groups.iter().for_each(|(name, listed)| site.foreman_finds(name, &with_account(listed)));
        with_account(&unseen).iter().for_each(|login| _ = site.move_out_of_sight(login));

        site.grant(&[
            "create_usergroups",
            "create_external_usergroups",
            "view_roles",
            "view_organizations",
            "edit_users",
        ]);
        site.grant(&["create_users", "assign_organizations", "assign_locations"]);
        for (key, value) in
            [("source", "'corp'"), ("filter", "'(cn=fm-*)'"), ("roles", "['Viewer']")]
        {
            site.set("[mirror]", key, value);
        }
        site.set("accounts", "create", random.random_bool(0.5));
        site.set("accounts", "disable", random.random_bool(0.5));
        site.set("limits", "new_members", if random.random_bool(0.3) { "2" } else { "" });
        site.set("foreman", "organization_id", if seed % 2 == 1 { "1" } else { "" });
        site.admin.update(
            "user",
            id(&site.admin.user("ldap-sync")),
            json!({ "admin": seed % 4 == 3 }),
        );

        for _ in 0..2 {
            let before = facts(&site);
            let ran = site.run("sync --format json");
            let report = ran.json();
            ran.exits(exit_code(&report));
            assert_eq!(facts(&site), apply(&report, before), "seed {seed}: {report:#}");
            assert!(site.all_members("ops-team").contains(&"local".into()));
        }
    }
}
