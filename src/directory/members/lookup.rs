//! Finds the entries that groups list by DN, in batches.

use std::collections::HashMap;

use futures_util::{StreamExt, stream};

use super::absence::Presence;
use super::reader::{BATCH, IN_FLIGHT, Reader, naming_terms};
use crate::ldap::error::{ADMIN_LIMIT, Error, SIZE_LIMIT};
use crate::ldap::{Dn, Entry, Filter};
use crate::model::Skip;

/// What a DN or a login leads to. Both kinds are judged alike from here on.
#[derive(Clone)]
pub(super) enum Found {
    Entry(Entry, Pass),
    /// A login that could be either of these people.
    Two([Dn; 2]),
    /// It is there, and the server shows nothing of it.
    Hidden(Dn),
    Nothing(Skip),
}

pub(super) type Lookup = Result<Found, Error>;

/// Which of the searches found an entry, and so what is known about it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Pass {
    /// It is under the base, passes the source's filter, and hides nothing that would disable it.
    Clear,
    /// It is under the base, and passes the filter.
    Admitted,
    Other,
}

impl Reader<'_> {
    /// The filters to search with, from the strictest. Most people are found by the first.
    pub(super) fn passes(&self, root: &Dn) -> Vec<(Option<Filter>, Pass)> {
        if *root != self.settings.base {
            return vec![(None, Pass::Other)];
        }
        let filter = self.filter.for_searches.clone();
        let strictest = Filter::all(
            filter.iter().chain(self.marker_tests.iter().map(|(_, test)| test)).cloned(),
        );
        let mut passes =
            vec![(strictest, Pass::Clear), (filter, Pass::Admitted), (None, Pass::Other)];
        passes.dedup_by(|later, earlier| later.0 == earlier.0);
        passes
    }

    /// Disabled people fail the strictest search. They may be many, so the later searches take more names.
    pub(super) fn batch_size(&self, pass: Pass) -> usize {
        if self.marker_tests.is_empty() || pass == Pass::Clear { BATCH } else { 4 * BATCH }
    }

    /// Looks up DNs that all lie under `root`.
    pub(super) async fn by_dn(
        &self,
        root: &Dn,
        mut waiting: Vec<Dn>,
        mut take: impl FnMut(Dn, Lookup),
    ) {
        let mut singly: Vec<Dn> = Vec::new();
        for (filter, pass) in self.passes(root) {
            let asked = std::mem::take(&mut waiting);
            let search = async |dns: &[Dn]| {
                self.connection
                    .search_any(
                        root,
                        &naming_terms(dns),
                        filter.as_ref(),
                        self.attributes_for(filter.as_ref()),
                    )
                    .await
            };
            let mut batches = stream::iter(asked.chunks(self.batch_size(pass)))
                .map(async |dns| (dns, search(dns).await))
                .buffered(IN_FLIGHT);
            while let Some((dns, result)) = batches.next().await {
                match result {
                    Ok(entries) => {
                        let mut found: HashMap<Dn, Entry> =
                            entries.into_iter().map(|entry| (entry.dn.clone(), entry)).collect();
                        for dn in dns {
                            match found.remove(dn) {
                                Some(entry) => take(dn.clone(), Ok(Found::Entry(entry, pass))),
                                None => waiting.push(dn.clone()),
                            }
                        }
                    }
                    // An unindexed naming attribute, or a place that we may read but not search.
                    Err(error)
                        if matches!(error.code(), Some(SIZE_LIMIT | ADMIN_LIMIT))
                            || self.settings.base_of(root).is_none() =>
                    {
                        singly.extend_from_slice(dns);
                    }
                    Err(error) => dns.iter().for_each(|dn| take(dn.clone(), Err(error.clone()))),
                }
            }
        }
        // The server may know an entry by a spelling that we do not, so each DN that is left is sent as it is.
        let singles = stream::iter(singly.into_iter().chain(waiting));
        let mut singles =
            singles.map(async |dn| (dn.clone(), self.one_by_dn(&dn).await)).buffered(IN_FLIGHT);
        while let Some((dn, lookup)) = singles.next().await {
            take(dn, lookup);
        }
    }

    async fn one_by_dn(&self, dn: &Dn) -> Lookup {
        let is_outside = self.settings.base_of(dn).is_none();
        Ok(match self.presence(dn).await? {
            Presence::Present(entry) if self.admits(&entry.dn).await? => {
                Found::Entry(entry, Pass::Admitted)
            }
            Presence::Present(entry) => Found::Entry(entry, Pass::Other),
            Presence::Referred => Found::Nothing(Skip::Referred),
            Presence::Missing if is_outside => Found::Nothing(Skip::OutsideBase),
            Presence::Missing => Found::Nothing(Skip::Missing),
            Presence::Hidden => Found::Hidden(dn.clone()),
        })
    }
}
