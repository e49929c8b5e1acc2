//! Every way in which a person can be in a group, and what each could not see.
//!
//! A way gives doubts, and does not decide whom they concern. If it gives none, it holds none of the
//! leavers. An error means that a search failed, and then the whole link fails.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, TryStreamExt, stream};

use super::Case;
use super::candidate::Candidate;
use crate::directory::dialect;
use crate::directory::members::causes;
use crate::directory::members::doubt::{Doubt, Unseen, name_in};
use crate::directory::members::graph::Reference;
use crate::directory::members::reader::IN_FLIGHT;
use crate::ldap::{Dn, Error, Filter};

pub(super) type Doubts = Result<Vec<Doubt>, Error>;

#[derive(Clone, Copy)]
pub(super) enum Way {
    /// A value of a member attribute names them, by DN or by login.
    MemberValue,
    /// A value names a group that has them.
    Nesting,
    /// In Active Directory, their own entry names the group as its primary one.
    PrimaryGroup,
    /// SSSD also gives a person the POSIX group that has their `gidNumber`.
    PrimaryGid,
    /// A `memberURL` finds them.
    DynamicSearch,
    /// They are of a trusted domain, and a group lists their SID.
    Trust,
    /// In a forest, they or a group that has them are of another domain.
    OtherDomain,
}

impl Way {
    /// Where several ways leave a doubt about one person, the first gives the message.
    pub(super) const ALL: [Self; 7] = [
        Self::MemberValue,
        Self::PrimaryGroup,
        Self::PrimaryGid,
        Self::DynamicSearch,
        Self::Nesting,
        Self::OtherDomain,
        Self::Trust,
    ];

    pub(super) async fn doubts(self, case: &Case<'_>) -> Doubts {
        match self {
            Self::MemberValue => case.by_member_value().await,
            Self::Nesting => case.by_nesting().await,
            Self::PrimaryGroup => case.by_primary_group().await,
            Self::PrimaryGid => case.by_primary_gid().await,
            Self::DynamicSearch => case.by_dynamic_search().await,
            Self::Trust => case.by_trust().await,
            Self::OtherDomain => case.by_other_domain().await,
        }
    }
}

/// Asks about each item, several at a time.
pub(super) async fn each<T, D: IntoIterator<Item = Doubt>>(
    items: impl IntoIterator<Item = T>,
    ask: impl AsyncFn(T) -> Result<D, Error>,
) -> Doubts {
    let answers = stream::iter(items).map(|item| ask(item)).buffered(IN_FLIGHT);
    Ok(answers.try_collect::<Vec<D>>().await?.into_iter().flatten().collect())
}

impl Case<'_> {
    /// Asks about each leaver who was found. `ask` gives the cause of a doubt, if there is one.
    pub(super) async fn about_the_found(
        &self,
        ask: impl AsyncFn(&Candidate) -> Result<Option<String>, Error>,
    ) -> Doubts {
        each(&self.found, async |(login, candidate)| {
            let about = |cause| Doubt::new(Unseen::About((*login).clone()), cause);
            Ok(ask(candidate).await?.map(about))
        })
        .await
    }

    /// For a way that does not name its people: a leaver who was not found may only be hidden.
    pub(super) async fn about_the_hidden(&self) -> Doubts {
        let homes = if self.not_found.is_empty() { Vec::new() } else { self.graph.homes() };
        each(&self.not_found, async |login| {
            let about = |cause| Doubt::new(Unseen::About((*login).clone()), cause);
            Ok(self.reader.doubt_that_gone(login, &homes).await?.map(about))
        })
        .await
    }

    /// The search for primary members has the source's filter in it, and misses a hidden
    /// `primaryGroupID`. So each leaver's own entry decides.
    async fn by_primary_group(&self) -> Doubts {
        let sids: BTreeSet<_> = self.groups.iter().filter_map(|(_, it)| it.sid.as_ref()).collect();
        if sids.is_empty() {
            return Ok(Vec::new());
        }
        let ask = async |Candidate { at, filter_doubt, entry }: &Candidate| {
            let Some(entry) = entry else { return Ok(None) };
            let hidden = || causes::hidden_attribute("primaryGroupID", &at.dn);
            let is_primary = |sid: &&(Vec<u8>, u32)| dialect::has_primary_group(entry, sid);
            Ok(if dialect::hides(entry, "primaryGroupID") {
                Some(hidden())
            } else {
                sids.iter().any(is_primary).then(|| filter_doubt.clone().unwrap_or_else(hidden))
            })
        };
        let mut doubts = self.about_the_found(ask).await?;
        if self.groups.iter().any(|(_, group)| !group.primary.is_empty()) {
            doubts.extend(self.about_the_hidden().await?);
        }
        Ok(doubts)
    }

    /// These members are never searched for, so they are not added. Nor must they be removed.
    async fn by_primary_gid(&self) -> Doubts {
        let gids = self.groups.iter().filter_map(|(dn, group)| Some((group.gid.as_deref()?, *dn)));
        let groups: BTreeMap<&str, &Dn> = gids.collect();
        if groups.is_empty() {
            return Ok(Vec::new());
        }
        self.about_the_found(async |Candidate { at, .. }| {
            let entry = self.reader.connection.read(&at.dn, &[dialect::GID]).await;
            let group = entry.and_then(|entry| groups.get(entry.text(dialect::GID)?).copied());
            Ok(group.map(causes::primary_by_gid))
        })
        .await
    }

    /// A search misses the people who hide what it tests.
    async fn by_dynamic_search(&self) -> Doubts {
        let mut doubts = Vec::new();
        for (dn, group) in self.groups {
            for url in &group.searches {
                let whose = format!("the memberURL of {dn}");
                let ask = async |Candidate { at, .. }: &Candidate| match url.reaches(&at.dn) {
                    true => self.reader.doubt_that_it_fails(&at.dn, &url.filter, &whose).await,
                    false => Ok(None),
                };
                doubts.extend(self.about_the_found(ask).await?);
            }
        }
        if self.groups.iter().any(|(_, group)| !group.searches.is_empty()) {
            doubts.extend(self.about_the_hidden().await?);
        }
        Ok(doubts)
    }

    /// Only the trusted domain knows whose SID it is. FreeIPA keeps SIDs in external groups, and
    /// Active Directory in foreign security principals.
    async fn by_trust(&self) -> Doubts {
        let mut doubts = Vec::new();
        let lists_none = Filter::present(dialect::EXTERNAL_MEMBER);
        for (dn, group) in self.groups.iter().filter(|_| !self.not_found.is_empty()) {
            let is_a_sid = |it: &Reference| matches!(it, Reference::Dn(dn) if dialect::is_foreign_principal(dn));
            if group.listed.iter().any(is_a_sid)
                || group.is_external && !self.reader.certainly_fails(dn, &lists_none).await?
            {
                let cause = causes::people_of_a_trusted_domain(dn);
                doubts.push(Doubt::new(Unseen::Foreigner(None), cause));
            }
        }
        Ok(doubts)
    }

    /// A controller holds one domain, so a member of another could be a person or a group. A global
    /// catalog holds all domains, but not who is in their global groups.
    async fn by_other_domain(&self) -> Doubts {
        let mut doubts = Vec::new();
        for (dn, _) in self.groups.iter().filter(|(_, group)| group.is_not_in_catalog) {
            let cause = causes::not_in_the_catalog(dn);
            doubts.push(Doubt::new(Unseen::MembersFrom(dn.domain()), cause));
        }
        let mut unread = Vec::new();
        for (dn, _) in self.dead_ends().filter(|(dn, _)| self.reader.is_of_another_domain(dn)) {
            let cause = causes::person_of_another_domain(dn);
            doubts.push(Doubt::new(Unseen::Foreigner(Some(name_in(dn))), cause));
            unread.push((dn, causes::group_of_another_domain(dn)));
        }
        if !unread.is_empty() && self.reader.settings.nested {
            let is_shown = self.reader.server.shows_groups_of_other_domains().await;
            doubts.extend(match is_shown {
                true => self.by_member_of(&unread).await?,
                false => vec![Doubt::new(Unseen::Members, &unread[0].1)],
            });
        }
        Ok(doubts)
    }
}
