//! Stands in for Kerberos in a build without that feature.

use std::time::Duration;

use super::error::Error;
use super::options::Keytab;
use super::transport::Transport;

pub(super) async fn bind(
    _: Transport,
    _: &Keytab,
    _: &str,
    _: Duration,
) -> Result<Transport, Error> {
    Err(Error::Connection("this build has no Kerberos".into()))
}
