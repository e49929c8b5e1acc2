//! Seeded faults at many points of a run.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::prelude::*;
use test_support::stand_in::response;

#[test]
fn no_cut_of_the_ldap_connection_causes_a_wrong_removal() {
    let people = logins("u", 240);
    let groups = OpenLdap.group("team", &people[..120])
        + &OpenLdap.group("ops", &["@team", "deleted"])
        + &posix_group(&format!("cn=below,{}", group_dn("ops")), &people[120..]);
    let directory = Directory::start(OpenLdap, &(OpenLdap.people(&people) + &groups), "");
    let proxy = Proxy::ldap(directory.address());
    let site = Site::plain(Foreman::StandIn, proxy.address, &directory.reader())
        .ops(&people, &strs(&people));
    site.run("sync").exits(0);
    let whole = take(&proxy.counts.reply_bytes);

    let mut random = StdRng::seed_from_u64(1);
    let anywhere: Vec<usize> = (0..120).map(|_| random.random_range(1..whole)).collect();
    for offset in (1..20).chain(whole - 20..whole).chain(anywhere) {
        proxy.counts.cut_at.store(offset, SeqCst);
        let report = site.run("sync --format json").exits(1).json();
        assert_eq!(report["usergroups"][0]["remove"], json!([]), "cut at {offset} of {whole}");
    }
    assert_eq!(site.writes(), 0);
}

/// ben is hidden, and only the searches before a removal tell him from cy, who has left.
#[test]
fn no_cut_while_the_evidence_is_read_causes_a_removal() {
    let ldif =
        OpenLdap.people(&["ana", "ben", "cy"]) + &posix_group(&group_dn("ops"), &["ana", "ben"]);
    let rule = "access to attrs=memberUid val=ben by * none";
    let directory = Directory::start(OpenLdap, &ldif, rule);
    let proxy = Proxy::ldap(directory.address());
    let site = Site::plain(Foreman::StandIn, proxy.address, &directory.reader())
        .ops(&["ana", "ben", "cy"], &["ana"]);
    site.run("plan").exits(0);
    let without_evidence = take(&proxy.counts.reply_bytes);
    site.set_members("ops-team", &["ana", "ben", "cy"]);
    site.run("plan").exits(1);
    let whole = take(&proxy.counts.reply_bytes);
    assert!(whole > without_evidence, "a removal needs more searches");

    // The shortest reply has 14 bytes. A large one, such as the schema, needs no cut every few bytes.
    let step = ((whole - without_evidence) / 60).max(13);
    for offset in (without_evidence..whole).step_by(step).chain(whole - 15..whole - 13) {
        proxy.counts.cut_at.store(offset, SeqCst);
        site.run("sync").exits(1);
        assert!(site.members("ops-team").contains(&"ben".into()), "cut at {offset} of {whole}");
    }
}

#[test]
fn after_a_kill_at_any_point_nothing_is_lost_or_doubled_and_the_next_run_converges() {
    let directory =
        start(OpenLdap, &["kai", "lea", "max"], &[("ops", &["kai", "lea"]), ("dev", &["lea"])]);
    let site = Site::new(&directory).ops(&["kai", "lea", "max"], &[]);
    site.usergroup("dev-team", &["dev"], NOBODY);
    site.set("foreman", "timeout", "'1s'");
    let mut random = StdRng::seed_from_u64(2);

    for round in 0..42 {
        ["ops-team", "dev-team"].iter().for_each(|name| site.set_members(name, &["kai", "max"]));
        // Every other round aims at one of the two writes, where the most can go wrong.
        let (aims_at_writes, fault) = (round % 2 == 0, round / 2 % 7);
        let mut countdown = random.random_range(0..if aims_at_writes { 2 } else { 12 });
        let (reached, is_reached) = mpsc::channel();
        site.foreman().script(move |request, _| {
            countdown -= i32::from(request.is_write() || !aims_at_writes);
            (countdown == -1).then(|| countdown -= 1)?;
            _ = reached.send(());
            match fault {
                0 => None,
                1 => Twist::answer(500, r#"{"error":{"message":"oops"}}"#),
                2 => Twist::answer(429, ""),
                3 => Twist::answer(502, ""),
                4 => Some(Twist::CommitThen(response(504, ""))),
                5 => Some(Twist::Slow(Duration::from_millis(500))),
                _ => Some(Twist::Hang),
            }
        });
        let victim = site.start("sync");
        is_reached.recv_timeout(Duration::from_secs(90)).unwrap();
        std::thread::sleep(Duration::from_micros(random.random_range(0..8000)));
        drop(victim);

        site.foreman().behave();
        site.run("history").exits(0);
        site.run("sync").exits(0);
        std::thread::sleep(Duration::from_millis(if fault == 5 { 600 } else { 0 }));
        assert_eq!(site.members("ops-team"), ["kai", "lea"], "round {round}");
        assert_eq!(site.members("dev-team"), ["lea"], "round {round}");
    }
}
