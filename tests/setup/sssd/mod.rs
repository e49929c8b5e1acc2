//! A real SSSD is the judge of what a login and a link of the External source mean.

mod domain;

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use serde_json::Value;
use test_support::realm::Realm;
use test_support::stand_in::EXTERNAL;

use self::domain::Domain;
use crate::prelude::*;

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/setup/sssd");
const PACKAGES: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/sssd");

/// How a host's sssd.conf names people and groups.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Naming {
    Qualified,
    Short,
    DefaultDomainSuffix,
}

impl Naming {
    /// A line for the section `[sssd]`, and one for the domain's.
    fn config(self) -> [&'static str; 2] {
        let qualified = "use_fully_qualified_names = true";
        match self {
            Self::Qualified => ["", qualified],
            Self::Short => ["", "use_fully_qualified_names = false"],
            Self::DefaultDomainSuffix => ["default_domain_suffix = example.test", qualified],
        }
    }

    fn link(self, account: &str) -> String {
        account.to_lowercase() + if self == Self::Short { "" } else { "@example.test" }
    }

    /// Every way in which these people may log in, and some that look so and mean nobody.
    fn logins(self, domain: &Domain) -> Vec<String> {
        let mut logins = BTreeMap::new();
        for person in &domain.people {
            let account = &person.account;
            let mut own = vec![
                format!("{account}@example.test"),
                format!(r"EXAMPLE\{account}"),
                format!("{account}@corp.test"),
            ];
            own.extend([&person.principal, &person.mail].into_iter().flatten().cloned());
            own.extend((self != Self::Qualified).then(|| account.clone()));
            let start = person.principal.as_ref().and_then(|name| name.split('@').next());
            own.extend(start.map(|start| format!(r"EXAMPLE\{start}")));
            logins.extend(own.into_iter().map(|login| (login.to_lowercase(), login)));
        }
        logins.into_values().collect()
    }
}

/// The groups that `id` prints for each login: none, if SSSD does not know it.
fn ask_sssd(samba: &Directory, naming: Naming, logins: &[String]) -> Vec<BTreeSet<String>> {
    std::fs::write(samba.path("logins"), logins.join("\n") + "\n").unwrap();
    let mut ask = Command::new(format!("{SCRIPTS}/ask"));
    ask.arg(PACKAGES).arg(samba.path("")).arg(&samba.ip).args(naming.config());
    let ran = Ran::of(ask.stdin(std::fs::File::open(samba.path("logins")).unwrap())).exits(0);
    let groups = |line: &str| line.split_terminator('\t').skip(2).map(String::from).collect();
    let answers: Vec<BTreeSet<String>> = ran.stdout.lines().map(groups).collect();
    assert_eq!(answers.len(), logins.len(), "{}", ran.all());
    answers
}

/// A Foreman in which each of these logins has an account, and each link a usergroup.
fn site(samba: &Directory, logins: &[String], links: &[String]) -> Site {
    let site = Site::new(samba);
    site.accounts_of(EXTERNAL, logins);
    for link in links {
        site.admin.link(site.usergroup(link, &[], NOBODY), EXTERNAL, link);
    }
    super::external::add_table(&site, samba);
    site.set("sources.External", "logins_by", "'sssd'");
    site.set("sources.External", "additions", true);
    // The forms are those that an administrator would paste.
    super::external::paste_from_check(&site);
    site
}

/// Held changes count too: the limits are not on trial here.
#[track_caller]
fn members_after(plan: &Value, name: &str, before: &[String]) -> BTreeSet<String> {
    let usergroups = plan["usergroups"].as_array().unwrap();
    let usergroup = usergroups.iter().find(|usergroup| usergroup["name"] == name).expect(name);
    assert!(usergroup["error"].is_null(), "{usergroup:#}");
    let [added, removed] = ["add", "remove"].map(|list| column(&usergroup[list], "login"));
    before.iter().filter(|login| !removed.contains(login)).cloned().chain(added).collect()
}

fn agrees_with_sssd(samba: &Directory, naming: Naming, domains: &[Domain]) {
    let logins: Vec<String> = domains.iter().flat_map(|domain| naming.logins(domain)).collect();
    let groups = domains.iter().flat_map(|domain| &domain.groups);
    let accounts = groups.filter(|group| !group.is_for_distribution()).map(|group| &*group.account);
    let links: Vec<String> =
        accounts.chain(["Domain Users"]).map(|account| naming.link(account)).collect();
    let answers = ask_sssd(samba, naming, &logins);
    let known = answers.iter().filter(|groups| !groups.is_empty()).count();
    assert!(known * 2 > logins.len(), "SSSD knows only {known} of {} logins", logins.len());

    let site = site(samba, &logins, &links);
    // From empty usergroups each addition is judged, and from full ones each removal. A login by
    // mail address is looked up only before a removal, so those are members from the start.
    let people = domains.iter().flat_map(|domain| &domain.people);
    let by_mail: Vec<String> = people.filter_map(|person| person.mail.clone()).collect();
    for start in [&by_mail, &logins] {
        links.iter().for_each(|link| site.set_members(link, start));
        let plan = site.run("plan --format json").json();
        for link in &links {
            let named = logins.iter().zip(&answers).filter(|(_, groups)| groups.contains(link));
            let theirs: BTreeSet<String> = named.map(|(login, _)| login.clone()).collect();
            let ours = members_after(&plan, link, start);
            assert!(
                ours == theirs,
                "{naming:?}, {link}: only we have {:?}, and only SSSD has {:?}",
                &ours - &theirs,
                &theirs - &ours
            );
        }
    }
}

/// `TEST_SSSD_SEEDS=20` tries more domains.
#[test]
fn as_root_our_members_are_those_for_whom_id_prints_the_links_name() {
    Ran::of(Command::new(format!("{SCRIPTS}/unpack")).arg(PACKAGES)).exits(0);
    let seeds: u64 = std::env::var("TEST_SSSD_SEEDS").map_or(3, |count| count.parse().unwrap());
    let domains: Vec<Domain> = (0..seeds).map(Domain::random).collect();
    let ldif: String = domains.iter().map(Domain::ldif).collect();
    let samba = Directory::start(Samba, &ldif, "server services = ldap kdc cldap");
    let realm = Realm::start(&samba);
    realm.samba_tool(&["spn", "add", "ldap/dc1.example.test", "DC1$"]);
    realm.keytab("host.keytab", &["reader"]);

    for naming in [Naming::Qualified, Naming::Short, Naming::DefaultDomainSuffix] {
        agrees_with_sssd(&samba, naming, &domains);
    }
}
