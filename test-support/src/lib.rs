//! Servers and helpers for the tests, the demo and the benchmark.

pub mod access_rules;
pub mod admin;
pub mod certificate;
pub mod daemon;
pub mod directory;
pub mod dns;
pub mod installation;
pub mod machine;
pub mod process;
pub mod proxy;
pub mod realm;
pub mod receivers;
mod relay;
mod runtime;
pub mod scripted;
pub mod site;
pub mod stand_in;
pub mod terminal;

pub use runtime::{RUNTIME, listen};

/// For a list of logins with none in it.
pub const NOBODY: &[&str] = &[];

#[allow(deprecated, reason = "the product's own provider")]
fn crypto() -> std::sync::Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}
