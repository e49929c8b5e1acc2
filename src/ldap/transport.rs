//! The socket to a directory, encrypted as configured.
//!
//! ldap3 gets one end of a local socket pair instead. That lets [`ber`] check every reply first,
//! and keeps the real cause when a connection fails.

use std::sync::Arc;

use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::net::{TcpStream, UnixStream};
use url::Url;

use super::ber::{self, Fault};
use super::options::ConnectOptions;
use crate::tls;

/// Message 1: an extended request for OID 1.3.6.1.4.1.1466.20037 (RFC 4511, section 4.14).
const START_TLS: &[u8] = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037";

pub(crate) trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Socket for T {}

pub(crate) async fn connect(
    options: &ConnectOptions,
    url: &Url,
) -> Result<Box<dyn Socket>, String> {
    let ldaps = url.scheme() == "ldaps";
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let port = url.port().unwrap_or(if ldaps { 636 } else { 389 });
    let tcp =
        TcpStream::connect((host, port)).await.and_then(|tcp| tcp.set_nodelay(true).map(|()| tcp));
    let mut tcp = tcp.map_err(|error| format!("cannot connect: {error}"))?;
    if !ldaps && !options.starttls {
        return Ok(Box::new(tcp));
    }
    if !ldaps {
        start_tls(&mut tcp).await?;
    }
    let name = ServerName::try_from(host.to_owned()).map_err(|error| error.to_string())?;
    let config = options.trust.client_config().map_err(|error| error.to_string())?;
    match tokio_rustls::TlsConnector::from(Arc::new(config)).connect(name, tcp).await {
        Ok(socket) => Ok(Box::new(socket)),
        Err(error) => Err(tls::explain(&error.to_string()).unwrap_or_else(|| {
            format!("the TLS handshake failed: {error}; check that this port speaks TLS")
        })),
    }
}

async fn start_tls(tcp: &mut TcpStream) -> Result<(), String> {
    let exchange = async {
        tcp.write_all(START_TLS).await?;
        ber::result_code(&ber::read_message(tcp).await?).ok_or(Fault::NotLdap)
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
pub(crate) async fn relay(server: Box<dyn Socket>, client: &mut UnixStream) -> Result<(), Fault> {
    let (from_server, mut to_server) = tokio::io::split(server);
    let (mut from_client, to_client) = client.split();
    let (mut from_server, mut to_client) = (BufReader::new(from_server), BufWriter::new(to_client));
    let replies = async {
        loop {
            to_client.write_all(&ber::read_message(&mut from_server).await?).await?;
            if !ber::starts_with_message(from_server.buffer()) {
                to_client.flush().await?;
            }
        }
    };
    tokio::select! {
        sent = tokio::io::copy(&mut from_client, &mut to_server) => sent.map(drop).map_err(Fault::from),
        fault = replies => fault,
    }
}
