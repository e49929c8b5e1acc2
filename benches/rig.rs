//! The servers of one benchmark run, filled, and counted from outside the product.

use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};

use crate::population::{ADMINS, Population};
use test_support::admin::id;
use test_support::directory::{Directory, Server};
use test_support::proxy::{Proxy, take};
use test_support::site::{Foreman, Site};

pub struct Rig {
    pub population: Population,
    pub foreman: Foreman,
    pub site: Site,
    pub directory: Directory,
    pub ldap: Proxy,
    pub http: Proxy,
}

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub seconds: f64,
    /// Processor seconds of the measured command alone.
    pub own: f64,
    /// Processor seconds of the whole machine, and so of a Foreman that runs on it.
    pub all: f64,
    pub megabytes: f64,
    pub requests: usize,
    pub searches: usize,
    pub slowest: f64,
}

/// What a rig is made of.
#[derive(Clone, Copy)]
pub struct Setup {
    pub foreman: Foreman,
    pub server: Server,
    pub syncprov: bool,
    pub scale: usize,
}

impl Rig {
    pub fn new(Setup { foreman, server, syncprov, scale }: Setup) -> Self {
        let population = Population::new(scale, server);
        let config = match server {
            // Foreman and the counting proxy use no TLS.
            Server::Samba => "ldap server require strong auth = no",
            _ if syncprov => "moduleload syncprov\noverlay syncprov",
            _ => "",
        };
        let directory = Directory::start(server, &population.ldif(), config);
        // Foreman goes straight to the directory, so the counting slows only the product.
        let site = Site::plain(foreman, directory.address(), &directory.reader());
        if server == Server::Samba {
            site.set_source(
                json!({ "server_type": "active_directory", "attr_login": "sAMAccountName" }),
            );
        }
        let mut url: url::Url = site.admin.url.parse().unwrap();
        let (ldap, http) =
            (Proxy::ldap(directory.address()), Proxy::http(url.socket_addrs(|| None).unwrap()[0]));
        url.set_port(Some(http.address.port())).unwrap();
        site.set("foreman", "url", format!("'{url}'"));
        site.set_urls(&[format!("ldap://{}", ldap.address)]);
        site.grant(&["view_audit_logs"]);
        let rig = Self { population, foreman, site, directory, ldap, http };
        rig.fill();
        let admins = rig.site.admin.call("GET", &format!("usergroups/{ADMINS}"), Value::Null);
        rig.site.admin.update("usergroup", id(&admins), json!({ "admin": true }));
        rig
    }

    pub fn is_stand_in(&self) -> bool {
        self.foreman == Foreman::StandIn
    }

    fn fill(&self) {
        let Self { population, site, .. } = self;
        let groups = population
            .groups
            .iter()
            .map(|group| (&group.name, population.members_with_accounts(group)));
        if self.foreman == Foreman::Real {
            return self.seed(
                &json!({ "accounts": population.accounts(), "groups": groups.collect::<Value>() }),
            );
        }
        let mut data = site.foreman().data();
        let ids: Vec<u64> =
            population.accounts().iter().map(|login| data.add_user(login, site.source)).collect();
        for (name, members) in groups {
            let usergroup =
                data.add_usergroup(name, members.iter().map(|&member| ids[member]).collect());
            data.add_link(usergroup, site.source, name);
        }
    }

    fn seed(&self, content: &Value) {
        let runner = std::env::var("TEST_FOREMAN_RUNNER")
            .expect("TEST_FOREMAN_RUNNER must run a Ruby file inside Foreman");
        self.site.write("seed.rb", format!("{}{content}", include_str!("seed.rb")));
        let status = Command::new("sh")
            .arg("-c")
            .arg(format!("{runner} \"$0\""))
            .arg(self.site.path("seed.rb"))
            .status();
        assert!(status.unwrap().success());
    }

    pub fn act_as(&self, account: &str) {
        let found = self.site.admin.call("GET", "users?search=login+%3D+ldap-sync", Value::Null);
        self.site.admin.update(
            "user",
            id(&found["results"][0]),
            json!({ "admin": account == "admin" }),
        );
    }

    pub fn sync(&self) -> Cost {
        self.measure(&self.site.command("sync"))
    }

    /// `None` unless there is a real Foreman and a peer command to run.
    pub fn peer(&self) -> Option<Cost> {
        let peer = std::env::var("TEST_PEER").ok().filter(|_| self.foreman == Foreman::Real)?;
        Some(self.measure(Command::new("sh").args(["-c", &peer])))
    }

    pub fn measure(&self, command: &Command) -> Cost {
        let mut timed = Command::new("/usr/bin/time");
        timed.args(["-f", "%M %U %S"]).arg(command.get_program()).args(command.get_args());
        self.counted();
        let (started, busy_before) = (Instant::now(), busy_seconds());
        let output = timed.output().expect("the benchmark needs GNU time");
        let (seconds, stderr) =
            (started.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
        assert!(output.status.success(), "{}{stderr}", String::from_utf8_lossy(&output.stdout));
        let used: Vec<f64> =
            stderr.lines().last().unwrap().split(' ').map(|word| word.parse().unwrap()).collect();
        let (megabytes, own) = (used[0] * 1024.0 / 1e6, used[1] + used[2]);
        Cost { seconds, megabytes, own, all: busy_seconds() - busy_before, ..self.counted() }
    }

    /// What the proxies have counted since the last call.
    pub fn counted(&self) -> Cost {
        let (requests, searches) =
            (take(&self.http.counts.requests), take(&self.ldap.counts.searches));
        Cost {
            requests,
            searches,
            slowest: take(&self.http.counts.slowest_ms) as f64 / 1000.0,
            ..Cost::default()
        }
    }
}

/// The time that all processors have spent on anything but waiting, since the machine started.
fn busy_seconds() -> f64 {
    let stat = std::fs::read_to_string("/proc/stat").unwrap();
    let hundredths: Vec<f64> =
        stat.split_whitespace().skip(1).take(8).map(|word| word.parse().unwrap()).collect();
    let (idle, iowait) = (hundredths[3], hundredths[4]);
    (hundredths.iter().sum::<f64>() - idle - iowait) / 100.0
}

impl Drop for Rig {
    fn drop(&mut self) {
        if self.foreman == Foreman::Real {
            self.seed(&json!({}));
        }
    }
}
