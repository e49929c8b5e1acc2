//! The LDAP protocol: names, filters, framing, connections and complete searches.
//! It knows nothing of the config or of Foreman.

pub(crate) mod ber;
mod connection;
mod dn;
mod entry;
pub(crate) mod error;
mod filter;
#[cfg_attr(not(feature = "kerberos"), path = "kerberos/missing.rs")]
mod kerberos;
mod options;
mod schema;
mod search;
mod transport;
mod url;

pub(crate) use self::url::SearchUrl;
pub(crate) use connection::Connection;
pub(crate) use dn::Dn;
pub(crate) use entry::{Entry, Range};
pub(crate) use error::Error;
pub(crate) use filter::{Filter, is_attribute_type};
pub(crate) use ldap3::Scope;
pub(crate) use options::{Auth, ConnectOptions, Keytab, SimpleBind};
pub(crate) use schema::Schema;
pub(crate) use search::{MAX_MEMBERS, Query, Stream, too_many};
