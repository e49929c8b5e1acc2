//! Reads text files as editors save them. An encoding is taken from its mark, never guessed: a
//! wrong guess would corrupt a DN or a password.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use secrecy::SecretString;

const MAX_BYTES: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("cannot be read: {0}")]
    Io(#[from] std::io::Error),
    #[error("is larger than the limit of 1 MiB")]
    TooLarge,
    #[error("is not UTF-8 on line {line}; it looks like a legacy code page, so save it as UTF-8")]
    NotUtf8 { line: usize },
    #[error("is UTF-32, damaged UTF-16, or UTF-16 without a byte-order mark; save it as UTF-8")]
    Wide,
    #[error("is empty")]
    Empty,
    #[error("holds more than one line; it must hold the secret alone")]
    SeveralLines,
}

/// The file's text, with `\n` for each line end.
pub(crate) fn read_text(path: &Path) -> Result<String, Error> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::TooLarge);
    }
    let text = match bytes.as_slice() {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        other if other.contains(&0) => return Err(Error::Wide),
        other => utf8(other)?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// The one line that the file holds. Spaces are part of it.
pub(crate) fn read_secret(path: &Path) -> Result<SecretString, Error> {
    match read_text(path)?.trim_matches('\n') {
        "" => Err(Error::Empty),
        secret if secret.contains('\n') => Err(Error::SeveralLines),
        secret => Ok(secret.into()),
    }
}

fn utf8(bytes: &[u8]) -> Result<String, Error> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| Error::NotUtf8 {
        line: bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count(),
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (pairs, []) = bytes.as_chunks() else {
        return Err(Error::Wide);
    };
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    let text = String::from_utf16(&units).ok();
    text.filter(|text| !text.contains('\0')).ok_or(Error::Wide)
}
