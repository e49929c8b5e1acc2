//! The file's tables and keys, as they are written.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

use super::schedule::{Pattern, Schedule, Zone};
use super::values::{ForemanUrl, LdapUrl, Period, Pins, Within};
use crate::directory::Filter;

pub(super) type Text = Option<Spanned<String>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct File {
    pub state_dir: Option<PathBuf>,
    pub foreman: Spanned<Foreman>,
    #[serde(default)]
    pub sources: BTreeMap<Spanned<String>, Source>,
    #[serde(default)]
    pub usergroups: Usergroups,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub daemon: Daemon,
    #[serde(default)]
    pub accounts: Accounts,
    #[serde(default)]
    pub mirror: Vec<Spanned<Mirror>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct Foreman {
    pub url: Spanned<ForemanUrl>,
    pub username: Spanned<String>,
    pub password: Text,
    pub password_file: Text,
    pub password_env: Text,
    pub ca_file: Text,
    #[serde(default)]
    pub pin_sha256: Pins,
    #[serde(default)]
    pub allow_plaintext: bool,
    pub timeout: Option<Period>,
    pub concurrency: Option<Within<1, 64>>,
    pub graphql: Option<bool>,
    pub organization_id: Option<u64>,
    pub location_id: Option<u64>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table such as [sources.corp]")]
pub(super) struct Source {
    pub enabled: Option<bool>,
    pub urls: Vec<LdapUrl>,
    pub bind_dn: Text,
    pub bind_password: Text,
    pub bind_password_file: Text,
    pub bind_password_env: Text,
    pub starttls: bool,
    pub ca_file: Text,
    pub pin_sha256: Pins,
    pub allow_plaintext: bool,
    pub timeout: Option<Period>,
    pub nested: Option<bool>,
    pub primary_groups: Option<bool>,
    pub drop_disabled: bool,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Usergroups {
    pub search: Option<String>,
    pub exclude: Vec<String>,
    pub other_sources: OtherSources,
}

impl Usergroups {
    pub(crate) fn excludes(&self, name: &str) -> bool {
        self.exclude.iter().any(|excluded| excluded == name)
    }
}

/// What becomes of a member whose LDAP source has no link on the usergroup.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum OtherSources {
    #[default]
    Remove,
    Keep,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Limits {
    usergroup_percent: Within<0, 100>,
    usergroup_minimum: usize,
    run_percent: Within<0, 100>,
    run_minimum: usize,
    pub new_accounts: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            usergroup_percent: Within(50),
            usergroup_minimum: 3,
            run_percent: Within(20),
            run_minimum: 10,
            new_accounts: 100,
        }
    }
}

impl Limits {
    pub(crate) fn usergroup_loses_too_many(&self, lost: usize, of: usize) -> bool {
        lost >= self.usergroup_minimum && lost * 100 > of * self.usergroup_percent.0
    }

    pub(crate) fn run_loses_too_many(&self, lost: usize, of: usize) -> bool {
        lost >= self.run_minimum && lost * 100 > of * self.run_percent.0
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Daemon {
    schedule: Pattern,
    timezone: Zone,
    pub watch: Option<Period>,
    pub listen: Option<SocketAddr>,
}

impl Daemon {
    pub(crate) fn schedule(&self) -> Schedule {
        Schedule::new(self.schedule.clone(), self.timezone)
    }
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Accounts {
    pub create: bool,
    pub disable: bool,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(crate) struct Mirror {
    pub source: String,
    pub filter: Filter,
    #[serde(default)]
    pub roles: Vec<String>,
    #[serde(default)]
    pub prune: bool,
}
