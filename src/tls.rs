//! One TLS policy for Foreman and the directories. There is no way to turn the checks off.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use url::{Host, Url};

/// Starts the text of every rejection, so that it can be found again under the clients' wrappers.
const REJECTED: &str = "the certificate ";

/// The SHA-256 digest of a certificate, as `openssl x509 -fingerprint -sha256` prints it.
pub(crate) type Pin = [u8; 32];

/// Whom to believe.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Trust {
    /// From `ca_file`. They replace the system's authorities.
    pub only: Vec<CertificateDer<'static>>,
    /// From a source's `cacert` in Foreman. They count besides the others.
    pub also: Vec<CertificateDer<'static>>,
    /// If there are any, these certificates are accepted and no others.
    pub pins: Vec<Pin>,
}

impl Trust {
    pub(crate) fn client_config(&self) -> Result<ClientConfig, Error> {
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but is small and builds with only a C compiler"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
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

/// Our own words for a failed handshake, if `cause` is one.
pub(crate) fn explain(cause: &str) -> Option<String> {
    if let Some(start) = cause.find(REJECTED) {
        Some(cause[start..].to_owned())
    } else if cause.contains("received corrupt message") {
        Some("the server does not speak TLS on this port; check the scheme and the port".into())
    } else if ["HandshakeFailure", "ProtocolVersion", "peer is incompatible"]
        .iter()
        .any(|sign| cause.contains(sign))
    {
        Some(format!(
            "no TLS version or cipher in common ({cause}); the server needs TLS 1.2 or later with ECDHE"
        ))
    } else {
        None
    }
}

#[derive(Debug)]
struct Verifier {
    /// Absent on a machine with no authorities at all.
    chain: Option<Arc<WebPkiServerVerifier>>,
    pins: Vec<Pin>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let digest = ring::digest::digest(&ring::digest::SHA256, leaf);
        let verdict = if self.pins.iter().any(|pin| pin == digest.as_ref()) {
            Ok(ServerCertVerified::assertion())
        } else if !self.pins.is_empty() {
            Err("does not match pin_sha256; if it was renewed, update pin_sha256".to_owned())
        } else if let Some(chain) = &self.chain {
            let verdict = chain.verify_server_cert(leaf, intermediates, name, ocsp, now);
            verdict.map_err(|error| advice(&error, name))
        } else {
            Err(advice(&CertificateError::UnknownIssuer.into(), name))
        };
        let seen = hex::encode(digest);
        verdict
            .map_err(|fault| Error::General(format!("{REJECTED}{fault} (its SHA-256 is {seen})")))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(leaf)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key)
            .map_err(|_| CertificateError::BadEncoding)?;
        // In TLS 1.2 a scheme does not name the curve, so any of its algorithms may be the one.
        let schemes = self.algorithms.mapping.iter();
        schemes
            .filter(|(scheme, _)| *scheme == signed.scheme)
            .flat_map(|(_, algorithms)| algorithms.iter())
            .any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok())
            .then(HandshakeSignatureValid::assertion)
            .ok_or_else(unproven_key)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(leaf)?;
        rustls::crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
            .map_err(|_| unproven_key())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// rustls's own signature checks refuse X.509 version 1, which is what a pin is often for.
/// webpki reads such a certificate only as a trust anchor, and strips the key's SEQUENCE header.
fn public_key(leaf: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    let anchor =
        webpki::anchor_from_trusted_cert(leaf).map_err(|_| CertificateError::BadEncoding)?;
    let key = anchor.subject_public_key_info.as_ref();
    let length = u16::try_from(key.len()).map_err(|_| CertificateError::BadEncoding)?;
    let header = match length.to_be_bytes() {
        [0, short @ ..0x80] => vec![0x30, short],
        [0, low] => vec![0x30, 0x81, low],
        [high, low] => vec![0x30, 0x82, high, low],
    };
    Ok([&header, key].concat().into())
}

fn unproven_key() -> Error {
    Error::General(format!(
        "{REJECTED}has a key that the server did not prove to own, or an RSA key under 2048 bits; issue a new one"
    ))
}

fn advice(error: &Error, name: &ServerName<'_>) -> String {
    use CertificateError as Fault;
    match error {
        Error::InvalidCertificate(Fault::UnknownIssuer | Fault::BadSignature) => {
            "is not signed by a trusted authority; set ca_file to that authority's PEM file".into()
        }
        Error::InvalidCertificate(Fault::Expired | Fault::ExpiredContext { .. }) => {
            "has expired; renew it, or set pin_sha256 until then".into()
        }
        Error::InvalidCertificate(Fault::NotValidYet | Fault::NotValidYetContext { .. }) => {
            "is not valid yet; check this machine's clock".into()
        }
        Error::InvalidCertificate(Fault::NotValidForName | Fault::NotValidForNameContext { .. }) => {
            format!(
                "does not list the name {} in its subjectAltName; connect by a name that it lists, or set pin_sha256",
                name.to_str()
            )
        }
        other if other.to_string().contains("CaUsedAsEndEntity") => {
            "is an authority's, used as the server's own; issue a server certificate, or set pin_sha256".into()
        }
        other => format!("is in a form that cannot be checked ({other}); issue a new one, or set pin_sha256"),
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
