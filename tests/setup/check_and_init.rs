//! `init` and `check`: from nothing to a reviewed first sync.

use std::os::unix::fs::{PermissionsExt, chown};

use super::{init_anew, keep_state_here};
use crate::manual::Transcript;
use crate::prelude::*;
use test_support::directory::BIND_PASSWORD;
use test_support::stand_in::PASSWORD;
use test_support::terminal::Terminal;

on_both_foremen!(
    init_writes_a_config_that_passes_check,
    check_names_the_permissions_that_each_feature_needs,
    check_warns_of_a_token_that_will_soon_expire
);

fn mode(site: &Site, name: &str) -> u32 {
    std::fs::metadata(site.path(name)).unwrap().permissions().mode() & 0o777
}

fn set_mode(site: &Site, name: &str, mode: u32) {
    std::fs::set_permissions(site.path(name), std::fs::Permissions::from_mode(mode)).unwrap();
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
fn as_root_init_asks_on_a_terminal_and_keeps_the_secrets_off_it() {
    let (_directory, site) = drifted(Foreman::StandIn);
    ["foreman.token", "corp.password"]
        .iter()
        .for_each(|name| std::fs::remove_file(site.path(name)).unwrap());
    set_mode(&site, "", 0o750);
    let mut terminal = Terminal::start(
        &mut site.on_terminal(&super::create_account::on_a_host_of_its_own(&site, "init")),
    );
    terminal.answer("Replace", "y");
    terminal.answer("address", &format!("{}\n", site.admin.url));
    terminal.answer("account", "ldap-sync\n");
    terminal.answer("token", &format!("{PASSWORD}\n"));
    terminal.answer("Password of", &format!("{BIND_PASSWORD}\n"));
    terminal.shows("1 to add, 1 to remove");
    let (code, screen) = terminal.end();
    assert_eq!(code, Some(0));
    assert!(spinner_is_erased(&screen), "{screen:?}");
    assert_eq!(
        ["config.toml", "foreman.token", "corp.password"].map(|name| mode(&site, name)),
        [0o640; 3]
    );
    keep_state_here(&site);
    site.syncs_to(&["kai", "lea"]);
}

/// Whether each line that the spinner drew was erased before anything else was shown.
fn spinner_is_erased(screen: &str) -> bool {
    let drawn = screen.split("\r\x1b[2K").filter_map(|part| part.split_once("reading Foreman"));
    drawn.map(|(_, after)| after).all(|after| !after.contains("reading") && !after.contains('\n'))
}

#[test]
fn ctrl_c_at_a_question_leaves_the_cursor_visible() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let before = site.read("config.toml");
    let mut terminal = Terminal::start(&mut site.on_terminal("\"$BINARY\" init --username x"));
    terminal.answer("Replace", "\x03");
    let (code, screen) = terminal.end();
    let [hidden, shown] = ["\x1b[?25l", "\x1b[?25h"].map(|code| screen.rfind(code));
    assert!(hidden <= shown, "{screen:?}");
    assert_eq!((code, site.read("config.toml")), (Some(130), before));
}

#[test]
fn check_says_how_to_fix_each_fault_and_writes_nothing() {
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

fn check_warns_of_a_token_that_will_soon_expire(foreman: Foreman) {
    let (_directory, site) = drifted(foreman);
    let tokens = format!("users/{}/personal_access_tokens", id(&site.admin.user("ldap-sync")));
    let end = (chrono::Utc::now() + chrono::TimeDelta::days(9)).format("%F %T UTC").to_string();
    let token = site.admin.call(
        "POST",
        &tokens,
        json!({ "personal_access_token": { "name": "short", "expires_at": end } }),
    );
    site.run("check").exits(0).omits("expires");
    site.write("foreman.token", token["token_value"].as_str().unwrap());
    site.run("check").exits(0).says(&format!("warn  token short: it expires on {}", &end[..10]));
}

#[test]
fn the_manual_shows_a_first_check_and_a_first_plan() {
    let people = ["alice", "carol", "dave"];
    let groups: [(&str, &[&str]); 2] =
        [("night-shift", &["carol"]), ("ops", &["alice", "@night-shift"])];
    let directory = start(OpenLdap, &people, &groups);
    let site = Site::new(&directory).ops(&people, &["alice", "dave"]);
    site.set_source(json!({ "usergroup_sync": false }));

    let checked = site.run("check").exits(0).stdout;
    let shown = ["Foreman at", "login as", "in view", "and bind", "sees", "link of", "is told"];
    let lines = checked.lines().filter(|line| shown.iter().any(|name| line.contains(name)));
    Transcript::of(&site)
        .with("check", &lines.collect::<Vec<&str>>().join("\n"))
        .is_shown_in("docs/install.md", "first check");
    Transcript::of(&site).run("plan", 0).is_shown_in("docs/install.md", "first plan");
}

#[test]
fn check_counts_many_good_links_and_lists_the_others() {
    let names = logins("g", 30);
    let far = "cn=Kai,dc=eu,dc=example,dc=test";
    let groups: String = names.iter().map(|name| OpenLdap.group(name, &["kai", far])).collect();
    let directory = Directory::start(OpenLdap, &(OpenLdap.person("kai") + &groups), "");
    let site = Site::new(&directory);
    names.iter().for_each(|name| _ = site.usergroup(name, &[name], NOBODY));
    site.usergroup("broken", &["missing"], NOBODY);

    let ran = site
        .run("check")
        .exits(1)
        .says("ok    30 links")
        .says("FAIL  link of broken")
        .omits("link of g00007");
    ran.says("members of the domain eu.example.test are not read").says("and 27 more");
    site.run("check --verbose").says("link of g00007");
    site.run("check --format json").says("link of g00007");
}

#[test]
fn a_login_passes_any_hold_and_both_commands_say_so() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let warning = "a login passes any hold";
    site.run("check").exits(0).omits(warning);
    site.set("limits", "new_admins", 0);
    site.run("check").exits(0).says("warn  source corp, limits on additions").says(warning);
    init_anew(&site, "").says(warning);

    site.set_source(json!({ "usergroup_sync": false }));
    init_anew(&site, "").omits(warning);
    site.run("check").exits(0).omits(warning);
}

#[test]
fn as_root_check_warns_of_files_that_the_service_cannot_read() {
    let (directory, site) = drifted(Foreman::StandIn);
    let service = Some(54321);
    std::fs::create_dir(site.path("state")).unwrap();
    chown(site.path("state"), service, service).unwrap();
    set_mode(&site, "", 0o755);
    let password = site.path("corp.password").display().to_string();
    site.run("check")
        .exits(0)
        .says(&format!("warn  secret in {password}: the service cannot read it; run chgrp 54321"))
        .says("warn  config in");

    for name in ["corp.password", "foreman.token", "config.toml"] {
        chown(site.path(name), None, service).unwrap();
        set_mode(&site, name, 0o640);
    }
    site.run("check").exits(0).omits("cannot read");
    if cfg!(feature = "kerberos") {
        // This keytab has no key. With Foreman down, nothing tries to use it.
        site.write("sync.keytab", [5, 2]);
        site.set("sources.corp", "bind_password_file", "");
        site.set("sources.corp", "auth", "'kerberos'");
        site.set("sources.corp", "keytab", "'sync.keytab'");
        site.set("foreman", "url", format!("'http://{}:1'", directory.ip));
        site.run("check").says("sync.keytab: the service cannot read it; run chgrp");
    }
    set_mode(&site, "", 0o700);
    site.run("check").says("it may not enter");
}
