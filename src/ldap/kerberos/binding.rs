//! The `tls-server-end-point` channel binding (RFC 5929, section 4).

use ring::digest::{Algorithm, SHA256, SHA384, SHA512, digest};

use crate::ldap::ber::element;

/// The encoded OIDs of RSA and ECDSA signatures with these hashes, and of the hash itself, which
/// RSA-PSS names in its parameters. Every other signature takes SHA-256.
const LONGER_HASHES: [(&Algorithm, [&[u8]; 3]); 2] = [
    (
        &SHA384,
        [
            b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0c",
            b"\x2a\x86\x48\xce\x3d\x04\x03\x03",
            b"\x60\x86\x48\x01\x65\x03\x04\x02\x02",
        ],
    ),
    (
        &SHA512,
        [
            b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0d",
            b"\x2a\x86\x48\xce\x3d\x04\x03\x04",
            b"\x60\x86\x48\x01\x65\x03\x04\x02\x03",
        ],
    ),
];

/// The certificate's digest, by the hash that its own signature uses.
pub(super) fn tls_server_end_point(certificate: &[u8]) -> Vec<u8> {
    let algorithm = signature_algorithm(certificate).unwrap_or_default();
    let is_named = |oid: &&[u8]| algorithm.windows(oid.len()).any(|window| window == *oid);
    let longer = LONGER_HASHES.iter().find(|(_, oids)| oids.iter().any(is_named));
    let hash = longer.map_or(&SHA256, |(hash, _)| hash);
    [b"tls-server-end-point:", digest(hash, certificate).as_ref()].concat()
}

/// RFC 5280, section 4.1.
fn signature_algorithm(certificate: &[u8]) -> Option<&[u8]> {
    let (_, fields, _) = element(certificate)?;
    let (_, _signed_part, rest) = element(fields)?;
    Some(element(rest)?.1)
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ECDSA_P384_SHA384};

    use super::*;

    #[test]
    fn the_hash_is_that_of_the_signature() {
        for (signature, hash) in
            [(&PKCS_ECDSA_P256_SHA256, &SHA256), (&PKCS_ECDSA_P384_SHA384, &SHA384)]
        {
            let made = CertificateParams::default()
                .self_signed(&KeyPair::generate_for(signature).unwrap())
                .unwrap();
            assert!(tls_server_end_point(made.der()).ends_with(digest(hash, made.der()).as_ref()));
        }
    }
}
