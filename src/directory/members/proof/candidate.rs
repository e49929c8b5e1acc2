//! What a person's own entry says about whether they can be a member of any group.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use futures_util::{StreamExt, TryStreamExt, stream};

use crate::directory::dialect::{self, MEMBER_OF};
use crate::directory::members::causes::hidden_attribute;
use crate::directory::members::graph::PersonAt;
use crate::directory::members::reader::{IN_FLIGHT, Reader};
use crate::ldap::{Dn, Entry, Error, Filter, Scope};

/// A person whom the source accepts, or might accept if we could see more.
pub(super) struct Candidate {
    pub at: PersonAt,
    /// Why it is not certain that the source's filter refuses them. `None` if they pass it.
    pub filter_doubt: Option<String>,
    /// Read in Active Directory only, where a filter takes a hidden attribute for an absent one.
    pub entry: Option<Entry>,
}

/// By DN, so that a person is read once for all links. `None` for one whom the filter certainly refuses.
#[derive(Default)]
pub(super) struct Candidates(HashMap<Dn, Option<Candidate>>);

impl Candidates {
    pub(super) fn at(&self, dn: &Dn) -> Option<&Candidate> {
        self.0.get(dn)?.as_ref()
    }

    /// Each person comes with whether they pass the source's filter.
    pub(super) async fn read<'p>(
        &mut self,
        reader: &Reader<'_>,
        people: impl Iterator<Item = (&'p PersonAt, bool)>,
    ) -> Result<(), Error> {
        let new: BTreeMap<&Dn, (&PersonAt, bool)> = people
            .filter(|(at, _)| !self.0.contains_key(&at.dn))
            .map(|(at, passes)| (&at.dn, (at, passes)))
            .collect();
        let read = stream::iter(new.into_values()).map(async |(at, passes)| {
            let entry = reader.own_entry(&at.dn).await?;
            let filter_doubt =
                if passes { None } else { reader.filter_doubt(&at.dn, entry.as_ref()).await? };
            let may_count = passes || filter_doubt.is_some();
            let candidate = may_count.then(|| Candidate { at: at.clone(), filter_doubt, entry });
            Ok::<_, Error>((at.dn.clone(), candidate))
        });
        self.0.extend(read.buffered(IN_FLIGHT).try_collect::<Vec<_>>().await?);
        Ok(())
    }
}

impl Reader<'_> {
    /// `None` on any server but Active Directory.
    pub(super) async fn own_entry(&self, dn: &Dn) -> Result<Option<Entry>, Error> {
        if !self.settings.dialect.is_active_directory() {
            return Ok(None);
        }
        let own =
            ["objectClass", MEMBER_OF, "primaryGroupID", "objectSid", dialect::ACCOUNT_CONTROL];
        let tested = self.settings.filter.iter().flat_map(Filter::attributes);
        let attributes: BTreeSet<String> =
            own.into_iter().chain(tested).map(str::to_ascii_lowercase).collect();
        // This matches even if the classes are hidden.
        let (anything, attributes) =
            (Filter::searchable("objectClass"), Vec::from_iter(attributes));
        let entry = self.connection.search(dn, Scope::Base, &anything, &attributes).await?.pop();
        let vanished = || Error::Incomplete(format!("{dn} has changed while being read"));
        entry.map(Some).ok_or_else(vanished)
    }

    /// For an entry that has not passed the source's filter: why that may be only for lack of rights.
    pub(super) async fn filter_doubt(
        &self,
        dn: &Dn,
        own_entry: Option<&Entry>,
    ) -> Result<Option<String>, Error> {
        let Some(filter) = &self.settings.filter else { return Ok(None) };
        if let Some(entry) = own_entry {
            for attribute in filter.attributes() {
                if self.keeps_back(entry, attribute).await?
                    && !(self.filter.tests_only_flags_of(attribute)
                        && self.matches(dn, &dialect::flags_are_tested()).await?)
                {
                    return Ok(Some(self.filter_cannot_see(attribute, dn)));
                }
            }
        }
        self.doubt_that_it_fails(dn, filter, "the source's filter").await
    }

    /// For an entry that a search by `filter` has not found.
    pub(super) async fn doubt_that_it_fails(
        &self,
        dn: &Dn,
        filter: &Filter,
        whose: &str,
    ) -> Result<Option<String>, Error> {
        let tested = Vec::from_iter(BTreeSet::from_iter(filter.attributes())).join(", ");
        let is_certain = self.certainly_fails(dn, filter).await?;
        Ok((!is_certain).then(|| hidden_attribute(&format!("what {whose} tests ({tested})"), dn)))
    }

    /// Whether a user of Active Directory may have an attribute that their entry came without.
    pub(super) async fn keeps_back(&self, user: &Entry, attribute: &str) -> Result<bool, Error> {
        let is_hardened = dialect::hides(user, dialect::ACCOUNT_CONTROL);
        if user.has(attribute) {
            Ok(false)
        } else if dialect::hides(user, attribute) {
            Ok(true)
        } else if attribute.eq_ignore_ascii_case(MEMBER_OF) {
            let lists_them = Filter::equals("member", user.dn.as_str());
            let domain = self.settings.groups_base.domain();
            Ok(is_hardened || self.finds(&domain, &lists_them).await? != Some(false))
        } else if is_hardened || self.connection.is_global_catalog() {
            Ok(self.shown_by_nobody().await?.iter().any(|name| name == attribute))
        } else {
            Ok(false)
        }
    }

    /// A hardened domain and a global catalog leave an attribute out for everybody. These are the
    /// attributes of the source's filter that no user shows.
    async fn shown_by_nobody(&self) -> Result<&Vec<String>, Error> {
        // On a hardened domain, the bind account sees more of a few users, such as itself.
        let is_ordinary = (!self.connection.is_global_catalog())
            .then(|| Filter::present(dialect::ACCOUNT_CONTROL).negated());
        let users = self.settings.dialect.anyone(&self.login_attribute).and(is_ordinary.as_ref());
        let look = async || {
            let mut unseen = Vec::new();
            for attribute in self.settings.filter.iter().flat_map(Filter::attributes) {
                let shows_it = Filter::present(attribute).and(Some(&users));
                if self.finds(&self.settings.base, &shows_it).await? != Some(true) {
                    unseen.push(attribute.to_owned());
                }
            }
            Ok(unseen)
        };
        self.shown_by_nobody.get_or_try_init(look).await
    }

    /// Whether anything under `base` matches. `None` if the server refuses the search.
    async fn finds(&self, base: &Dn, filter: &Filter) -> Result<Option<bool>, Error> {
        match self.connection.sample(base, filter, &[], 1).await {
            Ok(entries) => Ok(Some(!entries.is_empty())),
            Err(error) if error.code().is_some() => Ok(None),
            Err(error) => Err(error),
        }
    }
}
