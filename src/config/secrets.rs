//! Loads the secrets and the certificates that the config names.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use secrecy::SecretString;

use super::document::Document;
use super::values::{Pins, Text};
use super::{Error, decode};
use crate::tls::{self, Trust};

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

    pub(super) fn trust(&self, ca_file: Text, pins: Pins) -> Result<Trust, Error> {
        let mut trust = Trust { pins: pins.0, ..Trust::default() };
        if let Some(name) = ca_file {
            let path = self.beside(name.get_ref());
            let fault = |cause: &dyn Display| {
                self.fault(&name, format!("ca_file {} {cause}", path.display()))
            };
            let pem = decode::read_text(&path).map_err(|error| fault(&error))?;
            trust.only = tls::parse_pem(&pem).map_err(|error| fault(&error))?;
        }
        Ok(trust)
    }

    /// A relative name is a systemd credential if there is one, so that one config serves both the
    /// service and a run by hand.
    pub(super) fn credential(&self, name: &str) -> PathBuf {
        let credential =
            std::env::var_os("CREDENTIALS_DIRECTORY").map(|dir| Path::new(&dir).join(name));
        credential.filter(|path| path.exists()).unwrap_or_else(|| self.beside(name))
    }
}
