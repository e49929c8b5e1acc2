//! This machine: who can read the secrets, where state goes, and what else is scheduled.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::service_user::{ServiceUser, is_a_credential};
use super::{Checkup, Verdict};
use crate::config::Config;
use crate::sync::Engine;
use crate::text::shell_word;

pub(super) fn check(Engine { config, state, .. }: &Engine, checkup: &mut Checkup) {
    check_files(config, checkup);
    checkup.test(format!("state in {}", config.state_dir.display()), state.probe());
    checkup.advise(
        "Foreman's own refresh task is not scheduled on this host",
        super::refresh_task::find(Path::new("/")),
    );
    let times = config.daemon.schedule();
    let times: Vec<String> = times
        .after(chrono::Utc::now())
        .take(3)
        .map(|time| time.format("%F %T %:z").to_string())
        .collect();
    checkup.add(Verdict::Ok, "next scheduled runs", times.join(", "));
}

fn check_files(config: &Config, checkup: &mut Checkup) {
    let service = ServiceUser::find(&config.state_dir);
    let closed_to_service =
        |file: &Path| service.as_ref().and_then(|service| how_to_let_in(service, file));
    for file in &config.secret_files {
        let name = format!("secret in {}", file.display());
        if fs::metadata(file).is_ok_and(|file| file.mode() & 0o006 != 0) {
            let advice =
                format!("other users can read or change it; run chmod o-rw {}", word(file));
            checkup.add(Verdict::Fail, name, advice);
        } else {
            checkup.advise(name, closed_to_service(file).filter(|_| !is_a_credential(file)));
        }
    }
    if !config.secret_files.contains(&config.path)
        && let Some(advice) = closed_to_service(&config.path)
    {
        checkup.add(Verdict::Warn, format!("config in {}", config.path.display()), advice);
    }
}

fn how_to_let_in(service: &ServiceUser, file: &Path) -> Option<String> {
    let file = fs::canonicalize(file).ok()?;
    let barrier = service.barrier(&file)?;
    Some(if barrier == file {
        let (group, file) = (shell_word(&service.group), word(&file));
        format!("the service cannot read it; run chgrp {group} {file} && chmod 640 {file}")
    } else {
        format!(
            "the service cannot read it, because it may not enter {}; move the file to /etc/foreman-ldap-sync",
            barrier.display()
        )
    })
}

fn word(path: &Path) -> String {
    shell_word(&path.to_string_lossy()).into_owned()
}
