//! A write changes only what was planned.

use std::time::Duration;

use crate::prelude::*;
use test_support::stand_in::{Data, INTERNAL, response};

/// Does `change` just before the first request of this kind to `ops-team` itself.
fn just_before(site: &Site, method: &'static str, change: impl FnOnce(&mut Data) + Send + 'static) {
    let (path, mut change) =
        (format!("usergroups/{}", id(&site.admin.usergroup("ops-team"))), Some(change));
    site.foreman().script(move |request, data| {
        change
            .take_if(|_| request.method == method && request.path == path)
            .into_iter()
            .for_each(|change| change(data));
        None
    });
}

#[test]
fn the_put_holds_user_ids_alone_and_none_twice() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let [kai, lea, local] =
        ["kai", "lea", "local"].map(|login| site.foreman().data().user_id(login));
    site.foreman().data().usergroup("ops-team").rows.push(kai);

    site.run("sync").exits(0);
    let put = site.foreman().requests().into_iter().find(|request| request.is_write()).unwrap();
    assert_eq!(put.body, json!({ "usergroup": { "user_ids": [local, kai, lea] } }));
}

#[test]
fn an_internal_user_who_is_added_after_the_read_stays() {
    let (_directory, site) = drifted(Foreman::StandIn);
    just_before(&site, "GET", |data| {
        let late = data.add_user("late", INTERNAL);
        data.usergroup("ops-team").rows.push(late);
    });
    site.syncs_to(&["kai", "late", "lea"]);
}

#[test]
fn a_user_who_is_deleted_just_before_the_put_does_not_stop_the_rest() {
    for (deleted, rest) in [("lea", "kai"), ("kai", "lea")] {
        let (_directory, site) = drifted(Foreman::StandIn);
        just_before(&site, "PUT", move |data| data.delete_user(data.user_id(deleted)));
        site.syncs_to(&[rest]);
    }
}

#[test]
fn an_admin_usergroup_is_not_emptied_when_its_new_member_is_deleted_meanwhile() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.admin.update(
        "usergroup",
        id(&site.admin.usergroup("ops-team")),
        json!({ "admin": true, "user_ids": [id(&site.admin.user("max"))] }),
    );
    just_before(&site, "PUT", |data| {
        ["kai", "lea"].into_iter().for_each(|login| data.delete_user(data.user_id(login)))
    });
    site.run("sync").exits(1).says("an admin usergroup would lose its last member");
    assert_eq!(site.all_members("ops-team"), ["max"]);
}

#[test]
fn a_link_that_is_added_or_renamed_after_the_read_stops_the_write() {
    for rename in [false, true] {
        let (_directory, site) = drifted(Foreman::StandIn);
        let source = site.source;
        just_before(&site, "GET", move |data| match data.links.values_mut().next().unwrap() {
            link if rename => link.name = "dev".into(),
            &mut test_support::stand_in::Link { usergroup, .. } => {
                _ = data.add_link(usergroup, source, "dev")
            }
        });
        site.run("sync").exits(1).says("its links changed during the run");
        assert_eq!(site.writes(), 0);
    }
}

#[test]
fn a_reply_with_another_member_list_is_a_failure() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let unchanged = site.admin.usergroup("ops-team").to_string();
    site.foreman().script(move |request, _| {
        Twist::answer(200, unchanged.clone()).filter(|_| request.is_write())
    });
    site.run("sync").exits(1).says("another member list: 1 missing and 1 unexpected");
}

#[test]
fn a_link_that_foreman_finds_dead_is_reported() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.foreman().data().dead_groups.insert("ops".into());
    site.run("sync").exits(1).says("422").says("mend or delete that link");
}

#[test]
fn large_removals_go_in_steps_that_fit_the_timeout() {
    let people = logins("u", 100);
    let directory = start(OpenLdap, &people, &[("ops", &strs(&people[..91]))]);
    let site = Site::new(&directory).ops(&people, &strs(&people));
    // Half of five seconds is three removals at 8 ms for each of about a hundred members.
    site.set("foreman", "timeout", "'5s'");
    site.syncs_to(&people[..91]);
    assert_eq!(site.writes(), 3);
}

#[test]
fn a_put_that_timed_out_is_not_sent_again_while_it_may_be_running() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("foreman", "timeout", "'1s'");
    site.foreman()
        .script(|request, _| request.is_write().then_some(Twist::Slow(Duration::from_secs(5))));

    site.run("sync").exits(1).says("did not answer PUT");
    site.run("history").says("outcome unknown");
    site.run("sync");
    eventually("the first write lands", || site.members("ops-team").contains(&"lea".into()));
    site.syncs_to(&["kai", "lea"]);
    assert_eq!(site.writes(), 1);
    site.run("history").omits("outcome unknown").omits("failed");
}

#[test]
fn a_put_that_a_proxy_lost_is_waited_out_and_then_sent_again() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("foreman", "timeout", "'2s'");
    site.foreman().script(|request, _| {
        Twist::answer(502, "<html>Bad Gateway</html>").filter(|_| request.is_write())
    });
    site.run("sync").exits(1);
    assert!(site.read("state/pending.json").contains("until"));
    site.foreman().behave();
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn a_put_whose_answer_was_lost_is_seen_to_have_landed() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.foreman()
        .script(|request, _| request.is_write().then(|| Twist::CommitThen(response(504, ""))));
    site.run("sync").exits(1);
    site.foreman().behave();
    site.syncs_to(&["kai", "lea"]);
    site.set_members("ops-team", &["kai"]);
    site.syncs_to(&["kai", "lea"]).omits("waiting");
}

#[test]
fn a_second_writer_gets_75_and_a_plan_needs_no_lock() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.foreman().script(|request, _| request.is_write().then_some(Twist::Hang));
    let _first = site.start("sync");
    eventually("the first run writes", || site.writes() > 0);

    site.run("sync").exits(75).says("another run has the lock");
    site.run("undo 20260101-000000-0000").exits(75);
    site.run("plan").exits(0);
}
