//! The SASL security layer: each piece is encrypted, and sent after its length (RFC 4422, 3.7).

use std::io::{self, ErrorKind};

use tokio_util::bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder, Framed};
use tokio_util::io::{SinkWriter, StreamReader};

use crate::ldap::transport::Socket;

/// The most that we take in one piece, and the most that the protocol can name.
pub(super) const MAX_BUFFER: u32 = 0xff_ffff;
pub(super) const MIN_BUFFER: usize = 1024;
/// More than any Kerberos cipher adds to a piece.
const OVERHEAD: usize = 256;

pub(super) trait Seal: Unpin + Send {
    fn seal(&mut self, plain: &[u8]) -> io::Result<Vec<u8>>;
    /// Fails on a piece that was changed, repeated or sent out of order.
    fn unseal(&mut self, sealed: &[u8]) -> io::Result<Vec<u8>>;
}

/// `largest_buffer` is the server's, and at least [`MIN_BUFFER`].
pub(super) fn socket(inner: impl Socket, keys: impl Seal, largest_buffer: usize) -> impl Socket {
    SinkWriter::new(StreamReader::new(Framed::new(
        inner,
        Codec { keys, largest_piece: largest_buffer - OVERHEAD },
    )))
}

struct Codec<S> {
    keys: S,
    largest_piece: usize,
}

impl<S: Seal> Encoder<&[u8]> for Codec<S> {
    type Error = io::Error;

    fn encode(&mut self, plain: &[u8], out: &mut BytesMut) -> io::Result<()> {
        for piece in plain.chunks(self.largest_piece) {
            let sealed = self.keys.seal(piece)?;
            out.put_u32(sealed.len().try_into().map_err(io::Error::other)?);
            out.put_slice(&sealed);
        }
        Ok(())
    }
}

impl<S: Seal> Decoder for Codec<S> {
    type Item = Bytes;
    type Error = io::Error;

    fn decode(&mut self, received: &mut BytesMut) -> io::Result<Option<Bytes>> {
        let Some((length, rest)) = received.split_first_chunk() else { return Ok(None) };
        let length = u32::from_be_bytes(*length);
        if length > MAX_BUFFER {
            return Err(io::Error::other(
                "the server sent an encrypted piece larger than the limit of 16 MiB",
            ));
        }
        let Some(sealed) = rest.get(..length as usize) else { return Ok(None) };
        let (plain, used) = (self.keys.unseal(sealed)?, size_of::<u32>() + sealed.len());
        received.advance(used);
        Ok(Some(plain.into()))
    }

    fn decode_eof(&mut self, received: &mut BytesMut) -> io::Result<Option<Bytes>> {
        match self.decode(received)? {
            None if !received.is_empty() => Err(ErrorKind::UnexpectedEof.into()),
            piece => Ok(piece),
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use tokio::io::AsyncReadExt;

    use super::*;

    /// Marks each piece instead of encrypting it.
    struct Marked;

    impl Seal for Marked {
        fn seal(&mut self, plain: &[u8]) -> io::Result<Vec<u8>> {
            Ok([b"seal", plain].concat())
        }

        fn unseal(&mut self, sealed: &[u8]) -> io::Result<Vec<u8>> {
            Ok(sealed.strip_prefix(b"seal").ok_or(ErrorKind::InvalidData)?.to_vec())
        }
    }

    fn sent(plain: &[u8]) -> Vec<u8> {
        let mut out = BytesMut::new();
        Codec { keys: Marked, largest_piece: 7 }.encode(plain, &mut out).unwrap();
        out.to_vec()
    }

    /// What comes out before the stream ends, and how it ends.
    fn received(bytes: Vec<u8>) -> (Vec<u8>, io::Result<usize>) {
        let mut plain = Vec::new();
        let ended = socket(io::Cursor::new(bytes), Marked, MIN_BUFFER)
            .read_to_end(&mut plain)
            .now_or_never();
        (plain, ended.unwrap())
    }

    #[test]
    fn a_length_above_the_limit_fails_before_anything_is_kept_for_it() {
        assert!(received(vec![1, 0, 0, 0]).1.unwrap_err().to_string().contains("limit of 16 MiB"));
    }

    #[test]
    fn an_empty_piece_does_not_end_the_stream() {
        assert_eq!(received([b"\0\0\0\x04seal", &sent(b"more")[..]].concat()).0, b"more");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_is_sent_is_received(plain in vec(any::<u8>(), 0..60)) {
            prop_assert_eq!(received(sent(&plain)).0, plain);
        }

        #[test]
        fn a_cut_gives_whole_pieces_and_inside_one_an_error(plain in vec(any::<u8>(), 1..60), cut: prop::sample::Index) {
            let mut bytes = sent(&plain);
            let cut = cut.index(bytes.len());
            bytes.truncate(cut);
            let (got, ended) = received(bytes);
            prop_assert_eq!(&got[..], &plain[..cut / 15 * 7]);
            prop_assert_eq!(ended.is_ok(), cut % 15 == 0);
        }

        #[test]
        fn bytes_without_a_seal_never_come_out(bytes in vec(0..9u8, 1..60)) {
            let (got, ended) = received(bytes);
            prop_assert!(got.is_empty() && ended.is_err());
        }
    }
}
