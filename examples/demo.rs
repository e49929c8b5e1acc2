//! `cargo run --example demo [-- --keep]`: the real `plan` and `sync`, against a small in-process
//! directory and a stand-in Foreman on loopback.

use std::path::Path;
use std::process::{Command, ExitCode};

use test_support::RUNTIME;
use test_support::scripted::Scripted;
use test_support::stand_in::{INTERNAL, PASSWORD, StandIn};

/// When this is set, the demo's own executable is the product.
const AS_PRODUCT: &str = "DEMO_AS_PRODUCT";

const DIRECTORY: &str = "\
dn: dc=example,dc=test
objectClass: domain

dn: cn=ops,dc=example,dc=test
objectClass: groupOfNames
cn: ops
member: uid=alice,dc=example,dc=test
member: cn=night-shift,dc=example,dc=test

dn: cn=night-shift,dc=example,dc=test
objectClass: groupOfNames
cn: night-shift
member: uid=carol,dc=example,dc=test

dn: cn=dev,dc=example,dc=test
objectClass: posixGroup
cn: dev
memberUid: dave
";

fn main() -> std::io::Result<ExitCode> {
    if std::env::var_os(AS_PRODUCT).is_some() {
        return Ok(foreman_ldap_sync::run(std::env::args_os()));
    }
    let person = |login: &str| {
        format!("\ndn: uid={login},dc=example,dc=test\nobjectClass: person\nuid: {login}\n")
    };
    let directory = Scripted::start(
        &[DIRECTORY.into(), person("alice"), person("carol"), person("dave")].concat(),
    );
    let foreman = start_foreman(&directory);
    let folder = tempfile::tempdir()?;
    let config = folder.path().join("config.toml");
    let text = write_config(&config, &foreman)?;

    println!("In LDAP, carol has joined night-shift, which is part of ops.");
    println!(
        "In Foreman, someone has added dave to ops-team by hand, and local is an internal user."
    );
    println!("\nops-team: {}", members(&foreman));
    run(&config, "plan")?;
    run(&config, "sync")?;
    println!("\nops-team: {}", members(&foreman));
    assert_eq!(members(&foreman), "alice, carol, local");
    foreman.requests();
    run(&config, "sync")?;
    assert!(!foreman.requests().iter().any(|request| request.is_write()));
    println!("\nThe second sync wrote nothing.");

    if std::env::args().any(|argument| argument == "--keep") {
        println!(
            "\nThe servers stay up until Ctrl-C. Their config is:\n\n{text}\nIn another terminal:\n"
        );
        println!("  export FOREMAN_LDAP_SYNC_CONFIG={}", config.display());
        println!("  cargo run -q -- explain dave      # or check, history, undo RUN, plan, run");
        RUNTIME.block_on(tokio::signal::ctrl_c())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn start_foreman(directory: &Scripted) -> StandIn {
    let foreman = StandIn::start("");
    let mut data = foreman.data();
    let corp = data.add_source(&serde_json::json!({
        "name": "corp", "host": "127.0.0.1", "port": directory.address.port(), "usergroup_sync": false,
        "account": "cn=reader,dc=example,dc=test", "base_dn": "dc=example,dc=test",
    }));
    let [alice, _, dave] = ["alice", "carol", "dave"].map(|login| data.add_user(login, corp));
    let local = data.add_user("local", INTERNAL);
    for (name, group, members) in
        [("ops-team", "ops", vec![alice, dave, local]), ("dev-team", "dev", vec![dave])]
    {
        let usergroup = data.add_usergroup(name, members);
        data.add_link(usergroup, corp, group);
    }
    data.permissions.extend([
        "view_audit_logs",
        "view_roles",
        "create_usergroups",
        "create_external_usergroups",
        "destroy_usergroups",
    ]);
    data.permissions.extend([
        "create_users",
        "assign_organizations",
        "assign_locations",
        "edit_users",
    ]);
    drop(data);
    foreman
}

fn write_config(path: &Path, foreman: &StandIn) -> std::io::Result<String> {
    let text = format!(
        "state_dir = 'state'\n\n[foreman]\nurl = '{}'\nusername = 'ldap-sync'\npassword = '{PASSWORD}'\n\n\
         [sources.corp]\nbind_password = 'demo'\n",
        foreman.url()
    );
    std::fs::write(path, &text)?;
    std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
    Ok(text)
}

fn run(config: &Path, command: &str) -> std::io::Result<()> {
    println!("\n$ foreman-ldap-sync {command}");
    let status = Command::new(std::env::current_exe()?)
        .env(AS_PRODUCT, "1")
        .arg("--config")
        .arg(config)
        .arg(command)
        .status()?;
    assert!(status.success(), "{command} ended with {status}");
    Ok(())
}

fn members(foreman: &StandIn) -> String {
    let mut data = foreman.data();
    let rows = data.usergroup("ops-team").rows.clone();
    let mut logins: Vec<&str> = rows.iter().map(|id| data.users[id].login.as_str()).collect();
    logins.sort_unstable();
    logins.join(", ")
}
