//! The config file: decoded, parsed, checked, and with its secrets loaded.

mod decode;
mod document;
mod schedule;
mod schema;
mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use secrecy::SecretString;
use url::Url;

pub(crate) use decode::{read_secret, read_text};
pub(crate) use schedule::Schedule;
pub(crate) use schema::{Accounts, Daemon, Limits, Mirror, OtherSources, Usergroups};
pub(crate) use values::{ForemanUrl, LdapUrl};

use crate::tls::Trust;

pub(crate) const DEFAULT_PATH: &str = "/etc/foreman-ldap-sync/config.toml";

/// A fault in the config. It never quotes a value that could be a secret.
#[derive(Debug, thiserror::Error)]
#[error("{}{}: {cause}", .file.display(), .line.map(|line| format!(":{line}")).unwrap_or_default())]
pub(crate) struct Error {
    file: PathBuf,
    line: Option<usize>,
    cause: String,
}

#[derive(Debug)]
pub(crate) struct Config {
    pub path: PathBuf,
    pub state_dir: PathBuf,
    pub foreman: Foreman,
    sources: BTreeMap<String, Source>,
    pub usergroups: Usergroups,
    pub limits: Limits,
    pub daemon: Daemon,
    pub accounts: Accounts,
    pub mirrors: Vec<Mirror>,
    /// Every file that a secret came from, the config among them if it holds one.
    pub secret_files: Vec<PathBuf>,
    /// Each mention of a source's name, with its line.
    mentions: Vec<(String, usize)>,
}

#[derive(Debug, Clone)]
pub(crate) struct Foreman {
    /// Ends in a slash.
    pub url: Url,
    pub username: String,
    pub password: SecretString,
    pub trust: Trust,
    pub timeout: Duration,
    pub concurrency: usize,
    pub graphql: bool,
    pub organization_id: Option<u64>,
    pub location_id: Option<u64>,
}

impl Foreman {
    /// With every optional key at its default.
    pub(crate) fn new(url: Url, username: String, password: SecretString, trust: Trust) -> Self {
        Self {
            url,
            username,
            password,
            trust,
            timeout: Duration::from_secs(60),
            concurrency: 4,
            graphql: true,
            organization_id: None,
            location_id: None,
        }
    }
}

/// What the config adds to Foreman's settings for a source.
#[derive(Debug, Clone)]
pub(crate) struct Source {
    pub enabled: bool,
    pub urls: Vec<Url>,
    pub bind_dn: Option<String>,
    pub bind_password: Option<SecretString>,
    pub starttls: bool,
    pub trust: Trust,
    pub allow_plaintext: bool,
    pub timeout: Duration,
    pub nested: bool,
    pub primary_groups: bool,
    pub drop_disabled: bool,
}

impl Default for Source {
    fn default() -> Self {
        Self {
            enabled: true,
            urls: Vec::new(),
            bind_dn: None,
            bind_password: None,
            starttls: false,
            trust: Trust::default(),
            allow_plaintext: false,
            timeout: Duration::from_secs(30),
            nested: true,
            primary_groups: true,
            drop_disabled: false,
        }
    }
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self, Error> {
        document::Document::read(path)?.into_config()
    }

    pub(crate) fn source(&self, name: &str) -> Source {
        self.sources.get(name).cloned().unwrap_or_default()
    }

    /// Refuses a source name that Foreman does not know. Ignoring it would also ignore the
    /// `enabled = false` that was meant to protect that source's users.
    pub(crate) fn check_source_names<'a>(
        &self,
        known: impl Iterator<Item = &'a str>,
    ) -> Result<(), Error> {
        let known: Vec<&str> = known.collect();
        let mut mentions = self.mentions.iter();
        let Some((name, line)) = mentions.find(|(name, _)| !known.contains(&name.as_str())) else {
            return Ok(());
        };
        let seen = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
        Err(Error {
            file: self.path.clone(),
            line: Some(*line),
            cause: format!(
                "Foreman shows this account no LDAP source called `{name}` (it shows: {seen}){}",
                crate::text::suggestion(name, known.iter().copied())
            ),
        })
    }
}
