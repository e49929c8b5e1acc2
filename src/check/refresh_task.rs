//! Looks for Foreman's own refresh task, in cron's files and in systemd's timers.

use std::fs;
use std::path::{Path, PathBuf};

use crate::config::read_text;

/// In the order in which systemd looks.
const UNIT_FOLDERS: [&str; 5] = [
    "etc/systemd/system",
    "run/systemd/system",
    "run/systemd/generator",
    "usr/lib/systemd/system",
    "lib/systemd/system",
];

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

fn files(folder: PathBuf) -> impl Iterator<Item = PathBuf> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths.into_iter()
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own == extension)
}

fn cron_files(root: &Path) -> impl Iterator<Item = PathBuf> {
    // cron passes over the copies that package managers leave.
    files(root.join("etc/cron.d"))
        .filter(|path| path.extension().is_none())
        .chain([root.join("etc/crontab")])
}

fn enabled_timers(root: &Path) -> impl Iterator<Item = String> {
    let targets = UNIT_FOLDERS
        .iter()
        .flat_map(|folder| files(root.join(folder)))
        .filter(|path| has_extension(path, "wants"));
    let timers = targets.flat_map(files).filter(|path| has_extension(path, "timer"));
    timers.filter_map(|path| path.file_name()?.to_str().map(String::from))
}

fn timer_commands(root: &Path, timer: &str) -> Option<String> {
    let named = values(&unit_text(root, timer)?, "Unit").pop();
    let service = named.unwrap_or_else(|| format!("{}.service", timer.trim_end_matches(".timer")));
    Some(values(&unit_text(root, &service)?, "ExecStart").join("\n"))
}

/// With its drop-ins, and the instance of a template filled in. `None` if it is missing or masked.
fn unit_text(root: &Path, name: &str) -> Option<String> {
    let (stem, kind) = name.rsplit_once('.')?;
    let (template, instance) = stem
        .split_once('@')
        .map_or((None, ""), |(start, instance)| (Some(format!("{start}@.{kind}")), instance));
    let names = || [Some(name), template.as_deref()].into_iter().flatten();
    let paths = |name: String| UNIT_FOLDERS.iter().map(move |folder| root.join(folder).join(&name));
    let mut text = names()
        .flat_map(|name| paths(name.into()))
        .find_map(|path| read_text(&path).ok())
        .filter(|text| !text.is_empty())?;
    for drop_in in names()
        .flat_map(|name| paths(format!("{name}.d")))
        .flat_map(files)
        .filter(|path| has_extension(path, "conf"))
    {
        text = text + "\n" + &read_text(&drop_in).unwrap_or_default();
    }
    Some(text.replace("\\\n", " ").replace("%i", instance).replace("%I", instance))
}

/// An empty value takes back those before it.
fn values(unit: &str, key: &str) -> Vec<String> {
    let mut values = Vec::new();
    for (_, value) in
        unit.lines().filter_map(|line| line.split_once('=')).filter(|(own, _)| own.trim() == key)
    {
        match value.trim() {
            "" => values.clear(),
            value => values.push(value.to_owned()),
        }
    }
    values
}

#[cfg(test)]
mod tests {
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
