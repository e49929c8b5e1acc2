//! The two ways to send a message. Their URLs are secrets, so no error here quotes one.

use std::time::Duration;

use reqwest::StatusCode;
use secrecy::ExposeSecret;
use serde_json::json;

use super::mail;
use super::message::{Message, mail_text};
use crate::config::{Config, MailSettings, WebhookSettings};
use crate::report::FORMAT;
use crate::text::{digest, root_cause};
use crate::tls;

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone)]
pub(crate) struct Channel {
    way: ChannelKind,
    /// The host that the messages are about.
    foreman: String,
}

#[derive(Debug, Clone)]
enum ChannelKind {
    Webhook(WebhookSettings),
    Mail(MailSettings),
}

#[derive(Debug, Clone)]
pub(super) struct SendError {
    pub cause: String,
    /// The receiver works, and may take another message.
    pub is_about_the_message: bool,
}

impl From<String> for SendError {
    fn from(cause: String) -> Self {
        Self { cause, is_about_the_message: false }
    }
}

pub(super) fn cause_of(error: &(dyn std::error::Error + 'static)) -> String {
    let cause = root_cause(error);
    tls::explain(&cause).unwrap_or(cause)
}

impl Channel {
    pub(crate) fn all(config: &Config) -> Vec<Self> {
        let foreman = config.foreman.url.host_str().unwrap_or_default();
        let webhook = config.notify.webhook.clone().map(ChannelKind::Webhook);
        let ways = webhook.into_iter().chain(config.notify.mail.clone().map(ChannelKind::Mail));
        ways.map(|way| Self { way, foreman: foreman.into() }).collect()
    }

    pub(crate) fn name(&self) -> &'static str {
        match self.way {
            ChannelKind::Webhook(_) => "webhook",
            ChannelKind::Mail(_) => "mail",
        }
    }

    /// The names under which its receivers are stored.
    pub(super) fn receivers(&self) -> Vec<String> {
        match &self.way {
            ChannelKind::Webhook(settings) => vec![digest([settings.url.expose_secret()])],
            ChannelKind::Mail(settings) => {
                settings.to.iter().map(|to| to.email.to_string()).collect()
            }
        }
    }

    pub(super) fn describe(&self, receiver: &str) -> String {
        match self.way {
            ChannelKind::Webhook(_) => "webhook".into(),
            ChannelKind::Mail(_) => format!("mail to {receiver}"),
        }
    }

    pub(super) fn messages_at_once(&self) -> usize {
        match self.way {
            ChannelKind::Webhook(_) => 1,
            ChannelKind::Mail(_) => usize::MAX,
        }
    }

    /// One result for each of `to`.
    pub(super) async fn send(
        &self,
        messages: &[Message],
        to: &[String],
    ) -> Vec<Result<(), SendError>> {
        let send = async {
            match &self.way {
                ChannelKind::Webhook(settings) => {
                    for message in messages {
                        post(settings, message, &self.foreman).await?;
                    }
                    Ok(vec![Ok(())])
                }
                ChannelKind::Mail(settings) => {
                    mail::send(settings, mail_text(messages, &self.foreman), to).await
                }
            }
        };
        let silence = format!("no answer within {}", humantime::format_duration(TIMEOUT));
        let results = tokio::time::timeout(TIMEOUT, send).await.unwrap_or(Err(silence.into()));
        results.unwrap_or_else(|fault| vec![Err(fault); to.len()])
    }
}

async fn post(
    settings: &WebhookSettings,
    message: &Message,
    foreman: &str,
) -> Result<(), SendError> {
    let fault = |error: reqwest::Error| cause_of(&error.without_url());
    let mut client = tls::http_client(&settings.trust).map_err(|error| cause_of(&error))?;
    if let Some(proxy) = &settings.proxy {
        client = client.proxy(reqwest::Proxy::all(proxy.expose_secret()).map_err(fault)?);
    }
    let body = json!({
        "format": FORMAT,
        "text": message.chat_text(foreman),
        "event": message.event,
        "run": message.run,
        "holds": message.holds,
    });
    let request = client.build().map_err(fault)?.post(settings.url.expose_secret()).json(&body);
    match request.send().await.map_err(fault)?.status() {
        status if status.is_success() => Ok(()),
        status => Err(SendError {
            cause: format!(
                "the receiver answered {status}{}",
                if status.is_redirection() { ", and redirects are not followed" } else { "" }
            ),
            is_about_the_message: matches!(
                status,
                StatusCode::BAD_REQUEST
                    | StatusCode::PAYLOAD_TOO_LARGE
                    | StatusCode::UNPROCESSABLE_ENTITY
            ),
        }),
    }
}
