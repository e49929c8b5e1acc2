//! The way by nesting: could a leaver be in a subgroup that we could not read?

use std::collections::{BTreeSet, HashSet};

use super::Case;
use super::candidate::Candidate;
use super::ways::Doubts;
use crate::directory::dialect::{self, MEMBER_OF, uid_in};
use crate::directory::members::absence::Presence;
use crate::directory::members::causes;
use crate::directory::members::doubt::{Doubt, Unseen};
use crate::directory::members::graph::{Node, Reference};
use crate::ldap::{Dn, Entry, Error, Filter, Scope};
use crate::model::Skip;

/// The groups that have one person.
#[derive(Default)]
struct Ancestry {
    groups: HashSet<Dn>,
    /// One of them could not be read, so there may be more.
    is_cut_short: bool,
}

impl Case<'_> {
    pub(super) async fn by_nesting(&self) -> Doubts {
        if !self.reader.settings.nested {
            return Ok(Vec::new());
        }
        let unread = self.unread_subgroups().await?;
        let mut doubts = self.hidden_netgroups().await?;
        if self.reader.settings.dialect.is_active_directory() {
            doubts.extend(self.by_member_of(&unread).await?);
        } else {
            doubts.extend(unread.iter().map(|(_, cause)| Doubt::new(Unseen::Members, cause)));
        }
        if !unread.is_empty() || !doubts.is_empty() {
            doubts.extend(self.about_the_hidden().await?);
        }
        Ok(doubts)
    }

    /// The listed entries that could be groups, each with why it was not read. A person outside the
    /// base would not count, but a group there would.
    async fn unread_subgroups(&self) -> Result<Vec<(&Dn, String)>, Error> {
        let reader = self.reader;
        let hidden = self.others.iter().filter_map(|(_, node)| match node {
            Node::Unread(it) if it.may_be_a_group => Some((&it.dn, it.doubt.cause.to_string())),
            _ => None,
        });
        let mut unread: Vec<(&Dn, String)> = hidden.collect();
        for (dn, why) in self.dead_ends() {
            let cause = match (why, self.why_unread(dn, why)) {
                _ if uid_in(dn).is_some() || reader.is_of_another_domain(dn) => None,
                // The other server's groups are not this source's, unless the groups base has them.
                (Skip::Referred, _) if !dn.is_under(&reader.settings.groups_base) => None,
                (Skip::OutsideBase, None) if reader.is_hidden_outside_the_bases(dn).await? => {
                    Some(causes::hidden_member(dn))
                }
                (_, cause) => cause,
            };
            unread.extend(cause.map(|cause| (dn, cause)));
        }
        Ok(unread)
    }

    /// A hidden netgroup is found by no search, but as a rule it lies beside the one that lists it.
    async fn hidden_netgroups(&self) -> Doubts {
        let mut doubts = Vec::new();
        for other in &self.others {
            let (Reference::Name(name), Node::Skipped(Skip::Missing, _)) = other else { continue };
            for home in BTreeSet::from_iter(self.groups.iter().filter_map(|(dn, _)| dn.parent())) {
                let dn = home.child("cn", name);
                if matches!(self.reader.presence(&dn).await?, Presence::Hidden)
                    && self.reader.shows_what_is_missing(&home).await?
                {
                    doubts.push(Doubt::new(Unseen::Members, causes::hidden_member(&dn)));
                }
            }
        }
        Ok(doubts)
    }

    /// In Active Directory, `memberOf` leads from a person up to all their groups. That can show
    /// that they are in none of the `unread` ones.
    pub(super) async fn by_member_of(&self, unread: &[(&Dn, String)]) -> Doubts {
        let Some((first, first_cause)) = unread.first() else { return Ok(Vec::new()) };
        self.about_the_found(async |Candidate { at, entry, .. }| {
            let Some(entry) = entry else { return Ok(Some(first_cause.clone())) };
            if self.reader.keeps_back(entry, MEMBER_OF).await? {
                let what = format!("{MEMBER_OF} of {}, who may be in it through {first}", at.dn);
                return Ok(Some(self.reader.not_shown(MEMBER_OF, what)));
            }
            let Ancestry { groups, is_cut_short } = self.ancestry(entry).await?;
            let own = unread.iter().find(|(dn, _)| groups.contains(dn));
            Ok(own.or(unread.first().filter(|_| is_cut_short)).map(|(_, cause)| cause.clone()))
        })
        .await
    }

    async fn ancestry(&self, person: &Entry) -> Result<Ancestry, Error> {
        let (connection, attributes) = (self.reader.connection, [MEMBER_OF.to_owned()]);
        let mut ancestry = Ancestry::default();
        let mut waiting: Vec<Entry> = vec![person.clone()];
        let primary_group = dialect::primary_group_sid(person);
        if let Some(sid) = primary_group.filter(|_| self.reader.settings.primary_groups) {
            let (domain, by_sid) = (person.dn.domain(), Filter::equals("objectSid", &sid));
            let found = connection.search(&domain, Scope::Subtree, &by_sid, &attributes).await?;
            ancestry.is_cut_short = found.is_empty();
            waiting.extend(found);
        }
        while let Some(entry) = waiting.pop() {
            ancestry.is_cut_short |= entry.is_partial();
            for dn in entry.texts(MEMBER_OF).filter_map(|dn| dn.parse::<Dn>().ok()) {
                if !ancestry.groups.insert(dn.clone()) {
                    continue;
                }
                match connection.read(&dn, &["objectClass", MEMBER_OF]).await {
                    Some(group) if group.has("objectClass") => waiting.push(group),
                    _ => ancestry.is_cut_short = true,
                }
            }
        }
        Ok(ancestry)
    }
}
