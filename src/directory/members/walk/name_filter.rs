//! To find the groups of a few people, the other members of each group need not be looked up.

use std::collections::{BTreeSet, HashSet};

use crate::directory::dialect::uid_in;
use crate::directory::members::graph::{Graph, Reference};
use crate::directory::members::reader::Reader;
use crate::ldap::{Filter, Scope};
use crate::model::{Login, fold_name};

/// Has each `uid` by which a group can list one of those people, folded.
pub(super) struct NameFilter(HashSet<String>);

impl NameFilter {
    /// `None` where any `uid` may lead to them: if it is not the login, or if there are aliases.
    /// The graph must already hold a node for each login.
    pub(super) async fn new(
        reader: &Reader<'_>,
        graph: &Graph,
        logins: &BTreeSet<Login>,
    ) -> Option<Self> {
        let terms = logins.iter().flat_map(|login| reader.names.terms_for(login));
        let mut uids: Vec<Login> = terms.map(|term| term.value.into()).collect();
        for login in logins {
            if let Some(at) = graph.node(&reader.reference(login)).ok()?.person() {
                uids.extend(at.person.names().cloned().chain(uid_in(&at.dn)));
            }
        }
        let is_enough = reader.names.logs_in_by_uid() && !may_have_aliases(reader).await;
        is_enough.then(|| Self(uids.iter().map(|uid| fold_name(uid.as_str())).collect()))
    }

    /// False only for a reference to some other person.
    pub(super) fn keeps(&self, reference: &Reference) -> bool {
        let has = |uid: &Login| self.0.contains(&fold_name(uid.as_str()));
        match reference {
            Reference::Login(uid) | Reference::MemberUid(uid) => has(uid),
            Reference::Dn(dn) => uid_in(dn).is_none_or(|uid| has(&uid)),
            Reference::Name(_) | Reference::SignOn(_) => true,
        }
    }
}

async fn may_have_aliases(reader: &Reader<'_>) -> bool {
    let base = &reader.settings.base;
    let contexts = reader.server.naming_contexts().await;
    let root = contexts.iter().find(|context| base.is_under(context)).unwrap_or(base);
    let found =
        reader.connection.search(root, Scope::Subtree, &Filter::of_class(&["alias"]), &[]).await;
    !found.is_ok_and(|aliases| aliases.is_empty())
}
