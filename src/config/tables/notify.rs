//! The `[notify]` table.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use lettre::message::Mailbox;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use toml::Spanned;
use url::Url;

use super::limits::SpanOrOff;
use crate::config::Error;
use crate::config::document::Document;
use crate::config::values::{Pins, Text};
use crate::tls::{self, Trust};

const DEFAULT_SMTP_URL: &str = "smtp://localhost";

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(in crate::config) struct NotifyTable {
    webhook_url: Text,
    webhook_url_file: Text,
    webhook_url_env: Text,
    proxy: Text,
    ca_file: Text,
    smtp_url: Text,
    smtp_url_file: Text,
    smtp_url_env: Text,
    smtp_ca_file: Text,
    smtp_pin_sha256: Option<Spanned<Pins>>,
    mail_from: Option<Spanned<Addresses>>,
    mail_to: Option<Spanned<Addresses>>,
    on: Option<BTreeSet<Topic>>,
    remind: Option<SpanOrOff>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Topic {
    Held,
    Failed,
    Admin,
    Changed,
}

#[derive(Debug, Clone)]
pub(crate) struct Notify {
    pub webhook: Option<WebhookSettings>,
    pub mail: Option<MailSettings>,
    on: BTreeSet<Topic>,
    /// After so long, a hold or a failure that still stands is told again.
    pub remind: Option<TimeDelta>,
}

#[derive(Debug, Clone)]
pub(crate) struct WebhookSettings {
    pub url: SecretString,
    /// It may hold a password.
    pub proxy: Option<SecretString>,
    pub trust: Trust,
}

#[derive(Debug, Clone)]
pub(crate) struct MailSettings {
    pub url: SecretString,
    pub trust: Trust,
    pub from: Mailbox,
    pub to: Vec<Mailbox>,
}

impl Notify {
    /// Whether anyone is told about this.
    pub(crate) fn covers(&self, topic: Topic) -> bool {
        self.on.contains(&topic) && (self.webhook.is_some() || self.mail.is_some())
    }
}

/// One address, or a list of them.
#[derive(Deserialize)]
#[serde(try_from = "toml::Value")]
struct Addresses(Vec<Mailbox>);

impl TryFrom<toml::Value> for Addresses {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let values = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        let parsed: Option<Vec<Mailbox>> =
            values.iter().map(|value| value.as_str()?.trim().parse().ok()).collect();
        let parsed = parsed.filter(|addresses| !addresses.is_empty());
        parsed
            .map(Self)
            .ok_or("expected a mail address such as 'ops@example.com', or a list of them")
    }
}

impl Document<'_> {
    pub(in crate::config) fn notify(&mut self, table: NotifyTable) -> Result<Notify, Error> {
        let webhook_forms = [table.webhook_url, table.webhook_url_file, table.webhook_url_env];
        let webhook = match self.secret_url("webhook_url", webhook_forms, ["https", "http"])? {
            Some(url) => Some(WebhookSettings {
                url: url.as_str().into(),
                proxy: self
                    .secret_url("proxy", [table.proxy, None, None], ["http", "https"])?
                    .map(|url| url.as_str().into()),
                trust: self.trust("ca_file", table.ca_file, Pins::default())?,
            }),
            None => self
                .refuse(
                    &table.proxy.or(table.ca_file),
                    "proxy and ca_file are for the webhook, and need webhook_url",
                )
                .map(|()| None)?,
        };

        let smtp_forms = [table.smtp_url, table.smtp_url_file, table.smtp_url_env];
        let mail = match table.mail_to {
            Some(to) => {
                let url = self.secret_url("smtp_url", smtp_forms, ["smtp", "smtps"])?;
                let url: SecretString = url.map_or(DEFAULT_SMTP_URL.into(), |url| {
                    with_tls_for_a_password(url).as_str().into()
                });
                let pins = table.smtp_pin_sha256.map(Spanned::into_inner).unwrap_or_default();
                Some(MailSettings {
                    url,
                    trust: self.trust("smtp_ca_file", table.smtp_ca_file, pins)?,
                    from: self.sender(table.mail_from, &to)?,
                    to: to.into_inner().0,
                })
            }
            None => {
                smtp_forms.iter().try_for_each(|key| self.refuse(key, "smtp_url needs mail_to"))?;
                self.refuse(&table.smtp_ca_file, "smtp_ca_file needs mail_to")?;
                self.refuse(&table.smtp_pin_sha256, "smtp_pin_sha256 needs mail_to")?;
                self.refuse(&table.mail_from, "mail_from needs mail_to").map(|()| None)?
            }
        };
        Ok(Notify {
            webhook,
            mail,
            remind: table.remind.and_then(|remind| remind.0),
            on: table.on.unwrap_or_else(|| [Topic::Held, Topic::Failed, Topic::Admin].into()),
        })
    }

    /// No message repeats the URL.
    fn secret_url(
        &mut self,
        key: &str,
        forms: [Text; 3],
        schemes: [&str; 2],
    ) -> Result<Option<Url>, Error> {
        let Some(given) = forms.iter().flatten().next().cloned() else { return Ok(None) };
        let text = self.secret(key, forms)?.unwrap_or_default();
        let (text, [first, second]) = (text.expose_secret().trim(), schemes);
        // In a password, `/`, `?` and `#` end the part of the URL that names the host. A part of the
        // password would then be taken for the host or the port.
        let after_the_host =
            text.split_once("://").and_then(|(_, rest)| rest.split_once(['/', '?', '#']));
        let has_bare_password = after_the_host.is_some_and(|(_, rest)| rest.contains('@'));
        let is_usable = |url: &Url| {
            schemes.contains(&url.scheme()) && url.host_str().is_some_and(|host| !host.is_empty())
        };
        match Url::parse(text).ok().filter(is_usable) {
            // The path of a webhook may have an `@` of its own.
            Some(url) if !has_bare_password || key == "webhook_url" => Ok(Some(url)),
            _ if has_bare_password => Err(self.fault(
                &given,
                format!("the password in {key} has a `#`, `/` or `?`; write %23, %2F or %3F in its place"),
            )),
            _ => Err(self.fault(&given, format!("{key} is not a URL that starts with {first}:// or {second}://"))),
        }
    }

    /// By default, our own name at the domain of the first recipient.
    fn sender(
        &self,
        from: Option<Spanned<Addresses>>,
        to: &Spanned<Addresses>,
    ) -> Result<Mailbox, Error> {
        match from.as_ref().map(|from| (from, &from.get_ref().0[..])) {
            Some((_, [only])) => Ok(only.clone()),
            Some((from, _)) => Err(self.fault(from, "mail_from takes one address")),
            None => {
                let own = to.get_ref().0.first().and_then(|first| {
                    format!("foreman-ldap-sync@{}", first.email.domain()).parse().ok()
                });
                own.ok_or_else(|| self.fault(to, "mail_to needs mail_from"))
            }
        }
    }
}

/// A password goes to another machine only after STARTTLS, whatever the URL asks for.
fn with_tls_for_a_password(mut url: Url) -> Url {
    if url.scheme() == "smtp" && url.password().is_some() && !tls::is_loopback(&url) {
        url.set_query(Some("tls=required"));
    }
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mail_password_never_crosses_the_network_in_clear() {
        let query =
            |url: &str| with_tls_for_a_password(url.parse().unwrap()).query().map(String::from);
        assert_eq!(
            query("smtp://u:p@mail.example.com?tls=opportunistic").as_deref(),
            Some("tls=required")
        );
        assert_eq!(
            ["smtp://mail.example.com", "smtp://u:p@localhost", "smtps://u:p@mail.example.com"]
                .map(query),
            [None, None, None]
        );
    }
}
