//! The options of `init`. The comments on these fields are the help text.

use std::path::PathBuf;

use clap::Args;

#[derive(Debug, Args)]
pub(crate) struct Init {
    /// Foreman's address, such as https://foreman.example.com
    #[arg(long)]
    pub url: Option<String>,
    /// The Foreman account to use
    #[arg(long, value_name = "NAME")]
    pub username: Option<String>,
    /// A file that holds its password or personal access token
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// The authority that signed Foreman's certificate, if the system does not trust it
    #[arg(long, value_name = "FILE")]
    pub ca_file: Option<PathBuf>,
    /// Replace files that exist
    #[arg(long)]
    pub force: bool,
}
