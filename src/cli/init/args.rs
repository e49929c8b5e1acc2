//! The options of `init`. The comments on these fields are the help text.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use crate::config::Feature;
use crate::foreman::AccountKind;

#[derive(Debug, Args)]
pub(crate) struct Init {
    /// Foreman's address, such as https://foreman.example.com; on the Foreman host it is found
    #[arg(long)]
    pub url: Option<String>,
    /// The Foreman account to use; with --create-account an administrator, used once
    #[arg(long, value_name = "NAME")]
    pub username: Option<String>,
    /// A file that holds its password or personal access token
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// The authority that signed Foreman's certificate, if the system does not trust it
    #[arg(long, value_name = "FILE")]
    pub ca_file: Option<PathBuf>,
    /// Make the account ldap-sync and its token, or bring them up to date; a new one gets the role
    #[arg(long, value_name = "KIND", num_args = 0..=1, require_equals = true)]
    pub create_account: Option<Option<AccountKind>>,
    /// Turn this on in the new config, and give the role its permissions; may be repeated
    #[arg(long = "feature", value_name = "NAME", value_delimiter = ',')]
    pub features: Vec<Extra>,
    /// Replace files that exist
    #[arg(long)]
    pub force: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Extra {
    /// Follow changes within seconds
    Watch,
    /// Give the members of linked groups an account before their first login
    CreateAccounts,
    /// Disable the accounts of leavers
    DisableAccounts,
}

impl From<Extra> for Feature {
    fn from(extra: Extra) -> Self {
        match extra {
            Extra::Watch => Self::Watch,
            Extra::CreateAccounts => Self::CreateAccounts,
            Extra::DisableAccounts => Self::DisableAccounts,
        }
    }
}
