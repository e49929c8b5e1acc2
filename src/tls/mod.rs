//! One TLS policy for Foreman and the directories. There is no way to turn the checks off.

mod identity;
mod verifier;

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, Error, RootCertStore};
use url::{Host, Url};

pub(crate) use self::identity::{ClientAuth, Identity};
use self::verifier::Verifier;

pub(crate) const NEEDS: &str =
    "the server has TLS 1.2 or later, with ECDHE and with AES-GCM or ChaCha20";

/// Starts the text of every rejection, so that it can be found again under the clients' wrappers.
const REJECTED: &str = "the certificate ";

/// The SHA-256 digest of a certificate, as `openssl x509 -fingerprint -sha256` prints it.
pub(crate) type Pin = [u8; 32];

/// Which server certificates to accept, and our own certificate if we have one.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Trust {
    /// From `ca_file`. They replace the system's authorities.
    pub only: Vec<CertificateDer<'static>>,
    /// From a source's `cacert` in Foreman. They count besides the others.
    pub also: Vec<CertificateDer<'static>>,
    /// If there are any, these certificates are accepted and no others.
    pub pins: Vec<Pin>,
    /// Our certificate, for a directory that asks for one.
    pub identity: Option<Identity>,
}

impl Trust {
    pub(crate) fn client_config(&self) -> Result<ClientConfig, Error> {
        let provider = Arc::new(provider());
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(self.only.iter().chain(&self.also).cloned());
        if self.only.is_empty() && self.pins.is_empty() {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        let verifier = Verifier {
            chain: WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone())
                .build()
                .ok(),
            pins: self.pins.clone(),
            algorithms: provider.signature_verification_algorithms,
        };
        Ok(ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth())
    }
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but is small and builds with only a C compiler"
)]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// An HTTP client that talks only to the host that it is given.
pub(crate) fn http_client(trust: &Trust) -> Result<reqwest::ClientBuilder, Error> {
    Ok(reqwest::Client::builder()
        .tls_backend_preconfigured(trust.client_config()?)
        .redirect(reqwest::redirect::Policy::none())
        // Otherwise a shell's proxy variables would make it behave unlike the service.
        .no_proxy()
        .user_agent(concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"))))
}

/// The certificates in PEM text, of which there must be at least one.
pub(crate) fn parse_pem(pem: &str) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    match found {
        Ok(found) if found.is_empty() => Err("holds no PEM certificate"),
        Ok(found) if found.iter().any(|der| webpki::anchor_from_trusted_cert(der).is_ok()) => {
            Ok(found)
        }
        _ => Err("holds a damaged certificate"),
    }
}

/// Whether a password may go to this address unencrypted without being asked for.
pub(crate) fn is_loopback(url: &Url) -> bool {
    // `ldap:` is not one of the schemes for which the URL parser recognises IPv4 addresses.
    match url.host_str().map(Host::parse) {
        Some(Ok(Host::Domain(name))) => name == "localhost",
        Some(Ok(Host::Ipv4(address))) => address.is_loopback(),
        Some(Ok(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    }
}

/// Why we refused the server's certificate, if that is what the error `cause` is about.
pub(crate) fn rejection_in(cause: &str) -> Option<&str> {
    cause.find(REJECTED).map(|start| &cause[start..])
}

/// Our own words for a failed handshake, if `cause` is one.
pub(crate) fn explain(cause: &str) -> Option<String> {
    if let Some(rejection) = rejection_in(cause) {
        Some(rejection.to_owned())
    } else if cause.contains("received corrupt message") {
        Some("the server does not speak TLS on this port; check the scheme and the port".into())
    } else if [
        "HandshakeFailure",
        "InsufficientSecurity",
        "ProtocolVersion",
        "peer is incompatible",
    ]
    .iter()
    .any(|sign| cause.contains(sign))
    {
        Some(format!(
            "no TLS version or cipher in common ({cause}); check that {NEEDS}. CBC ciphers are not enough"
        ))
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_literal_loopback_addresses_count_as_loopback() {
        let check = |url: &str| is_loopback(&url.parse().unwrap());
        assert!(
            ["ldap://127.0.0.13", "ldap://[::1]:389", "http://LOCALHOST"].map(check) == [true; 3]
        );
        assert!(
            ["ldap://127.0.0.1.example.test", "http://localhost.test"].map(check) == [false; 2]
        );
    }
}
