//! `init`: asks Foreman for its sources, and writes a config for them.

mod args;

use std::fs;
use std::io::IsTerminal;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use dialoguer::{Confirm, Input, Password};
use secrecy::{ExposeSecret, SecretString};

pub(super) use self::args::Init;
use super::exit::Exit;
use super::output::write_out;
use crate::config::{self, ForemanUrl, password_file_name, source_header};
use crate::directory::foreman_url;
use crate::error::Error;
use crate::foreman::{self, Client, LdapSource};
use crate::report::{Page, Tone};
use crate::state::{Access, replace};
use crate::text::printable;
use crate::tls::{self, Trust};

const OPTIONAL: &str = "
# The service runs every five minutes. To also follow changes within seconds:
# [daemon]
# watch = '2s'
";

pub(super) async fn run(config: &Path, options: Init) -> Result<Exit, Error> {
    write_out(&write_config(config, options).await?.to_string())?;
    Ok(Exit::Done)
}

async fn write_config(config: &Path, options: Init) -> Result<Page, Error> {
    let config = absolute(config)?;
    let mut setup = Setup {
        directory: config.parent().unwrap_or(&config).into(),
        interactive: std::io::stdin().is_terminal() && std::io::stderr().is_terminal(),
        force: options.force,
        secrets: Vec::new(),
        to_do: Vec::new(),
    };
    setup.claim(&config)?;
    let (mut text, sources) = setup.foreman(options).await?;
    for source in &sources {
        text += &setup.source(source)?;
    }
    text += OPTIONAL;

    // Nothing is written until everything has been asked and tried.
    fs::create_dir_all(&setup.directory)
        .map_err(Error::system(format!("create {}", setup.directory.display())))?;
    // The package gives the directory to the service's group. Any other group is not let in.
    let is_private =
        fs::metadata(&setup.directory).is_ok_and(|directory| directory.mode() & 0o077 == 0o050);
    let access = if is_private { Access::Group } else { Access::Owner };
    let mut page = Page::default();
    let secrets = setup.secrets.iter().map(|(path, secret)| (path, secret.expose_secret()));
    for (path, content) in secrets.chain([(&config, text.as_str())]) {
        replace(path, content.as_bytes(), access)
            .map_err(Error::system(format!("write {}", path.display())))?;
        page.line(Tone::Good, format!("wrote {}", path.display()));
    }
    if sources.is_empty() {
        setup.to_do.push("this account sees no LDAP source: add one in Foreman, or assign the account to its organizations".into());
    }
    setup.to_do.iter().for_each(|step| page.line(Tone::Wary, format!("to do: {step}")));
    page.line(Tone::Plain, "next: foreman-ldap-sync check, and then foreman-ldap-sync plan");
    Ok(page)
}

struct Setup {
    directory: PathBuf,
    interactive: bool,
    force: bool,
    /// Secrets that were typed in, and the files that they go to.
    secrets: Vec<(PathBuf, SecretString)>,
    to_do: Vec<String>,
}

impl Setup {
    async fn foreman(&mut self, options: Init) -> Result<(String, Vec<LdapSource>), Error> {
        let url = ForemanUrl::try_from(self.ask(options.url, "--url", "Foreman's address")?);
        let url = url.map_err(|cause| Error::Usage(format!("Foreman's address: {cause}")))?;
        url.require_encryption().map_err(|_| {
            Error::Usage("the password would go to Foreman unencrypted; use https".into())
        })?;
        let username = self.ask(options.username, "--username", "Foreman account")?;
        let (password_file, password) = match options.password_file {
            Some(file) => (
                absolute(&file)?,
                config::read_secret(&file).map_err(|error| unusable(&file, error))?,
            ),
            None if self.interactive => {
                let file = self.directory.join("foreman.token");
                (file.clone(), self.ask_secret(file, "Its password or personal access token")?)
            }
            None => return Err(missing("--password-file")),
        };

        let mut ca_file = options.ca_file;
        let sources = loop {
            let mut trust = Trust::default();
            if let Some(file) = &ca_file {
                let pem = config::read_text(file).map_err(|error| unusable(file, error))?;
                trust.only = tls::parse_pem(&pem).map_err(|error| unusable(file, error))?;
            }
            let settings = config::ForemanSettings::new(
                url.0.clone(),
                username.clone(),
                password.clone(),
                trust,
            );
            match Client::new(&settings)?.sources().await {
                Err(error @ foreman::Error::Tls { .. })
                    if self.interactive && ca_file.is_none() =>
                {
                    tracing::warn!("{error}");
                    ca_file = Some(
                        self.ask(None, "--ca-file", "PEM file of the authority that signed it")?
                            .into(),
                    );
                }
                result => break result?,
            }
        };

        let mut text = "# Foreman holds the links and the LDAP settings; this file adds credentials and overrides.\n\n[foreman]\n".to_owned();
        text += &setting("url", url.0.as_str().trim_end_matches('/'));
        text += &setting("username", &username);
        text += &setting("password_file", &password_file.to_string_lossy());
        if let Some(file) = ca_file {
            text += &setting("ca_file", &absolute(&file)?.to_string_lossy());
        }
        Ok((text, sources))
    }

    fn source(&mut self, source: &LdapSource) -> Result<String, Error> {
        let url = foreman_url(source);
        let address = url.as_ref().map_or(source.host.as_str(), |url| url.as_str());
        let mut text = format!(
            "\n# Foreman reaches this source at {}.\n{}\n",
            printable(address),
            source_header(&source.name)
        );
        let Some(account) = &source.account else {
            return Ok(text + "# It is read anonymously, so it needs no password.\n");
        };
        if source.binds_as_user() {
            self.to_do.push(format!(
                "{} binds as $login and is left alone; give it a service account in Foreman",
                source.name
            ));
            return Ok(
                text + "# Its account holds $login, so Foreman refuses changes to its linked usergroups.\nenabled = false\n"
            );
        }
        let file = self.directory.join(password_file_name(&source.name));
        text += &format!(
            "# The password of {}.\n{}",
            printable(account),
            setting("bind_password_file", &file.to_string_lossy())
        );
        match (file.exists(), self.interactive) {
            (true, _) => {}
            (_, true) => {
                _ = self.ask_secret(
                    file,
                    &format!("Password of {} ({})", printable(account), printable(&source.name)),
                )?
            }
            _ => self.to_do.push(format!("put the password of {account} into {}", file.display())),
        }
        if !source.tls && !url.as_ref().is_some_and(tls::is_loopback) {
            text += "# Foreman connects without TLS. The password is sent only after StartTLS.\nstarttls = true\n";
        }
        Ok(
            text + "# If the system does not trust its certificate:\n# ca_file = '/etc/foreman-ldap-sync/ldap-ca.pem'\n"
        )
    }

    /// Fails unless `path` is free, or may be replaced.
    fn claim(&self, path: &Path) -> Result<(), Error> {
        let agrees = || {
            Confirm::new()
                .with_prompt(format!("Replace {}?", path.display()))
                .default(false)
                .interact()
        };
        if self.force
            || fs::symlink_metadata(path).is_err()
            || self.interactive && agrees().map_err(no_answer)?
        {
            return Ok(());
        }
        Err(Error::Usage(format!(
            "{} exists and is left as it is; --force replaces it",
            path.display()
        )))
    }

    fn ask(&self, given: Option<String>, flag: &str, prompt: &str) -> Result<String, Error> {
        match given {
            Some(value) => Ok(value),
            None if self.interactive => {
                Input::new().with_prompt(prompt).interact_text().map_err(no_answer)
            }
            None => Err(missing(flag)),
        }
    }

    fn ask_secret(&mut self, file: PathBuf, prompt: &str) -> Result<SecretString, Error> {
        self.claim(&file)?;
        let secret =
            SecretString::from(Password::new().with_prompt(prompt).interact().map_err(no_answer)?);
        self.secrets.push((file, secret.clone()));
        Ok(secret)
    }
}

fn setting(key: &str, value: &str) -> String {
    if value.contains(|c: char| c == '\'' || c.is_control()) {
        format!("{key} = {}\n", toml::Value::from(value))
    } else {
        format!("{key} = '{value}'\n")
    }
}

fn absolute(path: &Path) -> Result<PathBuf, Error> {
    path::absolute(path).map_err(|error| unusable(path, format!("is not a usable path: {error}")))
}

fn unusable(file: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Usage(format!("{} {cause}", file.display()))
}

fn missing(flag: &str) -> Error {
    Error::Usage(format!("there is no terminal to ask on, so give {flag}"))
}

fn no_answer(dialoguer::Error::IO(cause): dialoguer::Error) -> Error {
    Error::system("read the answer")(cause)
}
