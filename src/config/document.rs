//! Turns the file's text into a [`Config`], or into an error that points at a line.
//!
//! toml's own errors quote the offending line, and its `Debug` form the whole file. Only their
//! position and a scrubbed message are used.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use secrecy::SecretString;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::schema::{self, Text};
use super::values::Pins;
use super::{Config, Error, Foreman, Source, decode};
use crate::text::suggestion;
use crate::tls::{self, Trust};

const DEFAULT_STATE_DIR: &str = "/var/lib/foreman-ldap-sync";
const USE_SINGLE_QUOTES: &str =
    r"in double quotes a backslash starts an escape; use single quotes, as in 'CORP\tom'";

pub(super) struct Document<'a> {
    path: &'a Path,
    text: String,
    secret_files: Vec<PathBuf>,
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
        Ok(Self { path, text, secret_files: Vec::new() })
    }

    pub(super) fn into_config(mut self) -> Result<Config, Error> {
        let file = self.parse()?;
        let foreman = self.foreman(file.foreman)?;
        let mut mentions = Vec::new();
        let mut sources = BTreeMap::new();
        for (name, source) in file.sources {
            mentions.push((name.get_ref().clone(), self.line(&name.span())));
            sources.insert(name.into_inner(), self.source(source)?);
        }
        for mirror in &file.mirror {
            let name = &mirror.get_ref().source;
            if sources.get(name).is_some_and(|source| !source.enabled) {
                return Err(self.fault(mirror, format!("the source `{name}` has enabled = false")));
            }
            mentions.push((name.clone(), self.line(&mirror.span())));
        }
        self.secret_files.sort();
        self.secret_files.dedup();
        Ok(Config {
            path: self.path.into(),
            state_dir: self.beside(file.state_dir.unwrap_or(DEFAULT_STATE_DIR.into())),
            foreman,
            sources,
            usergroups: file.usergroups,
            limits: file.limits,
            daemon: file.daemon,
            accounts: file.accounts,
            mirrors: file.mirror.into_iter().map(Spanned::into_inner).collect(),
            secret_files: self.secret_files,
            mentions,
        })
    }

    fn parse(&self) -> Result<schema::File, Error> {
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

    fn foreman(&mut self, table: Spanned<schema::Foreman>) -> Result<Foreman, Error> {
        let no_password =
            self.fault(&table, "[foreman] needs password, password_file or password_env");
        let table = table.into_inner();
        if !table.allow_plaintext {
            let checked = table.url.get_ref().require_encryption();
            checked.map_err(|cause| self.fault(&table.url, cause))?;
        }
        if table.username.get_ref().is_empty() {
            return Err(self.fault(&table.username, "username is empty"));
        }
        let forms = [table.password, table.password_file, table.password_env];
        let password = self.secret("password", forms)?.ok_or(no_password)?;
        let trust = self.trust(table.ca_file, table.pin_sha256)?;
        let url = table.url.into_inner().0;
        let default = Foreman::new(url, table.username.into_inner(), password, trust);
        Ok(Foreman {
            timeout: table.timeout.map_or(default.timeout, |period| period.0),
            concurrency: table.concurrency.map_or(default.concurrency, |number| number.0),
            graphql: table.graphql.unwrap_or(default.graphql),
            organization_id: table.organization_id,
            location_id: table.location_id,
            ..default
        })
    }

    fn source(&mut self, table: schema::Source) -> Result<Source, Error> {
        let default = Source::default();
        if table.enabled == Some(false) {
            return Ok(Source { enabled: false, ..default });
        }
        let forms = [table.bind_password, table.bind_password_file, table.bind_password_env];
        let bind_password = self.secret("bind_password", forms)?;
        if let Some(dn) = &table.bind_dn
            && !dn.get_ref().is_empty()
            && bind_password.is_none()
        {
            let cause = "bind_dn needs bind_password, bind_password_file or bind_password_env";
            return Err(self.fault(dn, cause));
        }
        Ok(Source {
            enabled: true,
            urls: table.urls.into_iter().map(|url| url.0).collect(),
            bind_dn: table.bind_dn.map(Spanned::into_inner),
            bind_password,
            starttls: table.starttls,
            trust: self.trust(table.ca_file, table.pin_sha256)?,
            allow_plaintext: table.allow_plaintext,
            timeout: table.timeout.map_or(default.timeout, |period| period.0),
            nested: table.nested.unwrap_or(default.nested),
            primary_groups: table.primary_groups.unwrap_or(default.primary_groups),
            drop_disabled: table.drop_disabled,
        })
    }

    /// An empty secret is refused in every form: some directories take a bind with an empty
    /// password as an anonymous one (RFC 4513, section 5.1.2), and then show less.
    fn secret(&mut self, key: &str, forms: [Text; 3]) -> Result<Option<SecretString>, Error> {
        match forms {
            [None, None, None] => Ok(None),
            [Some(value), None, None] if value.get_ref().is_empty() => {
                Err(self.fault(&value, format!("{key} is empty")))
            }
            [Some(value), None, None] => {
                self.secret_files.push(self.path.into());
                Ok(Some(value.into_inner().into()))
            }
            [None, Some(name), None] => {
                let path = self.credential(name.get_ref());
                let secret = decode::read_secret(&path).map_err(|error| {
                    self.fault(&name, format!("{key}_file {} {error}", path.display()))
                })?;
                self.secret_files.push(path);
                Ok(Some(secret))
            }
            [None, None, Some(name)] => match std::env::var(name.get_ref()) {
                Ok(value) if !value.is_empty() => Ok(Some(value.into())),
                _ => {
                    // The secret itself is sometimes put here by mistake.
                    let is_name =
                        |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_';
                    let shown =
                        Some(name.get_ref().as_str()).filter(|name| name.chars().all(is_name));
                    let shown = shown.unwrap_or("that it names");
                    Err(self.fault(
                        &name,
                        format!("{key}_env: the variable {shown} is empty or not set"),
                    ))
                }
            },
            [_, Some(second), None] | [_, _, Some(second)] => {
                Err(self
                    .fault(&second, format!("give only one of {key}, {key}_file and {key}_env")))
            }
        }
    }

    fn trust(&self, ca_file: Text, pins: Pins) -> Result<Trust, Error> {
        let mut trust = Trust { pins: pins.0, ..Trust::default() };
        if let Some(name) = ca_file {
            let path = self.beside(name.get_ref());
            let fault = |cause: &dyn Display| {
                self.fault(&name, format!("ca_file {} {cause}", path.display()))
            };
            let pem = decode::read_text(&path).map_err(|error| fault(&error))?;
            trust.only = tls::parse_pem(&pem).map_err(|error| fault(&error))?;
        }
        Ok(trust)
    }

    /// A relative name is a systemd credential if there is one, so that one config serves both the
    /// service and a run by hand.
    fn credential(&self, name: &str) -> PathBuf {
        let credential =
            std::env::var_os("CREDENTIALS_DIRECTORY").map(|dir| Path::new(&dir).join(name));
        credential.filter(|path| path.exists()).unwrap_or_else(|| self.beside(name))
    }

    fn beside(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(name)
    }

    fn line(&self, span: &Range<usize>) -> usize {
        self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count() + 1
    }

    fn fault<T>(&self, at: &Spanned<T>, cause: impl Into<String>) -> Error {
        Error { file: self.path.into(), line: Some(self.line(&at.span())), cause: cause.into() }
    }
}

/// serde's and toml's messages in our words, without the value that they quote.
fn scrub(message: &str) -> String {
    if let Some(rest) = message.strip_prefix("unknown field `") {
        let (key, known) = rest.rsplit_once("`, expected").unwrap_or((rest, ""));
        let known: Vec<&str> = known.split('`').skip(1).step_by(2).collect();
        return match suggestion(key, known.iter().copied()) {
            none if none.is_empty() => {
                format!("unknown key `{key}`; here there are: {}", known.join(", "))
            }
            close => format!("unknown key `{key}`{close}"),
        };
    }
    let quotes_value = ["invalid type", "invalid value", "unknown variant"];
    if quotes_value.iter().any(|start| message.starts_with(start)) {
        return match message.rsplit_once(", expected ").map(|(_, expected)| expected) {
            Some("u64" | "usize" | "i64") => "expected a whole number, without quotes".into(),
            Some("a boolean") => "expected true or false, without quotes".into(),
            Some("a string" | "path string") => "expected a string in quotes".into(),
            Some("a sequence") => "expected a list in [brackets], or a [[table]]".into(),
            Some(expected) => format!("expected {expected}"),
            None => "this value cannot be used".into(),
        };
    }
    if message.contains("escape") || message.contains("unicode value") {
        return USE_SINGLE_QUOTES.into();
    }
    message.replace("missing field", "missing key")
}
