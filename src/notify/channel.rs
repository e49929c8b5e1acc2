//! The two ways to send a message. Their URLs are secrets, so no error here quotes one.

use std::time::Duration;

use lettre::message::header::ContentType;
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use reqwest::StatusCode;
use secrecy::ExposeSecret;
use serde_json::json;

use super::message::Message;
use crate::config::{MailSettings, Notify, WebhookSettings};
use crate::report::FORMAT;
use crate::text::root_cause;
use crate::tls;

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone)]
pub(crate) enum Channel {
    Webhook(WebhookSettings),
    Mail(MailSettings),
}

pub(super) struct Fault {
    pub cause: String,
    /// The receiver works, and may take the next message.
    pub is_about_the_message: bool,
}

impl Fault {
    fn of(error: &(dyn std::error::Error + 'static)) -> Self {
        let cause = root_cause(error);
        Self { cause: tls::explain(&cause).unwrap_or(cause), is_about_the_message: false }
    }
}

impl Channel {
    pub(crate) fn all(notify: &Notify) -> Vec<Self> {
        let webhook = notify.webhook.clone().map(Self::Webhook);
        webhook.into_iter().chain(notify.mail.clone().map(Self::Mail)).collect()
    }

    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Webhook(_) => "webhook",
            Self::Mail(_) => "mail",
        }
    }

    pub(super) async fn send(&self, message: &Message) -> Result<(), Fault> {
        let send = async {
            match self {
                Self::Webhook(settings) => post(settings, message).await,
                Self::Mail(settings) => mail(settings, message).await,
            }
        };
        let silence = || Fault {
            cause: format!("no answer within {}", humantime::format_duration(TIMEOUT)),
            is_about_the_message: false,
        };
        tokio::time::timeout(TIMEOUT, send).await.map_err(|_| silence())?
    }
}

async fn post(settings: &WebhookSettings, message: &Message) -> Result<(), Fault> {
    let fault = |error: reqwest::Error| Fault::of(&error.without_url());
    let mut client = tls::http_client(&settings.trust).map_err(|error| Fault::of(&error))?;
    if let Some(proxy) = &settings.proxy {
        client = client.proxy(reqwest::Proxy::all(proxy.expose_secret()).map_err(fault)?);
    }
    let body = json!({
        "format": FORMAT,
        "text": message.chat_text(),
        "event": message.event,
        "run": message.run,
        "holds": message.holds,
    });
    let request = client.build().map_err(fault)?.post(settings.url.expose_secret()).json(&body);
    match request.send().await.map_err(fault)?.status() {
        status if status.is_success() => Ok(()),
        status => Err(Fault {
            cause: format!(
                "the receiver answered {status}{}",
                if status.is_redirection() { ", and redirects are not followed" } else { "" }
            ),
            is_about_the_message: matches!(
                status,
                StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE
            ),
        }),
    }
}

async fn mail(settings: &MailSettings, message: &Message) -> Result<(), Fault> {
    let headers = lettre::Message::builder()
        .from(settings.from.clone())
        .subject(message.subject())
        .message_id(None);
    let headers = settings.to.iter().fold(headers, |headers, to| headers.to(to.clone()));
    let mail = headers
        .header(ContentType::TEXT_PLAIN)
        .body(message.mail_text())
        .map_err(|error| Fault::of(&error))?;
    let unusable = |_| Fault {
        cause: "smtp_url cannot be used; its only option is ?tls=required or ?tls=opportunistic"
            .into(),
        is_about_the_message: false,
    };
    let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(settings.url.expose_secret())
        .map_err(unusable)?;
    let sent = transport.build::<Tokio1Executor>().send(mail).await;
    sent.map(drop).map_err(|error| Fault::of(&error))
}
