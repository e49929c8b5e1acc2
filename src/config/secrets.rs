//! Loads the secrets and the certificates that the config names.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use secrecy::SecretString;
use toml::Spanned;

use super::document::Document;
use super::values::{Pins, Text};
use super::{Error, decode};
use crate::tls::{self, Identity, Trust};

impl Document<'_> {
    /// An empty secret is refused in every form: some directories take a bind with an empty
    /// password as an anonymous one (RFC 4513, section 5.1.2), and then show less.
    pub(super) fn secret(
        &mut self,
        key: &str,
        forms: [Text; 3],
    ) -> Result<Option<SecretString>, Error> {
        match forms {
            [None, None, None] => Ok(None),
            _ if self.skips_secrets => Ok(Some(SecretString::default())),
            [Some(value), None, None] if value.get_ref().is_empty() => {
                Err(self.fault(&value, format!("{key} is empty")))
            }
            [Some(value), None, None] => {
                self.secret_files.push(self.path.into());
                Ok(Some(value.into_inner().into()))
            }
            [None, Some(name), None] => {
                let path = self.credential(name.get_ref());
                let secret = decode::read_secret(&path).map_err(|error| {
                    self.fault(&name, format!("{key}_file {} {error}", path.display()))
                })?;
                self.secret_files.push(path);
                Ok(Some(secret))
            }
            [None, None, Some(name)] => match std::env::var(name.get_ref()) {
                Ok(value) if !value.is_empty() => Ok(Some(value.into())),
                _ => {
                    // The secret itself is sometimes put here by mistake.
                    let is_name =
                        |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_';
                    let shown =
                        Some(name.get_ref().as_str()).filter(|name| name.chars().all(is_name));
                    let shown = shown.unwrap_or("that it names");
                    Err(self.fault(
                        &name,
                        format!("{key}_env: the variable {shown} is empty or not set"),
                    ))
                }
            },
            [_, Some(second), None] | [_, _, Some(second)] => {
                Err(self
                    .fault(&second, format!("give only one of {key}, {key}_file and {key}_env")))
            }
        }
    }

    pub(super) fn trust(&self, key: &str, ca_file: Text, pins: Pins) -> Result<Trust, Error> {
        let only = ca_file
            .map(|name| self.pem_file(key, &name, &self.beside(name.get_ref()), tls::parse_pem));
        Ok(Trust { only: only.transpose()?.unwrap_or_default(), pins: pins.0, ..Trust::default() })
    }

    pub(super) fn identity(
        &mut self,
        certificate: Text,
        key: Text,
    ) -> Result<Option<Identity>, Error> {
        let (Some(certificate), Some(key)) = (&certificate, &key) else {
            return self
                .refuse(&certificate.or(key), "give both client_cert_file and client_key_file")
                .map(|()| None);
        };
        let chain = self.pem_file(
            "client_cert_file",
            certificate,
            &self.credential(certificate.get_ref()),
            tls::parse_pem,
        )?;
        let path = self.credential(key.get_ref());
        let identity =
            self.pem_file("client_key_file", key, &path, |pem| Identity::new(chain, pem))?;
        self.secret_files.push(path);
        Ok(Some(identity))
    }

    fn pem_file<T>(
        &self,
        key: &str,
        at: &Spanned<String>,
        path: &Path,
        parse: impl FnOnce(&str) -> Result<T, &'static str>,
    ) -> Result<T, Error> {
        let fault =
            |cause: &dyn Display| self.fault(at, format!("{key} {} {cause}", path.display()));
        parse(&decode::read_text(path).map_err(|error| fault(&error))?)
            .map_err(|error| fault(&error))
    }

    /// The GSSAPI library reads the file whenever it needs a new ticket.
    pub(super) fn keytab(&mut self, name: &Spanned<String>) -> Result<PathBuf, Error> {
        const KEYTAB_VERSIONS: [[u8; 2]; 2] = [[5, 1], [5, 2]];
        let (path, mut start) = (self.credential(name.get_ref()), Vec::new());
        let fault =
            |cause: &dyn Display| self.fault(name, format!("keytab {} {cause}", path.display()));
        File::open(&path)
            .and_then(|file| file.take(2).read_to_end(&mut start))
            .map_err(|error| fault(&decode::Error::Io(error)))?;
        if !KEYTAB_VERSIONS.iter().any(|version| start == version) {
            return Err(fault(&"is not a keytab; copy it again, as a binary file"));
        }
        self.secret_files.push(path.clone());
        Ok(path)
    }

    /// A relative name is a systemd credential if there is one, so that one config serves both the
    /// service and a run by hand.
    pub(super) fn credential(&self, name: &str) -> PathBuf {
        let credential =
            std::env::var_os("CREDENTIALS_DIRECTORY").map(|dir| Path::new(&dir).join(name));
        credential.filter(|path| path.exists()).unwrap_or_else(|| self.beside(name))
    }
}
