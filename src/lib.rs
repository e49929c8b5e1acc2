//! Keeps Foreman's usergroups in step with the LDAP groups that are linked to them.

mod config;
mod directory;
mod foreman;
mod model;
mod plan;
mod progress;
mod state;
mod text;
mod tls;

/// Property tests try the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
