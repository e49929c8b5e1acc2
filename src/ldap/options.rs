//! How to connect and bind to a server.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use crate::tls::Trust;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ConnectOptions {
    pub starttls: bool,
    pub trust: Trust,
    /// For connecting, and for each search.
    pub timeout: Duration,
    /// `None` reads anonymously.
    pub bind: Option<Bind>,
}

#[derive(Debug, Clone)]
pub(crate) struct Bind {
    pub name: String,
    pub password: SecretString,
}

impl PartialEq for Bind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.password.expose_secret() == other.password.expose_secret()
    }
}
