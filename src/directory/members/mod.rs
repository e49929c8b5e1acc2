//! Finds out who is in each group, and what has become of each person.
//!
//! [`walk`] reads into a [`graph`], through the searches of [`lookup`], [`by_name`] and [`group`].
//! Before anyone loses access, [`proof`] and [`status`] look for what that read could not see.
//! [`absence`] tells what is hidden from what is absent, and [`doubt`] decides whom it concerns.

mod absence;
mod by_name;
mod causes;
mod doubt;
mod graph;
mod group;
mod lookup;
mod proof;
mod reader;
mod server;
mod source_filter;
mod status;
mod walk;
mod watched;

use std::collections::BTreeSet;

pub(super) use self::absence::Presence;
use self::proof::Proof;
pub(super) use self::reader::{Reader, naming_terms};
use self::status::Statuses;
use self::walk::Walk;
pub(super) use self::watched::{Condition, Key, Priority};
pub(crate) use self::watched::{Subject, WatchedEntries};
use super::{Request, Settings};
use crate::ldap::Connection;
use crate::model::{Login, ReadError, Reading};

/// A search that fails spoils only the answers that needed it. The caller must check that the
/// connection did not break, because then no answer can be trusted.
pub(super) async fn answer(
    connection: &Connection,
    settings: &Settings,
    request: &Request,
) -> (Reading, WatchedEntries) {
    let settings = &server::with_bases_as_stored(connection, settings).await;
    let reader = Reader::new(connection, settings, request).await;
    let mut walk = Walk::new(&reader, WatchedEntries::new(&reader, request));
    let mut reading = Reading::default();
    let (mut names, mut logins) = (request.groups.clone(), request.logins.clone());
    for filter in &request.mirrors {
        let matching = reader.names_matching(filter).await.map_err(ReadError::from);
        names.extend(matching.iter().flatten().cloned());
        // A usergroup with a person's login as its name would block their account.
        logins.extend(matching.iter().flatten().map(|name| Login::from(name.as_str())));
        reading.mirrored.insert(filter.to_string(), matching);
    }

    if let Some(people) = &request.only_people {
        walk.look_only_for(people).await;
    }
    let at_stake: BTreeSet<Login> =
        request.prove_out.values().flatten().chain(&request.prove_status).cloned().collect();
    if reader.names.is_external() {
        walk.find_owners_thoroughly(&at_stake).await;
    }
    walk.read_groups(&names).await;
    walk.find_owners(&(&logins | &at_stake)).await;
    let graph = &walk.graph;
    reading.groups =
        names.iter().map(|name| (name.clone(), graph.members(name, &reader))).collect();
    let mut proof = Proof::new(&reader, graph, request);
    for (name, logins) in &request.prove_out {
        if let Some(Ok(members)) = reading.groups.get_mut(name)
            && let Err(error) = proof.judge(name, members, logins).await
        {
            reading.groups.insert(name.clone(), Err(error));
        }
    }
    let statuses = Statuses { reader: &reader, graph, request, maybe_listed: proof.maybe_listed };
    statuses.add(&logins, &mut reading).await;
    for dn in &request.gone {
        reading.gone.insert(dn.clone(), reader.is_gone(dn).await);
    }
    if request.watched {
        for (name, _) in
            reading.groups.iter().filter(|(_, result)| matches!(result, Err(ReadError::Failed(_))))
        {
            walk.watched.note_failure(name);
        }
        walk.watched.note_uses(&reader, &walk.graph, &names, &logins).await;
    }
    (reading, walk.watched)
}
