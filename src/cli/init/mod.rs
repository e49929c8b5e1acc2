//! `init`: from an installed package to a first plan.

mod account;
mod args;
mod dialog;
mod files;
mod host;
mod login;
mod sources;
mod template;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use secrecy::{ExposeSecret, SecretString};
use tokio_util::sync::CancellationToken;

use self::account::AccountSetup;
pub(super) use self::args::Init;
use self::dialog::Dialog;
use self::files::{Files, absolute};
use self::host::Host;
use self::login::{Address, CaFile, Credentials, password_login};
use super::exit::Exit;
use super::output::write_out;
use crate::check::Checkup;
use crate::config::{self, Config, Feature};
use crate::error::Error;
use crate::foreman::{ACCOUNT, Client};
use crate::progress;
use crate::report::{Detail, Printable, Tone};
use crate::sync::Engine;

/// In the config that the packages install.
const EXAMPLE_HOST: &str = "foreman.example.com";

struct Setup {
    options: Init,
    host: Host,
    files: Files,
    dialog: Dialog,
    /// Files that are written together with the config, once everything has been asked and tried.
    secrets: Vec<(PathBuf, SecretString)>,
    exit: Exit,
}

pub(super) async fn run(config: &Path, options: Init) -> Result<Exit, Error> {
    let mut setup = Setup {
        files: Files { config: absolute(config)?, force: options.force },
        host: Host::read(Path::new("/")),
        dialog: Dialog::new(),
        secrets: Vec::new(),
        exit: Exit::Done,
        options,
    };
    let creates_account = setup.creates_account()?;
    let old = Config::load_without_secrets(&setup.files.config).ok();
    let old = old.filter(|old| old.foreman.url.host_str() != Some(EXAMPLE_HOST));
    let kept = old.as_ref().filter(|_| creates_account && !setup.options.force);
    match kept.and_then(|old| Some((old, setup.token_file_of(old)?))) {
        Some((old, token_file)) => setup.update_account(old, token_file).await?,
        None => setup.write_config(creates_account, old.as_ref()).await?,
    }
    setup.finish().await
}

impl Setup {
    /// On the Foreman host it is offered, because it takes no further answer.
    fn creates_account(&self) -> Result<bool, Error> {
        let Init { create_account, username, password_file, .. } = &self.options;
        let may_offer = create_account.is_none()
            && username.is_none()
            && password_file.is_none()
            && self.host.oauth.is_some();
        let question = format!(
            "Make the Foreman account {ACCOUNT}, with its role and token (--create-account)?"
        );
        Ok(create_account.is_some() || may_offer && self.dialog.agrees(&question, true)?)
    }

    /// `None` unless this config logs in as our own account, to the Foreman that is meant.
    fn token_file_of<'a>(&self, Config { foreman, .. }: &'a Config) -> Option<&'a Path> {
        let is_meant = |url: &String| {
            config::ForemanUrl::try_from(url.clone()).is_ok_and(|url| url.0 == foreman.url)
        };
        foreman.password_file.as_deref().filter(|_| {
            foreman.username == ACCOUNT && self.options.url.as_ref().is_none_or(is_meant)
        })
    }

    fn chosen_features(&self) -> BTreeSet<Feature> {
        self.options.features.iter().copied().map(Feature::from).chain([Feature::Sync]).collect()
    }

    /// A service may be running on the `old` config, and must keep the permissions for it.
    async fn request(
        &self,
        address: &mut Address,
        old: Option<&Config>,
    ) -> Result<AccountSetup, Error> {
        let features = self
            .chosen_features()
            .into_iter()
            .chain(old.into_iter().flat_map(Config::features))
            .collect();
        AccountSetup::prepare(
            self.options.create_account.flatten(),
            &features,
            account::administrator(address, &self.options, &self.host, &self.dialog).await?,
        )
        .await
    }

    /// The config stays as it is.
    async fn update_account(&mut self, old: &Config, token_file: &Path) -> Result<(), Error> {
        let mut address = Address::of(&old.foreman);
        let request = self.request(&mut address, Some(old)).await?;
        request.carry_out(&mut address, token_file, &self.files, &self.dialog).await?;
        if !self.chosen_features().is_subset(&old.features().collect()) {
            self.dialog.to_do.push(
                "the role has the permissions for --feature now; turn that on in the config".into(),
            );
        }
        self.dialog.say(
            Tone::Plain,
            format!("{} is left as it is; --force writes a new one", self.files.config.display()),
        )
    }

    async fn write_config(
        &mut self,
        creates_account: bool,
        old: Option<&Config>,
    ) -> Result<(), Error> {
        self.files.claim(&self.files.config, &self.dialog)?;
        let mut address = Address::find(&self.options, &self.host, &self.dialog)?;
        let (client, username, password_file) = match creates_account {
            true => {
                let (request, token_file) = (
                    self.request(&mut address, old).await?,
                    self.files.beside_config("foreman.token"),
                );
                // If the account exists, the file is from an earlier try.
                if !request.account_exists() {
                    self.files.claim(&token_file, &self.dialog)?;
                }
                (
                    request.carry_out(&mut address, &token_file, &self.files, &self.dialog).await?,
                    ACCOUNT.into(),
                    token_file,
                )
            }
            false => self.use_existing_account(&mut address).await?,
        };
        let ca_file = match address.ca_file {
            Some(CaFile::Found(pem)) => {
                let copy = self.files.beside_config("foreman-ca.pem");
                if config::read_text(&copy).is_ok_and(|there| there != pem) {
                    self.files.claim(&copy, &self.dialog)?;
                }
                self.secrets.push((copy.clone(), pem.into()));
                Some(copy)
            }
            Some(CaFile::Given(file)) => Some(file),
            None => None,
        };

        let mut text =
            template::foreman(&address.url, &username, &password_file, ca_file.as_deref());
        text += &self.sources(&client).await?;
        text += &template::rest(&self.chosen_features());
        for (path, secret) in &self.secrets {
            self.files.write(path, secret.expose_secret(), &self.dialog)?;
        }
        self.files.write(&self.files.config, &text, &self.dialog)
    }

    /// Returns its session, its name, and the file that has or gets its password.
    async fn use_existing_account(
        &mut self,
        address: &mut Address,
    ) -> Result<(Client, String, PathBuf), Error> {
        let (username, password) = password_login(
            &self.options,
            "Foreman account (if there is none, run init --create-account)",
            &self.dialog,
        )?;
        let file = match &self.options.password_file {
            Some(file) => absolute(file)?,
            None => {
                let file = self.files.beside_config("foreman.token");
                self.files.claim(&file, &self.dialog)?;
                self.secrets.push((file.clone(), password.clone()));
                file
            }
        };
        let (client, _) = address
            .log_in(&Credentials::Password { username: username.clone(), password }, &self.dialog)
            .await?;
        Ok((client, username, file))
    }

    /// In a terminal, and if nothing is left to do first, with `check` and a first `plan`.
    async fn finish(&self) -> Result<Exit, Error> {
        for step in &self.dialog.to_do {
            self.dialog.say(Tone::Wary, format!("to do: {step}"))?;
        }
        let mut next = "foreman-ldap-sync check, and then foreman-ldap-sync plan";
        if self.dialog.is_interactive && self.dialog.to_do.is_empty() {
            let engine = Engine::new(Config::load(&self.files.config)?, CancellationToken::new())?;
            let checkup = progress::during(Checkup::run(&engine, false)).await;
            write_out(&format!("\n$ foreman-ldap-sync check\n{}", checkup.text(Detail::Normal)))?;
            let (report, _) = progress::during(engine.plan(&[])).await?;
            write_out(&format!("\n$ foreman-ldap-sync plan\n{}\n", report.text(Detail::Normal)))?;
            if !checkup.has_failures() {
                next = "if that plan is right, foreman-ldap-sync sync, and then systemctl enable --now foreman-ldap-sync";
            }
        }
        self.dialog.say(Tone::Plain, format!("next: {next}")).map(|()| self.exit)
    }
}
