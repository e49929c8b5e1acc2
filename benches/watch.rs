//! How soon `watch` follows a change, and what that costs.

use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use test_support::admin::id;
use test_support::daemon::Daemon;
use test_support::process::eventually;

use crate::rig::{Cost, Rig};

const ROUNDS: usize = 10;

fn start(rig: &Rig) -> Daemon {
    rig.site.set("daemon", "watch", "'1s'");
    Daemon::start_with(&rig.site, "run")
}

fn megabytes(daemon: &Daemon, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let kilobytes = status
        .lines()
        .find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse::<f64>().ok());
    kilobytes.unwrap() * 1024.0 / 1e6
}

pub fn measure(rig: &mut Rig) {
    let daemon = start(rig);
    daemon.settled();
    rig.counted();
    daemon.let_pass("audit_polls_total", 10);
    let Cost { requests, searches, .. } = rig.counted();
    println!("ten idle ticks: {requests} requests, {searches} searches");

    let ordinary = rig.population.groups.len() / 5;
    let [role, administrator] = crate::ACCOUNTS;
    let cases =
        [("leaves a group", administrator), ("leaves a group", role), ("added by hand", role)];
    for (kind, (case, account)) in cases.into_iter().enumerate() {
        rig.act_as(account);
        let rounds = (0..ROUNDS)
            .map(|round| follow(rig, &daemon, case, ordinary + kind * ROUNDS + round, round));
        let rounds: Vec<[f64; 3]> = rounds.collect();
        let [delay, run, requests] = [0, 1, 2].map(|column| {
            let mut values: Vec<f64> = rounds.iter().map(|round| round[column]).collect();
            values.sort_by(f64::total_cmp);
            (values[ROUNDS / 2], values[ROUNDS - 1])
        });
        println!(
            "{case}, {account}: out after {delay:.2?} s; its run {run:.2?} s and {requests:?} requests (median, worst)"
        );
    }
    during_a_long_write(rig, &daemon, ordinary + cases.len() * ROUNDS);
    daemon.run_now();
    println!(
        "the daemon's memory: {:.1} MB, and at most {:.1} MB",
        megabytes(&daemon, "VmRSS:"),
        megabytes(&daemon, "VmHWM:")
    );
}

/// The seconds from a change to the end of its run, the seconds of that run, and its requests.
/// Each round starts at another point of the tick.
fn follow(rig: &mut Rig, daemon: &Daemon, case: &str, group: usize, round: usize) -> [f64; 3] {
    daemon.let_pass("audit_polls_total", 2);
    sleep(Duration::from_millis(50 + 100 * round as u64));
    let (runs, polls) = (daemon.runs(), daemon.metric("audit_polls_total"));
    rig.counted();
    let removal = change(rig, case, group);
    let started = Instant::now();
    daemon.wait_for(&removal, 1);
    let delay = started.elapsed().as_secs_f64();

    daemon.let_pass("audit_polls_total", 1);
    let requests = rig.counted().requests - (daemon.metric("audit_polls_total") - polls);
    assert_eq!(daemon.runs(), runs + 1);
    let log = daemon.log();
    let milliseconds: f64 =
        log.rsplit_once("duration_ms=").unwrap().1.lines().next().unwrap().parse().unwrap();
    [delay, milliseconds / 1000.0, requests as f64]
}

/// Six people leave a usergroup of 1,600, and two seconds later one leaves an ordinary one.
fn during_a_long_write(rig: &mut Rig, daemon: &Daemon, group: usize) {
    let leavers = &rig.population.members_with_accounts(&rig.population.groups[0])[..6];
    let ldif: String =
        leavers.iter().map(|person| rig.population.change(0, "delete", *person)).collect();
    let (removals, started) = (daemon.metric("removals_total"), Instant::now());
    rig.directory.apply(&ldif);
    sleep(Duration::from_secs(2));
    let (earlier, left) = (writes_ended(rig).len(), Instant::now());
    change(rig, "leaves a group", group);
    // The log tells of a removal only when its run ends. The journal does so at once.
    let name = &rig.population.groups[group].name;
    eventually("the leaver is out", || writes_ended(rig).contains(name));
    let delay = left.elapsed().as_secs_f64();
    let steps = writes_ended(rig)[earlier..].iter().take_while(|other| *other != name).count();
    daemon.let_pass("removals_total", removals + 7 - daemon.metric("removals_total"));
    println!(
        "during a long write: out after {delay:.1} s and {steps} of 6 steps; all take {:.1} s",
        started.elapsed().as_secs_f64()
    );
}

/// The usergroup of each write that has its outcome in the journal.
fn writes_ended(rig: &Rig) -> Vec<String> {
    let journal = std::fs::read_to_string(rig.site.path("state/journal.jsonl")).unwrap();
    let lines: Vec<Value> = journal.lines().flat_map(serde_json::from_str).collect();
    let names = lines.windows(2).filter_map(|pair| pair[0]["intent"][0]["usergroup"].as_str());
    names.map(String::from).collect()
}

/// Returns what the daemon logs once it has followed the change.
fn change(rig: &mut Rig, case: &str, group: usize) -> String {
    let Rig { population, directory, site, .. } = rig;
    let person = if case == "leaves a group" {
        let member = population.members_with_accounts(&population.groups[group])[0];
        directory.apply(&population.change(group, "delete", member));
        member
    } else {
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
        outsider
    };
    format!("{} removed from {}", population.people[person], population.groups[group].name)
}

pub fn memory(rig: &Rig) {
    let daemon = start(rig);
    print!("\nthe daemon's memory, against the stand-in:");
    for run in 2..=1000 {
        daemon.run_now();
        rig.site.foreman().requests();
        if [10, 100, 500, 1000].contains(&run) {
            print!(" {:.1} MB after {run} runs;", megabytes(&daemon, "VmRSS:"));
        }
    }
    println!();
}
