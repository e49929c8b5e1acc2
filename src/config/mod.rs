//! The config file: decoded, parsed, checked, and with its secrets loaded.

mod decode;
mod document;
mod features;
mod messages;
mod names;
mod schedule;
mod schema;
mod secrets;
mod source;
mod tables;
mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub(crate) use decode::{read_secret, read_text};
pub(crate) use features::Feature;
pub(crate) use names::{password_file_name, setting, source_header};
pub(crate) use schedule::Schedule;
pub(crate) use schema::{Accounts, DaemonTable, Mirror, OtherSources, Usergroups};
pub(crate) use source::{Servers, Source, SourceLogin};
pub(crate) use tables::foreman::ForemanSettings;
pub(crate) use tables::limits::Limits;
pub(crate) use tables::notify::{MailSettings, Notify, Topic, WebhookSettings};
pub(crate) use values::{ForemanUrl, LdapUrl};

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
    /// The config's path, however it was typed. It tells apart configs that share a state directory.
    pub identity: PathBuf,
    pub state_dir: PathBuf,
    pub foreman: ForemanSettings,
    sources: BTreeMap<String, Source>,
    pub usergroups: Usergroups,
    pub limits: Limits,
    pub daemon: DaemonTable,
    pub accounts: Accounts,
    pub notify: Notify,
    pub mirrors: Vec<Mirror>,
    /// Every file that a secret came from, the config among them if it holds one.
    pub secret_files: Vec<PathBuf>,
    /// Each mention of a source's name, with its line.
    mentions: Vec<(String, usize)>,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self, Error> {
        document::Document::read(path)?.into_config()
    }

    /// For `init`, which may have to make a secret that is missing. The result has no password, no
    /// table of a source, and no `[notify]`.
    pub(crate) fn load_without_secrets(path: &Path) -> Result<Self, Error> {
        let mut document = document::Document::read(path)?;
        document.skips_secrets = true;
        document.into_config()
    }

    /// Reads no secret, so it works while one is missing.
    pub(crate) fn state_dir_of(path: &Path) -> Result<PathBuf, Error> {
        let document = document::Document::read(path)?;
        Ok(document.state_dir(document.parse()?.state_dir))
    }

    /// The file itself may be a link whose target changes with each version, so only its folder is resolved.
    pub(crate) fn identity_of(path: &Path) -> PathBuf {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let resolved = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        resolved().unwrap_or(path).to_string_lossy().as_ref().into()
    }

    pub(crate) fn is_gone(identity: &Path) -> bool {
        identity.try_exists().is_ok_and(|exists| !exists)
    }

    pub(crate) fn source(&self, name: &str) -> Source {
        self.sources.get(name).cloned().unwrap_or_default()
    }

    pub(crate) fn source_tables(&self) -> impl Iterator<Item = &str> {
        self.sources.keys().map(String::as_str)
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
