//! Client certificates, and `auth = 'external'`.

use rcgen::ExtendedKeyUsagePurpose::ClientAuth;

use crate::prelude::*;
use test_support::certificate::Identity;

fn client() -> Identity {
    Identity::with("sync", |client| client.extended_key_usages = vec![ClientAuth])
}

/// A slapd that trusts the authority of `client`, and has `more` in its config.
fn trusting(client: &Identity, more: &str) -> (Directory, Site) {
    let authority = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&authority, &client.ca).unwrap();
    let ldif = OpenLdap.people(&["kai", "lea"]) + &OpenLdap.group("ops", &["kai", "lea"]);
    let extra = format!("TLSCACertificateFile {}\n{more}", authority.path().display());
    let directory = Directory::start(OpenLdap, &ldif, &extra);
    let site = Site::new(&directory).ops(&["kai", "lea"], &["kai"]);
    (directory, site)
}

fn show(site: &Site, client: &Identity) {
    site.write("client.pem", &client.certificate);
    site.write("client.key", &client.key);
    site.set("sources.corp", "client_cert_file", "'client.pem'");
    site.set("sources.corp", "client_key_file", "'client.key'");
}

fn log_in_by_certificate(site: &Site) {
    site.set("sources.corp", "bind_password_file", "");
    site.set("sources.corp", "auth", "'external'");
}

#[test]
fn a_server_that_demands_a_certificate_gets_it_or_the_message_names_it() {
    for version in ["1.2", "1.3"] {
        let (known, only) = (client(), format!("NORMAL:-VERS-ALL:+VERS-TLS{version}"));
        let (_directory, site) =
            trusting(&known, &format!("TLSVerifyClient demand\nTLSCipherSuite {only}"));
        site.is_untouched("set client_cert_file and client_key_file");
        show(&site, &client());
        site.is_untouched("refused our client certificate");
        show(&site, &known);
        site.syncs_to(&["kai", "lea"]);
    }
}

#[test]
fn the_certificate_is_a_login_but_only_inside_tls() {
    let known = client();
    let (_directory, site) = trusting(&known, "TLSVerifyClient try");
    show(&site, &known);
    log_in_by_certificate(&site);
    site.run("plan --check").exits(3);
    site.run("check").exits(0).says("bind as the owner of the client certificate");

    site.set_urls(&[]);
    site.is_untouched("a client certificate needs TLS");
    site.set("sources.corp", "starttls", true);
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn a_server_that_asks_for_no_certificate_is_not_read_anonymously() {
    let known = client();
    let (_directory, site) = trusting(&known, "access to * by * read");
    show(&site, &known);
    log_in_by_certificate(&site);
    site.is_untouched("does not take the client certificate as a login");
}

#[test]
fn a_bad_key_file_is_named_with_its_fault_and_never_quoted() {
    let (site, own) = (Site::plain(Foreman::StandIn, ([127, 0, 0, 1], 1).into(), "cn=x"), client());
    show(&site, &own);
    let openssl = |args: &str| {
        let mut command = std::process::Command::new("openssl");
        Ran::of(command.args(args.split(' ')).current_dir(site.path(""))).exits(0).stdout
    };
    for (key, fault) in [
        (String::new(), "holds no PEM private key"),
        (own.certificate.clone(), "holds no PEM private key"),
        (openssl("pkey -in client.key -aes256 -passout pass:phrase"), "has a passphrase"),
        (openssl("ec -in client.key -aes256 -passout pass:phrase"), "has a passphrase"),
        (openssl("genrsa 1024"), "it must be RSA of 2048 bits or more"),
        (client().key, "is not the key of the first certificate"),
    ] {
        site.write("client.key", &key);
        let ran = site.run("plan").exits(2).says("client_key_file").says(fault);
        ran.omits(key.lines().nth(1).unwrap_or("BEGIN"));
    }
    std::fs::remove_file(site.path("client.key")).unwrap();
    site.run("plan").exits(2).says("client_key_file").says("client.key");
    site.write("client.pem", &own.key);
    site.run("plan").exits(2).says("client.pem holds no PEM certificate");

    site.write("client.pem", own.certificate + &own.key);
    site.set("sources.corp", "client_key_file", "'client.pem'");
    site.run("plan").exits(0);
}
