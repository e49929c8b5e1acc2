//! The `[sources.NAME]` tables.

use std::time::Duration;

use secrecy::SecretString;
use serde::Deserialize;
use toml::Spanned;
use url::Url;

use super::Error;
use super::document::Document;
use super::values::{LdapUrl, Period, Pins, Text};
use crate::tls::Trust;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table such as [sources.corp]")]
pub(super) struct SourceTable {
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
    pub expired_as_disabled: bool,
    pub ignore: Vec<String>,
    pub suffix: Text,
    pub additions: Option<Spanned<bool>>,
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
    pub expired_as_disabled: bool,
    /// Logins, with `*`, that are never added, removed or disabled.
    pub ignore: Vec<String>,
    /// For the External source: the end of the logins and links that are ours.
    pub suffix: Option<String>,
    /// For the External source: whether members are added as well as removed.
    pub additions: bool,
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
            expired_as_disabled: false,
            ignore: Vec::new(),
            suffix: None,
            additions: false,
        }
    }
}

impl Document<'_> {
    pub(super) fn source(
        &mut self,
        _name: &Spanned<String>,
        table: SourceTable,
    ) -> Result<Source, Error> {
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
            expired_as_disabled: table.expired_as_disabled,
            ignore: table.ignore,
            suffix: table.suffix.map(Spanned::into_inner),
            additions: table.additions.is_some_and(Spanned::into_inner),
        })
    }
}
