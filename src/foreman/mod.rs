//! Foreman's API, as the server behaves rather than as it is documented.

mod audits;
mod client;
mod error;
mod graphql;
mod login_search;
mod paging;
mod paths;
mod setup;
mod snapshot;
mod sources;
mod taxonomy;
mod usergroups;
mod users;

pub(crate) use audits::Audit;
pub(crate) use client::Client;
pub(crate) use error::Error;
pub(crate) use setup::{ACCOUNT, AccountKind, NewToken, OAuthKey, OwnAccount, ROLE};
pub(crate) use snapshot::{KnownUsergroups, Part, SiteCache, enabled_sources};
pub(crate) use usergroups::{LinkRow, UsergroupDetail, View};
pub(crate) use users::{Token, User};

use std::fmt::Display;

pub(crate) use crate::model::{LdapSource, Named};

/// `text` as one literal value in Foreman's search language.
fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

/// A search for the records with these ids.
fn id_in(ids: &[impl Display]) -> String {
    let ids: Vec<String> = ids.iter().map(ToString::to_string).collect();
    format!("id ^ ({})", ids.join(","))
}
