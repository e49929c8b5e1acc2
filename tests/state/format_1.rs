//! The state files that version 0.2 wrote, in `format-1/0.2`, open whole.
//!
//! They are what that version left after [`a_busy_day`]. To write them again, run the ignored test
//! below with `TEST_BINARY` set to it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use test_support::receivers::{MailServer, Webhook};
use test_support::stand_in::response;

use crate::prelude::*;

const OPS: [&str; 6] = ["a", "b", "c", "d", "e", "f"];

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/state/format-1/0.2")
}

fn copy(from: &Path, to: &Path) {
    _ = std::fs::remove_dir_all(to);
    assert!(
        std::process::Command::new("cp").arg("-r").args([from, to]).status().unwrap().success()
    );
}

/// Leaves something in every state file. The webhook has taken all but the last message, and the
/// mail server has taken none.
fn a_busy_day(webhook: &Webhook) -> (Directory, Site) {
    let people = [&OPS[..], &["kai", "lea", "old"]].concat();
    let groups: [(&str, &[&str]); 5] = [
        ("ops", &OPS),
        ("dev", &["kai", "lea"]),
        ("root", &["kai"]),
        ("web", &["kai", "lea"]),
        ("fm-1", &["kai"]),
    ];
    let directory = start(OpenLdap, &people, &groups);
    let site = Site::new(&directory).ops(&people, &OPS);
    site.usergroup("dev-team", &["dev"], &["kai", "lea"]);
    site.usergroup("web-team", &["web"], &["kai", "lea"]);
    let admins = site.usergroup("admins", &["root"], &["kai"]);
    site.admin.update("usergroup", admins, json!({ "admin": true }));
    site.grant(&["edit_users", "create_usergroups", "create_external_usergroups"]);
    site.set("[mirror]", "source", "'corp'");
    site.set("[mirror]", "filter", "'(cn=fm-*)'");
    site.set("accounts", "disable", true);
    site.set("limits", "window", "'1h'");
    site.set("limits", "new_members", 2);
    site.set("notify", "webhook_url", webhook.url());
    site.set("notify", "mail_to", "'ops@example.test'");
    site.set("notify", "smtp_url", format!("'smtp://{}:1'", directory.address().ip()));
    site.run("sync").exits(0);

    directory.delete("old");
    directory.leave("dev", "lea");
    site.run("sync").exits(0);
    directory.leave("dev", "kai");
    site.run(&format!("undo {}", site.run("sync").exits(0).after("run "))).exits(0);
    for login in &OPS[..4] {
        directory.leave("ops", login);
        site.run("sync").exits(4);
    }
    directory.apply(&OpenLdap.group("fm-2", &["e", "f", "kai"]));
    site.usergroup("broken", &["missing"], NOBODY);
    site.run("sync").exits(1);

    webhook.answer_with(503);
    directory.join("root", "lea");
    site.run("sync").exits(1);
    directory.leave("web", "lea");
    site.foreman()
        .script(|request, _| request.is_write().then(|| Twist::CommitThen(response(504, ""))));
    site.run("sync").exits(1);
    site.foreman().behave();
    webhook.answer_with(200);
    webhook.posts();
    (directory, site)
}

#[test]
#[ignore = "writes the fixtures, and needs the binary of version 0.2"]
fn write_the_fixtures() {
    let (_directory, site) = a_busy_day(&Webhook::start());
    assert!(site.read("state/ledger.json").starts_with(r#"{"format":1,"#), "set TEST_BINARY");
    copy(&site.path("state"), &fixtures());
}

/// The site of that day, with the state that version 0.2 left.
fn upgraded(webhook: &Webhook) -> (Directory, Site) {
    let (directory, site) = a_busy_day(webhook);
    copy(&fixtures(), &site.path("state"));
    (directory, site)
}

/// Each hold's id, age, reason and changes.
fn holds_in(status: &serde_json::Value) -> BTreeSet<String> {
    let holds = status["holds"].as_array().unwrap().iter();
    let fields = ["id", "since", "reason", "changes", "approve"];
    holds.map(|hold| fields.map(|field| hold[field].to_string()).join(" ")).collect()
}

#[test]
fn a_hold_keeps_its_id_its_age_and_its_window_and_is_not_told_again() {
    let webhook = Webhook::start();
    let (_directory, site) = upgraded(&webhook);
    let old: serde_json::Value = site.read("state/status.json").parse().unwrap();
    let status = || site.run("status --format json").exits(1).omits("damaged").json();
    assert_eq!(holds_in(&status()), holds_in(&old["data"]));
    assert_eq!(status()["failures"], old["data"]["failures"]);

    let mail_server = MailServer::start();
    site.set("notify", "smtp_url", format!("'smtp://{}'", mail_server.address));
    for _ in 0..2 {
        site.run("sync").exits(1).omits("damaged");
        assert_eq!(holds_in(&status()), holds_in(&old["data"]));
    }
    assert!(site.read("state/ledger.json").starts_with(r#"{"format":2,"#));

    // Each receiver gets what waited for it, and nothing that it had.
    let [post] = &webhook.posts()[..] else { panic!("one message was expected") };
    assert!(post["text"].as_str().unwrap().contains("add lea to admins (admin)"), "{post}");
    let [mail] = &mail_server.mails()[..] else { panic!("one mail was expected") };
    for part in ["4a9ec7985f8d", "8c7b81569be0", "a908d52f88cd", "add lea to admins", "broken: "] {
        assert!(mail.contains(part), "`{part}` is not in {mail}");
    }
    site.run("history").exits(0).says("old").says("dev-team: - lea").omits("outcome unknown");
}

#[test]
fn the_commands_that_version_0_2_printed_work_in_the_first_run() {
    let (directory, site) = upgraded(&Webhook::start());
    directory.apply(&OpenLdap.people(&["old"]));
    site.run("sync --approve 4a9ec7985f8d --approve 8c7b81569be0 --approve a908d52f88cd")
        .omits("matches no hold")
        .says("the directory entry is not the one that it was disabled for");
    assert_eq!(site.members("ops-team"), ["e", "f"]);
    assert_eq!(site.members("dev-team"), NOBODY);
    assert_eq!(site.all_members("fm-2"), ["e", "f", "kai"]);
}
