//! `cargo bench [-- base|large] [first|idle|part|churn|watch|memory]...`; with no words, all of them.
//! The further word `syncprov` gives OpenLDAP that overlay.
//!
//! It measures and prints. Nothing here passes or fails by time. See docs/performance.md.

#![allow(
    unreachable_pub,
    clippy::unwrap_used,
    clippy::expect_used,
    reason = "a benchmark is a test"
)]

mod population;
mod rig;
mod watch;

use rig::{Cost, Rig};
use test_support::site::Foreman;

const SIZES: [&str; 2] = ["base", "large"];
/// Foreman checks an administrator's rights much faster than a role's.
const ACCOUNTS: [&str; 2] = ["least privilege", "administrator"];
const CASES: [&str; 6] = ["first", "idle", "part", "churn", "watch", "memory"];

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
    let syncprov = words.iter().any(|word| word == "syncprov");
    for size in chosen(&SIZES) {
        let mut rig = Rig::new(foreman, if size == "base" { 1 } else { 10 }, syncprov);
        let population = &rig.population;
        println!(
            "\n{size}: {} accounts, {} usergroups, {} memberships",
            population.accounts().len(),
            population.groups.len(),
            population.memberships().len()
        );
        // Warms Foreman up, and fills the link cache.
        rig.sync();
        runs(&mut rig, &chosen(&CASES), if size == "base" { 5 } else { 1 });
        if chosen(&CASES).contains(&"watch") {
            watch::measure(&mut rig);
        }
    }
    if chosen(&SIZES).contains(&"base") && chosen(&CASES).contains(&"memory") {
        watch::memory(&Rig::new(Foreman::StandIn, 1, syncprov));
    }
}

/// The run of median length, but with the slowest request of them all.
fn median(costs: &mut [Cost]) -> Option<Cost> {
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let slowest = costs.iter().map(|cost| cost.slowest).fold(0.0, f64::max);
    costs.get(costs.len() / 2).map(|&cost| Cost { slowest, ..cost })
}

/// The product and the peer take turns, so that a machine whose speed drifts favours neither.
fn runs(rig: &mut Rig, cases: &[&str], rounds: usize) {
    let (mut peer, mut first, mut idle) = (Vec::new(), [vec![], vec![]], [vec![], vec![]]);
    for _ in (0..rounds).filter(|_| cases.contains(&"first") || cases.contains(&"idle")) {
        peer.extend(rig.peer());
        for (at, account) in ACCOUNTS.into_iter().enumerate().rev() {
            rig.act_as(account);
            if cases.contains(&"first") {
                std::fs::remove_dir_all(rig.site.path("state")).unwrap();
                first[at].push(rig.sync());
            }
            idle[at].extend((0..3).filter(|_| cases.contains(&"idle")).map(|_| rig.sync()));
        }
    }
    for (case, costs) in [("first run", &mut first), ("no change", &mut idle)] {
        for (account, ours) in ACCOUNTS.iter().zip(costs) {
            median(ours)
                .into_iter()
                .for_each(|ours| print(&format!("{case}, {account}"), ours, median(&mut peer)));
        }
    }
    for account in ACCOUNTS.into_iter().rev().filter(|_| cases.contains(&"part")) {
        rig.act_as(account);
        // The last five usergroups are of an ordinary size. One member of each is explained.
        let (mut explain, mut plan) = (Vec::new(), Vec::new());
        for group in rig.population.groups.iter().rev().take(5) {
            let person = &rig.population.people[rig.population.members_with_accounts(group)[0]];
            explain.push(rig.measure(&rig.site.command(&format!("explain {person}"))));
            plan.push(rig.measure(&rig.site.command(&format!("plan --usergroup {}", group.name))));
        }
        for (case, costs) in [("explain", &mut explain), ("plan --usergroup", &mut plan)] {
            median(costs)
                .into_iter()
                .for_each(|cost| print(&format!("{case}, {account}"), cost, None));
        }
    }
    if cases.contains(&"churn") {
        rig.directory.apply(&rig.population.churn());
        let ours = rig.sync();
        rig.directory.apply(&rig.population.churn());
        print("1% churn, least privilege", ours, rig.peer());
        rig.sync();
    }
}

fn print(case: &str, ours: Cost, peer: Option<Cost>) {
    let Cost { seconds, own, all, megabytes, requests, searches, slowest } = ours;
    let peer = peer.map(|peer| {
        format!(
            "; peer {:.1} s, {:.0} MB: {:.1}x",
            peer.seconds,
            peer.megabytes,
            peer.seconds / seconds
        )
    });
    println!(
        "{case:33} {seconds:7.2} s (processor: {own:.2} s of {all:.2} s) {megabytes:6.1} MB {requests:5} requests (slowest {slowest:.2} s) {searches:5} searches{}",
        peer.unwrap_or_default()
    );
}
