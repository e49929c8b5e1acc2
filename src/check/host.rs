//! This machine: who can read the secrets, where state goes, and what else is scheduled.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Checkup, Verdict};
use crate::sync::Engine;
use crate::text::shell_word;

pub(super) fn check(Engine { config, state, .. }: &Engine, checkup: &mut Checkup) {
    for path in &config.secret_files {
        let is_open = fs::metadata(path).is_ok_and(|file| file.mode() & 0o006 != 0);
        let mend = format!(
            "other users can read or change it; run chmod o-rw {}",
            shell_word(&path.to_string_lossy())
        );
        checkup.test(
            format!("secret in {}", path.display()),
            if is_open { Err(mend) } else { Ok(()) },
        );
    }
    checkup.test(format!("state in {}", config.state_dir.display()), state.probe());
    checkup.advise(
        "Foreman's own refresh task is not scheduled on this host",
        refresh_task(Path::new("/etc")),
    );
    let times = config.daemon.schedule();
    let times: Vec<String> = times
        .after(chrono::Utc::now())
        .take(3)
        .map(|time| time.format("%F %T %:z").to_string())
        .collect();
    checkup.add(Verdict::Ok, "next scheduled runs", times.join(", "));
}

fn refresh_task(etc: &Path) -> Option<String> {
    let entries = fs::read_dir(etc.join("cron.d")).into_iter().flatten().flatten();
    // cron passes over the copies that package managers leave.
    let is_live = |path: &PathBuf| path.extension().is_none();
    let mut files = entries.map(|entry| entry.path()).filter(is_live).chain([etc.join("crontab")]);
    files.find_map(|path| {
        let text = crate::config::read_text(&path).ok()?;
        let runs = |task: &str| text.lines().any(|line| !line.trim_start().starts_with('#') && line.contains(task));
        let mend = if runs("ldap:refresh_usergroups") {
            "comment that line out"
        } else if runs("cron:hourly") {
            "it is part of cron:hourly, which other tasks need; see the manual on moving from Foreman's task"
        } else {
            return None;
        };
        Some(format!("it is, in {}, and will undo holds and drop nested members; {mend}", path.display()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_cron_file(name: &str, text: &str) -> Option<String> {
        let etc = tempfile::tempdir().unwrap();
        fs::create_dir(etc.path().join("cron.d")).unwrap();
        fs::write(etc.path().join("cron.d").join(name), text).unwrap();
        refresh_task(etc.path())
    }

    #[test]
    fn foremans_task_is_found_in_both_of_its_forms_unless_it_is_switched_off() {
        let line = "*/30 * * * * foreman /usr/sbin/foreman-rake ldap:refresh_usergroups\n";
        assert!(with_cron_file("foreman", line).unwrap().contains("comment that line out"));
        assert!(
            with_cron_file("foreman", "0 * * * * foreman foreman-rake cron:hourly")
                .unwrap()
                .contains("part of cron:hourly")
        );
        assert_eq!(with_cron_file("foreman", &format!(" # {line}")), None);
        assert_eq!(with_cron_file("foreman.rpmsave", line), None);
    }
}
