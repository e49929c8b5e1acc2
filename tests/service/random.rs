//! After random changes on both sides, the small runs of `watch` end where a full run would.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rustix::process::Signal;
use serde_json::Value;

use super::sites::long_unchanged;
use crate::prelude::*;

on_both_foremen!(without_limits_no_full_run_is_needed, with_limits_the_holds_are_the_same_too);

const TEAMS: [(&str, &[&str]); 4] = [
    ("sub", &["u00000"]),
    ("g0", &["u00001", "@sub"]),
    ("g1", &["u00002", "@sub"]),
    ("g2", &["u00001", "u00007"]),
];
const ROUNDS: usize = 8;

fn without_limits_no_full_run_is_needed(foreman: Foreman) {
    let mut scenario = Scenario::new(foreman, 0, "", "");
    scenario.lift_limits();
    let daemon = Daemon::watching(&scenario.site);
    (0..ROUNDS).for_each(|round| _ = scenario.play(&daemon, round));
    assert_eq!(daemon.count("scope=\"full\""), 1);
}

fn with_limits_the_holds_are_the_same_too(foreman: Foreman) {
    for seed in 1..if foreman == Foreman::Real { 2 } else { 3 } {
        let mut scenario = Scenario::new(foreman, seed, "", "");
        for (key, value) in [("usergroup_minimum", 2), ("run_minimum", 5), ("new_members", 3)] {
            scenario.site.set("limits", key, value);
        }
        let (daemon, mut rounds_with_holds) = (Daemon::watching(&scenario.site), 0);
        for round in 0..ROUNDS {
            let holds = scenario.play(&daemon, round);
            rounds_with_holds += usize::from(!holds.is_empty());
            if let Some(id) = holds.first().filter(|_| round % 4 == 3) {
                scenario.site.run(&format!("sync --approve {id}"));
                daemon.settled();
            }
        }
        assert!(rounds_with_holds > 1, "seed {seed} does not test the limits");
    }
}

/// With syncprov the sweep hurries for nobody. The size limit cuts it down to 25 entries a tick, so
/// its round is far longer than the test waits.
#[test]
fn on_a_site_larger_than_one_sweep_the_feed_misses_nothing() {
    let crowd = logins("x", 600);
    let ldif = OpenLdap.people(&crowd) + &posix_group(&group_dn("crowd"), &crowd);
    let mut scenario = Scenario::new(
        Foreman::StandIn,
        3,
        &ldif,
        "sizelimit 40\nmoduleload syncprov\noverlay syncprov",
    );
    scenario.lift_limits();
    scenario.site.usergroup("crowd", &["crowd"], NOBODY);
    // The plans that judge the result need not read the crowd.
    scenario.plan = "plan --format json --usergroup g0 --usergroup g1 --usergroup g2";
    scenario.site.set("accounts", "disable", false);
    let daemon = Daemon::watching(&scenario.site);
    (0..ROUNDS).for_each(|round| _ = scenario.play(&daemon, round));
    assert_eq!(daemon.count("scope=\"full\""), 1);
}

struct Scenario {
    site: Site,
    directory: Directory,
    seed: u64,
    random: StdRng,
    people: Vec<String>,
    /// So many of the people have an account.
    accounts: usize,
    disabled: Vec<String>,
    plan: &'static str,
}

impl Scenario {
    fn new(foreman: Foreman, seed: u64, more_ldif: &str, overlay: &str) -> Self {
        let (people, accounts) = (logins("u", 8), 6);
        let groups = TEAMS.map(|(name, members)| OpenLdap.group(name, members)).concat();
        let ldif = long_unchanged(&(OpenLdap.people(&people) + &groups + more_ldif));
        let directory = Directory::start(OpenLdap, &ldif, &format!("overlay ppolicy\n{overlay}"));
        let site = Site::with(foreman, &directory);
        site.accounts(&people[..accounts]);
        TEAMS[1..].iter().for_each(|(name, _)| _ = site.usergroup(name, &[name], NOBODY));
        site.grant(&["edit_users"]);
        site.set("accounts", "disable", true);
        site.set("sources.corp", "drop_disabled", true);
        let (random, plan) = (StdRng::seed_from_u64(seed), "plan --format json");
        Self { site, directory, seed, random, people, accounts, disabled: Vec::new(), plan }
    }

    fn lift_limits(&self) {
        for key in ["usergroup_percent", "run_percent"] {
            self.site.set("limits", key, 100);
        }
    }

    /// Makes one change or several, and checks where the service ends. Returns the ids of the holds.
    fn play(&mut self, daemon: &Daemon, round: usize) -> Vec<String> {
        let context = format!("seed {}, round {round}", self.seed);
        if round.is_multiple_of(2) {
            // For a single change, the runs must make exactly the writes that a plan shows.
            daemon.signal(Signal::STOP);
            self.change();
            let expected = self.written() + due(&self.site.run(self.plan).json());
            daemon.signal(Signal::CONT);
            daemon.settled();
            assert_eq!(self.written(), expected, "{context}");
        } else {
            (0..4).for_each(|_| self.change());
            daemon.settled();
        }
        let (plan, status) =
            (self.site.run(self.plan).json(), self.site.run("status --format json").json());
        assert_eq!((due(&plan), &plan["summary"]["failed"]), (0, &json!(0)), "{context}: {plan}");
        let holds = column(&plan["holds"], "id");
        assert_eq!(column(&status["holds"], "id"), holds, "{context}: {plan} {status}");
        holds
    }

    fn written(&self) -> usize {
        self.site.run("history --format json").json()["changes"].as_array().unwrap().len()
    }

    fn change(&mut self) {
        let Self { site, directory, random, people, accounts, disabled, .. } = self;
        let (person, group) = (people.choose(random).unwrap(), TEAMS.choose(random).unwrap().0);
        match random.random_range(0..6) {
            0 => {
                let was_disabled = disabled.extract_if(.., |login| login == person).count() > 0;
                directory.set_disabled(person, !was_disabled);
                disabled.extend((!was_disabled).then(|| person.clone()));
            }
            1 if *accounts < people.len() => {
                let user = json!({ "login": people[*accounts], "auth_source_id": site.source });
                site.admin.create("user", user);
                *accounts += 1;
            }
            2 if group != "sub" => {
                let members = people[..*accounts].iter().filter(|_| random.random_bool(0.4));
                site.set_members(group, &Vec::from_iter(members));
            }
            _ => {
                let listed = people.iter().filter(|_| random.random_bool(0.4));
                let nested = (group != "sub").then(|| group_dn("sub"));
                let dns = listed.map(|login| OpenLdap.person_dn(login)).chain(nested);
                let members: String = dns.map(|dn| format!("\nmember: {dn}")).collect();
                directory.modify(&group_dn(group), "replace", "member", &members);
            }
        }
    }
}

/// How many changes a sync would make.
fn due(plan: &Value) -> usize {
    let keys = ["add", "remove", "disable_accounts", "enable_accounts"];
    keys.iter().map(|key| plan["summary"][key].as_u64().unwrap() as usize).sum()
}
