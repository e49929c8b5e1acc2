//! The journal, and what reads it: `history`, `undo` and `explain`.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;

use crate::prelude::*;

on_both_foremen!(
    undo_takes_back_one_run_and_holds_it,
    explain_gives_the_path_or_the_reason_for_absence
);

fn undo_takes_back_one_run_and_holds_it(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    let run = site.run("sync").exits(0).after("run");
    directory.apply(&OpenLdap.person("noa"));
    directory.join("ops", "noa");
    site.accounts(&["noa"]);
    site.syncs_to(&["kai", "lea", "noa"]);

    site.run(&format!("undo {run}")).exits(0).says("1 added, 1 removed");
    assert_eq!(site.members("ops-team"), ["kai", "max", "noa"]);
    site.run("sync").exits(4).says(&format!("taken back by `undo {run}`")).says("2 held");
    assert_eq!(site.members("ops-team"), ["kai", "max", "noa"]);

    // Once the directory has agreed about max, a later removal is an ordinary one.
    directory.join("ops", "max");
    site.run("sync").exits(4).says("1 held");
    directory.leave("ops", "max");
    let hold = site.run("sync").exits(4).says("1 removed, 1 held").after("--approve");
    site.run(&format!("sync --approve {hold}")).exits(0);
    site.set_members("ops-team", &["kai", "noa"]);
    site.syncs_to(&["kai", "lea", "noa"]);
    site.run("undo nonsense").exits(2).says("no writes of a run `nonsense`");
}

fn explain_gives_the_path_or_the_reason_for_absence(foreman: Foreman) {
    let outside = format!("uid=out,{BASE}");
    let listed = ["@night", "new", "pat", "temp", "off", "local", &outside];
    let ldif = OpenLdap.people(&["lea", "max", "new", "pat", "temp", "off", "local"])
        + &OpenLdap.person_at(&outside, "out", "");
    let directory = Directory::start(
        OpenLdap,
        &(ldif + &OpenLdap.group("night", &["lea"]) + &OpenLdap.group("ops", &listed)),
        "overlay ppolicy",
    );
    directory.set_disabled("off", true);
    let site = Site::with(foreman, &directory).ops(&["Lea", "max", "temp", "off", "out"], &["max"]);
    site.accounts_of(
        site.add_source("partner", directory.address(), &directory.reader()),
        &["pat"],
    );
    site.set_source(json!({ "ldap_filter": "(!(uid=temp))" }));
    site.set("sources.corp", "drop_disabled", true);

    site.run("explain max")
        .exits(0)
        .says("a member; not in ops")
        .says("the next sync will remove them");
    let run = site.run("sync").exits(0).after("run");
    for (login, expected) in [
        ("LEA", "a member; in ops > night"),
        ("max", "not a member; not in ops"),
        ("max", &format!("run {run}")),
        ("new", "in ops, but has no Foreman account"),
        ("pat", "the account is of another source, partner"),
        ("temp", "listed in ops, but filtered out"),
        ("off", "listed in ops, but disabled in the directory"),
        ("out", "listed in ops, but outside the source's base DN"),
        ("local", "the source Internal, which is never added or removed"),
        ("no\"body\\", "in corp: not found"),
    ] {
        site.run(&format!("explain {login}")).exits(0).says(expected);
    }
    assert_eq!(site.run("explain lea --format json").json()["usergroups"][0]["member"], true);
}

#[test]
fn undo_leaves_what_a_later_run_changed_again() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let first = site.run("sync").after("run");
    site.set_members("ops-team", &["kai", "lea", "max"]);
    let second = site.run("sync").after("run");
    site.run(&format!("undo {first}"))
        .exits(0)
        .says(&format!("a change to max: run {second} has changed that again"));
    assert_eq!(site.members("ops-team"), ["kai"]);
}

#[test]
fn explain_fails_if_any_source_cannot_be_asked() {
    let (directory, site) = drifted(Foreman::StandIn);
    site.add_source("down", std::net::SocketAddr::new(directory.address().ip(), 1), "cn=x");
    site.run("explain kai").exits(1).says("in down: cannot be read").says("a member; in ops");
}

#[test]
fn history_is_filtered_by_login_usergroup_and_time() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.run("sync").exits(0);
    let logins = |filter: &str| {
        column(
            &site.run(&format!("history --format json {filter}")).exits(0).json()["changes"],
            "login",
        )
    };

    site.run("history").says("ops-team: - max   not in ops");
    assert_eq!(logins("--login MAX"), ["max"]);
    assert_eq!(logins("--usergroup ops-team --since 1h"), ["lea", "max"]);
    assert!(
        ["--usergroup other", "--until 1h", "--since 2999-01-01"]
            .iter()
            .all(|filter| logins(filter).is_empty())
    );
    site.run("history --since soon").exits(2);
}

#[test]
fn the_intent_is_on_disk_before_the_write() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.foreman().script(|request, _| request.is_write().then_some(Twist::Hang));
    let running = site.start("sync");
    eventually("it writes", || site.writes() > 0);
    drop(running);
    site.run("history").says("ops-team: + lea   in ops  [outcome unknown");
}

#[test]
fn a_torn_last_line_is_survived() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.run("sync").exits(0);
    site.write(
        "state/journal.jsonl",
        site.read("state/journal.jsonl") + "{\"format\":1,\"time\":\"20",
    );
    site.set_members("ops-team", &["lea"]);
    site.run("sync").exits(0);
    site.run("history")
        .exits(0)
        .says("- max")
        .says("+ kai")
        .says("journal.jsonl:3")
        .omits("unknown");
}

#[test]
fn without_a_journal_nothing_is_written() {
    let (_directory, site) = drifted(Foreman::StandIn);
    std::fs::create_dir_all(site.path("state/journal.jsonl")).unwrap();
    site.run("sync").exits(1).says("not written, because no record could be kept");
    assert_eq!(site.writes(), 0);
}

#[test]
fn the_journal_is_bounded_and_read_across_its_files() {
    let (_directory, site) = drifted(Foreman::StandIn);
    for _ in 0..7 {
        site.set_members("ops-team", &["kai"]);
        site.run("sync").exits(0);
        site.write(
            "state/journal.jsonl",
            format!("{}{}\n", site.read("state/journal.jsonl").trim_end(), " ".repeat(8 << 20)),
        );
    }
    assert_eq!(
        column(&site.run("history --format json").json()["changes"], "outcome"),
        ["done"; 5]
    );
}

#[test]
fn state_in_format_1_opens_and_state_from_a_later_version_is_left_alone() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let [team, max] = [site.admin.usergroup("ops-team"), site.admin.user("max")].each_ref().map(id);
    std::fs::create_dir(site.path("state")).unwrap();
    for name in ["ledger.json", "pending.json", "journal.jsonl"] {
        let stored = std::fs::read_to_string(format!(
            "{}/tests/state/format-1/{name}",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap();
        site.write(
            &format!("state/{name}"),
            stored.replace("777", &team.to_string()).replace("888", &max.to_string()),
        );
    }
    site.run("history").exits(0).says("ops-team: - max   not in ops").omits("warn");
    site.run("sync").exits(4).says("undo 20261201-080000-1a2b").omits("warn");

    site.write("state/ledger.json", r#"{"format":3,"data":"?"}"#);
    site.run("sync").exits(1).says("which a later version wrote");
    site.write("state/ledger.json", "garbage");
    site.syncs_to(&["kai", "lea"]).says("ledger.json is damaged");
    assert_eq!(site.read("state/ledger.damaged"), "garbage");
}

#[test]
fn a_run_as_root_leaves_nothing_that_the_service_cannot_use() {
    const SERVICE: u32 = 65534;
    assert!(rustix::process::geteuid().is_root(), "this test needs root");
    let (directory, site) = drifted(Foreman::StandIn);
    site.set("sources.corp", "ca_file", "");
    site.set("sources.corp", "pin_sha256", format!("'{}'", directory.identity.fingerprint()));
    std::fs::create_dir(site.path("state")).unwrap();
    std::fs::copy(binary().get_program(), site.path("binary")).unwrap();
    for name in ["", "state", "config.toml", "foreman.token", "corp.password"] {
        std::os::unix::fs::chown(site.path(name), Some(SERVICE), Some(SERVICE)).unwrap();
    }

    site.run("sync").exits(0);
    for file in
        std::fs::read_dir(site.path("state")).unwrap().map(|file| file.unwrap().metadata().unwrap())
    {
        assert_eq!((file.uid(), file.permissions().mode() & 0o777), (SERVICE, 0o600));
    }
    site.set_members("ops-team", &["kai"]);
    let mut as_service = std::process::Command::new(site.path("binary"));
    Ran::of(as_service.uid(SERVICE).gid(SERVICE).args(site.command("sync").get_args()))
        .exits(0)
        .says("1 added");
}

#[test]
fn a_command_that_only_reads_leaves_a_damaged_file_as_it_is() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.run("sync").exits(0);
    let files = ["ledger.json", "status.json", "pending.json"];
    files.iter().for_each(|name| site.write(&format!("state/{name}"), "garbage"));

    site.run("plan").exits(0).says("ledger.json is damaged");
    site.run("status").says("status.json is damaged");
    site.run("explain kai").exits(0);
    site.run("prune").exits(0);
    for name in files {
        assert_eq!(site.read(&format!("state/{name}")), "garbage");
    }
}

#[test]
fn links_and_named_pipes_in_the_state_directory_are_refused() {
    let (_directory, site) = drifted(Foreman::StandIn);
    std::fs::create_dir(site.path("state")).unwrap();
    site.write("elsewhere", "not ours");
    let readers =
        [("status.json", "status"), ("journal.jsonl", "history"), ("ledger.json", "sync")];
    for (name, command) in readers {
        let path = site.path(&format!("state/{name}"));
        std::os::unix::fs::symlink(site.path("elsewhere"), &path).unwrap();
        site.run(command).exits(1).says(&format!("{name} is a link, a pipe"));
        std::fs::remove_file(&path).unwrap();

        rustix::fs::mkfifoat(rustix::fs::CWD, &path, rustix::fs::Mode::RWXU).unwrap();
        site.run(command).exits(1).says(&format!("{name} is a link, a pipe"));
        std::fs::remove_file(&path).unwrap();
    }
    assert_eq!((site.read("elsewhere").as_str(), site.writes()), ("not ours", 0));
}

#[test]
fn history_needs_no_secret() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.run("sync").exits(0);
    std::fs::remove_file(site.path("foreman.token")).unwrap();
    site.run("history").exits(0).says("- max");
}
