//! What a run costs, in requests and searches.

use std::time::Duration;

use super::sites::{long_unchanged, with_usergroups};
use crate::prelude::*;

on_both_foremen!(a_change_in_a_large_group_with_few_accounts_lists_no_others);

fn requests_but_polls(site: &Site) -> usize {
    site.foreman().requests().iter().filter(|request| request.path != "audits").count()
}

#[test]
fn a_leaver_or_a_hand_added_user_costs_seven_requests() {
    let (directory, _proxy, site) = with_usergroups(300);
    let daemon = Daemon::watching(&site);
    let runs = daemon.settled();
    site.foreman().requests();

    directory.leave("ops", "lea");
    becomes(&site, &["kai"]);
    assert_eq!((daemon.settled(), requests_but_polls(&site)), (runs + 1, 7));
    site.set_members("ops-team", &["kai", "u00007"]);
    becomes(&site, &["kai"]);
    assert_eq!((daemon.settled(), requests_but_polls(&site)), (runs + 2, 7));
    assert_eq!(daemon.count("scope=\"part\""), 2);
}

#[test]
fn explain_and_one_usergroup_read_no_other_usergroup() {
    let (_directory, proxy, site) = with_usergroups(300);
    site.run("sync").exits(0);
    site.foreman().requests();
    take(&proxy.counts.searches);

    site.run("plan --usergroup ops-team").exits(0).says("1 usergroup in step");
    assert!(
        requests_but_polls(&site) <= 8
            && take(&proxy.counts.entries) > 0
            && take(&proxy.counts.searches) <= 3
    );
    site.run("explain kai").exits(0).says("a member; in ops");
    assert!(take(&proxy.counts.searches) <= 12, "it looks up the members of other groups");
    let requests = site.foreman().requests();
    assert!(
        requests.len() <= 12
            && !requests.iter().any(|request| request.body.to_string().contains("usergroups(")),
        "{requests:#?}"
    );
}

#[test]
fn explain_looks_up_other_people_only_for_a_hold_that_they_may_share() {
    let people = logins("u", 100);
    let directory = start(OpenLdap, &people, &[("ops", &strs(&people))]);
    let site = Site::new(&directory).ops(&strs(&people[..3]), &strs(&people[..1]));
    site.set("limits", "new_members", 1);
    let hold = site.run("plan").after("--approve ");
    site.foreman().requests();

    site.run("explain u00000").exits(0).says("a member; in ops");
    let lists = site.foreman().requests().into_iter().filter(|request| request.path == "graphql");
    assert_eq!(lists.count(), 1);
    site.run("explain u00001").says(&format!("add them, but that is held as {hold}"));
}

fn a_change_in_a_large_group_with_few_accounts_lists_no_others(foreman: Foreman) {
    let odd = ["jürgen", r"ad\max", "o_neil", "50%", "a*", "\"quoted\""].map(String::from);
    let people = [&logins("u", 494)[..], &odd].concat();
    let dns = Vec::from_iter((0..people.len()).map(|at| format!("sn=p{at},{PEOPLE}")));
    let entry = |(dn, login): (&String, &String)| {
        OpenLdap.person_at(dn, login, &format!("sn: {}\n", &dn[3..dn.find(',').unwrap()]))
    };
    let ldif = dns.iter().zip(&people).map(entry).collect::<String>()
        + &OpenLdap.group("ops", &dns[..494]);
    let directory = Directory::start(OpenLdap, &long_unchanged(&ldif), "");
    let mut members = Vec::from_iter(people.iter().step_by(50).map(String::as_str));
    let site = Site::with(foreman, &directory).ops(&members, &members);
    // They are spelt as at their first login. The last one only begins like a member.
    let joiners = [r"AD\max", "JÜRGEN", "O_Neil"];
    site.accounts(&[&joiners[..], &["u000011"]].concat());
    let daemon = Daemon::watching(&site);
    daemon.settled();
    let searches_of_all_accounts = || daemon.count("search=auth_source+%3D+%22corp%22&");
    assert_eq!(searches_of_all_accounts(), 1);

    directory.leave("ops", &dns[0]);
    members.remove(0);
    becomes(&site, &members);
    directory.modify(&group_dn("ops"), "add", "member", &dns[494..].join("\nmember: "));
    becomes(&site, &[&joiners[..], &members].concat());
    assert_eq!((daemon.settled(), searches_of_all_accounts()), (3, 1));
}

#[test]
fn explain_asks_foreman_for_no_longer_login() {
    let everyone = ["alice", "Li", "lina"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone)]);
    let site = Site::new(&directory).ops(&everyone, &everyone);
    site.run("explain li").exits(0).says("a member; in ops");

    let requests = site.foreman().requests();
    let search = &requests.iter().find(|request| request.path == "users").unwrap().query["search"];
    let found = site.admin.call(
        "GET",
        &format!("users?search={}", search.replace('%', "%25")),
        json!(null),
    );
    assert_eq!(column(&found["results"], "login"), ["Li"]);
}

#[test]
fn no_run_of_a_day_makes_twice_the_requests_of_the_usual_one() {
    let names = logins("g", 200);
    let groups = Vec::from_iter(names.iter().map(|name| (name.as_str(), &["kai"][..])));
    let directory = start(OpenLdap, &["kai"], &groups);
    let site = Site::new(&directory);
    let kai = site.foreman().data().add_user("kai", site.source);
    for name in &names {
        let mut data = site.foreman().data();
        let usergroup = data.add_usergroup(name, vec![kai]);
        data.add_link(usergroup, site.source, name);
    }
    site.run("sync").exits(0);
    site.foreman().requests();

    let mut requests = Vec::from_iter((0..26).map(|_| {
        site.age_link_cache(Duration::from_secs(3600));
        site.run("sync").exits(0);
        site.foreman().requests().len()
    }));
    assert!(requests.iter().sum::<usize>() > names.len(), "the cache is renewed");
    requests.sort();
    assert!(requests[25] <= 2 * requests[13], "{requests:?}");
}

#[test]
fn a_first_mirror_does_not_rewrite_the_ledger_for_each_group_and_survives_a_kill() {
    let names = logins("fm-", 12);
    let groups = Vec::from_iter(names.iter().map(|name| (name.as_str(), NOBODY)));
    let directory = start(OpenLdap, &["kai"], &groups);
    let site = Site::new(&directory);
    site.grant(&["create_usergroups", "create_external_usergroups", "destroy_usergroups"]);
    for (key, value) in [("source", "'corp'"), ("filter", "'(cn=fm-*)'"), ("prune", "true")] {
        site.set("[mirror]", key, value);
    }
    let gate = site.foreman().hold(|request| request.body["usergroup"]["name"] == "fm-00011");
    let sync = site.start("sync");
    let mut writes = 0;
    eventually("eleven usergroups and links are made, and the last is asked for", || {
        writes += site.writes();
        writes == 23
    });
    drop(sync);
    drop(gate);
    let ledger = || std::fs::read_to_string(site.path("state/ledger.json")).unwrap_or_default();
    assert!(!ledger().contains("fm-00000"), "{}", ledger());

    site.run("sync").exits(0);
    assert!(names.iter().all(|name| ledger().contains(name)));
    directory.delete("@fm-00000");
    site.run("prune --yes").exits(0);
    assert_eq!(column(&site.admin.list("usergroups").into(), "name"), names[1..]);
}
