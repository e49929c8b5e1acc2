//! `init --create-account`: from nothing in Foreman to a plan.

use serde_json::Value;
use test_support::directory::BIND_PASSWORD;
use test_support::stand_in::{OAUTH_KEY, OAUTH_SECRET, PASSWORD, SERVICE, SYNC_PERMISSIONS};
use test_support::terminal::Terminal;

use super::keep_state_here;
use crate::prelude::*;

on_both_foremen!(
    an_administrators_login_makes_the_account_and_a_second_init_updates_it,
    users_whom_the_role_cannot_see_are_named,
    an_account_or_a_role_of_someone_else_is_left_alone,
    a_directorys_user_with_our_name_and_description_is_not_adopted,
    as_root_on_the_foreman_host_only_the_bind_password_is_typed,
);

/// No account of ours in Foreman, and no config. `admin.password` has the administrator's password.
fn fresh(foreman: Foreman) -> (Directory, Site) {
    let (directory, site) = drifted(foreman);
    match foreman {
        Foreman::StandIn => site.foreman().data().delete_user(SERVICE),
        Foreman::Real => _ = site.admin.call("DELETE", "users/ldap-sync", Value::Null),
    }
    ["config.toml", "foreman.token"]
        .iter()
        .for_each(|name| std::fs::remove_file(site.path(name)).unwrap());
    site.write("admin.password", site.admin.password());
    (directory, site)
}

fn init(site: &Site, more: &str) -> Ran {
    let password = site.path("admin.password");
    site.run(&format!(
        "init --url {} --username admin --password-file {} {more}",
        site.admin.url,
        password.display()
    ))
}

fn permissions(site: &Site) -> Vec<String> {
    let own = Admin::new(&site.admin.url, "ldap-sync", &site.read("foreman.token"));
    let mut names =
        column(&own.call("GET", "permissions/current_permissions", Value::Null)["results"], "name");
    // Foreman's default role gives everyone a few.
    names.retain(|name| {
        SYNC_PERMISSIONS.contains(&name.as_str())
            || ["view_audit_logs", "edit_users"].contains(&name.as_str())
    });
    names
}

fn an_administrators_login_makes_the_account_and_a_second_init_updates_it(foreman: Foreman) {
    let (directory, site) = fresh(foreman);
    init(&site, "--create-account --feature disable-accounts")
        .exits(0)
        .says("the role foreman-ldap-sync, with edit_usergroups, edit_users")
        .omits("never see");
    let config = site.read("config.toml");
    assert!(
        config.contains("username = 'ldap-sync'")
            && config.contains("window = '1h'")
            && !config.contains("admin.password"),
        "{config}"
    );
    assert_eq!(
        (permissions(&site).len(), &site.admin.user("ldap-sync")["admin"]),
        (6, &json!(false))
    );
    keep_state_here(&site);
    site.run("check").exits(0);
    site.syncs_to(&["kai", "lea"]);

    // A daemon that runs meanwhile goes on with the new token.
    let config = site.read("config.toml").replace("disable = true", "disable = false");
    site.write("config.toml", format!("{config}[daemon]\nschedule = '0 0 29 2 *'\nwatch = '1h'\n"));
    let (daemon, old_token) = (site.start("run"), site.read("foreman.token"));
    daemon.wait_for("run finished", 1);
    init(&site, "--create-account")
        .exits(0)
        .says("revoked 1 older token")
        .says("config.toml is left as it is");
    assert!(site.read("foreman.token") != old_token);
    assert!(
        permissions(&site).contains(&"view_audit_logs".into())
            && !permissions(&site).contains(&"edit_users".into())
    );
    directory.leave("ops", "lea");
    daemon.signal(rustix::process::Signal::USR1);
    becomes(&site, &["kai"]);
    site.write("foreman.token", old_token);
    site.run("plan").exits(1).says("rejected the login");
}

fn users_whom_the_role_cannot_see_are_named(foreman: Foreman) {
    let (_directory, site) = fresh(foreman);
    site.move_out_of_sight("max");
    init(&site, "--create-account")
        .exits(0)
        .says("can never see 1 user of corp: max")
        .says("--create-account=admin");
    init(&site, "--create-account=admin").exits(0).omits("never see");
    init(&site, "--create-account").exits(0).says("as an administrator");
    keep_state_here(&site);
    site.syncs_to(&["kai", "lea"]);
}

fn an_account_or_a_role_of_someone_else_is_left_alone(foreman: Foreman) {
    let (_directory, site) = fresh(foreman);
    site.admin.create("role", json!({ "name": "foreman-ldap-sync" }));
    init(&site, "--create-account")
        .exits(2)
        .says("a role foreman-ldap-sync that `init` did not make");
    assert!(site.admin.find("users", "login", "ldap-sync").is_none());

    site.admin
        .create("user", json!({ "login": "LDAP-sync", "auth_source_id": 1, "password": PASSWORD }));
    init(&site, "--create-account=admin")
        .exits(2)
        .says("an account ldap-sync that `init` did not make");
    assert_eq!(
        (&site.admin.user("LDAP-sync")["admin"], site.path("config.toml").exists()),
        (&json!(false), false)
    );
}

fn a_directorys_user_with_our_name_and_description_is_not_adopted(foreman: Foreman) {
    let (_directory, site) = fresh(foreman);
    let description = "Made by foreman-ldap-sync init, which keeps it up to date.";
    let user = site.admin.create(
        "user",
        json!({ "login": "ldap-sync", "auth_source_id": site.source, "description": description }),
    );
    for source in [site.source, test_support::stand_in::EXTERNAL] {
        site.admin.update("user", user, json!({ "auth_source_id": source }));
        init(&site, "--create-account=admin").exits(2).says("is not an internal one");
        assert_eq!(site.admin.user("ldap-sync")["admin"], false);
        assert!(!site.path("foreman.token").exists());
    }
}

#[test]
fn a_failure_at_any_write_is_finished_by_the_next_try() {
    for failing in 0..7 {
        let (_directory, site) = fresh(Foreman::StandIn);
        let mut writes = 0..;
        site.foreman().script(move |request, _| {
            (request.is_write() && writes.next() == Some(failing))
                .then(|| Twist::CommitThen(test_support::stand_in::response(504, "")))
        });
        init(&site, "--create-account").exits(1);
        init(&site, "--create-account").exits(0);
        let data = site.foreman().data();
        assert_eq!(
            (data.filters.len(), data.tokens.values().filter(|token| !token.is_revoked).count()),
            (4, 1),
            "write {failing}"
        );
    }
}

/// A shell command that runs the product with the site's folder `etc` on top of /etc, and with an empty /var/lib.
pub(super) fn on_a_host_of_its_own(site: &Site, args: &str) -> String {
    let etc = site.path("etc");
    std::fs::create_dir_all(&etc).unwrap();
    let mounts = format!(
        "mount -t overlay overlay -o lowerdir={}:/etc /etc && mount -t tmpfs tmpfs /var/lib",
        etc.display()
    );
    format!("PATH=/usr/bin:/bin unshare --mount sh -c '{mounts} && \"$BINARY\" {args}'")
}

fn install_foreman(site: &Site, foreman: Foreman) {
    let (key, secret) = match foreman {
        Foreman::StandIn => (OAUTH_KEY.into(), OAUTH_SECRET.into()),
        Foreman::Real => ["TEST_FOREMAN_OAUTH_KEY", "TEST_FOREMAN_OAUTH_SECRET"]
            .map(|name| std::env::var(name).expect(name))
            .into(),
    };
    for (name, text) in [
        (
            "etc/hammer/cli.modules.d/foreman.yml",
            format!(":foreman:\n  :host: '{}'\n  :password: {PASSWORD}\n", site.admin.url),
        ),
        (
            "etc/foreman/settings.yaml",
            format!(
                "---\n:oauth_active: true\n:oauth_consumer_key: {key}\n:oauth_consumer_secret: {secret}\n"
            ),
        ),
    ] {
        std::fs::create_dir_all(site.path(name).parent().unwrap()).unwrap();
        site.write(name, text);
    }
    std::fs::remove_file(site.path("corp.password")).unwrap();
    site.write("config.toml", include_str!("../../config/minimal.toml"));
}

fn as_root_on_the_foreman_host_only_the_bind_password_is_typed(foreman: Foreman) {
    let (_directory, site) = fresh(foreman);
    install_foreman(&site, foreman);
    let mut terminal = Terminal::start(&mut site.on_terminal(&on_a_host_of_its_own(&site, "init")));
    terminal.answer("--create-account", "y");
    terminal.shows("logged in with the installer's OAuth key");
    terminal.answer("Password of", &format!("{BIND_PASSWORD}\n"));
    for text in ["the directory accepts it", "0 failures", "1 to add, 1 to remove"] {
        terminal.shows(text);
    }
    assert_eq!(terminal.end().0, Some(0));
    keep_state_here(&site);
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn as_root_a_wrong_oauth_key_is_a_question_and_a_wrong_bind_password_is_tried_once() {
    let (directory, site) = fresh(Foreman::StandIn);
    install_foreman(&site, Foreman::StandIn);
    site.write(
        "etc/foreman/settings.yaml",
        ":oauth_consumer_key: k\n:oauth_consumer_secret: Passw0rd.wrong\n",
    );
    let proxy = Proxy::ldap(directory.address());
    site.set_source(json!({ "host": proxy.address.ip(), "port": proxy.address.port() }));

    let mut terminal = Terminal::start(
        &mut site.on_terminal(&on_a_host_of_its_own(&site, "init --create-account")),
    );
    terminal.answer("A Foreman administrator", "admin\n");
    terminal.answer("Its password", &format!("{PASSWORD}\n"));
    terminal.answer("Password of", "wrong\n");
    terminal.shows("to do: put the password of");
    assert_eq!(
        (terminal.end().0, take(&proxy.counts.connections), site.path("corp.password").exists()),
        (Some(1), 1, false)
    );
}

#[test]
fn a_lost_token_is_replaced_and_another_configs_token_and_permissions_stay() {
    let (_directory, site) = fresh(Foreman::StandIn);
    init(&site, "--create-account --feature watch").exits(0);
    keep_state_here(&site);
    std::fs::remove_file(site.path("foreman.token")).unwrap();
    init(&site, "--create-account").exits(0).says("config.toml is left as it is");

    let (other, password) = (site.path("other/config.toml"), site.path("admin.password"));
    let mut command = binary();
    command
        .args([
            "init",
            "--create-account",
            "--url",
            &site.admin.url,
            "--username",
            "admin",
            "--password-file",
        ])
        .arg(password)
        .arg("--config")
        .arg(other);
    Ran::of(&mut command).exits(0).omits("revoked");
    site.run("check").exits(0).says("ok    permission view_audit_logs");
}
