//! Nothing that matters stays untold, and no alarm is false.

use std::process::Command;

use rustix::process::Signal;
use test_support::machine::Clock;
use test_support::receivers::Webhook;
use test_support::stand_in::response;

use super::notify::with_webhook;
use crate::prelude::*;

const DAY: i64 = 24 * 60 * 60;

/// As [`drifted`], and `ops-team` grants admin rights. A first run has seen it in step.
fn with_administrators() -> (Directory, Site, Webhook) {
    let (directory, site, webhook) = with_webhook();
    site.admin.update("usergroup", id(&site.admin.usergroup("ops-team")), json!({ "admin": true }));
    site.run("sync").exits(0);
    webhook.posts();
    (directory, site, webhook)
}

/// The text of the one message that has come.
#[track_caller]
fn only_message(webhook: &Webhook, event: &str) -> String {
    let posts = webhook.posts();
    assert_eq!(column(&json!(posts), "event"), [event], "{posts:?}");
    posts[0]["text"].as_str().unwrap().into()
}

#[test]
fn a_dead_link_silences_no_later_failure() {
    let (_directory, site, webhook) = with_webhook();
    site.usergroup("broken", &["missing"], NOBODY);
    site.run("sync").exits(1);
    site.run("sync").exits(1);
    assert!(only_message(&webhook, "failed").contains("broken"));
    site.write("corp.password", "wrong");
    site.run("sync").exits(1);
    assert!(only_message(&webhook, "failed").contains("ops-team"));
}

#[test]
fn an_administrator_who_passes_a_hold_by_logging_in_is_told() {
    let (directory, site, webhook) = with_administrators();
    site.set("limits", "new_admins", 0);
    directory.join("ops", "max");
    site.run("sync").exits(4);
    assert_eq!(webhook.events(), ["held"]);
    site.log_in("max", &["ops"]);
    site.run("sync").exits(0);
    assert!(
        only_message(&webhook, "admin").contains("max has gained admin rights through ops-team")
    );

    // A person takes the internal member out.
    let ids = ["kai", "lea", "max"].map(|login| id(&site.admin.user(login)));
    site.admin.update(
        "usergroup",
        id(&site.admin.usergroup("ops-team")),
        json!({ "user_ids": ids }),
    );
    site.run("sync").exits(0);
    assert!(only_message(&webhook, "admin").contains("local has lost admin rights"));
}

#[test]
fn the_members_of_a_new_admin_usergroup_are_told() {
    let (directory, site, webhook) = with_administrators();
    directory.apply(&OpenLdap.group("root", &["kai", "max"]));
    let admins = site.usergroup("admins", &["root"], &["kai", "max"]);
    site.admin.update("usergroup", admins, json!({ "admin": true }));
    site.run("sync").exits(0);
    let text = only_message(&webhook, "admin");
    assert!(text.contains("max has gained admin rights") && !text.contains("kai"), "{text}");
}

#[test]
fn a_new_administrator_is_told_after_a_crash_and_after_a_write_without_an_answer() {
    let (directory, site, webhook) = with_administrators();
    directory.join("ops", "max");
    let gate = site.foreman().hold_writes();
    site.foreman().requests();
    let run = site.start("sync");
    eventually("the write began", || site.writes() > 0);
    run.signal(Signal::KILL);
    run.end();
    drop(gate);
    becomes(&site, &["kai", "lea", "max"]);
    site.run("sync").exits(0);
    assert!(only_message(&webhook, "admin").contains("max"));

    directory.leave("ops", "lea");
    site.foreman()
        .script(|request, _| request.is_write().then(|| Twist::CommitThen(response(504, ""))));
    site.run("sync").exits(1);
    site.foreman().behave();
    site.run("sync").exits(0);
    assert_eq!(webhook.events(), ["failed", "recovered", "admin"]);
}

#[test]
fn a_full_disk_is_told_and_fails_the_status() {
    let (directory, site, webhook) = with_webhook();
    std::fs::create_dir(site.path("state")).unwrap();
    site.run("sync").exits(0);
    directory.leave("ops", "lea");

    let script = r#"cp -r state saved && mount -t tmpfs -o size=256k tmpfs state && cp -r saved/* state
        cat /dev/zero > state/filler 2> /dev/null
        "$0" --config config.toml sync; echo "sync gave $?"
        "$0" --config config.toml status; echo "status gave $?"
        rm state/filler
        "$0" --config config.toml sync && "$0" --config config.toml status"#;
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", script]).arg(binary().get_program());
    let ran = Ran::of(command.current_dir(site.path(""))).exits(0);
    ran.says("sync gave 1").says("status gave 1").says("is not full");
    let posts = webhook.posts();
    assert!(
        posts[0]["event"] == "failed" && posts[0].to_string().contains("No space"),
        "{posts:?}"
    );
    assert_eq!(site.members("ops-team"), ["kai"]);
}

#[test]
fn after_an_outage_a_receiver_hears_what_still_stands_and_is_reminded_on_request() {
    let (directory, site, webhook) = with_webhook();
    let clock = Clock::ahead_by(0);
    let sync_on_day = |day: i64| {
        clock.set_ahead_by(day * DAY);
        Ran::of(clock.give_to(&mut site.command("sync")))
    };
    site.set("limits", "new_members", 0);
    webhook.answer_with(503);
    directory.tool("ldapmodrdn", &["-r", &group_dn("ops"), "cn=away"], "");
    sync_on_day(0).exits(1);
    directory.tool("ldapmodrdn", &["-r", &group_dn("away"), "cn=ops"], "");
    sync_on_day(0).exits(4);
    site.run("status").says("cannot notify by webhook: the receiver answered 503");

    webhook.answer_with(200);
    sync_on_day(4).exits(4);
    sync_on_day(6).exits(4);
    assert_eq!(webhook.events(), ["held"]);
    site.run("status").omits("cannot notify");
    site.set("notify", "remind", "'24h'");
    sync_on_day(6).exits(4);
    sync_on_day(6).exits(4);
    assert!(only_message(&webhook, "held").contains("still wait"));
}

#[test]
fn a_stop_between_two_writes_is_no_failure() {
    let (directory, site, webhook) = with_webhook();
    directory.apply(&OpenLdap.group("dev", &["kai"]));
    site.usergroup("second", &["dev"], NOBODY);
    let gate = site.foreman().hold_writes();
    site.foreman().requests();
    let run = site.start("sync --verbose");
    eventually("the write began", || site.writes() > 0);
    run.signal(Signal::TERM);
    run.wait_for("stopping", 1);
    drop(gate);
    assert_eq!(run.end(), Some(1));
    assert_eq!((site.members("second"), webhook.events()), (vec![], vec![]));
}

#[test]
fn someone_who_stays_an_administrator_by_a_held_change_is_not_told_as_lost() {
    let (directory, site, webhook) = with_administrators();
    directory.apply(&OpenLdap.group("root", &["lea"]));
    site.usergroup("admins", &["root"], NOBODY);
    let fields = json!({ "admin": true, "user_ids": [id(&site.admin.user("lea"))] });
    site.admin.update("usergroup", id(&site.admin.usergroup("admins")), fields);
    directory.leave("root", "lea");
    directory.leave("ops", "lea");
    site.run("sync").exits(4).says("1 removed, 1 held");
    assert_eq!(webhook.events(), ["held"]);
}

#[test]
fn a_hold_outlives_the_loss_of_the_status() {
    let (_directory, site, _webhook) = with_webhook();
    site.set("limits", "new_members", 0);
    let daemon = Daemon::watching(&site);
    std::fs::remove_file(site.path("state/status.json")).unwrap();
    site.run("status").exits(4).says("add lea to ops-team");
    assert_eq!(daemon.metric("holds"), 1);
}

#[test]
fn none_of_very_many_holds_is_dropped() {
    let names = logins("g", 250);
    let groups = Vec::from_iter(names.iter().map(|name| (name.as_str(), &["kai"][..])));
    let (directory, webhook) = (start(OpenLdap, &["kai"], &groups), Webhook::start());
    let site = Site::new(&directory);
    site.accounts(&["kai"]);
    for name in &names {
        site.admin.link(site.admin.create("usergroup", json!({ "name": name })), site.source, name);
    }
    site.set("limits", "new_members", 0);
    site.set("notify", "webhook_url", webhook.url());
    site.run("sync").exits(4);
    assert_eq!(webhook.events(), ["held"; 250]);
}
