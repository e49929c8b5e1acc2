//! Checks each LDAP message's framing before ldap3 sees it.
//!
//! ldap3's decoder limits neither size nor nesting, and its stack overflow could not be caught. It
//! also waits for ever on a reply that is not LDAP at all.

use tokio::io::{AsyncRead, AsyncReadExt};

const MAX_MESSAGE_BYTES: usize = 64 << 20;
const MAX_DEPTH: usize = 16;
const SEQUENCE: u8 = 0x30;
const OCTET_STRING: u8 = 0x04;
const ENUMERATED: u8 = 0x0a;
const CONSTRUCTED: u8 = 0x20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the server closed the connection")]
    Closed,
    #[error("the connection broke: {0}")]
    Io(std::io::Error),
    #[error("the server's reply is not LDAP; check the port, and whether it expects ldaps://")]
    NotLdap,
    #[error("the server sent a message larger than the limit of 64 MiB")]
    TooLarge,
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        if error.kind() == std::io::ErrorKind::UnexpectedEof {
            Self::Closed
        } else {
            Self::Io(error)
        }
    }
}

/// Reads exactly one well-formed message.
pub(crate) async fn read_message(from: &mut (impl AsyncRead + Unpin)) -> Result<Vec<u8>, Fault> {
    let mut message = vec![0; 2];
    from.read_exact(&mut message).await?;
    let length_bytes = match message[..] {
        [SEQUENCE, ..=0x7f] => 0,
        [SEQUENCE, long @ 0x81..=0x84] => usize::from(long & 0x7f),
        _ => return Err(Fault::NotLdap),
    };
    message.resize(2 + length_bytes, 0);
    from.read_exact(&mut message[2..]).await?;
    let (_, length, _) = header(&message).ok_or(Fault::NotLdap)?;
    if length > MAX_MESSAGE_BYTES {
        return Err(Fault::TooLarge);
    }
    if from.take(length as u64).read_to_end(&mut message).await? < length {
        return Err(Fault::Closed);
    }
    if is_well_formed(&message, 0) { Ok(message) } else { Err(Fault::NotLdap) }
}

/// Whether the next message can be read from `buffered` without waiting.
pub(crate) fn starts_with_message(buffered: &[u8]) -> bool {
    element(buffered).is_some()
}

/// The start of every response (RFC 4511, section 4.1.9).
pub(super) struct LdapResult<'a> {
    pub code: u32,
    #[cfg_attr(not(feature = "kerberos"), expect(dead_code, reason = "only a SASL bind reads it"))]
    pub text: &'a [u8],
    /// The fields that depend on the operation.
    #[cfg_attr(not(feature = "kerberos"), expect(dead_code, reason = "only a SASL bind reads it"))]
    pub rest: &'a [u8],
}

pub(super) fn result(message: &[u8]) -> Option<LdapResult<'_>> {
    let (_, envelope, _) = element(message)?;
    let (_, _id, rest) = element(envelope)?;
    let (_, operation, _) = element(rest)?;
    let (ENUMERATED, &[code], rest) = element(operation)? else { return None };
    let (_, _matched, rest) = element(rest)?;
    let (_, text, rest) = element(rest)?;
    Some(LdapResult { code: code.into(), text, rest })
}

/// The cookie in a paged-results control (RFC 2696). ldap3's parser panics on a malformed one.
pub(crate) fn paging_cookie(control: &[u8]) -> Option<Vec<u8>> {
    let (_, fields, _) = element(control)?;
    let (_, _size, rest) = element(fields)?;
    element(rest).map(|(_, cookie, _)| cookie.to_vec())
}

/// The change type and any previous DN in an entry change notification (draft-ietf-ldapext-psearch).
pub(crate) fn entry_change(control: &[u8]) -> Option<(u8, Option<&str>)> {
    let (_, fields, _) = element(control)?;
    let (_, change, rest) = element(fields)?;
    let previous = element(rest).filter(|(tag, ..)| *tag == OCTET_STRING);
    Some((*change.first()?, previous.and_then(|(_, dn, _)| str::from_utf8(dn).ok())))
}

/// The state in a sync state control (RFC 4533).
pub(crate) fn sync_state(control: &[u8]) -> Option<u8> {
    let (_, fields, _) = element(control)?;
    element(fields)?.1.first().copied()
}

fn is_well_formed(mut bytes: &[u8], depth: usize) -> bool {
    while let Some((tag, content, rest)) = element(bytes) {
        let is_sound = match tag {
            // ldap3 would read an empty result code as success, and an overlong one modulo 2^32.
            ENUMERATED => (1..=4).contains(&content.len()),
            _ => tag & CONSTRUCTED == 0 || depth < MAX_DEPTH && is_well_formed(content, depth + 1),
        };
        if !is_sound {
            return false;
        }
        bytes = rest;
    }
    bytes.is_empty()
}

/// The first BER element's tag and content, and what follows it.
pub(super) fn element(bytes: &[u8]) -> Option<(u8, &[u8], &[u8])> {
    let (tag, length, rest) = header(bytes)?;
    let (content, rest) = rest.split_at_checked(length)?;
    Some((tag, content, rest))
}

fn header(bytes: &[u8]) -> Option<(u8, usize, &[u8])> {
    match *bytes {
        [tag, short @ ..=0x7f, ref rest @ ..] => Some((tag, short.into(), rest)),
        [tag, long @ 0x81..=0x84, ref rest @ ..] => {
            let (digits, rest) = rest.split_at_checked(usize::from(long & 0x7f))?;
            Some((
                tag,
                digits.iter().fold(0, |length, &digit| length << 8 | usize::from(digit)),
                rest,
            ))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use ldap3::asn1::parse_tag;
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn encoded(tag: u8, content: &[u8]) -> Vec<u8> {
        [&[tag, 0x84][..], &(content.len() as u32).to_be_bytes(), content].concat()
    }

    fn message() -> impl Strategy<Value = Vec<u8>> {
        let leaf = vec(any::<u8>(), 0..9).prop_map(|content| encoded(OCTET_STRING, &content));
        let tree = leaf.prop_recursive(6, 40, 4, |inner| {
            vec(inner, 0..4).prop_map(|parts| encoded(SEQUENCE, &parts.concat()))
        });
        tree.prop_map(|content| encoded(SEQUENCE, &content))
    }

    fn read(mut bytes: &[u8]) -> Result<Vec<u8>, Fault> {
        read_message(&mut bytes).now_or_never().unwrap()
    }

    #[test]
    fn size_and_depth_have_limits() {
        let nested = |depth| (0..depth).fold(Vec::new(), |inner, _| encoded(SEQUENCE, &inner));
        assert!(read(&nested(MAX_DEPTH)).is_ok());
        assert!(matches!(read(&nested(MAX_DEPTH + 1)), Err(Fault::NotLdap)));
        assert!(matches!(read(b"\x30\x84\x04\x00\x00\x01"), Err(Fault::TooLarge)));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn exactly_one_message_is_read(message in message(), after in vec(any::<u8>(), 0..9)) {
            prop_assert_eq!(read(&[&message[..], &after].concat()).unwrap(), message);
        }

        #[test]
        fn a_message_that_is_cut_short_is_never_passed_on(message in message(), cut: prop::sample::Index) {
            prop_assert!(matches!(read(&message[..cut.index(message.len())]), Err(Fault::Closed)));
        }

        #[test]
        fn ldap3_takes_the_whole_of_whatever_is_passed_on(mut message in message(), at: prop::sample::Index, byte: u8) {
            *at.get_mut(&mut message) = byte;
            if let Ok(passed) = read(&message) {
                prop_assert!(matches!(parse_tag(&passed), Ok(([], _))));
                _ = (result(&passed), paging_cookie(&passed), entry_change(&passed), sync_state(&passed));
            }
        }
    }
}
