//! Whether a person or a group is certainly gone, which takes more than not having found it.

use std::collections::{BTreeMap, BTreeSet};

use super::dialect;
use super::dn::Dn;
use super::error::{NO_SUCH_OBJECT, REFERRAL};
use super::graph::{Graph, Node, Reference, marker_hidden};
use super::lookup::{Found, Presence};
use super::reader::{BATCH, Reader};
use crate::model::{Login, Skip, Standing, Unread};

pub(super) type Standings = BTreeMap<Login, Result<Standing, Unread>>;

/// The graph must already hold a node for each login.
pub(super) async fn standings(
    reader: &Reader<'_>,
    graph: &Graph,
    logins: &BTreeSet<Login>,
) -> Standings {
    let standing = |node: &Node| {
        Ok(match node {
            Node::Person(person) if person.may_be_disabled => return Err(marker_hidden(person)),
            Node::Person(person) | Node::Skipped(_, Some(person)) if person.disabled => {
                Standing::Disabled
            }
            Node::Person(_) | Node::Group(_) => Standing::Active,
            Node::Skipped(Skip::Missing, _) => Standing::Gone,
            Node::Skipped(why, _) => Standing::Excluded(*why),
        })
    };
    let of = |login: &Login| {
        (login.clone(), graph.node(&Reference::Login(login.clone())).and_then(standing))
    };
    let mut standings = logins.iter().map(of).collect();
    look_beyond_the_base(reader, &mut standings).await;
    standings
}

/// Someone who was only moved out of the base is not gone from the directory.
async fn look_beyond_the_base(reader: &Reader<'_>, standings: &mut Standings) {
    let domain = reader.settings.base.domain();
    let is_gone = |standing: &Result<Standing, Unread>| {
        *standing == Ok(Standing::Gone) && domain != reader.settings.base
    };
    let gone: Vec<Login> = standings
        .iter()
        .filter(|(_, standing)| is_gone(standing))
        .map(|(login, _)| login.clone())
        .collect();
    for logins in gone.chunks(BATCH) {
        match reader.by_login(&domain, logins).await {
            Ok(found) => {
                for (logins, found) in found {
                    let disabled =
                        matches!(&found, Found::Other(entry) if dialect::is_disabled(entry));
                    let standing = if disabled {
                        Standing::Disabled
                    } else {
                        Standing::Excluded(Skip::OutsideBase)
                    };
                    standings.extend(logins.into_iter().map(|login| (login, Ok(standing))));
                }
            }
            // The base is all of the directory that there is for this account.
            Err(error) if matches!(error.code(), Some(NO_SUCH_OBJECT | REFERRAL)) => {}
            Err(error) => standings
                .extend(logins.iter().map(|login| (login.clone(), Err(Unread::because(&error))))),
        }
    }
}

/// Gone, rather than hidden, referred elsewhere, or out of sight because the groups base changed.
pub(super) async fn is_gone(reader: &Reader<'_>, dn: &str) -> Result<bool, Unread> {
    let (dn, base) = (dn.parse::<Dn>().map_err(Unread::because)?, &reader.settings.groups_base);
    Ok(dn.is_under(base)
        && matches!(reader.presence(base).await?, Presence::Present(_))
        && matches!(reader.presence(&dn).await?, Presence::Missing))
}
