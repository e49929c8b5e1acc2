//! Turns the file's text into a [`Config`], or into an error that points at a line.
//!
//! toml's own errors quote the offending line, and its `Debug` form the whole file. Only their
//! position and a scrubbed message are used.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::messages::{USE_SINGLE_QUOTES, scrub};
use super::{Config, Error, decode, schema};

const DEFAULT_STATE_DIR: &str = "/var/lib/foreman-ldap-sync";

pub(super) struct Document<'a> {
    pub path: &'a Path,
    text: String,
    pub secret_files: Vec<PathBuf>,
    pub skips_secrets: bool,
}

impl<'a> Document<'a> {
    pub(super) fn read(path: &'a Path) -> Result<Self, Error> {
        let text = decode::read_text(path).map_err(|error| {
            let (line, next) = match &error {
                decode::Error::NotUtf8 { line } => (Some(*line), ""),
                decode::Error::Io(error) if error.kind() == std::io::ErrorKind::NotFound => {
                    (None, "; `foreman-ldap-sync init` writes one")
                }
                _ => (None, ""),
            };
            Error { file: path.into(), line, cause: format!("the config {error}{next}") }
        })?;
        Ok(Self { path, text, secret_files: Vec::new(), skips_secrets: false })
    }

    pub(super) fn into_config(mut self) -> Result<Config, Error> {
        let mut file = self.parse()?;
        if self.skips_secrets {
            (file.sources, file.notify) = Default::default();
        }
        let foreman = self.foreman(file.foreman)?;
        let mut mentions = Vec::new();
        let mut sources = BTreeMap::new();
        for (name, source) in file.sources {
            mentions.push((name.get_ref().clone(), self.line(&name.span())));
            let source = self.source(&name, source)?;
            sources.insert(name.into_inner(), source);
        }
        for mirror in &file.mirror {
            let name = &mirror.get_ref().source;
            if sources.get(name).is_some_and(|source| !source.enabled) {
                return Err(self.fault(mirror, format!("the source `{name}` has enabled = false")));
            }
            mentions.push((name.clone(), self.line(&mirror.span())));
        }
        let notify = self.notify(file.notify)?;
        self.secret_files.sort();
        self.secret_files.dedup();
        Ok(Config {
            path: self.path.into(),
            identity: Config::identity_of(self.path),
            state_dir: self.state_dir(file.state_dir),
            foreman,
            sources,
            usergroups: file.usergroups,
            limits: file.limits.with_default_window(file.daemon.watch.is_some()),
            daemon: file.daemon,
            accounts: file.accounts,
            notify,
            mirrors: file.mirror.into_iter().map(Spanned::into_inner).collect(),
            secret_files: self.secret_files,
            mentions,
        })
    }

    pub(super) fn state_dir(&self, given: Option<PathBuf>) -> PathBuf {
        self.beside(given.unwrap_or(DEFAULT_STATE_DIR.into()))
    }

    pub(super) fn parse(&self) -> Result<schema::ConfigFile, Error> {
        let reword = |error: toml::de::Error| Error {
            file: self.path.into(),
            line: error.span().map(|span| self.line(&span)),
            cause: scrub(error.message()),
        };
        let table =
            DeTable::parse(&self.text).map_err(|error| self.blame_pasting(reword(error)))?;
        table.get_ref().values().try_for_each(|value| self.refuse_stray_escapes(value))?;
        serde::Deserialize::deserialize(toml::de::Deserializer::from(table)).map_err(reword)
    }

    /// Text that was pasted from a web page or a word processor looks right and is not.
    fn blame_pasting(&self, mut error: Error) -> Error {
        let line = error.line.and_then(|line| self.text.lines().nth(line - 1)).unwrap_or_default();
        if line.contains(['\u{a0}', '\u{200b}', '‘', '’', '“', '”']) {
            error.cause +=
                "; the line has a curly quote or an invisible character, so type it again";
        }
        error
    }

    /// `"CORP\tom"` is valid TOML, with a tab in it.
    fn refuse_stray_escapes(&self, value: &Spanned<DeValue<'_>>) -> Result<(), Error> {
        match value.get_ref() {
            DeValue::Table(table) => table.values().try_for_each(|v| self.refuse_stray_escapes(v)),
            DeValue::Array(array) => array.iter().try_for_each(|v| self.refuse_stray_escapes(v)),
            DeValue::String(parsed) => {
                let written = self.text.get(value.span()).unwrap_or_default();
                let controls = |text: &str| text.matches(char::is_control).count();
                if controls(parsed) > controls(written) {
                    return Err(self.fault(value, USE_SINGLE_QUOTES));
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    pub(super) fn beside(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(name)
    }

    fn line(&self, span: &Range<usize>) -> usize {
        self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count() + 1
    }

    /// Fails if a key is set that would have no effect.
    pub(super) fn refuse<T>(&self, key: &Option<Spanned<T>>, cause: &str) -> Result<(), Error> {
        key.as_ref().map_or(Ok(()), |key| Err(self.fault(key, cause)))
    }

    pub(super) fn fault<T>(&self, at: &Spanned<T>, cause: impl Into<String>) -> Error {
        Error { file: self.path.into(), line: Some(self.line(&at.span())), cause: cause.into() }
    }
}
