//! `--create-account`: our own role, account and token, made with an administrator's rights.

use std::collections::BTreeSet;
use std::path::Path;

use super::args::Init;
use super::dialog::Dialog;
use super::files::Files;
use super::host::Host;
use super::login::{Address, Credentials, password_login};
use crate::config::Feature;
use crate::error::Error;
use crate::foreman::{self, ACCOUNT, AccountKind, Client, NewToken, OwnAccount, ROLE};
use crate::report::Tone;
use crate::text::count;

const LOGINS_SHOWN: usize = 10;

/// What is to be made, and the session that will make it. The session is stored nowhere.
pub(super) struct AccountSetup {
    admin: Client,
    own: OwnAccount,
    kind: AccountKind,
    permissions: BTreeSet<&'static str>,
}

impl AccountSetup {
    /// Writes nothing. Without a `kind`, an account stays what it is.
    pub(super) async fn prepare(
        kind: Option<AccountKind>,
        features: &BTreeSet<Feature>,
        admin: Client,
    ) -> Result<Self, Error> {
        let own = admin.own_account().await?;
        let kind = kind.unwrap_or(own.kind());
        if let Some(obstacle) = own.obstacle(kind) {
            return Err(Error::Usage(obstacle));
        }
        let permissions =
            features.iter().flat_map(|feature| feature.permissions().1).copied().collect();
        Ok(Self { admin, own, kind, permissions })
    }

    pub(super) fn account_exists(&self) -> bool {
        self.own.exists()
    }

    /// Returns a session of the account itself.
    pub(super) async fn carry_out(
        &self,
        address: &mut Address,
        token_file: &Path,
        files: &Files,
        dialog: &Dialog,
    ) -> Result<Client, Error> {
        files.prepare(token_file)?;
        self.announce(token_file, dialog)?;
        let token: NewToken =
            self.admin.set_up_account(&self.own, self.kind, &self.permissions, token_file).await?;
        let login = Credentials::Password {
            username: ACCOUNT.into(),
            password: token.value.as_str().into(),
        };
        let (client, _) = address.log_in(&login, dialog).await?;

        // The old token works until the new one has been tried, and is in its place.
        files.renew(token_file, &token.value, dialog)?;
        if let older @ 1.. = self.admin.revoke_older_tokens(&token, token_file).await? {
            let note = "a running service takes the new one by itself, but restart it if it gets the token by LoadCredential=";
            dialog.say(Tone::Plain, format!("revoked {}; {note}", count(older, "older token")))?;
        }
        if self.kind == AccountKind::Role {
            self.warn_of_the_unseen(&client, dialog).await?;
        }
        Ok(client)
    }

    fn announce(&self, token_file: &Path, dialog: &Dialog) -> Result<(), Error> {
        dialog.say(
            Tone::Strong,
            if self.own.exists() {
                "bringing up to date in Foreman:"
            } else {
                "making in Foreman:"
            },
        )?;
        if self.kind == AccountKind::Role {
            dialog.say(
                Tone::Plain,
                format!(
                    "  the role {ROLE}, with {}",
                    Vec::from_iter(self.permissions.iter().copied()).join(", ")
                ),
            )?;
        }
        let rights =
            if self.kind == AccountKind::Role { "with that role" } else { "as an administrator" };
        dialog.say(
            Tone::Plain,
            format!("  the account {ACCOUNT}, {rights}, in every organization and location"),
        )?;
        dialog.say(
            Tone::Plain,
            format!("  a new token for it, which goes into {}", token_file.display()),
        )
    }

    /// Compares the two views of each source that has links.
    async fn warn_of_the_unseen(&self, own: &Client, dialog: &Dialog) -> Result<(), Error> {
        let seen = [own.sources().await?, own.external_sources().await?].concat();
        let mut unseen: Vec<String> = Vec::new();
        for source in [self.admin.sources().await?, self.admin.external_sources().await?].concat() {
            if self.admin.source_links(&source).await?.is_empty() {
                continue;
            }
            if !seen.iter().any(|own| own.id == source.id) {
                unseen.push(format!("the source {}, which has links", source.name));
            }
            let hidden = &self.admin.logins_of(&source).await? - &own.logins_of(&source).await?;
            let mut logins: Vec<String> =
                hidden.iter().take(LOGINS_SHOWN).map(ToString::to_string).collect();
            logins.extend((hidden.len() > LOGINS_SHOWN).then(|| "...".into()));
            if !hidden.is_empty() {
                unseen.push(format!(
                    "{} of {}: {}",
                    count(hidden.len(), "user"),
                    source.name,
                    logins.join(", ")
                ));
            }
        }
        for what in &unseen {
            dialog.say(Tone::Wary, format!("the role can never see {what}"))?;
        }
        if !unseen.is_empty() {
            let advice = "they are in no organization or in no location, and so are never synced: a leaver among them keeps their access. \
                          We recommend `foreman-ldap-sync init --create-account=admin`; or assign them in Foreman";
            dialog.say(Tone::Wary, advice)?;
        }
        Ok(())
    }
}

/// By the installer's OAuth key if this is the Foreman host, and otherwise by an administrator's login.
pub(super) async fn administrator(
    address: &mut Address,
    options: &Init,
    host: &Host,
    dialog: &Dialog,
) -> Result<Client, Error> {
    let is_another_foreman =
        host.url.as_ref().is_some_and(|own| own.0.origin() != address.url.origin());
    if let Some(key) =
        host.oauth.as_ref().filter(|_| options.username.is_none() && !is_another_foreman)
    {
        match address.log_in(&Credentials::OAuth(key), dialog).await {
            Ok((client, me)) if me.is_admin() => {
                return dialog
                    .say(Tone::Plain, "logged in with the installer's OAuth key")
                    .map(|()| client);
            }
            Ok(_) | Err(Error::Foreman(foreman::Error::Login { .. })) => {
                dialog.say(
                    Tone::Wary,
                    "Foreman does not take the installer's OAuth key as an administrator's",
                )?;
            }
            Err(error) => return Err(error),
        }
    }
    let (username, password) =
        password_login(options, "A Foreman administrator (used once, and stored nowhere)", dialog)?;
    let (client, me) =
        address.log_in(&Credentials::Password { username, password }, dialog).await?;
    me.is_admin().then_some(client).ok_or_else(|| {
        Error::Usage(format!(
            "--create-account needs an administrator, and {} is not one",
            me.login
        ))
    })
}
