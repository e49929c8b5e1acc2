//! Every everyday event, in every set-up, with every variant of the settings.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::events::{Day, Event, install};
use super::expected::Case;
use super::variants::{Filter, Variant};
use crate::prelude::*;

macro_rules! on_the_stand_in {
    ($($name:ident: $setup:ident),* $(,)?) => {$(
        #[test]
        fn $name() {
            live_through(Foreman::StandIn, Setup::$setup, &Variant::all(Setup::$setup));
        }
    )*};
}

on_the_stand_in!(
    freeipa: FreeIpa,
    freeipa_compat: FreeIpaCompat,
    freeipa_netgroups: FreeIpaNetgroups,
    active_directory: ActiveDirectory,
    hardened_ad: HardenedAd,
    forest: Forest,
    global_catalog: GlobalCatalog,
    debian_slapd: DebianSlapd,
    dscreate: Dscreate,
    lldap: Lldap,
);

macro_rules! on_a_real_foreman {
    ($($name:ident: $setup:ident),* $(,)?) => {$(
        #[test]
        #[ignore = "needs a throw-away Foreman; see docs/development.md"]
        fn $name() {
            let plain = Variant::plain(Setup::$setup);
            for variant in [plain, plain.with_all_on(), Variant { filter: Filter::OneGroup, ..plain }] {
                live_through(Foreman::Real, Setup::$setup, &[variant]);
            }
        }
    )*};
}

on_a_real_foreman!(
    freeipa_with_a_real_foreman: FreeIpa,
    hardened_ad_with_a_real_foreman: HardenedAd,
    forest_with_a_real_foreman: Forest,
);

/// Each variant has a Foreman of its own, and they all read one directory.
fn live_through(foreman: Foreman, setup: Setup, variants: &[Variant]) {
    let installation = install(setup);
    let mut sites = Vec::from_iter(
        variants.iter().map(|variant| Checked::new(foreman, &installation, *variant)),
    );
    let mut wrong = Vec::new();
    for day in [Day::Before, Day::After, Day::Later] {
        Event::all(setup).iter().for_each(|event| event.happen(&installation, day));
        let due = sites.iter_mut().filter(|it| day == Day::After || it.variant.syncs_daily(setup));
        wrong.extend(due.filter_map(|site| site.sync(day).err()));
    }
    assert!(wrong.is_empty(), "{} syncs were wrong:\n\n{}", wrong.len(), wrong.join("\n"));
}

/// Sentences such as "joins is in direct", which can be compared and printed.
type Facts = BTreeSet<String>;

struct Checked {
    site: Site,
    setup: Setup,
    variant: Variant,
    /// Each usergroup is linked to the group of its name. These people could be in it.
    usergroups: BTreeMap<String, Vec<Event>>,
    /// What Foreman holds.
    facts: Facts,
}

impl Checked {
    /// Foreman starts in step with the directory.
    fn new(foreman: Foreman, installation: &Installation, variant: Variant) -> Self {
        let (site, setup) = (Site::on(foreman, installation), installation.setup);
        let events = Event::all(setup);
        let with_account = events.iter().filter(|event| **event != Event::Newcomer);
        site.accounts(&Vec::from_iter(with_account.map(|event| event.login())));

        let mut usergroups =
            BTreeMap::from_iter(events.iter().map(|it| (it.own_group(), vec![*it])));
        usergroups.insert("direct".into(), events.clone());
        usergroups.extend((setup != Setup::Lldap).then(|| ("nested".into(), events)));
        for (name, events) in &usergroups {
            let members = events.iter().filter(|event| event.is_listed(Day::Before));
            site.seed_usergroup(name, &Vec::from_iter(members.map(|event| event.login())));
        }
        variant.apply(&site, setup);
        // All events come at once, which is more than the limits allow.
        site.set("limits", "usergroup_percent", 100);
        site.set("limits", "run_percent", 100);
        let mut checked = Self { site, setup, variant, usergroups, facts: Facts::new() };
        checked.facts = checked.read_foreman();
        checked
    }

    fn read_foreman(&self) -> Facts {
        let mut facts = Facts::new();
        for (name, members) in self.site.memberships() {
            facts.extend(members.iter().map(|login| format!("{login} is in {name}")));
        }
        for user in self.site.admin.list("users") {
            let login = user["login"].as_str().unwrap();
            facts.insert(format!("{login} has an account"));
            facts.extend((user["disabled"] == true).then(|| format!("{login} is disabled")));
        }
        facts
    }

    /// What Foreman must hold after a sync, and what the sync must report.
    fn expected(&self, case: Case) -> Facts {
        let mut facts = self.facts.clone();
        let set = |facts: &mut Facts, fact: String, is_true: bool| {
            _ = if is_true { facts.insert(fact) } else { facts.remove(&fact) };
        };
        let mut fails = false;
        for event in Event::all(self.setup) {
            let login = event.login();
            let account = format!("{login} has an account");
            if !facts.contains(&account) && !case.gets_an_account(event) {
                continue;
            }
            facts.insert(account);
            match case.account_is_disabled(event) {
                Some(disabled) => set(&mut facts, format!("{login} is disabled"), disabled),
                None => fails = true,
            }
            for (name, _) in self.usergroups.iter().filter(|(_, events)| events.contains(&event)) {
                match case.is_member(event) {
                    Some(member) => set(&mut facts, format!("{login} is in {name}"), member),
                    None => {
                        facts.insert(format!("{login} is unknown in {name}"));
                        fails = true;
                    }
                }
            }
        }
        facts.insert(format!("the exit code is {}", i32::from(fails)));
        facts
    }

    /// Whether the table says nothing of this fact.
    fn is_open(&self, fact: &str, case: Case) -> bool {
        let (login, rest) = fact.split_once(' ').unwrap();
        let has_account = self.facts.contains(&format!("{login} has an account"));
        let looks_gone = |event: &Event| event.login() == login && case.may_look_gone(*event);
        // Whether the other domain's person counts depends on the server, and has its own tests.
        login == "far"
            || rest.starts_with("is unknown") && !has_account
            || rest == "is disabled" && Event::all(self.setup).iter().any(looks_gone)
    }

    fn sync(&mut self, day: Day) -> Result<(), String> {
        let case = Case { setup: self.setup, variant: self.variant, day };
        let expected = self.expected(case);
        let ran = self.site.run("sync --format json");
        self.facts = self.read_foreman();

        let mut found = &self.facts | &unknown_people(&ran.json());
        found.insert(format!("the exit code is {}", ran.code.unwrap()));
        let only_in = |one: &Facts, other: &Facts| {
            Vec::from_iter(one.difference(other).filter(|it| !self.is_open(it, case)).cloned())
        };
        let (missing, wrong) = (only_in(&expected, &found), only_in(&found, &expected));
        if missing.is_empty() && wrong.is_empty() {
            return Ok(());
        }
        let plan = self.site.run("plan").all();
        Err(format!("{case:?}\nmissing: {missing:?}\nwrong: {wrong:?}\nthe next plan:\n{plan}"))
    }
}

fn unknown_people(report: &Value) -> Facts {
    let mut facts = Facts::new();
    for usergroup in report["usergroups"].as_array().unwrap() {
        let name = usergroup["name"].as_str().unwrap();
        let logins = column(&usergroup["unknown"], "login");
        facts.extend(logins.iter().map(|login| format!("{login} is unknown in {name}")));
    }
    facts
}
