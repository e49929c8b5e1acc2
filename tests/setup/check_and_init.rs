//! `init` and `check`: from nothing to a reviewed first sync.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use crate::prelude::*;
use test_support::directory::BIND_PASSWORD;
use test_support::stand_in::PASSWORD;

on_both_foremen!(
    init_writes_a_config_that_passes_check,
    check_names_the_permissions_that_each_feature_needs
);

fn mode(site: &Site, name: &str) -> u32 {
    std::fs::metadata(site.path(name)).unwrap().permissions().mode() & 0o777
}

fn set_mode(site: &Site, name: &str, mode: u32) {
    std::fs::set_permissions(site.path(name), std::fs::Permissions::from_mode(mode)).unwrap();
}

fn keep_state_here(site: &Site) {
    site.write("config.toml", format!("state_dir = 'state'\n{}", site.read("config.toml")));
}

fn init_writes_a_config_that_passes_check(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    site.admin.create(
        "auth_source_ldap",
        json!({ "name": "Odd \"one\"", "host": "127.0.0.1", "port": 1, "account": "uid=$login" }),
    );
    let init = format!(
        "init --url {} --username ldap-sync --password-file {}",
        site.admin.url,
        site.path("foreman.token").display()
    );
    let before = site.read("config.toml");

    site.run(&init).exits(2).says("--force replaces it");
    site.run("init --force").exits(2).says("give --url");
    assert_eq!(site.read("config.toml"), before);
    site.run(&format!("{init} --force")).exits(0).says("binds as $login");
    assert_eq!(mode(&site, "config.toml"), 0o600);

    keep_state_here(&site);
    let checked = site
        .run("check")
        .exits(0)
        .says("ok    link of ops-team to corp: ops: cn=ops,ou=groups")
        .says("warn  organizations and locations in view");
    assert_eq!(
        checked
            .stdout
            .lines()
            .find(|line| line.contains("next scheduled runs"))
            .unwrap()
            .matches(":00 +00:00")
            .count(),
        3
    );
    site.syncs_to(&["kai", "lea"]);
}

fn check_names_the_permissions_that_each_feature_needs(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    site.set("daemon", "watch", "'2s'");
    site.set("accounts", "create", true);
    site.set("accounts", "disable", true);
    [("source", "'corp'"), ("filter", "'cn=x'"), ("roles", "['Viewer']"), ("prune", "true")]
        .iter()
        .for_each(|(key, value)| site.set("[mirror]", key, value));

    let checks = site.run("check --format json").exits(1).json();
    let failed =
        checks["checks"].as_array().unwrap().iter().filter(|check| check["status"] == "fail");
    let missing: Vec<&str> = failed
        .filter_map(|check| check["name"].as_str()?.strip_prefix("permission ")?.split(',').next())
        .collect();
    let extra = [
        "view_audit_logs",
        "create_usergroups",
        "create_external_usergroups",
        "view_roles",
        "destroy_usergroups",
        "create_users",
        "assign_organizations",
        "assign_locations",
        "edit_users",
    ];
    assert_eq!(missing, extra);
    site.grant(&extra);
    site.run("check").exits(0).says("ok    audit log");
}

#[test]
fn init_asks_on_a_terminal_and_keeps_the_secrets_off_it() {
    let (_directory, site) = drifted(Foreman::StandIn);
    ["foreman.token", "corp.password"]
        .iter()
        .for_each(|name| std::fs::remove_file(site.path(name)).unwrap());
    set_mode(&site, "", 0o750);
    let mut terminal = site
        .on_terminal("\"$BINARY\" init")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut keys, mut screen, mut seen) =
        (terminal.stdin.take().unwrap(), terminal.stdout.take().unwrap(), Vec::new());
    let url = format!("{}\n", site.admin.url);
    let [token, password] = [PASSWORD, BIND_PASSWORD].map(|secret| format!("{secret}\n"));
    for (prompt, answer) in [
        ("Replace", "y"),
        ("address", &url),
        ("account", "ldap-sync\n"),
        ("token", &token),
        ("Password of", &password),
        ("next:", ""),
    ] {
        while !String::from_utf8_lossy(&seen).contains(prompt) {
            let mut byte = [0];
            screen
                .read_exact(&mut byte)
                .unwrap_or_else(|_| panic!("no `{prompt}` in {}", String::from_utf8_lossy(&seen)));
            seen.extend(byte);
        }
        // Echo is turned off just after the prompt, and what was typed before that is dropped.
        std::thread::sleep(std::time::Duration::from_millis(500));
        keys.write_all(answer.as_bytes()).unwrap();
    }
    assert!(
        terminal.wait().unwrap().success() && !String::from_utf8_lossy(&seen).contains("Passw0rd")
    );
    assert_eq!(
        ["config.toml", "foreman.token", "corp.password"].map(|name| mode(&site, name)),
        [0o640; 3]
    );
    keep_state_here(&site);
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn check_gives_each_fault_its_mend_and_writes_nothing() {
    let (directory, site) = drifted(Foreman::StandIn);
    directory.apply(&OpenLdap.group("night", &["max"]));
    directory.join("ops", "@night");
    site.usergroup("broken", &["missing"], NOBODY);
    site.add_source("per-user", directory.address(), "uid=$login");
    set_mode(&site, "corp.password", 0o644);

    let ran = site
        .run("check")
        .exits(1)
        .says("FAIL  link of broken to corp: missing: no such group")
        .says("run chmod o-rw");
    ran.says("such as max in ops > night; turn off \"Usergroup sync\"")
        .says("warn  source per-user: ")
        .says("$login");
    site.set_source(json!({ "base_dn": format!("ou=nowhere,{BASE}") }));
    site.run("check").exits(1).says("base DN ou=nowhere,dc=example,dc=test: a search under");
    site.write("corp.password", "wrong");
    site.run("check").exits(1).says("the name or the password is wrong");
    site.write("foreman.token", "wrong");
    site.run("check").exits(1).says("FAIL  login as ldap-sync");
    site.set("foreman", "url", format!("'http://{}:1'", directory.ip));
    site.run("check").exits(1).says("FAIL  Foreman at http://");
    assert_eq!(site.writes(), 0);
}
