//! The config, `init` and `check`.

mod check_and_init;
mod config;
mod create_account;
mod external;
mod obstacles;
mod sssd;

use crate::prelude::*;

/// Has `init` write a new config for the account that the site has already.
#[track_caller]
fn init_anew(site: &Site, more: &str) -> Ran {
    let (url, token) = (&site.admin.url, site.path("foreman.token"));
    let login = format!("--url {url} --username ldap-sync --password-file {}", token.display());
    let ran = site.run(format!("init --force {login} {more}").trim_end()).exits(0);
    keep_state_here(site);
    ran
}

fn keep_state_here(site: &Site) {
    site.write("config.toml", format!("state_dir = 'state'\n{}", site.read("config.toml")));
}
