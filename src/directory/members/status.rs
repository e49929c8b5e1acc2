//! What has become of the owner of a login, and the evidence that they are gone from the directory.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, stream};

use super::causes;
use super::graph::{Graph, Node};
use super::lookup::Found;
use super::reader::{IN_FLIGHT, Reader};
use crate::directory::{Request, dialect};
use crate::ldap::Error;
use crate::ldap::error::{NO_SUCH_OBJECT, REFERRAL};
use crate::model::{AccountStatus, Cause, Login, ReadError, Reading, Skip};

/// An account is judged by its own entry. A group matters only where it shows that the entry exists.
pub(super) struct Statuses<'a> {
    pub reader: &'a Reader<'a>,
    pub graph: &'a Graph,
    pub request: &'a Request,
    /// The logins that no search has found, and whose owner a group may list all the same.
    pub maybe_listed: BTreeMap<Login, Cause>,
}

impl Statuses<'_> {
    /// The graph must already hold a node for each login.
    pub(super) async fn add(&self, logins: &BTreeSet<Login>, reading: &mut Reading) {
        let Self { reader, graph, request, .. } = self;
        for login in logins {
            let node = graph.node(&reader.reference(login));
            let owner = node.as_ref().ok().and_then(|node| node.person());
            reading.names.extend(owner.map(|at| (login.clone(), at.person.login.clone())));
            let entry_id = owner.and_then(|at| at.person.entry_id.clone());
            reading.entry_ids.extend(entry_id.map(|id| (login.clone(), id)));
            reading.statuses.insert(login.clone(), node.and_then(|node| self.status(node)));
        }
        look_beyond_the_base(reader, &mut reading.statuses).await;
        self.keep_the_listed(&mut reading.statuses);

        let homes = if request.prove_status.is_empty() { Vec::new() } else { graph.homes() };
        let gone = reading.statuses.iter_mut().filter(|(login, status)| {
            request.prove_status.contains(login) && **status == Ok(AccountStatus::Gone)
        });
        let prove = async |(login, status): (&Login, &mut Result<_, _>)| {
            let doubt = match reader.doubt_that_gone(login, &homes).await {
                Ok(None) => self.doubt_that_ours(login).await,
                doubt => doubt,
            };
            match doubt {
                Ok(None) => {}
                Ok(Some(cause)) => *status = Err(ReadError::Unproven(cause.into())),
                Err(error) => *status = Err(error.into()),
            }
        };
        stream::iter(gone).for_each_concurrent(IN_FLIGHT, prove).await;
    }

    fn status(&self, node: &Node) -> Result<AccountStatus, ReadError> {
        let unknown = |cause: Cause| Err(ReadError::Unproven(cause));
        if let Some(person) = node.person().map(|at| &at.person) {
            if person.disabled {
                return Ok(AccountStatus::Disabled);
            } else if let Some(marker) = person.hidden_marker {
                return unknown(self.reader.marker_not_shown(marker, &person.login).into());
            }
        }
        match node {
            Node::Person(_) | Node::Group(_) => Ok(AccountStatus::Active),
            Node::FilteredWithoutLogin(_) => Ok(AccountStatus::Excluded(Skip::NoLogin)),
            Node::Ambiguous(cause) => unknown(cause.clone()),
            Node::Unread(unread) => unknown(unread.doubt.cause.clone()),
            Node::Skipped(Skip::Missing, _) => Ok(AccountStatus::Gone),
            Node::Skipped(why, _) => Ok(AccountStatus::Excluded(*why)),
        }
    }

    /// Someone whose hidden entry a group lists is not gone.
    fn keep_the_listed(&self, statuses: &mut BTreeMap<Login, Result<AccountStatus, ReadError>>) {
        let unread = self.graph.nodes.values().filter_map(|node| match node {
            Ok(Node::Unread(unread)) => Some(&unread.doubt),
            _ => None,
        });
        let unread = Vec::from_iter(unread);
        for (login, status) in statuses.iter_mut().filter(|(_, it)| **it == Ok(AccountStatus::Gone))
        {
            let namesake =
                unread.iter().find(|it| it.unseen.is_named_like(login, &self.reader.names));
            if let Some(cause) = self.maybe_listed.get(login).or(namesake.map(|it| &it.cause)) {
                *status = Err(ReadError::Unproven(cause.clone()));
            }
        }
    }

    /// Someone of a trusted domain can log in, and has no entry here.
    async fn doubt_that_ours(&self, login: &Login) -> Result<Option<String>, Error> {
        let Self { reader, request, .. } = self;
        if request.found_before.contains(login) || !reader.names.may_be_of_another_domain(login) {
            return Ok(None);
        }
        let look = async || {
            let (domain, trusts) = (reader.settings.base.domain(), dialect::signs_of_a_trust());
            let found = match reader.connection.sample(&domain, &trusts, &[], 1).await {
                Err(error) if error.code() == Some(NO_SUCH_OBJECT) => Vec::new(),
                found => found?,
            };
            let Some(term) = reader.names.terms_for(login).pop() else {
                return Ok(!found.is_empty());
            };
            Ok::<bool, Error>(!found.is_empty() || !reader.referrals(&term).await?.is_empty())
        };
        Ok(reader.has_trust.get_or_try_init(look).await?.then(causes::login_of_another_domain))
    }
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
                        // The bind account may not search that naming context.
                        Err(error) if matches!(error.code(), Some(NO_SUCH_OBJECT | REFERRAL)) => {
                            return unsearched.push(login);
                        }
                        Err(error) => Err(error.into()),
                        Ok(Found::Entry(entry, _))
                            if reader
                                .person(&entry, false, None)
                                .is_ok_and(|person| person.disabled) =>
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
