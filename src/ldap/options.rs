//! How to connect and bind to a server.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use crate::tls::Trust;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ConnectOptions {
    pub starttls: bool,
    pub trust: Trust,
    /// For connecting, and for each search.
    pub timeout: Duration,
    pub auth: Auth,
}

/// How we show the server who we are.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Auth {
    Anonymous,
    Simple(SimpleBind),
    /// SASL EXTERNAL: the server goes by our TLS client certificate.
    Certificate,
    Kerberos(Keytab),
}

#[derive(Debug, Clone)]
pub(crate) struct SimpleBind {
    pub name: String,
    pub password: SecretString,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Keytab {
    pub path: PathBuf,
    /// `None` for the keytab's first.
    pub principal: Option<String>,
}

impl PartialEq for SimpleBind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.password.expose_secret() == other.password.expose_secret()
    }
}

impl fmt::Display for Auth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anonymous => f.write_str("anonymous"),
            Self::Simple(bind) => f.write_str(&bind.name),
            Self::Certificate => f.write_str("the owner of the client certificate"),
            Self::Kerberos(Keytab { principal: Some(principal), .. }) => f.write_str(principal),
            Self::Kerberos(Keytab { path, .. }) => {
                write!(f, "the first principal of {}", path.display())
            }
        }
    }
}
