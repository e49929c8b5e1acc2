//! The daemon, followed through its metrics.

use std::ops::Deref;

use rustix::process::Signal;

use super::RUNTIME;
use super::admin::http_client;
use super::process::{Running, eventually};
use super::site::Site;

pub struct Daemon {
    process: Running,
    address: String,
}

impl Daemon {
    /// It runs only when it is told to, and this returns after its first run.
    pub fn start(site: &Site) -> Self {
        Self::start_with(site, "run -vv")
    }

    pub fn start_with(site: &Site, args: &str) -> Self {
        site.set("daemon", "schedule", "'0 0 29 2 *'");
        site.set("daemon", "listen", "'127.0.0.1:0'");
        let process = site.start(args);
        process.wait_for("serving /healthz and /metrics address=", 1);
        let address =
            process.log().split_once("address=").unwrap().1.lines().next().unwrap().to_owned();
        let daemon = Self { process, address };
        daemon.wait_for_runs(1);
        daemon
    }

    /// The same, with `watch`.
    pub fn watching(site: &Site) -> Self {
        site.grant(&["view_audit_logs"]);
        site.set("daemon", "watch", "'100ms'");
        Self::start(site)
    }

    fn get(&self, path: &str) -> (u16, String) {
        let request = http_client().get(format!("http://{}/{path}", self.address));
        RUNTIME.block_on(async {
            let response = request.send().await.unwrap();
            (response.status().as_u16(), response.text().await.unwrap())
        })
    }

    pub fn health(&self) -> u16 {
        self.get("healthz").0
    }

    /// The sum over its labels, and 0 if it is not there yet.
    pub fn metric(&self, name: &str) -> usize {
        let text = self.get("metrics").1;
        let samples = text
            .lines()
            .filter_map(|line| line.strip_prefix("foreman_ldap_sync_")?.strip_prefix(name));
        let own = samples.filter(|rest| rest.starts_with([' ', '{']));
        own.map(|rest| rest.rsplit(' ').next().unwrap().parse::<f64>().unwrap() as usize).sum()
    }

    pub fn runs(&self) -> usize {
        self.metric("runs_total")
    }

    #[track_caller]
    pub fn wait_for_runs(&self, runs: usize) {
        eventually(&format!("there have been {runs} runs"), || self.runs() >= runs);
    }

    /// A full run, to its end.
    #[track_caller]
    pub fn run_now(&self) {
        let runs = self.runs();
        self.signal(Signal::USR1);
        self.wait_for_runs(runs + 1);
    }

    /// Waits until this counter has grown by so many.
    #[track_caller]
    pub fn let_pass(&self, counter: &str, more: usize) {
        let wanted = self.metric(counter) + more;
        eventually(&format!("{counter} is {wanted}"), || self.metric(counter) >= wanted);
    }

    /// Waits until several ticks have gone by on both sides without a run, and says how many runs there have been.
    #[track_caller]
    pub fn settled(&self) -> usize {
        let mut runs = 0;
        eventually("the daemon stopped starting runs", || {
            runs = self.runs();
            self.let_pass("source_polls_total", 4);
            self.let_pass("audit_polls_total", 4);
            self.metric("run_under_way") == 0 && self.runs() == runs
        });
        runs
    }
}

impl Deref for Daemon {
    type Target = Running;

    fn deref(&self) -> &Running {
        &self.process
    }
}
