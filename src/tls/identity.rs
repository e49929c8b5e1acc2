//! Our own certificate, for a directory that asks for one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustls::SignatureScheme;
use rustls::client::ResolvesClientCert;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

#[derive(Debug, Clone)]
pub(crate) struct Identity(Arc<CertifiedKey>);

impl Identity {
    /// An error is about the key, and never quotes it.
    pub(crate) fn new(
        chain: Vec<CertificateDer<'static>>,
        key_pem: &str,
    ) -> Result<Self, &'static str> {
        let key = PrivateKeyDer::from_pem_slice(key_pem.as_bytes())
            .map_err(|_| "holds no PEM private key, or one that has a passphrase")?;
        let key = super::provider().key_provider.load_private_key(key)
            .map_err(|_| "holds a key that cannot be used; it must be RSA of 2048 bits or more, P-256, P-384 or Ed25519")?;
        let certified = CertifiedKey::new(chain, key);
        match certified.keys_match() {
            Err(rustls::Error::InconsistentKeys(rustls::InconsistentKeys::KeyMismatch)) => {
                Err("is not the key of the first certificate in client_cert_file")
            }
            // rustls cannot read an X.509 version 1 certificate, but the server may.
            _ => Ok(Self(certified.into())),
        }
    }
}

impl PartialEq for Identity {
    fn eq(&self, other: &Self) -> bool {
        self.0.cert == other.0.cert
    }
}

/// Gives rustls our certificate in one handshake, and notes whether the server asked for it.
#[derive(Debug)]
pub(crate) struct ClientAuth {
    identity: Option<Identity>,
    was_asked: AtomicBool,
}

impl ClientAuth {
    pub(crate) fn new(identity: Option<Identity>) -> Self {
        Self { identity, was_asked: AtomicBool::new(false) }
    }

    /// For a connection that the server ends at once.
    pub(crate) fn advice(&self) -> Option<&'static str> {
        self.was_asked.load(Ordering::Relaxed).then_some(match self.identity {
            Some(_) => "it may have refused our client certificate; check that it trusts the authority that signed it, and that it has not expired",
            None => "it asked for a client certificate; if it needs one, set client_cert_file and client_key_file",
        })
    }
}

impl ResolvesClientCert for ClientAuth {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_asked.store(true, Ordering::Relaxed);
        self.identity.as_ref().map(|identity| identity.0.clone())
    }

    fn has_certs(&self) -> bool {
        self.identity.is_some()
    }
}
