//! The config, `init` and `check`.

mod check_and_init;
mod config;
mod create_account;
