//! How soon `watch` follows a change, and what that costs.

use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use test_support::daemon::Daemon;
use test_support::process::eventually;

use crate::follow::{Change, make, offset, writes_ended};
use crate::rig::{Cost, Rig};

const CHANGES: [(&str, Change); 6] = [
    ("a leaver", Change::Leaver),
    ("added by hand", Change::AddedByHand),
    ("a leaver of a group of 500", Change::WideLeaver),
    ("a joiner of a group of 500", Change::WideJoiner),
    ("a deleted administrator", Change::DeletedAdmin),
    ("any other deleted person", Change::Deleted),
];
const IDLE_TICKS: usize = 10;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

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

fn processor_seconds(daemon: &Daemon) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", daemon.child.id())).unwrap();
    let user_and_system = stat.split(' ').skip(13).take(2);
    user_and_system.map(|hundredths| hundredths.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}

pub fn measure(rig: &mut Rig, accounts: &[&str], rounds: usize) {
    let daemon = start(rig);
    daemon.settled();
    println!("the service's memory at its start: {:.1} MB", megabytes(&daemon, "VmRSS:"));
    idle(rig, &daemon);
    let mut full_runs = FullRuns { started: ended_full_runs(&daemon), daemon: &daemon };
    for account in accounts {
        rig.act_as(account);
        // This comes first, because the service learns its new rights in a full run.
        let delays = full_runs.leavers_meanwhile(rig, rounds, Duration::ZERO);
        print("a leaver during a full run", account, delays, "");
        full_runs.wait();
        for (case, change) in CHANGES {
            let rounds = (0..rounds).map(|round| follow(rig, &daemon, change, (round, rounds)));
            let (delays, requests): (Vec<f64>, Vec<usize>) = rounds.unzip();
            print(case, account, delays, &format!("; requests {requests:?}"));
        }
        during_a_long_write(rig, &daemon, account);
    }
    let [now, most] = ["VmRSS:", "VmHWM:"].map(|field| megabytes(&daemon, field));
    println!("the service's memory by now: {now:.1} MB, and at most {most:.1} MB");
    for account in accounts.iter().rev() {
        rig.act_as(account);
        let delays = full_runs.leavers_meanwhile(rig, rounds, DAY);
        print("a leaver while the whole link cache is renewed", account, delays, "");
    }
}

fn print(case: &str, account: &str, mut delays: Vec<f64>, more: &str) {
    delays.sort_by(f64::total_cmp);
    let (median, worst) = (delays[delays.len() / 2], delays[delays.len() - 1]);
    println!("{case}, {account}: median {median:.1} s, worst {worst:.1} s{more}");
}

fn idle(rig: &Rig, daemon: &Daemon) {
    daemon.let_pass("source_polls_total", 1);
    rig.counted();
    let before = processor_seconds(daemon);
    daemon.let_pass("source_polls_total", IDLE_TICKS);
    let (Cost { requests, searches, .. }, own) =
        (rig.counted(), processor_seconds(daemon) - before);
    println!(
        "{IDLE_TICKS} idle ticks: {requests} requests, {searches} searches, processor {own:.2} s"
    );
}

fn wait_until_idle(daemon: &Daemon) {
    eventually("the run has ended", || daemon.metric("run_under_way") == 0);
}

/// The seconds from a change to its write, and the requests of its run.
fn follow(
    rig: &mut Rig,
    daemon: &Daemon,
    change: Change,
    (round, rounds): (usize, usize),
) -> (f64, usize) {
    daemon.let_pass("source_polls_total", 1);
    offset(round, rounds);
    let polls = daemon.metric("audit_polls_total");
    rig.counted();
    let delay = make(rig, change).wait(rig);
    wait_until_idle(daemon);
    let polls = daemon.metric("audit_polls_total") - polls;
    (delay, rig.counted().requests.saturating_sub(polls))
}

fn ended_full_runs(daemon: &Daemon) -> usize {
    daemon.count("scope=\"full\"")
}

struct FullRuns<'a> {
    daemon: &'a Daemon,
    started: usize,
}

impl FullRuns<'_> {
    /// Each leaver comes while a full run reads. Such a run finds the link cache older by `age`.
    fn leavers_meanwhile(&mut self, rig: &mut Rig, rounds: usize, age: Duration) -> Vec<f64> {
        let mut delays = Vec::new();
        while delays.len() < rounds {
            if ended_full_runs(self.daemon) >= self.started {
                wait_until_idle(self.daemon);
                rig.site.age_link_cache(age);
                self.started = ended_full_runs(self.daemon) + 1;
                self.daemon.signal(Signal::USR1);
            }
            offset(delays.len(), rounds);
            // Against the stand-in, the run is over by now.
            if ended_full_runs(self.daemon) < self.started || rig.is_stand_in() {
                delays.push(make(rig, Change::Leaver).wait(rig));
            }
        }
        delays
    }

    fn wait(&self) {
        eventually("the full run has ended", || ended_full_runs(self.daemon) >= self.started);
    }
}

/// Two people leave a usergroup of 1,600, and during the first step one leaves an ordinary one.
fn during_a_long_write(rig: &mut Rig, daemon: &Daemon, account: &str) {
    let leavers = &rig.population.members_with_accounts(&rig.population.groups[0])[..2];
    let ldif: String =
        leavers.iter().map(|person| rig.population.change(0, "delete", *person)).collect();
    let lines = |rig: &Rig| rig.site.read("state/journal.jsonl").lines().count();
    let (before, writes) = (lines(rig), writes_ended(rig).len());
    rig.directory.apply(&ldif);
    eventually("the long write has begun", || lines(rig) > before);
    let began = Instant::now();
    sleep(Duration::from_millis(500));
    let leaver = make(rig, Change::Leaver);
    eventually("its first step has ended", || writes_ended(rig).len() > writes);
    let (step, step_ended) = (began.elapsed().as_secs_f64(), Instant::now());
    leaver.wait(rig);
    let later = step_ended.elapsed().as_secs_f64();
    println!("a leaver during a long write, {account}: one step of {step:.1} s, and {later:.1} s");
    eventually("the long write has ended", || writes_ended(rig).len() >= writes + 3);
    wait_until_idle(daemon);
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
