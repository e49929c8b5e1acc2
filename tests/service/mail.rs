//! Mail, through a real server.

use test_support::certificate::Identity;
use test_support::receivers::MailServer;

use crate::prelude::*;

/// One addition is held, so there is something to tell.
fn mailing(url: &str) -> (Directory, Site) {
    let (directory, site) = drifted(Foreman::StandIn);
    site.set("limits", "new_members", 0);
    site.set("notify", "mail_to", "'ops@example.test'");
    site.set("notify", "smtp_url", format!("'{url}'"));
    (directory, site)
}

#[test]
fn a_run_sends_one_mail_with_one_command_for_all_holds() {
    let server = MailServer::start();
    let (directory, site) = mailing(&format!("smtp://{}", server.address));
    directory.apply(&OpenLdap.group("dev", &["kai"]));
    site.usergroup("dev-team", &["dev"], NOBODY);
    site.usergroup("broken", &["missing"], NOBODY);
    site.run("sync").exits(1);

    let [mail] = &server.mails()[..] else { panic!("one mail was expected") };
    assert!(mail.contains("MIME-Version: 1.0") && mail.contains("broken: "), "{mail}");
    let (_, command) = mail.split_once("all of these: foreman-ldap-sync ").unwrap();
    site.run(command.trim()).exits(1).says("2 added");
}

#[test]
fn an_address_that_is_refused_keeps_the_mail_from_no_other() {
    let server = MailServer::start();
    let (_directory, site) = mailing(&format!("smtp://{}", server.address));
    site.set("notify", "mail_to", "['unknown@example.test', 'ops@example.test']");
    site.run("sync").exits(4);
    site.run("sync").exits(4);
    let [mail] = &server.mails()[..] else { panic!("one mail was expected") };
    assert!(mail.contains("X-RcptTo: ops@example.test\n"), "{mail}");
    site.run("status").exits(4).says("mail to unknown@example.test: the server answered 550");
    site.run("check --notify").exits(1).says("unknown@example.test");
}

#[test]
fn a_message_that_is_refused_keeps_no_other_back() {
    let server = MailServer::start();
    let (_directory, site) = mailing(&format!("smtp://{}", server.address));
    site.usergroup("forbidden-word", &["missing"], NOBODY);
    site.run("sync").exits(1);
    let mails = server.mails().concat();
    assert!(mails.contains("add lea to ops-team") && mails.contains("begun to fail"), "{mails}");
    site.run("sync").exits(1).omits("cannot notify");
    assert_eq!(server.mails(), NOBODY);
}

#[test]
fn a_certificate_is_checked_as_elsewhere_and_a_password_may_have_any_character() {
    for (scheme, option) in [("smtps", ""), ("smtp", "?tls=required")] {
        let identity = Identity::new("127.0.0.1");
        let server = MailServer::with_tls(&identity, scheme);
        let url = |password: &str| format!("{scheme}://kai:{password}@{}{option}", server.address);
        let (_directory, site) = mailing(&url("top#secret/1"));
        site.run("sync").exits(2).says("write %23").omits("secret");

        site.set("notify", "smtp_url", format!("'{}'", url("top%23secret%2F1")));
        site.run("check --notify").exits(1).says("smtp_ca_file").omits("UnknownIssuer");
        site.write("mail-ca.pem", &identity.ca);
        site.set("notify", "smtp_ca_file", "'mail-ca.pem'");
        site.run("check --notify").exits(0);

        site.set("notify", "smtp_ca_file", "");
        for (pin, code) in [("0".repeat(64), 1), (identity.fingerprint(), 0)] {
            site.set("notify", "smtp_pin_sha256", format!("'{pin}'"));
            site.run("check --notify").exits(code);
        }
        let mails = server.mails();
        assert!(mails.len() == 2 && mails[0].contains("X-Login: kai top#secret/1"), "{mails:?}");
    }
}
