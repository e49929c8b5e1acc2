//! Decides whether a server's certificate is to be believed, and says why not.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, SignatureScheme};

use super::{Pin, REJECTED};

#[derive(Debug)]
pub(super) struct Verifier {
    /// Absent on a machine with no authorities at all.
    pub chain: Option<Arc<WebPkiServerVerifier>>,
    pub pins: Vec<Pin>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    fn is_pinned(&self, leaf: &CertificateDer<'_>) -> bool {
        self.pins.iter().any(|pin| pin == fingerprint(leaf).as_ref())
    }
}

fn fingerprint(leaf: &CertificateDer<'_>) -> ring::digest::Digest {
    ring::digest::digest(&ring::digest::SHA256, leaf)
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
        let verdict = if self.is_pinned(leaf) {
            Ok(ServerCertVerified::assertion())
        } else if !self.pins.is_empty() {
            Err("does not match pin_sha256; if it was renewed, update pin_sha256".to_owned())
        } else if let Some(chain) = &self.chain {
            let verdict = chain.verify_server_cert(leaf, intermediates, name, ocsp, now);
            verdict.map_err(|error| advice(&error, name))
        } else {
            Err(advice(&CertificateError::UnknownIssuer.into(), name))
        };
        let seen = hex::encode(fingerprint(leaf));
        verdict
            .map_err(|fault| Error::General(format!("{REJECTED}{fault} (its SHA-256 is {seen})")))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if !self.is_pinned(leaf) {
            return crypto::verify_tls12_signature(message, leaf, signed, &self.algorithms)
                .map_err(|_| unproven_key());
        }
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
        if !self.is_pinned(leaf) {
            return crypto::verify_tls13_signature(message, leaf, signed, &self.algorithms)
                .map_err(|_| unproven_key());
        }
        let key = public_key(leaf)?;
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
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
