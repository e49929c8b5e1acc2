//! The keys of a source that override Foreman's settings, and those that do not go together.

use crate::prelude::*;

/// Loads a config with `lines` in the table of `source`.
fn load(source: &str, lines: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    let start = "state_dir = 'state'\n[foreman]\nurl = 'http://127.0.0.1:1'\nusername = 'x'\npassword = 'y'";
    let config = folder.path().join("c.toml");
    std::fs::write(&config, format!("{start}\n[sources.{source}]\n{lines}")).unwrap();
    Ran::of(binary().arg("plan").env("FOREMAN_LDAP_SYNC_CONFIG", config))
}

#[test]
fn each_override_takes_the_place_of_a_setting_in_foreman() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let nowhere = format!("ou=nowhere,{BASE}");
    let plan = || site.run("plan --format json").json()["usergroups"].clone();
    let right = plan();
    for (in_foreman, key, value) in [
        (json!({ "server_type": "active_directory", "attr_login": null }), "server_type", "posix"),
        (json!({ "base_dn": nowhere }), "base_dn", PEOPLE),
        (json!({ "groups_base": nowhere }), "groups_base", GROUPS),
        (json!({ "attr_login": "sn" }), "login_attribute", "uid"),
        (json!({ "ldap_filter": "(uid=kai)" }), "filter", ""),
    ] {
        site.set_source(in_foreman);
        assert_ne!(plan(), right, "{key}");
        site.set("sources.corp", key, format!("'{value}'"));
        assert_eq!(plan(), right, "{key}");
    }
    site.set("sources.corp", "filter", "'(uid=lea)'");
    site.syncs_to(&["lea"]);
}

#[test]
fn keys_that_do_not_go_together_are_refused_with_their_line() {
    for (lines, fault) in [
        ("site = 'berlin'", ":7: site needs domain"),
        (
            "urls = ['ldap://127.0.0.1']\ndomain = 'example.test'",
            ":8: give only one of urls and domain",
        ),
        ("domain = 'ldap://example.test'", ":7: expected a name as it is in DNS"),
        ("keytab = 'k'", ":7: keytab needs auth = 'kerberos'"),
        ("auth = 'external'\nprincipal = 'p'", ":8: principal needs auth = 'kerberos'"),
        ("auth = 'gssapi'", "`kerberos`"),
        (
            "auth = 'kerberos'\nbind_password = 'p'",
            ":8: bind_dn and bind_password are for auth = 'simple'",
        ),
        (
            "auth = 'external'\nbind_dn = 'cn=x'",
            ":8: bind_dn and bind_password are for auth = 'simple'",
        ),
        ("auth = 'external'", ":7: auth = 'external' needs client_cert_file"),
        ("client_key_file = 'k'", ":7: give both client_cert_file and client_key_file"),
        ("server_type = 'openldap'", "`posix`"),
        ("base_dn = 'example.test'", "c.toml:7: "),
        ("groups_base = 'groups'", "c.toml:7: "),
        ("login_attribute = 'uid)'", ":7: expected an attribute's name"),
        ("filter = '(uid=kai'", "c.toml:7: "),
        ("suffix = '@example.test'", ":7: suffix is for [sources.External] only"),
        ("additions = true", ":7: additions is for [sources.External] only"),
    ] {
        load("corp", lines).exits(2).says(fault);
    }
    for (lines, fault) in [
        ("domain = 'example.test'", ":6: [sources.External] needs server_type"),
        ("server_type = 'posix'", ":6: [sources.External] needs urls or domain"),
        ("server_type = 'posix'\ndomain = 'example.test'\nsuffix = ''", ":9: suffix is empty"),
    ] {
        load("External", lines).exits(2).says(fault);
    }
}

#[test]
#[cfg(feature = "kerberos")]
fn kerberos_needs_a_keytab() {
    load("corp", "auth = 'kerberos'").exits(2).says(":7: auth = 'kerberos' needs keytab");
    load("corp", "auth = 'kerberos'\nkeytab = 'absent'").exits(2).says(":8: keytab ");
    load("corp", "auth = 'kerberos'\nkeytab = 'c.toml'").exits(2).says("c.toml is not a keytab");
}

#[test]
#[cfg(not(feature = "kerberos"))]
fn a_build_without_kerberos_says_so() {
    load("corp", "auth = 'kerberos'\nkeytab = 'k'").exits(2).says(":7: this build has no Kerberos");
}
