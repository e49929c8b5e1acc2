//! Foreman's API, its organizations and its rights.

mod client;
mod login;
mod mirror;
mod numeric_names;
mod reported;
mod rights;
