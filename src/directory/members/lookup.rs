//! Finds the entries that groups list, in batches. Names go to the server as they were written.

use std::collections::{BTreeMap, HashMap};

use futures_util::{StreamExt, stream};

use super::absence::{Presence, hidden};
use super::reader::{ALIAS_TARGET, BATCH, IN_FLIGHT, Reader, naming_terms};
use crate::directory::dialect;
use crate::ldap::error::{ADMIN_LIMIT, Error, SIZE_LIMIT};
use crate::ldap::{Dn, Entry, Filter};
use crate::model::{Login, Skip, fold_name};

/// What a DN or a login leads to. Both kinds are judged alike from here on.
#[derive(Clone)]
pub(super) enum Found {
    Entry(Entry, Verdict),
    Nothing(Skip),
}

pub(super) type Lookup = Result<Found, Error>;

/// What the search that found an entry shows about it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    /// It is under the base, passes the source's filter, and hides nothing that would disable it.
    Clear,
    /// It is under the base, and passes the filter.
    Admitted,
    Other,
}

impl Reader<'_> {
    /// The filters to search with, from the strictest. Most people are found by the first.
    fn passes(&self, root: &Dn) -> Vec<(Option<Filter>, Verdict)> {
        if *root != self.settings.base {
            return vec![(None, Verdict::Other)];
        }
        let filter = self.settings.filter.clone();
        let strictest = Filter::all(
            filter.iter().chain(self.marker_tests.iter().map(|(_, test)| test)).cloned(),
        );
        let mut passes =
            vec![(strictest, Verdict::Clear), (filter, Verdict::Admitted), (None, Verdict::Other)];
        passes.dedup_by(|later, earlier| later.0 == earlier.0);
        passes
    }

    /// Looks up DNs that all lie under `root`.
    pub(super) async fn by_dn(
        &self,
        root: &Dn,
        mut waiting: Vec<Dn>,
        mut take: impl FnMut(Dn, Lookup),
    ) {
        let mut singly: Vec<Dn> = Vec::new();
        for (filter, verdict) in self.passes(root) {
            let asked = std::mem::take(&mut waiting);
            let search = async |dns: &[Dn]| {
                self.connection
                    .search_any(root, &naming_terms(dns), filter.as_ref(), &self.attributes)
                    .await
            };
            let mut batches = stream::iter(asked.chunks(BATCH))
                .map(async |dns| (dns, search(dns).await))
                .buffered(IN_FLIGHT);
            while let Some((dns, result)) = batches.next().await {
                match result {
                    Ok(entries) => {
                        let mut found: HashMap<Dn, Entry> =
                            entries.into_iter().map(|entry| (entry.dn.clone(), entry)).collect();
                        for dn in dns {
                            match found.remove(dn) {
                                Some(entry) => take(dn.clone(), Ok(Found::Entry(entry, verdict))),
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
        // The server may know an entry by a spelling that we do not, so it gets the very DN.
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
                Found::Entry(entry, Verdict::Admitted)
            }
            Presence::Present(entry) => Found::Entry(entry, Verdict::Other),
            Presence::Referred => Found::Nothing(Skip::Referred),
            Presence::Missing if is_outside => Found::Nothing(Skip::OutsideBase),
            Presence::Missing => Found::Nothing(Skip::Missing),
            Presence::Hidden if is_outside => Found::Nothing(Skip::HiddenOutsideBase),
            Presence::Hidden => return Err(hidden(dn)),
        })
    }

    /// Looks up people under `root` by one attribute. Returns the logins that were not found.
    pub(super) async fn by_login(
        &self,
        root: &Dn,
        attribute: &str,
        mut waiting: Vec<Login>,
        mut take: impl FnMut(Login, Lookup),
    ) -> Vec<Login> {
        let is_person = |entry: &Entry| {
            !dialect::is_group_only(entry) && !self.settings.dialect.is_shadow(&entry.dn, root)
        };
        for (filter, verdict) in self.passes(root) {
            let asked = std::mem::take(&mut waiting);
            let batches = stream::iter(asked.chunks(BATCH)).map(async |logins| {
                let values: Vec<&str> = logins.iter().map(Login::as_str).collect();
                (logins, self.by_value(root, attribute, &values, filter.as_ref(), &is_person).await)
            });
            let mut batches = batches.buffered(IN_FLIGHT);
            while let Some((logins, mut result)) = batches.next().await {
                for login in logins {
                    // A disabled namesake, or an alias, does not speak for a person who is there.
                    let best = result.as_mut().map(|found| {
                        let entries = found.remove(login.as_str()).into_iter().flatten();
                        entries.min_by_key(|entry| {
                            (entry.has(ALIAS_TARGET), dialect::is_disabled(entry))
                        })
                    });
                    match best {
                        Ok(Some(entry)) => take(login.clone(), Ok(Found::Entry(entry, verdict))),
                        Ok(None) => waiting.push(login.clone()),
                        Err(error) => take(login.clone(), Err(error.clone())),
                    }
                }
            }
        }
        waiting
    }

    /// The groups that a link with each of these names could mean.
    pub(super) async fn by_name<'n>(
        &self,
        names: &[&'n str],
    ) -> Result<BTreeMap<&'n str, Vec<Entry>>, Error> {
        self.by_value(&self.settings.groups_base, "cn", names, None, &|entry| {
            self.is_linkable(entry)
        })
        .await
    }

    /// The entries that the server finds by each of these values.
    ///
    /// One search asks for many, and does not say which value found which entry. Where the spelling
    /// leaves any doubt about that, the server is asked again, about fewer values.
    async fn by_value<'v>(
        &self,
        root: &Dn,
        attribute: &str,
        values: &[&'v str],
        filter: Option<&Filter>,
        is_wanted: &impl Fn(&Entry) -> bool,
    ) -> Result<BTreeMap<&'v str, Vec<Entry>>, Error> {
        let mut found: BTreeMap<&str, Vec<Entry>> = BTreeMap::new();
        let mut parts: Vec<Vec<&str>> = without_look_alikes(values);
        while let Some(part) = parts.pop() {
            let terms: Vec<Filter> =
                part.iter().map(|value| Filter::equals(attribute, value)).collect();
            let mut entries =
                self.connection.search_any(root, &terms, filter, &self.attributes).await?;
            entries.retain(is_wanted);
            let keys: HashMap<String, &str> =
                part.iter().map(|value| (fold_name(value), *value)).collect();
            let finders = |entry: &Entry| -> Vec<&str> {
                match part[..] {
                    [only] => vec![only],
                    _ => entry
                        .texts(attribute)
                        .filter_map(|own| keys.get(&fold_name(own)).copied())
                        .collect(),
                }
            };
            let finders: Vec<Vec<&str>> = entries.iter().map(finders).collect();
            if finders.iter().any(Vec::is_empty) {
                parts.extend(part.chunks(part.len().div_ceil(2)).map(<[_]>::to_vec));
                continue;
            }
            for (entry, values) in entries.into_iter().zip(finders) {
                for (value, entry) in values.iter().zip(std::iter::repeat_n(entry, values.len())) {
                    found.entry(value).or_default().push(entry);
                }
            }
        }
        Ok(found)
    }
}

/// Splits the values so that no two in one part could be spellings of the same name.
fn without_look_alikes<'v>(values: &[&'v str]) -> Vec<Vec<&'v str>> {
    let mut seen: HashMap<String, usize> = HashMap::new();
    let mut parts: Vec<Vec<&str>> = Vec::new();
    for value in values {
        let earlier = seen.entry(fold_name(value)).or_default();
        match parts.get_mut(*earlier) {
            Some(part) => part.push(value),
            None => parts.push(vec![value]),
        }
        *earlier += 1;
    }
    parts
}
