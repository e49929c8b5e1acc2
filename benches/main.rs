//! `cargo bench [-- WORD...]`. The words choose among `SIZES`, `ACCOUNTS` and `CASES`; the default
//! is all of each. `syncprov` gives OpenLDAP that overlay, and `samba` takes Samba in its place.
//!
//! It measures and prints. Nothing here passes or fails by time. See docs/performance.md.

#![allow(
    unreachable_pub,
    clippy::unwrap_used,
    clippy::expect_used,
    reason = "a benchmark is a test"
)]

mod follow;
mod population;
mod rig;
mod watch;

use std::time::Duration;

use rig::{Cost, Rig, Setup};
use test_support::directory::Server;
use test_support::site::Foreman;

const SIZES: [&str; 2] = ["base", "large"];
/// Foreman checks an administrator's rights much faster than a role's.
const ACCOUNTS: [&str; 2] = ["admin", "role"];
const CASES: [&str; 7] = ["first", "idle", "part", "day", "watch", "churn", "memory"];

fn main() {
    let words: Vec<String> = std::env::args().collect();
    let chosen = |all: &[&'static str]| {
        let named: Vec<&str> =
            all.iter().copied().filter(|word| words.iter().any(|given| given == word)).collect();
        if named.is_empty() { all.to_vec() } else { named }
    };
    let foreman = if std::env::var_os("TEST_FOREMAN_URL").is_some() {
        Foreman::Real
    } else {
        Foreman::StandIn
    };
    if foreman == Foreman::StandIn {
        println!("Against the stand-in: these times say nothing about a real Foreman.");
    }
    test_support::process::be_patient();
    let is_given = |word: &str| words.iter().any(|given| given == word);
    let server = if is_given("samba") { Server::Samba } else { Server::OpenLdap };
    let base = Setup { foreman, server, syncprov: is_given("syncprov"), scale: 1 };
    let (cases, accounts) = (chosen(&CASES), chosen(&ACCOUNTS));
    for size in chosen(&SIZES) {
        let setup = Setup { scale: if size == "base" { 1 } else { 10 }, ..base };
        if cases.iter().any(|case| !["churn", "memory"].contains(case)) {
            on_one_site(setup, &cases, &accounts);
        }
        if cases.contains(&"churn") {
            churn(setup, &accounts);
        }
    }
    if cases.contains(&"memory") {
        watch::memory(&Rig::new(Setup { foreman: Foreman::StandIn, ..base }));
    }
}

/// A filled site, on which a first run has warmed Foreman up and filled the link cache.
fn ready(setup: Setup, account: &str) -> Rig {
    let rig = Rig::new(setup);
    rig.act_as(account);
    rig.sync();
    let population = &rig.population;
    println!(
        "\n{} accounts, {} usergroups, {} memberships",
        population.accounts().len(),
        population.groups.len(),
        population.memberships().len()
    );
    rig
}

fn on_one_site(setup: Setup, cases: &[&str], accounts: &[&str]) {
    let (mut rig, is_base) = (ready(setup, accounts[0]), setup.scale == 1);
    if cases.contains(&"first") || cases.contains(&"idle") {
        full_runs(&rig, cases, accounts, if is_base { 3 } else { 1 });
    }
    for account in accounts {
        rig.act_as(account);
        if cases.contains(&"part") {
            parts(&rig, account);
        }
        if cases.contains(&"day") {
            day(&rig, account);
        }
    }
    if cases.contains(&"watch") {
        rig.act_as(accounts[0]);
        watch::measure(&mut rig, accounts, if is_base { 5 } else { 3 });
    }
}

/// The run of median length, but with the slowest request of them all.
fn median(costs: &mut [Cost]) -> Option<Cost> {
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let slowest = costs.iter().map(|cost| cost.slowest).fold(0.0, f64::max);
    costs.get(costs.len() / 2).map(|&cost| Cost { slowest, ..cost })
}

/// The product and the peer take turns, so that a machine whose speed drifts favours neither.
fn full_runs(rig: &Rig, cases: &[&str], accounts: &[&str], rounds: usize) {
    let (mut peer, mut first, mut idle) = (Vec::new(), [vec![], vec![]], [vec![], vec![]]);
    for _ in 0..rounds {
        peer.extend(rig.peer());
        for (at, account) in accounts.iter().enumerate() {
            rig.act_as(account);
            if cases.contains(&"first") {
                std::fs::remove_dir_all(rig.site.path("state")).unwrap();
                first[at].push(rig.sync());
            }
            idle[at].extend(cases.contains(&"idle").then(|| rig.sync()));
        }
    }
    for (case, costs) in [("first run", &mut first), ("no change", &mut idle)] {
        for (account, ours) in accounts.iter().zip(costs) {
            if let Some(ours) = median(ours) {
                print(&format!("{case}, {account}"), ours, median(&mut peer));
            }
        }
    }
}

/// For each of five ordinary usergroups: its plan, and one member's explanation.
fn parts(rig: &Rig, account: &str) {
    let (mut explain, mut plan) = (Vec::new(), Vec::new());
    for group in &rig.population.groups[400..405] {
        let person = &rig.population.people[rig.population.members_with_accounts(group)[0]];
        explain.push(rig.measure(&rig.site.command(&format!("explain {person}"))));
        plan.push(rig.measure(&rig.site.command(&format!("plan --usergroup {}", group.name))));
    }
    for (case, costs) in [("explain", &mut explain), ("plan --usergroup", &mut plan)] {
        print(&format!("{case}, {account}"), median(costs).unwrap(), None);
    }
}

/// A day of hourly runs, and the hour after it.
fn day(rig: &Rig, account: &str) {
    let mut requests = Vec::from_iter((0..25).map(|_| {
        rig.site.age_link_cache(Duration::from_secs(60 * 60));
        rig.sync().requests
    }));
    requests.sort();
    let [least, usual, most] = [0, 12, 24].map(|at| requests[at]);
    println!("a day of hourly runs, {account}: {least} to {most} requests, median {usual}");
}

/// Removals make Foreman slower for later ones. So each gets a fresh site, with the same changes.
fn churn(setup: Setup, accounts: &[&str]) {
    let changed = |account: &str| {
        let mut rig = ready(setup, account);
        rig.directory.apply(&rig.population.churn());
        rig
    };
    let peer = changed(accounts[0]).peer();
    for account in accounts {
        print(&format!("1% of the memberships, {account}"), changed(account).sync(), peer);
    }
}

fn print(case: &str, ours: Cost, peer: Option<Cost>) {
    let Cost { seconds, own, all, megabytes, requests, searches, slowest } = ours;
    let peer = peer.map(|peer| {
        format!(
            "; peer {:.1} s (processor: {:.1} s), {:.0} MB: {:.2}x",
            peer.seconds,
            peer.own,
            peer.megabytes,
            peer.seconds / seconds
        )
    });
    println!(
        "{case:33} {seconds:7.2} s (processor: {own:.2} s of {all:.2} s) {megabytes:6.1} MB {requests:5} requests (slowest {slowest:.2} s) {searches:5} searches{}",
        peer.unwrap_or_default()
    );
}
