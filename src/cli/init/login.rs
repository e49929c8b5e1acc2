//! Finds Foreman, and logs in.

use std::path::{Path, PathBuf};

use secrecy::SecretString;
use url::Url;

use super::args::Init;
use super::dialog::{Dialog, unusable};
use super::files::absolute;
use super::host::Host;
use crate::config::{self, ForemanSettings, ForemanUrl};
use crate::error::Error;
use crate::foreman::{self, Client, OAuthKey, User};
use crate::report::Tone;
use crate::tls::{self, Trust};

/// Foreman's URL, and the certificate authority to trust for it.
pub(super) struct Address {
    pub url: Url,
    pub trust: Trust,
    pub ca_file: Option<CaFile>,
}

pub(super) enum CaFile {
    Given(PathBuf),
    /// The text of hammer's. It is copied, because the service may not be allowed to read it there.
    Found(String),
}

pub(super) enum Credentials<'a> {
    Password { username: String, password: SecretString },
    OAuth(&'a OAuthKey),
}

impl Address {
    pub(super) fn find(options: &Init, host: &Host, dialog: &Dialog) -> Result<Self, Error> {
        let parse = |text: String| {
            ForemanUrl::try_from(text)
                .map_err(|cause| Error::Usage(format!("Foreman's address: {cause}")))
        };
        let url = match (&options.url, &host.url) {
            (Some(given), _) => parse(given.clone())?,
            (None, Some(found)) => dialog
                .say(Tone::Plain, format!("Foreman is at {}, as hammer's config says", found.0))
                .map(|()| found.clone())?,
            (None, None) => parse(dialog.ask("--url", "Foreman's address")?)?,
        };
        url.require_encryption().map_err(|_| {
            Error::Usage("the password would go to Foreman unencrypted; use https".into())
        })?;

        let mut address = Self { url: url.0, trust: Trust::default(), ca_file: None };
        let is_this_hosts =
            host.url.as_ref().is_some_and(|found| found.0.origin() == address.url.origin());
        if let Some(file) = &options.ca_file {
            address.trust_given(file)?;
        } else if let Some(Ok(pem)) =
            host.ca_file.as_deref().filter(|_| is_this_hosts).map(config::read_text)
            && let Ok(authorities) = tls::parse_pem(&pem)
        {
            (address.trust.only, address.ca_file) = (authorities, Some(CaFile::Found(pem)));
        }
        Ok(address)
    }

    pub(super) fn of(settings: &ForemanSettings) -> Self {
        Self { url: settings.url.clone(), trust: settings.trust.clone(), ca_file: None }
    }

    fn trust_given(&mut self, file: &Path) -> Result<(), Error> {
        let pem = config::read_text(file).map_err(|error| unusable(file, error))?;
        self.trust.only = tls::parse_pem(&pem).map_err(|error| unusable(file, error))?;
        self.ca_file = Some(CaFile::Given(absolute(file)?));
        Ok(())
    }

    /// If the certificate is not trusted, asks once for its authority.
    pub(super) async fn log_in(
        &mut self,
        login: &Credentials<'_>,
        dialog: &Dialog,
    ) -> Result<(Client, User), Error> {
        loop {
            let (username, password) = match login {
                Credentials::Password { username, password } => {
                    (username.clone(), password.clone())
                }
                Credentials::OAuth(_) => {
                    ("the installer's OAuth key".into(), SecretString::default())
                }
            };
            let client = Client::new(&ForemanSettings::new(
                self.url.clone(),
                username,
                password,
                self.trust.clone(),
            ))?;
            let result = match login {
                Credentials::Password { .. } => client.log_in().await,
                Credentials::OAuth(key) => client.log_in_by_oauth(key).await,
            };
            match result {
                Err(error @ foreman::Error::Tls { .. })
                    if dialog.is_interactive && !matches!(self.ca_file, Some(CaFile::Given(_))) =>
                {
                    tracing::warn!("{error}");
                    self.trust_given(Path::new(
                        &dialog.ask("--ca-file", "PEM file of the authority that signed it")?,
                    ))?;
                }
                result => return Ok((client, result?)),
            }
        }
    }
}

/// From the flags, or else by asking. `who` is the question for the name.
pub(super) fn password_login(
    options: &Init,
    who: &str,
    dialog: &Dialog,
) -> Result<(String, SecretString), Error> {
    let username = options.username.clone().map_or_else(|| dialog.ask("--username", who), Ok)?;
    let password = match &options.password_file {
        Some(file) => config::read_secret(file).map_err(|error| unusable(file, error))?,
        None => dialog.ask_secret("--password-file", "Its password or personal access token")?,
    };
    Ok((username, password))
}
