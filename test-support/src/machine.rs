//! Gives one process a clock, a system file or a network of its own.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::UNIX_EPOCH;

use super::process::Ran;

/// A wall clock that can be set while a process runs.
pub struct Clock(tempfile::TempDir);

impl Clock {
    pub fn ahead_by(seconds: i64) -> Self {
        let clock = Self(tempfile::tempdir().unwrap());
        clock.set_ahead_by(seconds);
        clock
    }

    pub fn set_ahead_by(&self, seconds: i64) {
        let [new, offset] = ["new", "offset"].map(|name| self.0.path().join(name));
        std::fs::write(&new, format!("{seconds:+}\n")).unwrap();
        std::fs::rename(new, offset).unwrap();
        let shown = Ran::of(self.give_to(Command::new("date").arg("+%s"))).exits(0);
        let wanted = UNIX_EPOCH.elapsed().unwrap().as_secs() as i64 + seconds;
        let error = shown.stdout.trim().parse::<i64>().unwrap() - wanted;
        assert!(error.abs() < 60, "faketime does not work: {}", shown.stderr);
    }

    pub fn give_to<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command
            .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
            .env("FAKETIME_TIMESTAMP_FILE", self.0.path().join("offset"))
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
    }
}

/// `command`, which sees `own` in place of `system_file`.
pub fn with_own_file(command: &Command, system_file: &str, own: &Path) -> Command {
    unshared("--mount", &format!("mount --bind '{}' {system_file}", own.display()), command)
}

/// `command` in a network that has only loopback, and none of the test's servers.
pub fn with_own_network(command: &Command) -> Command {
    unshared("--net", "/sbin/ip link set lo up", command)
}

/// Each program takes the place of the one before, so signals reach `command`.
fn unshared(namespace: &str, set_up: &str, command: &Command) -> Command {
    let mut outer = Command::new("unshare");
    outer.args([namespace, "sh", "-c", &format!("{set_up} && exec \"$0\" \"$@\"")]);
    outer.arg(command.get_program()).args(command.get_args()).stdin(Stdio::null());
    outer.env_clear().envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    outer
}
