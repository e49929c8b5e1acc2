//! The socket to a directory, encrypted as configured.
//!
//! ldap3 gets one end of a local socket pair instead. That lets [`ber`] check every reply first,
//! and keeps the real cause when a connection fails.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::net::{TcpStream, UnixStream};
use url::Url;

use super::ber::{self, Fault};
use super::options::ConnectOptions;
use crate::tls::{self, ClientAuth};

/// Message 1: an extended request for OID 1.3.6.1.4.1.1466.20037 (RFC 4511, section 4.14).
const START_TLS: &[u8] = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037";
/// How long one address of a host may be silent before the next is tried beside it (RFC 8305).
const NEXT_ADDRESS_AFTER: Duration = Duration::from_millis(500);

pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Socket for T {}

pub(super) struct Transport {
    pub socket: Box<dyn Socket>,
    /// The server's, if the socket is TLS.
    #[cfg_attr(not(feature = "kerberos"), expect(dead_code, reason = "only Kerberos binds to it"))]
    pub certificate: Option<CertificateDer<'static>>,
    /// What to say if the server closes the connection before its first reply. In TLS 1.3 that is
    /// the only sign that it refused our certificate.
    pub if_closed_at_once: Option<&'static str>,
}

pub(super) fn host(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

/// Takes the first of the host's addresses that gets as far as an encrypted connection.
pub(super) async fn connect(options: &ConnectOptions, url: &Url) -> Result<Transport, String> {
    let port = url.port().unwrap_or(if url.scheme() == "ldaps" { 636 } else { 389 });
    let addresses = tokio::net::lookup_host((host(url), port)).await;
    let mut addresses = addresses.map_err(|error| format!("cannot connect: {error}"))?.peekable();
    let (mut tries, mut first_fault) = (FuturesUnordered::new(), None);
    loop {
        tries.extend(addresses.next().map(|address| connect_to(options, url, address)));
        tokio::select! {
            result = tries.next() => match result {
                Some(Ok(transport)) => return Ok(transport),
                Some(Err(fault)) => _ = first_fault.get_or_insert(fault),
                None => return Err(first_fault.unwrap_or_else(|| "cannot connect: the name has no address".into())),
            },
            () = tokio::time::sleep(NEXT_ADDRESS_AFTER), if addresses.peek().is_some() => {}
        }
    }
}

async fn connect_to(
    options: &ConnectOptions,
    url: &Url,
    address: SocketAddr,
) -> Result<Transport, String> {
    let tcp = TcpStream::connect(address).await.and_then(|tcp| tcp.set_nodelay(true).map(|()| tcp));
    let mut tcp = tcp.map_err(|error| format!("cannot connect: {error}"))?;
    match url.scheme() {
        "ldaps" => {}
        _ if options.starttls => start_tls(&mut tcp).await?,
        _ => {
            return Ok(Transport {
                socket: Box::new(tcp),
                certificate: None,
                if_closed_at_once: None,
            });
        }
    }
    let name = ServerName::try_from(host(url).to_owned()).map_err(|error| error.to_string())?;
    let mut config = options.trust.client_config().map_err(|error| error.to_string())?;
    let client_auth = Arc::new(ClientAuth::new(options.trust.identity.clone()));
    config.client_auth_cert_resolver = client_auth.clone();
    match tokio_rustls::TlsConnector::from(Arc::new(config)).connect(name, tcp).await {
        Ok(socket) => Ok(Transport {
            certificate: socket.get_ref().1.peer_certificates().and_then(<[_]>::first).cloned(),
            socket: Box::new(socket),
            if_closed_at_once: client_auth.advice(),
        }),
        Err(error) => Err(explain_handshake(&error.to_string(), client_auth.advice())),
    }
}

/// `client_advice` is about our own certificate, if the server asked for one.
fn explain_handshake(cause: &str, client_advice: Option<&str>) -> String {
    match (tls::rejection_in(cause), client_advice) {
        (Some(rejection), _) => rejection.to_owned(),
        (None, Some(advice)) => format!("the TLS handshake failed: {cause}; {advice}"),
        (None, None) => tls::explain(cause).unwrap_or_else(|| {
            format!(
                "the TLS handshake failed: {cause}; check that this port speaks TLS, and that {}",
                tls::NEEDS
            )
        }),
    }
}

async fn start_tls(tcp: &mut TcpStream) -> Result<(), String> {
    let exchange = async {
        tcp.write_all(START_TLS).await?;
        let reply = ber::read_message(tcp).await?;
        ber::result(&reply).map(|result| result.code).ok_or(Fault::NotLdap)
    };
    match exchange.await {
        Ok(0) => Ok(()),
        Ok(code) => Err(format!(
            "the server refused StartTLS with result {code}; give it a certificate, or use ldaps://"
        )),
        Err(fault) => Err(format!("StartTLS failed: {fault}")),
    }
}

/// Carries requests out and checked replies in, until either side ends.
pub(super) async fn relay(server: Transport, client: &mut UnixStream) -> Result<(), String> {
    let (from_server, mut to_server) = tokio::io::split(server.socket);
    let (mut from_client, to_client) = client.split();
    let (mut from_server, mut to_client) = (BufReader::new(from_server), BufWriter::new(to_client));
    let mut has_answered = false;
    let replies = async {
        has_answered = !from_server.fill_buf().await?.is_empty();
        loop {
            to_client.write_all(&ber::read_message(&mut from_server).await?).await?;
            if !ber::starts_with_message(from_server.buffer()) {
                to_client.flush().await?;
            }
        }
    };
    let ended: Result<(), Fault> = tokio::select! {
        sent = tokio::io::copy(&mut from_client, &mut to_server) => sent.map(drop).map_err(Fault::from),
        fault = replies => fault,
    };
    ended.map_err(|fault| match server.if_closed_at_once {
        Some(advice) if !has_answered => format!("{fault}; {advice}"),
        _ => fault.to_string(),
    })
}
