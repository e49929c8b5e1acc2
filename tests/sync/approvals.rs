//! A held change is made only by an approval that showed it, and every printed command works.

use crate::prelude::*;

on_both_foremen!(a_new_mirror_is_made_by_the_printed_commands_and_only_with_whom_they_showed);

const PEOPLE: [&str; 4] = ["a", "b", "c", "d"];

/// Five usergroups of four, of which each loses two: "10 of 20".
fn with_a_hold_on_the_site() -> (Directory, Site, String) {
    let groups = ["g1", "g2", "g3", "g4", "g5"].map(|name| (name, &PEOPLE[..2]));
    let directory = start(OpenLdap, &PEOPLE, &groups);
    let site = Site::new(&directory);
    site.accounts(&PEOPLE);
    groups.iter().for_each(|(name, _)| _ = site.usergroup(name, &[name], &PEOPLE));
    let hold = site.run("sync").exits(4).says("10 of 20").after("--approve");
    (directory, site, hold)
}

/// The arguments of each command that `status` prints for one hold.
fn printed_commands(site: &Site) -> Vec<String> {
    let commands = column(&site.run("status --format json").json()["holds"], "approve");
    commands.iter().map(|it| it.strip_prefix("foreman-ldap-sync ").unwrap().into()).collect()
}

#[test]
fn a_run_over_one_usergroup_releases_no_part_of_a_wider_hold() {
    let (_directory, site, hold) = with_a_hold_on_the_site();
    site.run("sync --usergroup g1").exits(4).says(&hold);
    site.run("sync").exits(4).says(&hold);
    assert_eq!(site.writes(), 0);

    // What is left is within the limits, and still needs the approval.
    site.run(&format!("sync --usergroup g1 --approve {hold}")).says("leaves 8 held");
    site.run("sync").exits(4);
    assert_eq!((site.members("g1").len(), site.members("g2").len()), (2, 4));
    site.run(&format!("sync --approve {hold}")).exits(0).says("8 removed");
}

#[test]
fn a_command_that_was_sent_releases_what_it_showed_after_the_hold_has_grown() {
    let (directory, site, hold) = with_a_hold_on_the_site();
    directory.leave("g1", "b");
    site.run("sync").exits(4).says("11 of 20").omits(&hold);
    site.run(&format!("sync --approve {hold}")).exits(0);
    assert_eq!((site.members("g1"), site.members("g2").len()), (vec!["a".to_owned()], 2));
}

#[test]
fn another_config_ends_no_hold_and_prints_a_command_that_works() {
    let everyone = ["a", "b", "c", "d", "e", "f"];
    let directory = start(OpenLdap, &everyone, &[("ops", &everyone), ("dev", &["a"])]);
    let site = Site::new(&directory).ops(&everyone, &everyone);
    site.usergroup("dev-team", &["dev"], &["a"]);
    let plain = site.read("config.toml");
    site.write("narrow.toml", format!("{plain}[usergroups]\nsearch = 'name = dev-team'\n"));
    site.write("wide.toml", plain);
    site.set("limits", "window", "'1h'");
    for (login, code) in everyone.iter().zip([0, 0, 0, 4]) {
        directory.leave("ops", login);
        site.run("sync").exits(code);
    }
    let run_with = |config: &str, args: &str| {
        Ran::of(binary().env("FOREMAN_LDAP_SYNC_CONFIG", site.path(config)).args(args.split(' ')))
    };
    run_with("narrow.toml", "sync").exits(0);
    run_with("wide.toml", "sync").exits(4);
    site.run("sync").exits(4).says("4 of 6");

    let status = run_with("narrow.toml", "status --format json").exits(4).json();
    let command = status["holds"][0]["approve"].as_str().unwrap();
    run_with("narrow.toml", command.strip_prefix("foreman-ldap-sync ").unwrap()).exits(0);
    assert_eq!(site.members("ops-team"), ["e", "f"]);
}

#[test]
fn a_hold_goes_with_a_config_file_that_is_renamed() {
    let (directory, site, hold) = with_a_hold_on_the_site();
    std::fs::rename(site.path("config.toml"), site.path("new.toml")).unwrap();
    let run = |args: &str| Ran::of(binary().arg("--config").arg(site.path("new.toml")).arg(args));
    run("status").exits(4).says(&hold).omits("--config");
    directory.join("g1", "c");
    run("sync").exits(0);
    run("status").exits(0);
}

fn a_new_mirror_is_made_by_the_printed_commands_and_only_with_whom_they_showed(foreman: Foreman) {
    let directory = start(OpenLdap, &["a", "b", "c", "dee"], &[("fm-1", &["a", "b", "c"])]);
    let site = Site::with(foreman, &directory);
    site.accounts(&["a", "b", "c", "dee"]);
    site.grant(&["create_usergroups", "create_external_usergroups"]);
    site.set("[mirror]", "source", "'corp'");
    site.set("[mirror]", "filter", "'(cn=fm-*)'");
    site.set("limits", "new_usergroups", 0);
    site.set("limits", "new_members", 0);
    site.run("sync").exits(4).says("would create 1 usergroup").says("would gain 3 members");
    let old = printed_commands(&site);

    directory.join("fm-1", "dee");
    site.foreman_finds("fm-1", &["a", "b", "c", "dee"]);
    old.iter().for_each(|command| _ = site.run(command));
    let made = site.admin.find("usergroups", "name", "fm-1");
    assert!(made.is_none() || site.all_members("fm-1") == ["a", "b", "c"]);

    site.run("sync").exits(4).says("dee");
    printed_commands(&site).iter().for_each(|command| _ = site.run(command).exits(0));
    assert_eq!(site.all_members("fm-1"), ["a", "b", "c", "dee"]);
}

#[test]
fn a_hold_that_cannot_be_read_is_not_offered_and_counts_against_nobody() {
    let (team, others) = (logins("t", 12), logins("o", 4));
    let everyone = [&team[..], &others].concat();
    let directory = start(OpenLdap, &everyone, &[("ops", &[]), ("dev", &strs(&others))]);
    let site = Site::new(&directory).ops(&everyone, &strs(&team));
    site.usergroup("dev-team", &["dev"], &others);
    site.set("limits", "window", "'1h'");
    site.run("sync").exits(4);
    directory.delete("@ops");
    directory.leave("dev", &others[0]);

    let report = site.run("sync --format json").exits(1).json();
    assert_eq!(site.members("dev-team"), others[1..]);
    let status = site.run("status --format json").json();
    assert_eq!(column(&status["holds"], "id"), column(&report["holds"], "id"));
    assert_eq!(
        (&status["holds"][0]["approve"], &status["holds"][0]["unreadable"]),
        (&json!(""), &json!(12))
    );
    site.run("plan").says("cannot be read now").omits("--approve");
    site.run("status").says("cannot be read now").omits("--approve");
}

#[test]
fn one_command_approves_all_holds_and_waits_for_the_lock() {
    let directory = start(OpenLdap, &PEOPLE, &[("ops", &["a"]), ("dev", &["a"]), ("web", &["a"])]);
    let site = Site::new(&directory).ops(&PEOPLE, &PEOPLE);
    site.usergroup("dev-team", &["dev"], &PEOPLE);
    site.run("sync").exits(4);
    let status = site.run("status").exits(4).stdout;
    let (_, command) = status.split_once("all of these: foreman-ldap-sync ").unwrap();

    site.usergroup("web-team", &["web"], NOBODY);
    let gate = site.foreman().hold_writes();
    let _other = site.start("sync");
    eventually("the other run writes", || site.writes() > 0);
    site.run("sync").exits(75);
    site.run("sync --wait 200ms").exits(75).says("waiting for up to 200ms");
    let approval = site.start(command.trim());
    approval.wait_for("waiting for up to 5m", 1);
    drop(gate);
    assert_eq!(approval.end(), Some(0));
    assert_eq!([site.members("ops-team"), site.members("dev-team")], [["a"], ["a"]]);
}
