//! This machine: who can read the secrets, where state goes, and what else is scheduled.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::{Checkup, Verdict};
use crate::sync::Engine;
use crate::text::shell_word;

pub(super) fn check(Engine { config, state, .. }: &Engine, checkup: &mut Checkup) {
    for path in &config.secret_files {
        let is_open = fs::metadata(path).is_ok_and(|file| file.mode() & 0o006 != 0);
        let advice = format!(
            "other users can read or change it; run chmod o-rw {}",
            shell_word(&path.to_string_lossy())
        );
        checkup.test(
            format!("secret in {}", path.display()),
            if is_open { Err(advice) } else { Ok(()) },
        );
    }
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
