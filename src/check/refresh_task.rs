//! Looks for Foreman's own refresh task, in cron's files and in systemd's timers.

use std::path::{Path, PathBuf};

use super::units::{self, enabled_timers, files, values};
use crate::config::read_text;

/// A warning, if the task is scheduled on the system under `root`.
pub(super) fn find(root: &Path) -> Option<String> {
    let in_cron = cron_files(root).filter_map(|file| {
        let text = read_text(&file).ok()?;
        let commands = text.lines().filter(|line| !line.trim_start().starts_with('#'));
        warning(&commands.collect::<String>(), &file.to_string_lossy(), "comment that line out")
    });
    let in_timers = enabled_timers(root).filter_map(|timer| {
        let commands = timer_commands(root, &timer)?;
        warning(
            &commands,
            &format!("the systemd timer {timer}"),
            &format!("run `systemctl disable --now {timer}`"),
        )
    });
    in_cron.chain(in_timers).next()
}

fn warning(commands: &str, place: &str, how_to_stop: &str) -> Option<String> {
    let advice = if commands.contains("ldap:refresh_usergroups") {
        how_to_stop
    } else if commands.contains("cron:hourly") {
        "it is part of cron:hourly, which other tasks need; see the manual on moving from Foreman's task"
    } else {
        return None;
    };
    Some(format!("it is, in {place}, and will undo holds and drop nested members; {advice}"))
}

fn cron_files(root: &Path) -> impl Iterator<Item = PathBuf> {
    // cron passes over the copies that package managers leave.
    files(root.join("etc/cron.d"))
        .filter(|path| path.extension().is_none())
        .chain([root.join("etc/crontab")])
}

fn timer_commands(root: &Path, timer: &str) -> Option<String> {
    let named = values(&units::text(root, timer)?, "Unit").pop();
    let service = named.unwrap_or_else(|| format!("{}.service", timer.trim_end_matches(".timer")));
    Some(values(&units::text(root, &service)?, "ExecStart").join("\n"))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn with_files(files: &[(&str, &str)]) -> Option<String> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        find(root.path())
    }

    #[test]
    fn foremans_task_is_found_in_both_of_its_forms_unless_it_is_switched_off() {
        let line = "*/30 * * * * foreman /usr/sbin/foreman-rake ldap:refresh_usergroups\n";
        assert!(
            with_files(&[("etc/cron.d/foreman", line)]).unwrap().contains("comment that line out")
        );
        let hourly = "0 * * * * foreman foreman-rake cron:hourly";
        assert!(
            with_files(&[("etc/cron.d/foreman", hourly)]).unwrap().contains("part of cron:hourly")
        );
        assert_eq!(with_files(&[("etc/cron.d/foreman", &format!(" # {line}"))]), None);
        assert_eq!(with_files(&[("etc/cron.d/foreman.rpmsave", line)]), None);
    }

    #[test]
    fn a_timer_counts_while_it_is_enabled_and_its_service_runs_the_task() {
        let timer = ("usr/lib/systemd/system/ldap.timer", "[Timer]\nUnit=refresh.service");
        let service = (
            "usr/lib/systemd/system/refresh.service",
            "[Service]\nExecStart=/usr/sbin/foreman-rake \\\n ldap:refresh_usergroups",
        );
        let enabled = ("etc/systemd/system/timers.target.wants/ldap.timer", "");
        assert!(
            with_files(&[timer, service, enabled]).unwrap().contains("disable --now ldap.timer")
        );
        assert_eq!(with_files(&[timer, service]), None);
        assert_eq!(
            with_files(&[timer, service, enabled, ("etc/systemd/system/ldap.timer", "")]),
            None
        );
        let emptied =
            ("etc/systemd/system/refresh.service.d/off.conf", "ExecStart=\nExecStart=/bin/true");
        assert_eq!(with_files(&[timer, service, enabled, emptied]), None);
    }

    #[test]
    fn the_instance_of_a_template_is_filled_in() {
        let found = with_files(&[
            ("etc/systemd/system/timers.target.wants/foreman-recurring@hourly.timer", ""),
            ("etc/systemd/system/foreman-recurring@.timer", "[Timer]"),
            (
                "run/systemd/generator/foreman-recurring@.service",
                "ExecStart=podman run foreman-rake cron:%i",
            ),
        ]);
        assert!(found.unwrap().contains("part of cron:hourly"));
    }
}
