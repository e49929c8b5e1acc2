//! The daemon, when its password, its address or its clock changes.

use std::process::Command;

use rustix::process::Signal;

use crate::prelude::*;
use test_support::machine::{Clock, with_own_network};

#[test]
fn a_reload_with_a_wrong_bind_password_keeps_the_old_config() {
    let (directory, site) = drifted(Foreman::StandIn);
    let proxy = Proxy::ldap(directory.address());
    site.set_urls(&[format!("ldap://{}", proxy.address)]);
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    let daemon = site.start("run");
    daemon.wait_for("run finished", 1);

    take(&proxy.counts.binds);
    site.write("corp.password", "wrong");
    daemon.signal(Signal::HUP);
    daemon.wait_for("the name or the password is wrong", 1);
    assert_eq!((daemon.count("keeping the old config: corp: "), take(&proxy.counts.binds)), (1, 1));
    directory.join("ops", "max");
    daemon.signal(Signal::USR1);
    eventually("it syncs with the old password", || site.members("ops-team").len() == 3);

    directory.modify(&directory.reader(), "replace", "userPassword", "renewed");
    directory.leave("ops", "max");
    site.write("corp.password", "renewed");
    daemon.signal(Signal::HUP);
    eventually("it syncs with the new password", || site.members("ops-team").len() == 2);
}

#[test]
fn listen_moves_to_a_wildcard_on_the_same_port_and_stays_if_it_cannot_move() {
    let site = Site::plain(Foreman::StandIn, ([127, 0, 0, 1], 1).into(), "cn=x");
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    site.set("daemon", "listen", "'127.0.0.1:9000'");
    let daemon = Running::start(&mut with_own_network(&site.command("run")));
    let answers_at = |ip: &str| {
        let ask = format!(
            "exec 3<>/dev/tcp/{ip}/9000 && printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3 && cat <&3"
        );
        let network = format!("--net=/proc/{}/ns/net", daemon.child.id());
        Ran::of(Command::new("nsenter").args([&network, "bash", "-c", &ask]))
            .stdout
            .contains("200 OK")
    };
    daemon.wait_for("serving /healthz", 1);
    assert_eq!(["127.0.0.1", "127.0.0.2"].map(answers_at), [true, false]);

    // The second address is one that its network does not have.
    for (listen, outcome) in
        [("'0.0.0.0:9000'", "config reloaded"), ("'192.0.2.1:9000'", "keeping the old config")]
    {
        site.set("daemon", "listen", listen);
        daemon.signal(Signal::HUP);
        daemon.wait_for(outcome, 1);
        assert!(answers_at("127.0.0.2"), "{listen}");
    }
}

#[test]
fn the_schedule_goes_on_after_the_clock_steps_back() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("daemon", "schedule", "'* * * * * *'");
    let clock = Clock::ahead_by(0);
    let daemon = Running::start(clock.give_to(&mut site.command("run")));
    daemon.wait_for("trigger=\"schedule\"", 1);

    clock.set_ahead_by(-3600);
    // At the step, one run may be under way and another due.
    for _ in 0..3 {
        site.set_members("ops-team", &["kai"]);
        eventually("it runs again", || site.members("ops-team") == ["kai", "lea"]);
    }
    assert_eq!(daemon.stop(), Some(0));
}
