//! Finds people by their logins and groups by their links, in batches. Names go to the server as
//! they were written.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use futures_util::{StreamExt, stream};

use super::lookup::{Found, Lookup, Pass};
use super::reader::{ALIAS_TARGET, IN_FLIGHT, Reader};
use crate::directory::dialect;
use crate::directory::names::{Meaning, Term};
use crate::ldap::{Dn, Entry, Error, Filter};
use crate::model::{Login, ReadError, fold_name};

/// The entries that each term has found.
#[derive(Default)]
pub(super) struct Hits {
    entries: Vec<Entry>,
    by_term: BTreeMap<Term, Vec<usize>>,
}

impl Hits {
    pub(super) fn of(&self, term: &Term) -> Vec<&Entry> {
        let indexes = self.by_term.get(term).into_iter().flatten();
        indexes.filter_map(|&index| self.entries.get(index)).collect()
    }

    fn add(&mut self, entry: Entry, terms: Vec<&Term>) {
        for term in terms {
            self.by_term.entry(term.clone()).or_default().push(self.entries.len());
        }
        self.entries.push(entry);
    }

    /// The person whom the terms for one login have found.
    fn owner(&self, terms: &[Term], pass: Pass) -> Option<Found> {
        // If several entries have the login, an enabled person is preferred to a disabled one or an alias.
        let rank = |entry: &&Entry| (entry.has(ALIAS_TARGET), dialect::is_disabled(entry));
        let mut best = terms.iter().filter_map(|term| self.of(term).into_iter().min_by_key(rank));
        let first: &Entry = best.next()?;
        Some(match best.find(|other| other.dn != first.dn) {
            None => Found::Entry(first.clone(), pass),
            Some(other) => Found::Two([first.dn.clone(), other.dn.clone()]),
        })
    }
}

impl Reader<'_> {
    /// Looks up people under `root`. Returns the logins that were not found.
    pub(super) async fn by_login(
        &self,
        root: &Dn,
        terms_for: impl Fn(&Login) -> Vec<Term>,
        mut waiting: Vec<Login>,
        mut take: impl FnMut(Login, Lookup),
    ) -> Vec<Login> {
        let is_person = |entry: &Entry| {
            !dialect::is_group_only(entry) && !self.settings.dialect.is_shadow(&entry.dn, root)
        };
        for (filter, pass) in self.passes(root) {
            let asked = std::mem::take(&mut waiting);
            let batches = stream::iter(asked.chunks(self.batch_size(pass))).map(async |logins| {
                let (terms, mut hits) = (logins.iter().flat_map(&terms_for), Hits::default());
                let filter = filter.as_ref();
                let result =
                    self.search(root, terms.collect(), filter, &is_person, &mut hits).await;
                (logins, result.map(|()| hits))
            });
            let mut batches = batches.buffered(IN_FLIGHT);
            while let Some((logins, result)) = batches.next().await {
                for login in logins {
                    match result.as_ref().map(|hits| hits.owner(&terms_for(login), pass)) {
                        Ok(Some(found)) => take(login.clone(), Ok(found)),
                        Ok(None) => waiting.push(login.clone()),
                        Err(error) => take(login.clone(), Err(error.clone())),
                    }
                }
            }
        }
        waiting
    }

    /// The people under the base whom these terms find, whether or not the source accepts them.
    pub(super) async fn people_by(&self, terms: BTreeSet<Term>) -> Result<Hits, Error> {
        let mut hits = Hits::default();
        self.search(&self.settings.base, terms, None, &dialect::is_person, &mut hits).await?;
        Ok(hits)
    }

    /// All the groups that these links could mean.
    pub(super) async fn by_link(&self, links: &[&str]) -> Result<Hits, Error> {
        let (base, is_linkable) =
            (&self.settings.groups_base, |entry: &Entry| self.is_linkable(entry));
        let mut waiting: Vec<BTreeSet<Term>> =
            links.iter().map(|link| self.names.link(link).terms()).collect();
        let mut hits = Hits::default();
        // A group that one name found may also answer to another, in a spelling that we do not know.
        while !waiting.is_empty() {
            let (terms, known) = (waiting.iter().flatten().cloned(), hits.entries.len());
            self.search(base, terms.collect(), None, &is_linkable, &mut hits).await?;
            let has_found_more = hits.entries.len() > known;
            waiting.retain(|own| has_found_more && own.iter().all(|term| hits.of(term).is_empty()));
        }
        Ok(hits)
    }

    /// The group that a link means, among the `hits` of [`by_link`](Self::by_link).
    pub(super) async fn linked_group<'h>(
        &self,
        link: &str,
        hits: &'h Hits,
    ) -> Result<Option<&'h Entry>, ReadError> {
        let name = self.names.link(link);
        let Some(meaning) = name.meaning(&self.settings.groups_base, &|term| hits.of(term))? else {
            return Ok(None);
        };
        if let Meaning { group, parent: Some(parent) } = meaning {
            let lists_it = Filter::any(&dialect::tests_for_member(&group.dn));
            if !group.dn.is_under(&parent.dn) && !self.matches(&parent.dn, &lists_it).await? {
                return Err(meaning.not_within(parent));
            }
        }
        Ok(Some(meaning.group))
    }

    /// One search asks for many terms, and does not say which term found which entry. Where the
    /// spelling leaves any doubt about that, the server is asked again, about fewer terms.
    async fn search(
        &self,
        root: &Dn,
        terms: BTreeSet<Term>,
        filter: Option<&Filter>,
        is_wanted: &impl Fn(&Entry) -> bool,
        hits: &mut Hits,
    ) -> Result<(), Error> {
        let mut parts: Vec<Vec<&Term>> = without_look_alikes(&terms);
        while let Some(part) = parts.pop() {
            let tests: Vec<Filter> = part.iter().map(|term| term.filter()).collect();
            let mut entries = self
                .connection
                .search_any(root, &tests, filter, self.attributes_for(filter))
                .await?;
            entries.retain(is_wanted);
            let finders: Vec<Vec<&Term>> = finders(&entries, &part);
            if finders.iter().any(Vec::is_empty) {
                parts.extend(part.chunks(part.len().div_ceil(2)).map(<[_]>::to_vec));
                continue;
            }
            entries.into_iter().zip(finders).for_each(|(entry, terms)| hits.add(entry, terms));
        }
        Ok(())
    }
}

/// For each entry, the terms that found it. None where its values do not show that for certain.
fn finders<'t>(entries: &[Entry], terms: &[&'t Term]) -> Vec<Vec<&'t Term>> {
    if let [only] = terms {
        return vec![vec![only]; entries.len()];
    }
    let mut by_attribute: BTreeMap<&str, HashMap<String, &Term>> = BTreeMap::new();
    for term in terms {
        by_attribute.entry(&term.attribute).or_default().insert(fold_name(&term.value), term);
    }
    let of_entry = |entry: &Entry| {
        let each = by_attribute.iter().flat_map(|(attribute, by_value)| {
            let values = entry.texts(attribute);
            values.filter_map(|value| Some((value, *by_value.get(&fold_name(value))?)))
        });
        let found: Vec<(&str, &Term)> = each.collect();
        // If one term explains the entry, another that only looks alike may not have matched.
        let is_exact =
            |(value, term): &(&str, &Term)| Login::from(*value) == Login::from(&*term.value);
        let is_certain = found.len() == 1 || found.iter().all(is_exact);
        found.into_iter().filter(|_| is_certain).map(|(_, term)| term).collect()
    };
    entries.iter().map(of_entry).collect()
}

/// Splits the terms so that no two in one part could be spellings of the same name.
fn without_look_alikes(terms: &BTreeSet<Term>) -> Vec<Vec<&Term>> {
    let mut seen: HashMap<(&str, String), usize> = HashMap::new();
    let mut parts: Vec<Vec<&Term>> = Vec::new();
    for term in terms {
        let earlier = seen.entry((&term.attribute, fold_name(&term.value))).or_default();
        match parts.get_mut(*earlier) {
            Some(part) => part.push(term),
            None => parts.push(vec![term]),
        }
        *earlier += 1;
    }
    parts
}
