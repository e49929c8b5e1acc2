//! Throw-away certificates.

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
};

pub struct Identity {
    pub ca: String,
    pub certificate: String,
    pub key: String,
}

impl Identity {
    pub fn new(name: &str) -> Self {
        Self::with(name, |_| {})
    }

    /// A new authority, and a server certificate from it that `adjust` may spoil.
    pub fn with(name: &str, adjust: impl FnOnce(&mut CertificateParams)) -> Self {
        let (ca_key, key) = (KeyPair::generate().unwrap(), KeyPair::generate().unwrap());
        let mut ca = CertificateParams::default();
        ca.distinguished_name.push(DnType::CommonName, "Test CA");
        ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let mut server = CertificateParams::new([name.to_owned()]).unwrap();
        server.distinguished_name.push(DnType::CommonName, name);
        server.extended_key_usages.push(ExtendedKeyUsagePurpose::ServerAuth);
        adjust(&mut server);
        Self {
            ca: ca.self_signed(&ca_key).unwrap().pem(),
            certificate: server.signed_by(&key, &Issuer::new(ca, ca_key)).unwrap().pem(),
            key: key.serialize_pem(),
        }
    }

    pub fn fingerprint(&self) -> String {
        use rustls::pki_types::pem::PemObject;
        let der =
            rustls::pki_types::CertificateDer::from_pem_slice(self.certificate.as_bytes()).unwrap();
        hex::encode(ring::digest::digest(&ring::digest::SHA256, &der))
    }
}
