//! The `[foreman]` table.

use std::path::PathBuf;
use std::time::Duration;

use secrecy::SecretString;
use serde::Deserialize;
use toml::Spanned;
use url::Url;

use crate::config::Error;
use crate::config::document::Document;
use crate::config::values::{ForemanUrl, Period, Pins, Text, Within};
use crate::tls::Trust;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(in crate::config) struct ForemanTable {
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

#[derive(Debug, Clone)]
pub(crate) struct ForemanSettings {
    /// Ends in a slash.
    pub url: Url,
    pub username: String,
    pub password: SecretString,
    /// Where the password came from, if from a file.
    pub password_file: Option<PathBuf>,
    pub trust: Trust,
    pub timeout: Duration,
    pub concurrency: usize,
    pub graphql: bool,
    pub organization_id: Option<u64>,
    pub location_id: Option<u64>,
}

impl ForemanSettings {
    /// The parameters that narrow a call to the configured organization and location.
    pub(crate) fn scopes(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let organization = self.organization_id.map(|id| ("organization_id", id));
        organization.into_iter().chain(self.location_id.map(|id| ("location_id", id)))
    }

    /// With every optional key at its default.
    pub(crate) fn new(url: Url, username: String, password: SecretString, trust: Trust) -> Self {
        Self {
            url,
            username,
            password,
            password_file: None,
            trust,
            timeout: Duration::from_secs(60),
            concurrency: 4,
            graphql: true,
            organization_id: None,
            location_id: None,
        }
    }
}

impl Document<'_> {
    pub(in crate::config) fn foreman(
        &mut self,
        table: Spanned<ForemanTable>,
    ) -> Result<ForemanSettings, Error> {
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
        let password_file =
            table.password_file.as_ref().map(|name| self.credential(name.get_ref()));
        let forms = [table.password, table.password_file, table.password_env];
        let password = self.secret("password", forms)?.ok_or(no_password)?;
        let trust = self.trust("ca_file", table.ca_file, table.pin_sha256)?;
        let url = table.url.into_inner().0;
        let default = ForemanSettings::new(url, table.username.into_inner(), password, trust);
        Ok(ForemanSettings {
            timeout: table.timeout.map_or(default.timeout, |period| period.0),
            concurrency: table.concurrency.map_or(default.concurrency, |number| number.0),
            graphql: table.graphql.unwrap_or(default.graphql),
            password_file,
            organization_id: table.organization_id,
            location_id: table.location_id,
            ..default
        })
    }
}
