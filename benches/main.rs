//! `cargo bench [-- base|large] [first|idle|churn|watch|memory]...`; with no words, all of them.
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

use std::thread::sleep;
use std::time::{Duration, Instant};

use rig::{Cost, Rig};
use rustix::process::Signal;
use serde_json::{Value, json};
use test_support::admin::id;
use test_support::process::Running;
use test_support::site::Foreman;

const SIZES: [&str; 2] = ["base", "large"];
/// Foreman checks an administrator's rights much faster than a role's.
const ACCOUNTS: [&str; 2] = ["least privilege", "administrator"];
const CASES: [&str; 5] = ["first", "idle", "churn", "watch", "memory"];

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
        if size == "base" && chosen(&CASES).contains(&"watch") {
            watch(&mut rig);
        }
    }
    if chosen(&SIZES).contains(&"base") && chosen(&CASES).contains(&"memory") {
        memory(&Rig::new(Foreman::StandIn, 1, syncprov));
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
        "{case:27} {seconds:7.2} s (processor: {own:.2} s of {all:.2} s) {megabytes:6.1} MB {requests:5} requests (slowest {slowest:.2} s) {searches:5} searches{}",
        peer.unwrap_or_default()
    );
}

fn start_daemon(rig: &Rig) -> Running {
    rig.site.set("daemon", "schedule", "'0 0 29 2 *'");
    rig.site.set("daemon", "watch", "'2s'");
    let daemon = rig.site.start("run");
    daemon.wait_for("run finished", 1);
    daemon
}

/// From the change to Foreman's answer to our write, at ten points of the two-second tick.
fn watch(rig: &mut Rig) {
    let daemon = start_daemon(rig);
    sleep(Duration::from_secs(20));
    rig.counted();
    sleep(Duration::from_secs(20));
    let Cost { requests, searches, .. } = rig.counted();
    println!("ten idle ticks: {requests} requests, {searches} searches");

    for (kind, case) in ["leaves a group", "added by hand", "entry deleted"].into_iter().enumerate()
    {
        let delay = |round: usize| {
            let group = 100 + kind * 10 + round;
            sleep(Duration::from_millis(2500 + 200 * round as u64));
            let runs = daemon.count("run finished");
            let person = change(rig, case, group);
            let started = Instant::now();
            daemon.wait_for(
                &format!(
                    "{} removed from {}",
                    rig.population.people[person], rig.population.groups[group].name
                ),
                1,
            );
            daemon.wait_for("run finished", runs + 1);
            started.elapsed().as_secs_f64()
        };
        let mut delays: Vec<f64> = (0..10).map(delay).collect();
        delays.sort_by(f64::total_cmp);
        println!("{case:15} out after {:.1} s (median), {:.1} s (worst)", delays[5], delays[9]);
    }
}

/// Returns the person who should now leave the usergroup.
fn change(rig: &mut Rig, case: &str, group: usize) -> usize {
    let Rig { population, directory, site, .. } = rig;
    let is_ordinary = |person: &usize| {
        !population.groups[..20].iter().any(|large| large.members.contains(person))
    };
    let members = population.members_with_accounts(&population.groups[group]);
    // A different part of the alphabet each time, so that the sweep's order favours nobody.
    let spread = |person: &usize| (person + group * 1500) % population.accounts().len();
    let member =
        members.into_iter().max_by_key(|person| (is_ordinary(person), spread(person))).unwrap();
    match case {
        "leaves a group" => directory.apply(&population.change(group, "delete", member)),
        "entry deleted" => {
            directory.delete(&population.people[member]);
            population.forget(member);
        }
        _ => {
            let outsider = population.outsider(group);
            let found = site.admin.call(
                "GET",
                &format!("users?search=login+%3D+{}", population.people[outsider]),
                Value::Null,
            );
            let usergroup = site.admin.usergroup(&population.groups[group].name);
            let ids: Vec<u64> = usergroup["users"]
                .as_array()
                .unwrap()
                .iter()
                .chain([&found["results"][0]])
                .map(id)
                .collect();
            site.admin.update("usergroup", id(&usergroup), json!({ "user_ids": ids }));
            return outsider;
        }
    }
    member
}

fn memory(rig: &Rig) {
    let daemon = start_daemon(rig);
    print!("\nthe daemon's memory, against the stand-in:");
    for run in 2..=1000 {
        daemon.signal(Signal::USR1);
        daemon.wait_for("run finished", run);
        rig.site.foreman().requests();
        if [10, 100, 500, 1000].contains(&run) {
            let status =
                std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
            let kilobytes = status.lines().find_map(|line| {
                line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse::<f64>().ok()
            });
            print!(" {:.1} MB after {run} runs;", kilobytes.unwrap() * 1024.0 / 1e6);
        }
    }
    println!();
}
