//! Keeps the manual true to the program.

use std::path::{Path, PathBuf};

mod everyday;
mod holds;
mod pages;
mod transcript;

pub use transcript::Transcript;

/// The path of a file of the project.
fn path_of(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}
