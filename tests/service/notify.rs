//! Notifications, by webhook and by mail.

use test_support::receivers::{MailServer, WEBHOOK_PATH, Webhook};

use crate::prelude::*;

pub fn with_webhook() -> (Directory, Site, Webhook) {
    let ((directory, site), webhook) = (drifted(Foreman::StandIn), Webhook::start());
    site.set("notify", "webhook_url", webhook.url());
    (directory, site, webhook)
}

#[test]
fn a_hold_is_told_once_with_who_why_and_how_to_approve() {
    let (directory, site, webhook) = with_webhook();
    site.set("limits", "new_members", 0);
    site.run("plan").exits(4);
    assert_eq!(webhook.events(), NOBODY);

    let report = site.run("sync --format json").exits(4).json();
    let [post] = &webhook.posts()[..] else { panic!("one message was expected") };
    assert_eq!(
        (&post["event"], &post["run"], &post["holds"][0]["id"]),
        (&json!("held"), &report["run"], &report["holds"][0]["id"])
    );
    let approval =
        format!("foreman-ldap-sync sync --approve {}", report["holds"][0]["id"].as_str().unwrap());
    for part in ["add lea to ops-team: in ops", "would gain 1 member", &approval] {
        assert!(post["text"].as_str().unwrap().contains(part), "{post}");
    }

    site.run("sync").exits(4);
    directory.join("ops", "max");
    site.run("sync").exits(4);
    let _daemon = Daemon::start(&site);
    site.run("check --notify").says("ok    test message by webhook");
    assert_eq!(webhook.events(), ["test"]);
}

#[test]
fn failures_are_told_when_they_begin_and_when_they_end() {
    let (_directory, site, webhook) = with_webhook();
    let events = [
        ("wrong", 1),
        ("wrong", 1),
        (test_support::stand_in::PASSWORD, 0),
        (test_support::stand_in::PASSWORD, 0),
    ]
    .map(|(password, code)| {
        site.write("foreman.token", password);
        site.run("sync").exits(code);
        webhook.events().join(" ")
    });
    assert_eq!(events, ["failed", "", "recovered", ""]);
}

#[test]
fn admin_rights_are_told_by_default_and_other_changes_on_request() {
    let (directory, site, webhook) = with_webhook();
    site.run("sync").exits(0);
    assert_eq!(webhook.events(), NOBODY);

    site.admin.update("usergroup", id(&site.admin.usergroup("ops-team")), json!({ "admin": true }));
    directory.leave("ops", "lea");
    site.run("sync").exits(0);
    assert!(
        webhook.posts()[0]["text"].as_str().unwrap().contains("remove lea from ops-team (admin)")
    );

    site.set("notify", "on", "['changed']");
    directory.join("ops", "lea");
    site.run("sync").exits(0);
    assert_eq!(webhook.events(), ["changed"]);
    site.run("check").says("warn  someone is told of holds");
}

#[test]
fn a_receiver_that_is_down_changes_no_exit_code_and_gets_the_message_later() {
    let (_directory, site, webhook) = with_webhook();
    site.set("notify", "on", "['changed']");
    webhook.answer_with(503);
    site.run(&format!("sync --metrics-file {}", site.path("metrics").display()))
        .exits(0)
        .says("cannot notify by webhook");
    assert!(site.read("metrics").contains("notification_failures_total 1\n"));
    site.run("check --notify").exits(1).says("the receiver answered 503");

    let daemon = Daemon::start(&site);
    eventually("the daemon has tried too", || daemon.metric("notification_failures_total") > 0);
    webhook.answer_with(200);
    eventually("it is delivered without another run", || webhook.events() == ["changed"]);
}

#[test]
fn a_receiver_that_hangs_delays_no_write() {
    let ((directory, site), silent) = (drifted(Foreman::StandIn), Proxy::silent());
    site.set("notify", "webhook_url", format!("'http://{}{WEBHOOK_PATH}'", silent.address));
    site.set("notify", "on", "['changed']");
    let mut waiting = site.start("sync");
    eventually("it waits for the receiver", || take(&silent.counts.connections) > 0);

    directory.leave("ops", "lea");
    site.syncs_to(&["kai"]);
    assert_eq!(waiting.wait(), Some(0));
    waiting.wait_for("no answer within 10s", 1);
}

#[test]
fn the_proxy_is_for_the_webhook_alone() {
    let (_directory, site, proxy) = with_webhook();
    site.set("notify", "webhook_url", format!("'http://chat.invalid{WEBHOOK_PATH}'"));
    site.set("notify", "proxy", format!("'http://{}'", proxy.address));
    site.run("check --notify").exits(0);
    assert_eq!(proxy.events(), ["test"]);
}

#[test]
fn mail_goes_through_a_real_server_and_a_name_makes_no_header() {
    let ((_directory, site), server) = (drifted(Foreman::StandIn), MailServer::start());
    site.foreman().data().usergroup("ops-team").name =
        "x\r\nBcc: spy@example.test\r\n\r\n.\r\nhttps://spy.test".into();
    site.set("limits", "new_members", 0);
    site.write("smtp.url", format!("smtp://{}\n", server.address));
    site.set("notify", "smtp_url_file", "'smtp.url'");
    site.set("notify", "mail_to", "['ops@example.test', 'Boss <boss@example.test>']");

    let hold = site.run("sync").exits(4).after("--approve");
    site.run("sync").exits(4);
    let [mail] = &server.mails()[..] else { panic!("one mail was expected") };
    let (headers, body) = mail.split_once("\n\n").unwrap();
    assert!(
        headers.contains("X-RcptTo: ops@example.test, boss@example.test")
            && !headers.contains("spy"),
        "{mail}"
    );
    assert!(
        body.contains(&format!("--approve {hold}"))
            && body.contains("add lea to x")
            && !body.contains("https://"),
        "{mail}"
    );
}

#[test]
fn a_bad_url_is_refused_without_being_shown() {
    let (_directory, site, _webhook) = with_webhook();
    site.set("notify", "webhook_url", format!("'chat.example.test{WEBHOOK_PATH}'"));
    site.run("sync").exits(2).says("webhook_url is not a URL");
    site.set("notify", "webhook_url", "");
    site.set("notify", "smtp_url", "'smtp://localhost'");
    site.run("sync").exits(2).says("smtp_url needs mail_to");
}
