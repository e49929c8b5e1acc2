//! Keeps Foreman's usergroups in step with the LDAP groups that are linked to them.
//!
//! The product is the `foreman-ldap-sync` command, and [`run`] is all of this library's interface.
//! Inside, data flows one way:
//!
//! ```text
//! config -> foreman (snapshot) -> directory (members) -> plan -> sync (writes) -> report
//! ```

#![cfg_attr(not(feature = "kerberos"), forbid(unsafe_code))]

mod backoff;
mod check;
mod cli;
mod config;
mod daemon;
mod directory;
mod error;
mod foreman;
mod ldap;
mod metrics;
mod model;
mod notify;
mod plan;
mod progress;
mod report;
#[cfg(test)]
mod simulation;
mod state;
mod status;
mod stored;
mod sync;
mod text;
mod tls;

pub use cli::run;

/// Property tests try the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
