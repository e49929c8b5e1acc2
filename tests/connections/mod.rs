//! Reaching a directory: TLS, binds and failover.

mod tls;
