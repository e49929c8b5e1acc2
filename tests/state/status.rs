//! `status`, and writes whose outcome was unknown.

use test_support::stand_in::response;

use crate::prelude::*;

#[test]
fn status_follows_the_runs_and_asks_no_server() {
    let (directory, site) = drifted(Foreman::StandIn);
    site.run("plan").exits(0);
    site.run("status").exits(1).says("no sync has run");
    site.set("limits", "new_members", 0);
    let hold = site.run("sync").exits(4).after("--approve");

    site.foreman().requests();
    site.run("status")
        .exits(4)
        .says("add lea to ops-team: in ops")
        .says(&format!("sync --approve {hold}"))
        .says("idle");
    assert!(site.foreman().requests().is_empty());
    let held = site.run("status --format json").json();

    // A run that cannot read the usergroup does not end its hold.
    directory.tool("ldapmodrdn", &["-r", &group_dn("ops"), "cn=away"], "");
    site.run("sync").exits(1);
    let failing = site.run("status --format json").exits(1).json();
    assert_eq!(
        (&failing["holds"][0]["since"], &failing["last_success"]),
        (&held["holds"][0]["since"], &held["last_success"])
    );
    assert_eq!(failing["failures"][0]["usergroup"], "ops-team");
    site.run("status").says("FAILING since").says("no such group");

    directory.tool("ldapmodrdn", &["-r", &group_dn("away"), "cn=ops"], "");
    site.run(&format!("sync --approve {hold}")).exits(0);
    std::fs::remove_file(site.path("foreman.token")).unwrap();
    site.run("status").exits(0).omits("HELD").omits("FAILING");
}

#[test]
fn status_answers_while_a_run_is_under_way() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let gate = site.foreman().hold_writes();
    let mut run = site.start("sync");
    eventually("the write began", || site.writes() > 0);
    assert_eq!(site.run("status --format json").json()["running"], true);
    drop(gate);
    assert_eq!(run.wait(), Some(0));
    assert_eq!(site.run("status --format json").exits(0).json()["running"], false);
}

#[test]
fn a_write_without_an_answer_is_settled_by_a_later_read_and_can_be_undone() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.foreman()
        .script(|request, _| request.is_write().then(|| Twist::CommitThen(response(504, ""))));
    let run = site.run("sync --format json").exits(1).json()["run"].as_str().unwrap().to_owned();
    site.run("history").says("outcome unknown");

    site.foreman().behave();
    site.run("sync").exits(0);
    assert_eq!(
        column(&site.run("history --format json").json()["changes"], "outcome"),
        ["done", "done"]
    );
    site.run(&format!("undo {run}")).exits(0);
    assert_eq!(site.members("ops-team"), ["kai", "max"]);
}

#[test]
fn a_write_that_was_lost_is_settled_as_failed() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("foreman", "timeout", "'2s'");
    site.foreman().script(|request, _| Twist::answer(504, "").filter(|_| request.is_write()));
    site.run("sync").exits(1);
    site.foreman().behave();
    eventually("the write's time is up", || site.run("sync").code == Some(0));
    site.run("sync").exits(0);
    site.run("history").says("a later read shows that it was not made").omits("unknown");
}
