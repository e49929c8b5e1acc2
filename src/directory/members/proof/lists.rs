//! The way by a member value: could one of the groups list a leaver, although we did not see that?

use std::collections::{BTreeSet, HashSet};

use super::Case;
use super::candidate::Candidate;
use super::ways::{Doubts, each};
use crate::directory::dialect::{MEMBER_OF, Syntax};
use crate::directory::members::absence::Trace;
use crate::directory::members::causes;
use crate::directory::members::doubt::{Doubt, Unseen};
use crate::directory::members::graph::{Group, Node, PersonAt, Reference};
use crate::directory::members::reader::BATCH;
use crate::directory::names::Term;
use crate::ldap::error::ADMIN_LIMIT;
use crate::ldap::{Dn, Error, Filter};
use crate::model::{Login, Skip};

impl Case<'_> {
    pub(super) async fn by_member_value(&self) -> Doubts {
        let mut doubts = self.listed_but_filtered().await?;
        doubts.extend(self.listed_but_unread());
        doubts.extend(self.listed_without_login().await?);
        doubts.extend(self.listed_by_an_unknown_uid().await?);
        doubts.extend(self.listed_by_a_hidden_value().await?);
        self.confirm_the_empty_groups().await?;
        Ok(doubts)
    }

    fn filtered(&self) -> HashSet<&Dn> {
        let filtered = self.others.iter().filter_map(|(_, node)| match node {
            Node::Skipped(Skip::Filtered, Some(at)) => Some(&at.dn),
            _ => None,
        });
        filtered.collect()
    }

    async fn listed_but_filtered(&self) -> Doubts {
        let listed = self.filtered();
        self.about_the_found(async |Candidate { at, filter_doubt, .. }| {
            Ok(filter_doubt.clone().filter(|_| listed.contains(&at.dn)))
        })
        .await
    }

    /// The entries under the base that we could not read.
    fn listed_but_unread(&self) -> Vec<Doubt> {
        let reader = self.reader;
        let hidden = self.others.iter().filter_map(|(_, node)| match node {
            Node::Unread(unread) => Some(unread.doubt.clone()),
            _ => None,
        });
        let of_ours = self
            .dead_ends()
            .filter(|(dn, _)| reader.is_in_base(dn) && !reader.is_of_another_domain(dn));
        let elsewhere = of_ours.filter_map(|(dn, why)| {
            Some(Doubt::new(Unseen::person_at(dn), self.why_unread(dn, why)?))
        });
        hidden.chain(elsewhere).collect()
    }

    /// For a listed DN that led to no entry. `None` unless the answer shows that it exists.
    pub(super) fn why_unread(&self, dn: &Dn, why: Skip) -> Option<String> {
        match why {
            Skip::Referred => Some(causes::referred_member(dn)),
            Skip::HiddenOutsideBase => Some(causes::hidden_member(dn)),
            // Active Directory takes a deleted entry out of its groups, so one that is listed exists.
            _ => self
                .reader
                .settings
                .dialect
                .is_active_directory()
                .then(|| causes::hidden_member(dn)),
        }
    }

    /// A listed person who shows no login may be one of the leavers. The login may be hidden if the
    /// person fails a filter that tests it, or if the server shows a hidden login as an absent one.
    async fn listed_without_login(&self) -> Doubts {
        let nameless = self.others.iter().filter_map(|(_, node)| match node {
            Node::FilteredWithoutLogin(dn) if !self.not_found.is_empty() => Some(dn),
            _ => None,
        });
        let mut doubts = each(BTreeSet::from_iter(nameless), async |dn| {
            let entry = self.reader.own_entry(dn).await?;
            let cause = self.reader.filter_doubt(dn, entry.as_ref()).await?;
            Ok(cause.map(|cause| Doubt::new(Unseen::person_at(dn), cause)))
        })
        .await?;
        let has_no_login = |(_, node): &(_, &Node)| matches!(node, Node::Skipped(Skip::NoLogin, _));
        if self.reader.cannot_tell_a_hidden_login() && self.others.iter().any(has_no_login) {
            doubts.extend(self.about_the_hidden().await?);
        }
        Ok(doubts)
    }

    /// A `memberUid` that no search has found may be of a hidden person, or be a hidden `uid` of
    /// someone who logs in by another attribute.
    async fn listed_by_an_unknown_uid(&self) -> Doubts {
        let (reader, by_uid) = (self.reader, self.reader.names.logs_in_by_uid());
        let unknown = self.others.iter().filter_map(|other| match other {
            (Reference::MemberUid(uid), Node::Skipped(Skip::Missing, _)) => Some(uid),
            _ => None,
        });
        let unknown: BTreeSet<&Login> = unknown.collect();
        let could_be_theirs = |uid: &Login| {
            let mut logins = self.not_found.iter();
            logins.any(|login| !by_uid || reader.names.is_named_like(login, uid.as_str()))
        };
        let sought: BTreeSet<Term> = unknown
            .iter()
            .filter(|uid| could_be_theirs(uid))
            .flat_map(|uid| [&reader.login_attribute, "uid"].map(|it| Term::new(it, uid.as_str())))
            .collect();
        let homes = if sought.is_empty() { Vec::new() } else { self.graph.homes() };
        let mut doubts = each(sought, async |term| {
            let Some(Trace { cause, entry }) = reader.trace_of(&term, &homes).await? else {
                return Ok(Vec::new());
            };
            // An entry that shows its logins cannot be anyone else's.
            let person = entry.and_then(|entry| reader.person(&entry, false, None).ok());
            let unseen = match person.filter(|_| !by_uid) {
                Some(person) => person.logins().cloned().map(Unseen::About).collect(),
                None => vec![Unseen::PersonWithUid(term.value)],
            };
            Ok(unseen.into_iter().map(|unseen| Doubt::new(unseen, &cause)).collect())
        })
        .await?;

        if !by_uid && !unknown.is_empty() {
            let ask = async |Candidate { at, .. }: &Candidate| {
                let is_shown = reader.matches(&at.dn, &Filter::searchable("uid")).await?;
                Ok((!is_shown).then(|| causes::hidden_attribute("uid", &at.dn)))
            };
            doubts.extend(self.about_the_found(ask).await?);
        }
        Ok(doubts)
    }

    /// Has the server itself say that no group lists them. That also finds a value that is hidden
    /// from us, or that is spelt in a way that only the server knows.
    async fn listed_by_a_hidden_value(&self) -> Doubts {
        let listed = self.filtered();
        let everyone = self.found.iter().map(|(_, candidate)| &candidate.at);
        let unlisted: Vec<&PersonAt> = everyone.filter(|at| !listed.contains(&at.dn)).collect();
        // As a rule nothing is hidden, and one question about all of them is enough.
        let is_in_doubt = self.hidden_value_of(&unlisted).await?.is_some();
        self.about_the_found(async |Candidate { at, entry, .. }| {
            if listed.contains(&at.dn) {
                return Ok(None);
            }
            let named = entry.iter().flat_map(|entry| entry.texts(MEMBER_OF));
            let mut named = named.filter_map(|dn| dn.parse::<Dn>().ok());
            match named.find(|named| self.groups.iter().any(|(dn, _)| *dn == named)) {
                Some(dn) => Ok(Some(causes::named_but_not_listed(&dn, MEMBER_OF, at.dn.as_str()))),
                None if is_in_doubt => self.hidden_value_of(&[at]).await,
                None => Ok(None),
            }
        })
        .await
    }

    /// Why one of the groups may list one of these people, or another group that has them.
    async fn hidden_value_of(&self, people: &[&PersonAt]) -> Result<Option<String>, Error> {
        let other_groups = self.other_groups_of(people).await?;
        let doubts = each(self.groups, async |(dn, group)| {
            let mut terms: Vec<Filter> = Vec::new();
            for &(attribute, syntax) in &group.attributes {
                terms.extend(people.iter().filter_map(|at| listing(attribute, syntax, at)));
                let groups = other_groups.iter().filter(|_| syntax.is_a_dn());
                terms.extend(groups.map(|other| Filter::equals(attribute, other.as_str())));
            }
            for terms in terms.chunks(BATCH) {
                if !self.reader.certainly_fails(dn, &Filter::any(terms)).await?
                    && self.may_search(dn, group).await?
                {
                    let attributes = Vec::from_iter(group.attributes.iter().map(|(name, _)| *name));
                    let what = format!("values of {}", attributes.join(" or "));
                    return Ok(Some(Doubt::new(
                        Unseen::Members,
                        causes::hidden_attribute(&what, dn),
                    )));
                }
            }
            Ok(None)
        });
        Ok(doubts.await?.first().map(|doubt| doubt.cause.to_string()))
    }

    /// The groups that have these people, directly or by nesting. The value that names one of them
    /// may be the one that is hidden. Active Directory cannot hide a single value.
    async fn other_groups_of(&self, people: &[&PersonAt]) -> Result<BTreeSet<Dn>, Error> {
        let settings = self.reader.settings;
        let mut attributes = self.groups.iter().flat_map(|(_, group)| &group.attributes);
        let lists_by_dn = attributes.any(|(_, syntax)| syntax.is_a_dn());
        if !settings.nested || !lists_by_dn || settings.dialect.is_active_directory() {
            return Ok(BTreeSet::new());
        }
        let mut found = self.reader.groups_above(people).await?;
        for reference in self.groups.iter().flat_map(|(_, group)| group.references()) {
            if let Reference::Dn(listed) = reference {
                found.remove(listed);
            }
        }
        Ok(found)
    }

    /// 389-ds can let us read an attribute and not search it. It then shows every value.
    async fn may_search(&self, dn: &Dn, group: &Group) -> Result<bool, Error> {
        let tests = group.attributes.iter().map(|(name, _)| Filter::searchable(name));
        self.reader.matches(dn, &Filter::And(tests.collect())).await
    }

    /// Fails if a group looks empty, and someone's `memberOf` names it. Its whole list is then in doubt.
    async fn confirm_the_empty_groups(&self) -> Result<(), Error> {
        let looks_empty = |group: &Group| {
            group.references().next().is_none()
                && group.searches.is_empty()
                && !group.is_not_in_catalog
        };
        let empty = self.groups.iter().filter(|(_, group)| looks_empty(group));
        let answers = each(empty, async |(dn, _)| {
            match self.reader.confirm_that_nobody_names(dn, MEMBER_OF).await {
                // Where `memberOf` is kept, it is indexed.
                Err(error) if error.code() != Some(ADMIN_LIMIT) => Err(error),
                _ => Ok(None),
            }
        });
        answers.await.map(drop)
    }
}

/// The test that a group passes if it lists this person in this attribute.
fn listing(attribute: &str, syntax: Syntax, at: &PersonAt) -> Option<Filter> {
    match syntax {
        Syntax::Dn | Syntax::DnWithOptionalId => Some(Filter::equals(attribute, at.dn.as_str())),
        // Other text is not valid there, which would leave the test undefined.
        Syntax::Login if at.person.login.as_str().is_ascii() => {
            Some(Filter::equals(attribute, at.person.login.as_str()))
        }
        _ => None,
    }
}
