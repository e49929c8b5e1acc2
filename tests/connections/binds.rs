//! Getting as far as a bind, and not locking the account with a wrong one.

use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use rustix::process::Signal;

use crate::prelude::*;
use test_support::RUNTIME;
use test_support::directory::{BIND_PASSWORD, unused_ip};
use test_support::machine::with_own_file;

/// Three addresses of one directory, at which binds are counted.
struct Replicas([Proxy; 3]);

impl Replicas {
    fn of(directory: &Directory, site: &Site) -> Self {
        let replicas = Self([(); 3].map(|()| Proxy::ldap(directory.address())));
        site.set_urls(&replicas.urls());
        replicas
    }

    fn urls(&self) -> Vec<String> {
        self.0.iter().map(|proxy| format!("ldap://{}", proxy.address)).collect()
    }

    fn binds(&self) -> usize {
        self.0.iter().map(|proxy| take(&proxy.counts.binds)).sum()
    }
}

#[test]
fn a_wrong_password_is_sent_once_by_each_command() {
    let (directory, site) = drifted(Foreman::StandIn);
    let replicas = Replicas::of(&directory, &site);
    let each_binds_once = || {
        site.write("corp.password", "wrong");
        for command in ["plan", "check", "sync"] {
            site.run(command).exits(1).says("the name or the password is wrong");
            assert_eq!(replicas.binds(), 1, "{command}");
        }
    };
    each_binds_once();

    let other = site.add_source("other", directory.address(), &directory.reader());
    site.admin.link(site.usergroup("other-team", &[], NOBODY), other, "ops");
    for urls in [&replicas.urls()[..], &replicas.urls()[1..]] {
        site.set("sources.other", "urls", format!("{urls:?}"));
        each_binds_once();
    }
}

#[test]
fn the_daemon_does_not_send_a_wrong_password_again_until_a_reload() {
    let (directory, site) = drifted(Foreman::StandIn);
    let replicas = Replicas::of(&directory, &site);
    site.write("corp.password", "wrong");
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    site.set("daemon", "watch", "'100ms'");
    let daemon = site.start("run");
    for run in 1..=4 {
        daemon.wait_for("run finished", run);
        daemon.signal(Signal::USR1);
    }
    assert_eq!(replicas.binds(), 1);

    site.write("corp.password", BIND_PASSWORD);
    daemon.signal(Signal::HUP);
    eventually("it gets in", || site.members("ops-team") == ["kai", "lea"]);
}

#[test]
fn a_host_whose_first_address_is_silent_is_reached_at_its_second() {
    let (directory, site) = drifted(Foreman::StandIn);
    let silent = SocketAddr::new(unused_ip().parse().unwrap(), 10636);
    let _runtime = RUNTIME.enter();
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(silent).unwrap();
    let _listener = socket.listen(0).unwrap();
    site.write(
        "hosts",
        format!("{} dc.example.test\n{} dc.example.test\n", silent.ip(), directory.ip),
    );
    site.set_urls(&["ldaps://dc.example.test:10636".into()]);
    site.set("sources.corp", "pin_sha256", format!("'{}'", directory.identity.fingerprint()));
    site.set("sources.corp", "timeout", "'10s'");
    let mut plan = with_own_file(&site.command("plan --check"), "/etc/hosts", &site.path("hosts"));

    // The first connection is made and gets no answer. It fills the queue, so the next is not made.
    Ran::of(&mut plan).exits(3);
    let next = TcpStream::connect_timeout(&silent, Duration::from_millis(100));
    assert!(next.is_err(), "the silent address was not tried");
    Ran::of(&mut plan).exits(3);
}
