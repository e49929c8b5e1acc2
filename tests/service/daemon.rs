//! The service: its schedule, signals, systemd's protocol, and metrics.

use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use rustix::process::Signal;

use crate::prelude::*;
use test_support::RUNTIME;
use test_support::admin::http_client;

const RARELY: &str = "'0 0 29 2 *'";

#[test]
fn it_runs_at_the_start_and_on_the_schedule_and_outlives_a_failed_run() {
    let (directory, site) = drifted(Foreman::StandIn);
    site.set("daemon", "schedule", "'* * * * * *'");
    site.foreman().script(|_, _| Twist::answer(403, ""));
    let daemon = site.start("run");
    daemon.wait_for("run failed", 2);
    assert_eq!(daemon.count("trigger=\"start\""), 1);

    site.foreman().behave();
    directory.leave("ops", "kai");
    daemon.wait_for("kai removed from ops-team: not in ops", 1);
    assert_eq!(site.members("ops-team"), ["lea"]);
    assert_eq!(daemon.stop(), Some(0));
}

#[test]
fn runs_never_overlap_and_sigterm_lets_the_current_write_finish() {
    let (directory, site) = drifted(Foreman::StandIn);
    directory.apply(&OpenLdap.group("dev", &["lea"]));
    site.usergroup("dev-team", &["dev"], NOBODY);
    site.set("daemon", "schedule", "'* * * * * *'");
    let gate = site.foreman().hold_writes();
    let daemon = site.start("run");
    eventually("it writes", || site.writes() > 0);
    daemon.signal(Signal::USR1);
    daemon.signal(Signal::TERM);
    daemon.wait_for("stopping, once any write", 1);
    drop(gate);

    assert_eq!(daemon.stop(), Some(0));
    assert!(
        site.foreman().requests().is_empty(),
        "nothing may start during the write, or after it"
    );
    assert_eq!(
        (site.members("ops-team"), site.members("dev-team")),
        (vec!["kai".into(), "lea".into()], vec![])
    );
    site.run("history").omits("unknown");
}

#[test]
fn sigterm_does_not_wait_for_a_read() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("foreman", "timeout", "'1h'");
    site.foreman().script(|_, _| Some(Twist::Hang));
    let daemon = site.start("run");
    eventually("it reads", || !site.foreman().requests().is_empty());
    assert_eq!(daemon.stop(), Some(0));
}

#[test]
fn it_shares_the_lock_with_runs_by_hand() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("daemon", "schedule", RARELY);
    std::fs::create_dir(site.path("state")).unwrap();
    let lock = std::fs::File::open(site.path("state")).unwrap();
    lock.lock().unwrap();
    let daemon = site.start("run -vv");
    daemon.wait_for("another run has the lock", 1);
    assert!(site.foreman().requests().is_empty());

    lock.unlock().unwrap();
    daemon.wait_for("run finished", 1);
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn it_speaks_the_notify_protocol_and_keeps_the_old_config_if_the_new_is_bad() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("daemon", "schedule", RARELY);
    let socket = UnixDatagram::bind(site.path("notify")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    let expect = |text: &str| {
        let mut message = [0; 4096];
        eventually(text, || {
            socket
                .recv(&mut message)
                .is_ok_and(|length| String::from_utf8_lossy(&message[..length]).contains(text))
        });
    };
    let product = site.command("run");
    let mut command = std::process::Command::new("sh");
    command
        .args(["-c", "WATCHDOG_PID=$$ exec \"$0\" \"$@\""])
        .arg(product.get_program())
        .args(product.get_args());
    let daemon = Running::start(
        command
            .env_clear()
            .env("NOTIFY_SOCKET", site.path("notify"))
            .env("WATCHDOG_USEC", "900000"),
    );
    ["READY=1", "STATUS=last run: 1 added, 1 removed", "WATCHDOG=1", "WATCHDOG=1"]
        .into_iter()
        .for_each(expect);

    let good = site.read("config.toml");
    for bad in [
        format!("{good}nested = 'maybe'"),
        format!("{good}[sources.typo]"),
        good.replace("'ldap-sync'", "'nobody'"),
    ] {
        site.write("config.toml", bad);
        daemon.signal(Signal::HUP);
        ["RELOADING=1\nMONOTONIC_USEC=", "READY=1\nSTATUS=keeping the old config"]
            .into_iter()
            .for_each(expect);
        site.set_members("ops-team", &["kai"]);
        daemon.signal(Signal::USR1);
        expect("STATUS=last run: 1 added");
    }
    site.set("usergroups", "exclude", "['ops-team']");
    daemon.signal(Signal::HUP);
    ["READY=1\nSTATUS=config reloaded", "0 added, 0 removed; 0 usergroups"]
        .into_iter()
        .for_each(expect);
    daemon.signal(Signal::TERM);
    expect("STOPPING=1");
    assert_eq!(daemon.stop(), Some(0));
}

#[test]
fn under_systemd_it_logs_to_journald_in_native_fields_and_escapes_names() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.foreman().data().usergroup("ops-team").name += "\u{202e}\u{9b}";
    std::fs::create_dir_all(site.path("run/systemd/journal")).unwrap();
    let journal = UnixDatagram::bind(site.path("run/systemd/journal/socket")).unwrap();
    journal.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    // The socket's path is fixed, so the daemon gets a /run of its own.
    let script =
        "mount --bind \"$0\" /run && JOURNAL_STREAM=$(stat -Lc %d:%i /dev/stderr) exec \"$@\"";
    let (product, mut command) = (site.command("run"), std::process::Command::new("unshare"));
    let daemon = Running::start(
        command
            .args(["-rm", "sh", "-c", script])
            .arg(site.path("run"))
            .arg(product.get_program())
            .args(product.get_args()),
    );

    let mut message = [0; 4096];
    let mut events = std::iter::from_fn(|| {
        journal
            .recv(&mut message)
            .ok()
            .map(|length| String::from_utf8_lossy(&message[..length]).into_owned())
    });
    let event = events.find(|event| event.contains("max removed from ops-team")).unwrap();
    assert!(
        ["PRIORITY", "\nUSERGROUP\n", "\nLOGIN\n", "\nRUN\n"]
            .iter()
            .all(|field| event.contains(field)),
        "{event:?}"
    );
    assert_eq!(event.matches(r"ops-team\u{202e}\u{9b}").count(), 2, "{event:?}");
    assert_eq!(daemon.log(), "");
}

#[test]
fn health_and_metrics_follow_the_runs_and_logs_can_be_json() {
    let (directory, site) = drifted(Foreman::StandIn);
    site.set("daemon", "schedule", RARELY);
    site.set("daemon", "listen", "'127.0.0.1:0'");
    let daemon = site.start("run --log-format json");
    daemon.wait_for("run finished", 1);
    let events: Vec<serde_json::Value> =
        daemon.log().lines().map(|line| line.parse().unwrap()).collect();
    assert!(
        events.iter().any(|event| event["login"] == "max" && event["action"] == "remove"),
        "{events:?}"
    );
    let get = |path: &str| {
        let request =
            http_client().get(format!("http://{}/{path}", events[0]["address"].as_str().unwrap()));
        RUNTIME.block_on(async { request.send().await?.error_for_status()?.text().await })
    };
    let value = |series: &str| sample(&get("metrics").unwrap(), series);
    assert_eq!(get("healthz").unwrap(), "ok\n");
    assert_eq!(
        ["additions_total", "removals_total", "held_removals", "source_up{source=\"corp\"}"]
            .map(value),
        [1.0, 1.0, 0.0, 1.0]
    );
    let success = value("last_success_timestamp_seconds");

    drop(directory);
    daemon.signal(Signal::USR1);
    daemon.wait_for("run finished", 2);
    assert_eq!(get("healthz").unwrap_err().status().unwrap(), 503);
    assert_eq!(
        ["source_failures_total{source=\"corp\"}", "runs_total", "last_success_timestamp_seconds"]
            .map(value),
        [1.0, 2.0, success]
    );
}

fn sample(metrics: &str, series: &str) -> f64 {
    metrics
        .lines()
        .find_map(|line| line.strip_prefix(&format!("foreman_ldap_sync_{series} ")))
        .expect(series)
        .parse()
        .unwrap()
}

#[test]
fn one_shot_runs_keep_the_same_metrics_in_a_file() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("limits", "usergroup_minimum", 1);
    site.set("limits", "usergroup_percent", 0);
    let sync = format!("sync --metrics-file {}", site.path("sync.prom").display());
    site.run(&sync).exits(4);
    site.write("foreman.token", "wrong");
    site.run(&sync).exits(1);

    let metrics = site.read("sync.prom");
    assert_eq!(
        ["runs_total", "failed_runs_total", "additions_total", "held_removals"]
            .map(|series| sample(&metrics, series)),
        [2.0, 1.0, 1.0, 1.0]
    );
    assert!(sample(&metrics, "last_success_timestamp_seconds") > 0.0);
    Ran::of(
        std::process::Command::new("promtool")
            .args(["check", "metrics"])
            .stdin(std::fs::File::open(site.path("sync.prom")).unwrap()),
    )
    .exits(0);

    let names: Vec<&str> = metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE foreman_ldap_sync_")?.split(' ').next())
        .collect();
    assert!(
        names
            .iter()
            .all(|name| include_str!("../../docs/monitoring.md").contains(&format!("`{name}`"))),
        "docs/monitoring.md is stale"
    );
    for used in include_str!("../../config/alerts.yml").split("foreman_ldap_sync_").skip(1) {
        assert!(
            names.iter().any(|name| used.starts_with(name)),
            "an alert uses an unknown metric: {used}"
        );
    }
}

#[test]
fn a_name_cannot_reorder_or_colour_a_json_log() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let name = "ops\u{202e}\u{9b}";
    site.foreman().data().usergroup("ops-team").name = name.into();
    let daemon = site.start("run --log-format json");
    daemon.wait_for("run finished", 1);

    let log = daemon.log();
    assert!(!log.contains(['\u{202e}', '\u{9b}']), "{log}");
    let removal = log.lines().find(|line| line.contains("max removed")).unwrap();
    assert_eq!(removal.parse::<serde_json::Value>().unwrap()["usergroup"], name);
}
