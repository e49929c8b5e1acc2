//! Whether a person or a group is certainly gone, which takes more than not having found it.

use std::collections::{BTreeMap, BTreeSet};

use super::graph::{Graph, Node, Reference, marker_hidden};
use super::lookup::{Found, Presence};
use super::reader::{BATCH, Reader};
use crate::directory::dialect;
use crate::ldap::Dn;
use crate::ldap::error::{NO_SUCH_OBJECT, REFERRAL};
use crate::model::{AccountStatus, Login, ReadError, Skip};

pub(in crate::directory) type Statuses = BTreeMap<Login, Result<AccountStatus, ReadError>>;

/// The graph must already hold a node for each login.
pub(in crate::directory) async fn statuses(
    reader: &Reader<'_>,
    graph: &Graph,
    logins: &BTreeSet<Login>,
) -> Statuses {
    let status = |node: &Node| {
        Ok(match node {
            Node::Person(person) if person.may_be_disabled => return Err(marker_hidden(person)),
            Node::Person(person) | Node::Skipped(_, Some(person)) if person.disabled => {
                AccountStatus::Disabled
            }
            Node::Person(_) | Node::Group(_) => AccountStatus::Active,
            Node::Skipped(Skip::Missing, _) => AccountStatus::Gone,
            Node::Skipped(why, _) => AccountStatus::Excluded(*why),
        })
    };
    let of = |login: &Login| {
        (login.clone(), graph.node(&Reference::Login(login.clone())).and_then(status))
    };
    let mut statuses = logins.iter().map(of).collect();
    look_beyond_the_base(reader, &mut statuses).await;
    statuses
}

/// Someone who was only moved out of the base is not gone from the directory.
async fn look_beyond_the_base(reader: &Reader<'_>, statuses: &mut Statuses) {
    let domain = reader.settings.base.domain();
    let is_gone = |status: &Result<AccountStatus, ReadError>| {
        *status == Ok(AccountStatus::Gone) && domain != reader.settings.base
    };
    let gone: Vec<Login> = statuses
        .iter()
        .filter(|(_, status)| is_gone(status))
        .map(|(login, _)| login.clone())
        .collect();
    for logins in gone.chunks(BATCH) {
        match reader.by_login(&domain, logins).await {
            Ok(found) => {
                for (logins, found) in found {
                    let disabled =
                        matches!(&found, Found::Other(entry) if dialect::is_disabled(entry));
                    let status = if disabled {
                        AccountStatus::Disabled
                    } else {
                        AccountStatus::Excluded(Skip::OutsideBase)
                    };
                    statuses.extend(logins.into_iter().map(|login| (login, Ok(status))));
                }
            }
            // The base is all of the directory that there is for this account.
            Err(error) if matches!(error.code(), Some(NO_SUCH_OBJECT | REFERRAL)) => {}
            Err(error) => statuses.extend(
                logins.iter().map(|login| (login.clone(), Err(ReadError::because(&error)))),
            ),
        }
    }
}

/// Gone, rather than hidden, referred elsewhere, or out of sight because the groups base changed.
pub(in crate::directory) async fn is_gone(
    reader: &Reader<'_>,
    dn: &str,
) -> Result<bool, ReadError> {
    let (dn, base) = (dn.parse::<Dn>().map_err(ReadError::because)?, &reader.settings.groups_base);
    Ok(dn.is_under(base)
        && matches!(reader.presence(base).await?, Presence::Present(_))
        && matches!(reader.presence(&dn).await?, Presence::Missing))
}
