//! The table of each source, from what Foreman and the directory say of it.

use std::path::Path;

use secrecy::SecretString;

use super::{Setup, template};
use crate::check::{self, Names, Obstacle, ProposedTable};
use crate::cli::exit::Exit;
use crate::config::{self, Accounts, Config, Feature, SourceLogin, password_file_name};
use crate::directory::{self, BindTest, Directories, Directory, Survey, Tells};
use crate::error::Error;
use crate::foreman::Client;
use crate::model::{LdapSource, ServerType};
use crate::report::Tone;
use crate::text::{count, printable, short_list};

const FORMS_SHOWN: usize = 5;

impl Setup {
    pub(super) async fn sources(&mut self, client: &Client) -> Result<String, Error> {
        let (mut text, mut directories) = (String::new(), Vec::new());
        for source in client.sources().await? {
            let (table, directory) = self.ldap_source(&source).await?;
            text += &table;
            directories.extend(directory);
        }
        for source in client.external_sources().await.unwrap_or_default() {
            if let Some(names) = Names::read(client, &source).await? {
                text += &self.external_source(&source, &names, &directories).await?;
            }
        }
        if text.is_empty() {
            self.dialog.to_do.push("this account sees no LDAP source: add one in Foreman, or assign the account to its organizations".into());
        }
        Ok(text)
    }

    /// Its table, and its directory if that can be read.
    async fn ldap_source(
        &mut self,
        source: &LdapSource,
    ) -> Result<(String, Option<Directory>), Error> {
        let file = self.files.beside_config(&password_file_name(&source.name));
        if source.binds_as_user() {
            let warning = "binds as $login and is left alone; give it a service account in Foreman";
            self.dialog.say(Tone::Wary, format!("{} {warning}", source.name))?;
            return Ok((template::left_alone(source), None));
        }
        let directory = self.connect(source, &file).await?;
        let survey = match &directory {
            Some(directory) => directory::survey(directory).await.ok(),
            None => None,
        };
        let drop_disabled = match &survey {
            Some(survey) if survey.has_people => self.judge(source, survey)?,
            _ => usually_shows_disabled(source),
        };
        if source.usergroup_sync == Some(true) {
            self.dialog
                .say(Tone::Wary, format!("{}: {}", source.name, check::LOGIN_PASSES_HOLDS))?;
        }
        Ok((template::source(source, &file, drop_disabled), directory))
    }

    async fn external_source(
        &self,
        source: &LdapSource,
        names: &Names,
        directories: &[Directory],
    ) -> Result<String, Error> {
        // The config that is being replaced may say how to read the directory.
        let old = Config::load(&self.files.config).ok().map(|old| old.source(&source.name));
        let old = old.and_then(|table| Directories::default().of(source, table).ok());
        let directories: Vec<Directory> = old.into_iter().chain(directories.to_vec()).collect();
        let table = ProposedTable::new(&source.name, names, &directories).await;

        let offer = format!(
            "the External source has {}, whose members change only at login. To sync them, get a keytab, and take the # off these lines in the config:",
            count(names.links.len(), "link")
        );
        self.dialog.say(Tone::Wary, offer)?;
        for line in &table.lines {
            self.dialog.say(Tone::Plain, format!("  {line}"))?;
        }
        if !table.other_forms.is_empty() {
            let note = format!(
                "logins of the forms {} are left out; once it can read the directory, `check` says which are its own",
                short_list(table.other_forms.iter().map(|form| format!("'{form}'")), FORMS_SHOWN)
            );
            self.dialog.say(Tone::Wary, note)?;
        }
        Ok(template::external(&table))
    }

    /// Says what can never work with this directory, and returns whether `drop_disabled` can.
    fn judge(&mut self, source: &LdapSource, survey: &Survey) -> Result<bool, Error> {
        let drop_disabled = survey.shows_disabled;
        let features = self.chosen_features();
        let accounts = Accounts {
            create: features.contains(&Feature::CreateAccounts),
            disable: features.contains(&Feature::DisableAccounts),
        };
        let table = config::Source { drop_disabled, ..config::Source::default() };
        for Obstacle { is_certain, text } in check::obstacles(survey, &table, accounts) {
            let text = format!("{}: {text}", source.name);
            if is_certain {
                self.dialog.to_do.push(text);
            } else {
                self.dialog.say(Tone::Wary, text)?;
            }
        }
        let mark = survey.hidden.iter().find(|hidden| hidden.tells == Tells::Disabled);
        if let Some(mark) = mark.filter(|_| !drop_disabled) {
            let warning = format!(
                "{}: {} is hidden, so disabled people keep their usergroups. {}; then set drop_disabled = true",
                source.name,
                mark.attribute,
                check::remedy(mark.cause)
            );
            self.dialog.say(Tone::Wary, warning)?;
        }
        Ok(drop_disabled)
    }

    /// The directory, if it has let us in. A wrong password is tried once and
    /// never stored, because each try counts towards a lock-out.
    async fn connect(
        &mut self,
        source: &LdapSource,
        file: &Path,
    ) -> Result<Option<Directory>, Error> {
        let Some(account) = &source.account else {
            return Ok(directory(source, None).ok());
        };
        let to_do = format!("put the password of {account} into {}", file.display());
        let stored = config::read_secret(file).ok();
        let is_typed = stored.is_none();
        let password = match stored {
            Some(password) => password,
            None if self.dialog.is_interactive && !file.exists() => self.dialog.ask_secret(
                "",
                &format!("Password of {} ({})", printable(account), printable(&source.name)),
            )?,
            None => {
                self.dialog.to_do.push(to_do);
                return Ok(None);
            }
        };
        let directory = directory(source, Some(password.clone()));
        let test = match &directory {
            Ok(directory) => directory::test_bind(directory).await,
            Err(cause) => BindTest::Unknown(cause.clone()),
        };
        if is_typed && !matches!(test, BindTest::Rejected(_)) {
            self.secrets.push((file.into(), password));
        }
        match test {
            BindTest::Accepted => {
                let good = format!("the password for {}: the directory accepts it", source.name);
                return self.dialog.say(Tone::Good, good).map(|()| directory.ok());
            }
            BindTest::Unknown(cause) => {
                let step = format!("the password for {} could not be tested: {cause}", source.name);
                self.dialog.to_do.push(step);
            }
            BindTest::Rejected(cause) => {
                self.dialog.say(Tone::Bad, cause)?;
                if is_typed {
                    self.exit = Exit::Failed;
                }
                self.dialog.to_do.push(if is_typed {
                    to_do + ", or run init --force"
                } else {
                    to_do
                });
            }
        }
        Ok(None)
    }
}

/// As the new config will have them.
fn directory(source: &LdapSource, password: Option<SecretString>) -> Result<Directory, String> {
    let table = config::Source {
        starttls: password.is_some() && template::needs_starttls(source),
        login: SourceLogin::Password { name: None, password },
        ..config::Source::default()
    };
    Directories::default().of(source, table).map_err(|error| error.to_string())
}

/// For a directory that cannot be asked yet. `check` asks it later.
fn usually_shows_disabled(source: &LdapSource) -> bool {
    let base = source.base_dn.as_deref().unwrap_or_default().to_lowercase();
    match source.server_type {
        Some(ServerType::ActiveDirectory | ServerType::Netiq) => true,
        Some(ServerType::FreeIpa) => !base.contains("cn=compat"),
        Some(ServerType::Posix) | None => false,
    }
}
