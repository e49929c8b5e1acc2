//! The file's tables and keys, as they are written.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

use super::schedule::{Pattern, Schedule, Zone};
use super::source::SourceTable;
use super::tables::foreman::ForemanTable;
use super::tables::limits::Limits;
use super::tables::notify::NotifyTable;
use super::values::Period;
use crate::ldap::Filter;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct ConfigFile {
    pub state_dir: Option<PathBuf>,
    pub foreman: Spanned<ForemanTable>,
    #[serde(default)]
    pub sources: BTreeMap<Spanned<String>, SourceTable>,
    #[serde(default)]
    pub usergroups: Usergroups,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub daemon: DaemonTable,
    #[serde(default)]
    pub accounts: Accounts,
    #[serde(default)]
    pub notify: NotifyTable,
    #[serde(default)]
    pub mirror: Vec<Spanned<Mirror>>,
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

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct DaemonTable {
    schedule: Pattern,
    timezone: Zone,
    pub watch: Option<Period>,
    pub listen: Option<SocketAddr>,
}

impl DaemonTable {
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
