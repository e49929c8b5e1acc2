//! What has become of the owner of a login, and the evidence that they are gone from the directory.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, stream};

use super::graph::{Graph, Node, marker_hidden};
use super::lookup::Found;
use super::reader::{IN_FLIGHT, Reader};
use crate::directory::dialect;
use crate::ldap::error::{NO_SUCH_OBJECT, REFERRAL};
use crate::model::{AccountStatus, Login, ReadError, Reading, Skip};

/// The graph must already hold a node for each login.
pub(super) async fn add_statuses(
    reader: &Reader<'_>,
    graph: &Graph,
    logins: &BTreeSet<Login>,
    at_stake: &BTreeSet<Login>,
    reading: &mut Reading,
) {
    for login in logins {
        let node = graph.node(&reader.reference(login));
        let owner = node.as_ref().ok().and_then(|node| node.person());
        reading.names.extend(owner.map(|at| (login.clone(), at.person.login.clone())));
        reading
            .entry_ids
            .extend(owner.and_then(|at| Some((login.clone(), at.person.entry_id.clone()?))));
        reading.statuses.insert(login.clone(), node.and_then(status));
    }
    look_beyond_the_base(reader, &mut reading.statuses).await;
    let gone = reading
        .statuses
        .iter_mut()
        .filter(|(login, status)| at_stake.contains(login) && **status == Ok(AccountStatus::Gone));
    let homes = if at_stake.is_empty() { Vec::new() } else { graph.homes() };
    let prove = async |(login, status): (&Login, &mut Result<_, _>)| {
        for term in reader.names.terms_for(login) {
            match reader.doubt_about(&term, &homes).await {
                Ok(None) => {}
                Ok(Some(doubt)) => *status = Err(ReadError::Unproven(doubt.into())),
                Err(error) => *status = Err(error.into()),
            }
        }
    };
    stream::iter(gone).for_each_concurrent(IN_FLIGHT, prove).await;
}

fn status(node: &Node) -> Result<AccountStatus, ReadError> {
    Ok(match node {
        Node::Person(at) | Node::Skipped(_, Some(at)) if at.person.disabled => {
            AccountStatus::Disabled
        }
        Node::Person(at) => match at.person.hidden_marker {
            Some(marker) => return Err(ReadError::Unproven(marker_hidden(marker, at).into())),
            None => AccountStatus::Active,
        },
        Node::FilteredWithoutLogin(_) => AccountStatus::Excluded(Skip::NoLogin),
        Node::Ambiguous(cause) => return Err(ReadError::Unproven(cause.clone())),
        Node::Group(_) => AccountStatus::Active,
        Node::Skipped(Skip::Missing, _) => AccountStatus::Gone,
        Node::Skipped(why, _) => AccountStatus::Excluded(*why),
    })
}

/// Someone who was only moved out of the base is not gone from the directory.
async fn look_beyond_the_base(
    reader: &Reader<'_>,
    statuses: &mut BTreeMap<Login, Result<AccountStatus, ReadError>>,
) {
    let gone = statuses.iter().filter(|(_, status)| **status == Ok(AccountStatus::Gone));
    let mut gone: Vec<Login> = gone.map(|(login, _)| login.clone()).collect();
    if gone.is_empty() {
        return;
    }
    let base = &reader.settings.base;
    let mut contexts = reader.server.naming_contexts().await;
    contexts.retain(|context| {
        base.is_under(context) && !context.is_root() || dialect::is_user_partition(context)
    });
    if contexts.is_empty() {
        contexts.push(base.domain());
    }
    for context in contexts.iter().filter(|context| !context.is_under(base)) {
        let mut unsearched = Vec::new();
        gone = reader
            .by_login(
                context,
                |login| reader.names.terms_for(login),
                gone,
                |login, lookup| {
                    let status = match lookup {
                        // That context shows this account nothing.
                        Err(error) if matches!(error.code(), Some(NO_SUCH_OBJECT | REFERRAL)) => {
                            return unsearched.push(login);
                        }
                        Err(error) => Err(error.into()),
                        Ok(Found::Entry(entry, _))
                            if reader.person(&entry, None).is_ok_and(|person| person.disabled) =>
                        {
                            Ok(AccountStatus::Disabled)
                        }
                        Ok(_) => Ok(AccountStatus::Excluded(Skip::OutsideBase)),
                    };
                    statuses.insert(login, status);
                },
            )
            .await;
        gone.extend(unsearched);
    }
}
