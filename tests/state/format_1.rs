//! The state files that version 0.2 wrote, in `format-1/0.2`, open whole.
//!
//! They are what that version left after [`a_busy_day`]. To write them again, run the ignored test
//! below with `TEST_BINARY` set to it.

use std::path::{Path, PathBuf};

use test_support::receivers::Webhook;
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
