//! `auth = 'kerberos'`, against Samba with its KDC and slapd with MIT's.

use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rustix::process::Signal;

use crate::prelude::*;
use test_support::certificate::Identity;
use test_support::dns::{Dns, Service};
use test_support::machine::Clock;
use test_support::realm::{Realm, WITH_KDC};

const EVERYONE: [&str; 3] = ["kai", "lea", "max"];

/// `ops` has kai and lea. On slapd, the principal `outsider` may bind, and sees nothing.
fn directory(server: Server) -> Directory {
    let extra = match server {
        Samba => WITH_KDC,
        _ => "access to * by dn.regex=^uid=outsider, none by * break",
    };
    Directory::start(
        server,
        &(server.people(&EVERYONE) + &server.group("ops", &["kai", "lea"])),
        extra,
    )
}

fn use_keytab(site: &Site, source: &str, keytab: &Path) {
    let table = format!("sources.{source}");
    site.set(&table, "bind_password_file", "");
    site.set(&table, "auth", "'kerberos'");
    site.set(&table, "keytab", format!("{keytab:?}"));
}

/// It logs in as `reader`, without TLS, and has lea to add and max to remove.
fn join(directory: &Directory) -> (Realm<'_>, Site) {
    let (realm, site) =
        (Realm::start(directory), Site::new(directory).ops(&EVERYONE, &["kai", "max"]));
    use_keytab(&site, "corp", &realm.keytab("reader.keytab", &["reader"]));
    site.set_urls(&[]);
    (realm, site)
}

#[track_caller]
fn syncs(realm: &Realm, site: &Site) {
    site.set_members("ops-team", &["kai", "max"]);
    realm.run(site, "sync").exits(0);
    assert_eq!(site.members("ops-team"), ["kai", "lea"]);
    assert!(!realm.ticket_file().exists());
}

#[track_caller]
fn fails(realm: &Realm, site: &Site, cause: &str) -> Ran {
    site.set_members("ops-team", &["kai", "max"]);
    let ran = realm.run(site, "sync").exits(1).says("cannot read corp: ").says(cause);
    assert_eq!(site.members("ops-team"), ["kai", "max"]);
    ran
}

/// A second source on the same server, whose `dev-team` lacks noa.
fn add_other_source(site: &Site, directory: &Directory, address: std::net::SocketAddr) {
    directory.apply(&(OpenLdap.person("noa") + &OpenLdap.group("dev", &["noa"])));
    let source = site.add_source("other", address, &directory.reader());
    site.accounts_of(source, &["noa"]);
    site.admin.link(site.usergroup("dev-team", &[], NOBODY), source, "dev");
}

#[test]
fn samba_is_read_without_tls_and_each_refusal_says_what_to_do() {
    let directory = directory(Samba);
    let (realm, site) = join(&directory);
    syncs(&realm, &site);
    realm.run(&site, "check").exits(0).says("bind as the first principal of");

    site.set_urls(&[directory.ldaps()]);
    fails(&realm, &site, "use ldap:// without starttls");
    site.set_urls(&[]);

    let (name, target) = ("_ldap._tcp.example.test", "dc1.example.test");
    let dns = Dns::start(&[Service {
        name,
        priority: 0,
        weight: 0,
        target,
        address: directory.address(),
    }]);
    site.set("sources.corp", "domain", "'example.test'");
    realm.samba_tool(&["spn", "add", &format!("ldap/{target}"), "DC1$"]);
    Ran::of(&mut dns.give_to(&realm.command(&site, "plan --check"))).exits(3);
    site.set("sources.corp", "domain", "");

    realm.samba_tool(&["user", "disable", "reader"]);
    fails(&realm, &site, "the account is disabled");
    realm.samba_tool(&["user", "setpassword", "reader", "--newpassword=An0ther.password"]);
    fails(&realm, &site, "reader.keytab is stale");
}

#[test]
fn slapd_is_read_with_and_without_tls_but_not_through_a_proxy_that_ends_it() {
    let directory = directory(OpenLdap);
    let (realm, site) = join(&directory);
    syncs(&realm, &site);
    site.set("sources.corp", "starttls", true);
    syncs(&realm, &site);
    site.set_urls(&[directory.ldaps()]);
    syncs(&realm, &site);

    let same = Proxy::tls_both_ways(&directory, &directory.identity);
    site.set_urls(&[format!("ldaps://{}", same.address)]);
    syncs(&realm, &site);
    let identity = Identity::new(&directory.ip);
    let other = Proxy::tls_both_ways(&directory, &identity);
    site.set_urls(&[format!("ldaps://{}", other.address)]);
    site.set("sources.corp", "pin_sha256", format!("'{}'", identity.fingerprint()));
    fails(&realm, &site, "ends TLS").says("result 49");
}

#[test]
fn a_large_group_arrives_whole_and_encrypted() {
    for (server, extra) in [(OpenLdap, "sizelimit unlimited"), (Samba, WITH_KDC)] {
        // Long names, so that few people fill several buffers of 64 KiB.
        let people = logins("person", 600);
        let dn = |login: &String| format!("cn={login}{},{PEOPLE}", "x".repeat(50));
        let entries: String =
            people.iter().map(|login| server.person_at(&dn(login), login, "")).collect();
        let group = server.group("ops", &Vec::from_iter(people.iter().map(dn)));
        let directory = Directory::start(server, &(entries + &group), extra);
        let (realm, proxy) = (Realm::start(&directory), Proxy::sealed(directory.address()));
        let site = Site::new(&directory).ops(&people, &[]);
        use_keytab(&site, "corp", &realm.keytab("reader.keytab", &["reader"]));
        site.set_urls(&[format!("ldap://{}", proxy.address)]);

        realm.run(&site, "sync").exits(0);
        assert_eq!(site.members("ops-team"), people);
        let replies = proxy.counts.replies.lock().unwrap().remove(0);
        assert!(replies.len() > 2 << 16, "{server:?} sent only {} bytes", replies.len());
        assert!(!replies.windows(6).any(|bytes| bytes == b"person"));
    }
}

#[test]
fn each_source_logs_in_as_its_own_principal() {
    let directory = directory(OpenLdap);
    let (realm, site) = join(&directory);
    let both = realm.keytab("both.keytab", &["outsider", "second"]);
    use_keytab(&site, "corp", &both);
    fails(&realm, &site, "hidden");
    site.set("sources.corp", "principal", "'third'");
    fails(&realm, &site, "`klist -k` lists them");
    for principal in ["'second'", "'second@EXAMPLE.TEST'"] {
        site.set("sources.corp", "principal", principal);
        syncs(&realm, &site);
    }

    site.set("sources.corp", "principal", "");
    add_other_source(&site, &directory, directory.address());
    use_keytab(&site, "other", &directory.path("reader.keytab"));
    fails(&realm, &site, "hidden").omits("cannot read other");
    assert_eq!(site.members("dev-team"), ["noa"]);
}

#[test]
fn each_fault_in_getting_a_ticket_says_what_to_do() {
    let directory = directory(OpenLdap);
    let (realm, site) = join(&directory);

    let clock = Clock::ahead_by(0);
    for seconds in [3600, -3600] {
        clock.set_ahead_by(seconds);
        let plan = || Ran::of(clock.give_to(&mut realm.command(&site, "plan --check")));
        realm.configure("kdc_timesync = 0");
        plan().exits(1).says("clock").says("by NTP");
        // As it comes, the library goes by the KDC's clock.
        realm.configure("");
        plan().exits(3);
    }

    let alias = Proxy::ldap(directory.address());
    site.set_urls(&[format!("ldap://{}", alias.address)]);
    fails(&realm, &site, "the KDC does not know the service ldap/127.0.0.1");
    site.set_urls(&[]);

    realm.kadmin(&format!("change_password -randkey ldap/{}", directory.ip));
    fails(&realm, &site, "check that its keytab is current");
    realm.kadmin("change_password -randkey reader");
    fails(&realm, &site, "reader.keytab is stale");
    realm.kadmin("modify_principal -requires_preauth reader");
    fails(&realm, &site, "reader.keytab is stale");
    realm.kadmin("delete_principal reader");
    fails(&realm, &site, "the KDC does not know the principal");
    realm.configure_with_kdc((directory.address().ip(), 1).into(), "");
    fails(&realm, &site, "no KDC is found or answers");
}

#[test]
fn a_daemon_outlives_its_tickets() {
    const LIFE: u64 = 4;
    const SKEW: u64 = 2;
    let directory = directory(OpenLdap);
    let (realm, site) = join(&directory);
    realm.kadmin(&format!("modify_principal -maxlife {LIFE}s reader"));
    realm.configure(&format!("clockskew = {SKEW}"));
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    site.set("daemon", "watch", "'200ms'");
    site.grant(&["view_audit_logs"]);
    let daemon = Running::start(&mut realm.command(&site, "run"));
    eventually("the first run is over", || site.members("ops-team") == ["kai", "lea"]);

    // Only time ends a ticket.
    std::thread::sleep(Duration::from_secs(LIFE + SKEW + 1));
    directory.leave("ops", "kai");
    eventually("the watcher sees the change", || site.members("ops-team") == ["lea"]);
    assert_eq!(daemon.count("cannot"), 0);
    assert!(!realm.ticket_file().exists());
    assert_eq!(daemon.stop(), Some(0));
}

#[test]
fn a_daemon_takes_a_new_keytab_without_a_reload() {
    let directory = directory(OpenLdap);
    let (realm, site) = join(&directory);
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    let daemon = Running::start(&mut realm.command(&site, "run"));
    daemon.wait_for("run finished", 1);

    // Both sides get new keys, so the ticket in memory is refused once.
    for (file, principal) in
        [("server", format!("ldap/{}", directory.ip)), ("reader", "reader".into())]
    {
        let keytab = directory.path(&format!("{file}.keytab"));
        std::fs::remove_file(&keytab).unwrap();
        realm.kadmin(&format!("ktadd -k {} {principal}", keytab.display()));
    }
    directory.join("ops", "max");
    daemon.signal(Signal::USR1);
    daemon.wait_for("does not take our ticket", 1);
    daemon.signal(Signal::USR1);
    eventually("it gets in again", || site.members("ops-team") == EVERYONE);
}

#[test]
fn a_kdc_that_hangs_blocks_neither_another_source_nor_the_end() {
    let directory = directory(OpenLdap);
    let (realm, site) = join(&directory);
    let (kdc, other) = (Proxy::silent(), Proxy::ldap(directory.address()));
    realm.configure_with_kdc(kdc.address, "");
    add_other_source(&site, &directory, other.address);
    site.set("sources.corp", "timeout", "'1s'");
    fails(&realm, &site, "no ticket from the KDC within 1s");
    assert_eq!(site.members("dev-team"), ["noa"]);

    site.set("sources.corp", "timeout", "'1h'");
    _ = (take(&kdc.counts.connections), take(&other.counts.entries));
    let daemon = Running::start(&mut realm.command(&site, "run"));
    eventually("it asks the KDC", || kdc.counts.connections.load(SeqCst) > 0);
    eventually("it reads the other source", || other.counts.entries.load(SeqCst) > 1);
    assert_eq!(daemon.count("cannot read"), 0);
    assert_eq!(daemon.stop(), Some(0));
}

#[test]
fn no_cut_of_a_sealed_connection_causes_a_write() {
    let directory = directory(OpenLdap);
    let (realm, site) = join(&directory);
    let proxy = Proxy::sealed(directory.address());
    site.set_urls(&[format!("ldap://{}", proxy.address)]);
    realm.run(&site, "plan --check").exits(3);
    let whole = proxy.counts.replies.lock().unwrap().iter().map(Vec::len).max().unwrap();
    site.writes();

    let mut random = StdRng::seed_from_u64(1);
    // A token's length may differ by a few bytes from one bind to the next.
    let end = whole - 8;
    let anywhere: Vec<usize> = (0..50).map(|_| random.random_range(1..end)).collect();
    for offset in (1..5).chain(end - 5..end).chain(anywhere) {
        proxy.counts.cut_at.store(offset, SeqCst);
        realm.run(&site, "sync").exits(1).says("cannot read corp: ");
        assert_eq!(site.writes(), 0, "cut at {offset} of {whole}");
    }
}
