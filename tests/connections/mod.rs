//! Reaching a directory: TLS, binds and failover.

mod binds;
mod client_certificates;
mod daemon;
mod discovery;
#[cfg(feature = "kerberos")]
mod kerberos;
mod keys;
mod tls;
