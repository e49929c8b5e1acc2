//! The SASL GSSAPI bind (RFC 4752). It is made on the bare socket, before ldap3 gets the connection.
//!
//! Without TLS, Kerberos encrypts all that follows. Inside TLS, servers refuse a second layer, and
//! the ticket is tied to the server's certificate instead (RFC 5929).

mod binding;
mod gssapi;
mod sealed;

use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use self::gssapi::Context;
use self::sealed::Seal;
use super::ber::{self, Fault};
use super::connection::silent_for;
use super::error::Error;
use super::options::{Auth, Keytab};
use super::transport::Transport;

const SASL_BIND_IN_PROGRESS: u32 = 14;
const SERVER_SASL_CREDENTIALS: u8 = 0x87;
/// Kerberos needs two.
const MAX_ROUNDS: usize = 8;
const NO_LAYER: u8 = 1;
const CONFIDENTIALITY: u8 = 4;

pub(super) async fn bind(
    mut transport: Transport,
    keytab: &Keytab,
    host: &str,
    limit: Duration,
) -> Result<Transport, Error> {
    let binding = transport
        .certificate
        .as_ref()
        .map(|certificate| binding::tls_server_end_point(certificate));
    let started = timeout(limit, Context::start(keytab.clone(), host.to_owned(), binding)).await.map_err(|_| {
        let limit = humantime::format_duration(limit);
        Error::Connection(format!("no ticket from the KDC within {limit}; check that it runs, and its address in krb5.conf"))
    })?;
    let (mut context, ticket) = started?;

    let mut exchange =
        Exchange { transport: &mut transport, auth: Auth::Kerberos(keytab.clone()), sent: 1 };
    let agreed = timeout(limit, exchange.run(&mut context, ticket)).await;
    let agreed = agreed.unwrap_or_else(|_| Err(Error::Connection(silent_for(limit))));
    if let Some(largest_buffer) = agreed.inspect_err(|_| gssapi::forget_tickets(keytab))? {
        transport.socket = Box::new(sealed::socket(transport.socket, context, largest_buffer));
    }
    transport.if_closed_at_once = None;
    Ok(transport)
}

struct Exchange<'a> {
    transport: &'a mut Transport,
    auth: Auth,
    /// The last message id. StartTLS may have used 1.
    sent: u8,
}

impl Exchange<'_> {
    /// Returns the largest buffer that the server takes, if what follows is to be sealed.
    async fn run(
        &mut self,
        context: &mut Context,
        ticket: Vec<u8>,
    ) -> Result<Option<usize>, Error> {
        let mut challenge = self.send(&ticket, SASL_BIND_IN_PROGRESS).await?;
        for _ in 0..MAX_ROUNDS {
            if context.is_complete() {
                let offer = context.unseal(&challenge).map_err(|error| failed(&error))?;
                let (choice, largest_buffer) =
                    choose_layer(&offer, self.transport.certificate.is_some())
                        .map_err(|cause| failed(&cause))?;
                self.send(&context.sign(&choice)?, 0).await?;
                return Ok(largest_buffer);
            }
            challenge = self.send(&context.step(&challenge)?, SASL_BIND_IN_PROGRESS).await?;
        }
        Err(failed(&"the exchange never ends"))
    }

    /// One bind request. Returns the server's token.
    async fn send(&mut self, token: &[u8], expected: u32) -> Result<Vec<u8>, Error> {
        self.sent += 1;
        let socket = &mut self.transport.socket;
        let reply: Result<Vec<u8>, Fault> = async {
            socket.write_all(&bind_request(self.sent, token)).await?;
            socket.flush().await?;
            ber::read_message(socket).await
        }
        .await;
        let reply = reply.map_err(|fault| match self.transport.if_closed_at_once {
            Some(advice) => failed(&format!("{fault}; {advice}")),
            None => failed(&fault),
        })?;
        let result = ber::result(&reply).ok_or_else(|| failed(&Fault::NotLdap))?;
        match result.code {
            code if code == expected => Ok(server_token(result.rest).to_vec()),
            0 | SASL_BIND_IN_PROGRESS => Err(failed(&"the server left out a step of the exchange")),
            code => Err(Error::bind(&self.auth, code, &String::from_utf8_lossy(result.text))),
        }
    }
}

fn failed(cause: &dyn std::fmt::Display) -> Error {
    Error::Connection(format!("the Kerberos bind failed: {cause}"))
}

/// Our answer to the server's offer of security layers (RFC 4752, section 3.3), and the largest
/// buffer that it takes if we chose one. There is no falling back to clear text.
fn choose_layer(offer: &[u8], has_tls: bool) -> Result<([u8; 4], Option<usize>), &'static str> {
    let &[layers, high, middle, low] = offer else {
        return Err("the server's offer of security layers is malformed");
    };
    let largest_buffer = usize::from(high) << 16 | usize::from(middle) << 8 | usize::from(low);
    if has_tls && layers & NO_LAYER != 0 {
        Ok(([NO_LAYER, 0, 0, 0], None))
    } else if layers & CONFIDENTIALITY == 0 {
        Err("the server does not offer to encrypt; set starttls = true, or use ldaps://")
    } else if largest_buffer < sealed::MIN_BUFFER {
        Err("the server's buffer is too small")
    } else {
        let [_, high, middle, low] = sealed::MAX_BUFFER.to_be_bytes();
        Ok(([CONFIDENTIALITY, high, middle, low], Some(largest_buffer)))
    }
}

/// RFC 4511, section 4.2.
fn bind_request(id: u8, token: &[u8]) -> Vec<u8> {
    let element = |tag: u8, parts: &[&[u8]]| -> Vec<u8> {
        let content = parts.concat();
        let length = u32::try_from(content.len()).unwrap_or(u32::MAX);
        [&[tag, 0x84][..], &length.to_be_bytes(), &content].concat()
    };
    let sasl = element(0xa3, &[b"\x04\x06GSSAPI", &element(0x04, &[token])]);
    let version_and_no_name: &[u8] = b"\x02\x01\x03\x04\x00";
    element(0x30, &[&[0x02, 0x01, id], &element(0x60, &[version_and_no_name, &sasl])])
}

fn server_token(mut fields: &[u8]) -> &[u8] {
    while let Some((tag, content, rest)) = ber::element(fields) {
        if tag == SERVER_SASL_CREDENTIALS {
            return content;
        }
        fields = rest;
    }
    &[]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_tls_nothing_less_than_encryption_is_taken() {
        assert_eq!(choose_layer(&[7, 1, 0, 0], false), Ok(([4, 0xff, 0xff, 0xff], Some(65536))));
        assert_eq!(choose_layer(&[7, 1, 0, 0], true), Ok(([1, 0, 0, 0], None)));
        for offer in [&[3, 1, 0, 0][..], &[4, 0, 0, 9], &[4, 1, 0], &[]] {
            assert!(choose_layer(offer, false).is_err(), "{offer:?}");
        }
    }
}
