//! `domain` and `site`, against a real DNS server.

use std::sync::atomic::Ordering::SeqCst;

use rustix::process::Signal;

use crate::prelude::*;
use test_support::dns::{Dns, Service};

const OF_DOMAIN: &str = "_ldap._tcp.example.test";
const OF_SITE: &str = "_ldap._tcp.berlin._sites.example.test";

fn service<'a>(
    name: &'a str,
    (priority, weight): (u16, u16),
    target: &'a str,
    proxy: &Proxy,
) -> Service<'a> {
    Service { name, priority, weight, target, address: proxy.address }
}

fn by_domain() -> (Directory, Site) {
    let (directory, site) = drifted(Foreman::StandIn);
    site.set_urls(&[]);
    site.set("sources.corp", "domain", "'Example.test.'");
    site.set("sources.corp", "allow_plaintext", true);
    (directory, site)
}

fn run(dns: &Dns, site: &Site, args: &str) -> Ran {
    Ran::of(&mut dns.give_to(&site.command(args)))
}

/// 1 if it has had a connection since this was last asked, and else 0.
fn was_contacted(proxy: &Proxy) -> usize {
    take(&proxy.counts.connections).min(1)
}

fn set_broken(proxy: &Proxy, is_broken: bool) {
    proxy.counts.cut_at.store(is_broken.into(), SeqCst);
}

#[test]
fn servers_are_tried_by_site_then_priority_then_weight_and_never_outside_the_domain() {
    let (directory, site) = by_domain();
    let proxies = [(); 5].map(|()| Proxy::ldap(directory.address()));
    let [near, heavy, light, spare, outside] = &proxies;
    let dns = Dns::start(&[
        service(OF_DOMAIN, (1, 99), "a.example.test", spare),
        service(OF_DOMAIN, (0, 1), "b.example.test", light),
        service(OF_DOMAIN, (0, 50), "c.example.test", heavy),
        service(OF_DOMAIN, (2, 0), "d.example.test", near),
        service(OF_DOMAIN, (0, 99), "dc.badexample.test", outside),
        service(OF_SITE, (5, 0), "d.example.test", near),
        service(OF_SITE, (0, 0), "dc.badexample.test", outside),
    ]);
    let contacted = |code: i32| {
        run(&dns, &site, "plan --check").exits(code).says("outside that domain");
        proxies.each_ref().map(was_contacted)
    };
    assert_eq!(contacted(3), [0, 1, 0, 0, 0]);
    site.set("sources.corp", "site", "'Nowhere'");
    assert_eq!(contacted(3), [0, 1, 0, 0, 0]);
    site.set("sources.corp", "site", "'Berlin'");
    assert_eq!(contacted(3), [1, 0, 0, 0, 0]);
    for (broken, code, expected) in [
        (near, 3, [1, 1, 0, 0, 0]),
        (heavy, 3, [1, 1, 1, 0, 0]),
        (light, 3, [1, 1, 1, 1, 0]),
        (spare, 1, [1, 1, 1, 1, 0]),
    ] {
        set_broken(broken, true);
        assert_eq!(contacted(code), expected);
    }
    run(&dns, &site, "check").exits(1).says("ldap://a.example.test");
    assert_eq!(take(&outside.counts.connections), 0);
}

#[test]
fn a_password_goes_to_a_server_from_dns_only_inside_tls() {
    let (directory, site) = by_domain();
    let (target, address) = ("dc.example.test", directory.address());
    let dns = Dns::start(&[Service { name: OF_DOMAIN, priority: 0, weight: 0, target, address }]);
    site.set("sources.corp", "allow_plaintext", "");
    run(&dns, &site, "sync").exits(1).says("would go to the servers of example.test unencrypted");
    site.set("sources.corp", "starttls", true);
    run(&dns, &site, "sync").exits(1).says("does not list the name dc.example.test");
    site.set("sources.corp", "pin_sha256", format!("'{}'", directory.identity.fingerprint()));
    run(&dns, &site, "sync").exits(0);
    assert_eq!(site.members("ops-team"), ["kai", "lea"]);
}

#[test]
fn the_daemon_stays_with_a_server_while_it_works() {
    let (directory, site) = by_domain();
    let [first, second] = [(); 2].map(|()| Proxy::ldap(directory.address()));
    let dns = Dns::start(&[
        service(OF_DOMAIN, (0, 0), "a.example.test", &first),
        service(OF_DOMAIN, (1, 0), "b.example.test", &second),
    ]);
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    set_broken(&first, true);
    let daemon = Running::start(&mut dns.give_to(&site.command("run")));
    let contacted_by_run = |number: usize| {
        daemon.wait_for("run finished", number);
        [&first, &second].map(was_contacted)
    };
    assert_eq!(contacted_by_run(1), [1, 1]);

    set_broken(&first, false);
    daemon.signal(Signal::USR1);
    assert_eq!(contacted_by_run(2), [0, 1]);
    set_broken(&second, true);
    daemon.signal(Signal::USR1);
    assert_eq!(contacted_by_run(3), [1, 1]);
    daemon.signal(Signal::USR1);
    assert_eq!(contacted_by_run(4), [1, 0]);
}

#[test]
fn without_a_usable_record_nothing_is_written_and_the_message_says_why() {
    let (directory, site) = by_domain();
    let outside = Proxy::ldap(directory.address());
    let dns = Dns::start(&[service("_ldap._tcp.other.test", (0, 0), "dc.example.test", &outside)]);
    site.writes();
    run(&dns, &site, "sync").exits(1).says("there is no SRV record _ldap._tcp.example.test");
    run(&dns, &site, "check").exits(1).says("servers in DNS");
    site.set("sources.corp", "domain", "'other.test'");
    run(&dns, &site, "sync").exits(1).says("names no server inside that domain");
    dns.hang();
    site.set("sources.corp", "timeout", "'300ms'");
    run(&dns, &site, "sync").exits(1).says("no answer about _ldap._tcp.other.test");
    assert_eq!((site.writes(), take(&outside.counts.connections)), (0, 0));
}
