//! Sends one mail. lettre speaks SMTP, and the encryption is ours, so that a mail server's
//! certificate is checked like any other.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use lettre::message::SinglePart;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, AsyncTokioStream};
use lettre::transport::smtp::commands::{Data, Mail, Rcpt, Starttls};
use lettre::transport::smtp::extension::{ClientId, MailParameter};
use lettre::transport::smtp::{Error, SMTP_PORT, SUBMISSION_PORT, SUBMISSIONS_PORT};
use percent_encoding::percent_decode_str;
use rustls::pki_types::ServerName;
use secrecy::ExposeSecret;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use url::Url;

use super::channel::{SendError, cause_of};
use crate::config::MailSettings;
use crate::tls::Trust;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encryption {
    None,
    IfOffered,
    StartTls,
    FromTheStart,
}

impl From<Error> for SendError {
    fn from(error: Error) -> Self {
        let code = error.status().map(|code| format!("the server answered {code}: "));
        (code.unwrap_or_default() + &cause_of(&error)).into()
    }
}

/// One result for each of `to`, because a server can refuse one address and take the others.
pub(super) async fn send(
    settings: &MailSettings,
    (subject, text): (String, String),
    to: &[String],
) -> Result<Vec<Result<(), SendError>>, SendError> {
    let headers = lettre::Message::builder().from(settings.from.clone()).subject(subject);
    let headers = settings.to.iter().cloned().fold(headers.message_id(None), |it, to| it.to(to));
    let mail = headers.singlepart(SinglePart::plain(text)).map_err(|error| cause_of(&error))?;

    let mut connection = connect(settings).await?;
    let is_ascii = to.iter().all(|to| to.is_ascii()) && settings.from.email.to_string().is_ascii();
    let options = Vec::from_iter((!is_ascii).then_some(MailParameter::SmtpUtfEight));
    connection.command(Mail::new(Some(settings.from.email.clone()), options)).await?;
    let mut results = Vec::new();
    for address in to {
        let address = address.parse().map_err(|error| cause_of(&error))?;
        let answer = connection.command(Rcpt::new(address, Vec::new())).await;
        results.push(answer.map(drop).map_err(SendError::from));
    }
    if results.iter().any(Result::is_ok) {
        connection.command(Data).await?;
        if let Err(error) = connection.message(&mail.formatted()).await {
            let fault = SendError { is_about_the_message: error.is_permanent(), ..error.into() };
            results = results.into_iter().map(|it| it.and(Err(fault.clone()))).collect();
        }
    }
    _ = connection.quit().await;
    Ok(results)
}

async fn connect(settings: &MailSettings) -> Result<AsyncSmtpConnection, SendError> {
    let io = |error: io::Error| SendError::from(cause_of(&error));
    let url = Url::parse(settings.url.expose_secret()).map_err(|error| cause_of(&error))?;
    let option = url.query_pairs().find(|(key, _)| key == "tls").map(|(_, value)| value);
    let (encryption, port) = match (url.scheme(), option.as_deref()) {
        ("smtps", _) => (Encryption::FromTheStart, SUBMISSIONS_PORT),
        (_, Some("required")) => (Encryption::StartTls, SUBMISSION_PORT),
        (_, Some("opportunistic")) => (Encryption::IfOffered, SUBMISSION_PORT),
        // Whoever names a certificate expects it to be checked.
        (_, None) if settings.trust != Trust::default() => (Encryption::StartTls, SMTP_PORT),
        (_, None) => (Encryption::None, SMTP_PORT),
        _ => Err("the only option of smtp_url is ?tls=required or ?tls=opportunistic".to_owned())?,
    };
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let our_name = match url.path().trim_matches('/') {
        "" => ClientId::default(),
        name => ClientId::Domain(name.into()),
    };

    let socket = TcpStream::connect((host, url.port().unwrap_or(port))).await.map_err(io)?;
    let socket = socket.into_std().map_err(io)?;
    let handle = || socket.try_clone().and_then(TcpStream::from_std).map_err(io);
    let greet = |stream| AsyncSmtpConnection::connect_with_transport(stream, &our_name);
    let mut connection = if encryption == Encryption::FromTheStart {
        greet(encrypt(handle()?, host, &settings.trust, b"").await?).await?
    } else {
        greet(Box::new(handle()?)).await?
    };
    if encryption == Encryption::StartTls && !connection.can_starttls() {
        Err("the server does not offer STARTTLS; use smtps://, or another port".to_owned())?;
    }
    if matches!(encryption, Encryption::StartTls | Encryption::IfOffered)
        && connection.can_starttls()
    {
        connection.command(Starttls).await?;
        drop(connection);
        // lettre waits for a greeting, and after STARTTLS the server sends none (RFC 3207, 4.2).
        connection = greet(encrypt(handle()?, host, &settings.trust, b"220 -\r\n").await?).await?;
    }
    if let Some(password) = url.password() {
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let credentials = Credentials::new(decode(url.username()), decode(password));
        connection.auth(DEFAULT_MECHANISMS, &credentials).await?;
    }
    Ok(connection)
}

async fn encrypt(
    socket: TcpStream,
    host: &str,
    trust: &Trust,
    greeting: &'static [u8],
) -> Result<Box<dyn AsyncTokioStream>, String> {
    let config = trust.client_config().map_err(|error| cause_of(&error))?;
    let name = ServerName::try_from(host.to_owned()).map_err(|error| cause_of(&error))?;
    let stream = TlsConnector::from(Arc::new(config)).connect(name, socket).await;
    // The advice names the keys, which have a prefix for mail.
    let stream = stream.map_err(|error| {
        cause_of(&error).replace("ca_file", "smtp_ca_file").replace("pin_sha256", "smtp_pin_sha256")
    })?;
    Ok(Box::new(Encrypted { greeting, stream }))
}

#[derive(Debug)]
struct Encrypted {
    /// It is read before anything from the server.
    greeting: &'static [u8],
    stream: TlsStream<TcpStream>,
}

impl AsyncTokioStream for Encrypted {
    fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.stream.get_ref().0.peer_addr()
    }
}

type Polled<T> = Poll<io::Result<T>>;

impl AsyncRead for Encrypted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        to: &mut ReadBuf<'_>,
    ) -> Polled<()> {
        if self.greeting.is_empty() {
            Pin::new(&mut self.stream).poll_read(cx, to)
        } else {
            Pin::new(&mut self.greeting).poll_read(cx, to)
        }
    }
}

impl AsyncWrite for Encrypted {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Polled<usize> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled<()> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled<()> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
