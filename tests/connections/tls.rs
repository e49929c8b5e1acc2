//! Certificates: which check failed, and what to set.

use rustls::version::{TLS12, TLS13};

use crate::prelude::*;
use test_support::certificate::Identity;

#[test]
fn each_certificate_fault_names_its_check_and_a_pin_overrides_it() {
    let (directory, site) = drifted(Foreman::StandIn);
    let here = "127.0.0.1";
    let cases = [
        (Identity::new("elsewhere.test"), "does not list the name 127.0.0.1"),
        (Identity::with(here, |server| server.subject_alt_names.clear()), "in its subjectAltName"),
        (
            Identity::with(here, |server| server.not_after = rcgen::date_time_ymd(2020, 1, 1)),
            "has expired",
        ),
        (
            Identity::with(here, |server| server.not_before = rcgen::date_time_ymd(2999, 1, 1)),
            "is not valid yet",
        ),
        (
            Identity::with(here, |server| {
                server.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained)
            }),
            "is an authority's",
        ),
    ];
    site.set("sources.corp", "ca_file", "'ca.pem'");
    for (identity, fault) in cases {
        let proxy = Proxy::tls(directory.address(), &identity, &TLS13);
        site.set_urls(&[format!("ldaps://{}", proxy.address)]);
        site.write("ca.pem", &identity.ca);
        site.set("sources.corp", "pin_sha256", "");
        site.is_untouched(fault).says(&identity.fingerprint());
        site.set("sources.corp", "pin_sha256", format!("'{}'", identity.fingerprint()));
        site.run("plan --check").exits(3);
    }
}

#[test]
fn an_unknown_authority_is_trusted_only_through_ca_file_or_cacert() {
    let (directory, site) = drifted(Foreman::StandIn);
    site.set("sources.corp", "pin_sha256", format!("'{}'", "ab".repeat(32)));
    site.is_untouched("does not match pin_sha256");
    site.set("sources.corp", "pin_sha256", "");
    site.set("sources.corp", "ca_file", "");
    site.is_untouched("is not signed by a trusted authority; set ca_file");
    site.set_source(json!({ "cacert": directory.identity.ca, "tls": true, "port": 10636 }));
    site.set_urls(&[]);
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn a_pin_serves_an_x509_version_1_certificate_but_not_a_server_without_its_key() {
    let (directory, site) = drifted(Foreman::StandIn);
    let make = "openssl req -new -newkey rsa:2048 -nodes -subj /CN=old -keyout old.key -out old.csr && openssl x509 -req -in old.csr -sha1 -signkey old.key -out old.pem";
    Ran::of(std::process::Command::new("sh").args(["-c", make]).current_dir(site.path("")))
        .exits(0);
    let old = Identity {
        ca: String::new(),
        certificate: site.read("old.pem"),
        key: site.read("old.key"),
    };
    let impostor = Identity { certificate: old.certificate.clone(), ..Identity::new("old") };
    site.set(
        "sources.corp",
        "pin_sha256",
        format!("['{}', '{}']", "00".repeat(32), old.fingerprint()),
    );

    for version in [&TLS12, &TLS13] {
        let [real, fake] =
            [&old, &impostor].map(|identity| Proxy::tls(directory.address(), identity, version));
        site.set_urls(&[format!("ldaps://{}", real.address)]);
        site.run("plan --check").exits(3);
        site.set_urls(&[format!("ldaps://{}", fake.address)]);
        site.is_untouched("did not prove to own");
    }
}

#[test]
fn a_port_that_does_not_speak_tls_is_never_used_in_clear() {
    let (directory, site) = drifted(Foreman::StandIn);
    site.set_urls(&[format!("ldaps://{}", directory.address())]);
    site.is_untouched("TLS");
    let scripted = test_support::scripted::Scripted::start("");
    site.set_urls(&[format!("ldap://{}", scripted.address)]);
    site.set("sources.corp", "starttls", true);
    site.is_untouched("StartTLS failed");
}

#[test]
fn foreman_may_have_a_private_authority() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let identity = Identity::new("127.0.0.1");
    let proxy = Proxy::tls(site.foreman().address, &identity, &TLS13);
    site.set("foreman", "url", format!("'https://{}/foreman/api/'", proxy.address));

    site.run("sync").exits(1).says("is not signed by a trusted authority; set ca_file");
    site.run("check").exits(1).says("FAIL  Foreman's certificate");
    assert!(site.foreman().requests().is_empty());
    site.write("foreman-ca.pem", &identity.ca);
    site.set("foreman", "ca_file", "'foreman-ca.pem'");
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn a_server_with_only_cbc_ciphers_is_told_which_it_needs() {
    let ciphers = "TLSCipherSuite NORMAL:-VERS-ALL:+VERS-TLS1.2:-CIPHER-ALL:+AES-256-CBC";
    let directory = Directory::start(OpenLdap, "", ciphers);
    Site::new(&directory).ops(&["kai"], &["kai"]).is_untouched("AES-GCM or ChaCha20");
}
