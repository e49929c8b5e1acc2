//! Finds the entries that groups list, in batches, and tells absent from hidden.

use std::collections::BTreeSet;

use futures_util::{StreamExt, stream};

use super::reader::{IN_FLIGHT, Reader, naming_terms};
use crate::directory::dialect;
use crate::ldap::error::{ADMIN_LIMIT, Error, NO_SUCH_OBJECT, REFERRAL, SIZE_LIMIT};
use crate::ldap::{Dn, Entry, Filter, Scope};
use crate::model::{Login, Skip, fold_name};

const INVALID_DN: u32 = 34;
const INSUFFICIENT_ACCESS: u32 = 50;

pub(in crate::directory) enum Found {
    /// Under the base and passing the filter, if it is a person.
    Admitted(Entry),
    Other(Entry),
    Nothing(Skip),
}

pub(in crate::directory) type Lookup = Result<Found, Error>;

/// What a server says of one DN.
pub(in crate::directory) enum Presence {
    Present(Entry),
    Missing,
    Referred,
    Hidden,
}

/// A filter to search with, and what that makes of an entry found by it.
type Pass<'a> = (Option<&'a Filter>, fn(Entry) -> Found);

impl Reader<'_> {
    /// With the source's filter, and then without it, to tell the filtered from the absent.
    fn passes(&self, root: &Dn) -> Vec<Pass<'_>> {
        match &self.settings.filter {
            _ if *root != self.settings.base => vec![(None, Found::Other)],
            Some(filter) => vec![(Some(filter), Found::Admitted), (None, Found::Other)],
            None => vec![(None, Found::Admitted)],
        }
    }

    /// Looks up DNs that all lie under `root`.
    pub(in crate::directory) async fn by_dn(&self, root: &Dn, dns: &[Dn]) -> Vec<(Dn, Lookup)> {
        let mut waiting: BTreeSet<Dn> = dns.iter().cloned().collect();
        let mut found = Vec::new();
        for (filter, verdict) in self.passes(root) {
            if waiting.is_empty() {
                break;
            }
            match self
                .connection
                .search_any(root, &naming_terms(&waiting), filter, &self.attributes)
                .await
            {
                Ok(entries) => found.extend(
                    entries
                        .into_iter()
                        .filter_map(|entry| Some((waiting.take(&entry.dn)?, Ok(verdict(entry))))),
                ),
                // An unindexed naming attribute, or a place that we may read but not search.
                Err(error)
                    if matches!(error.code(), Some(SIZE_LIMIT | ADMIN_LIMIT))
                        || self.settings.base_of(root).is_none() =>
                {
                    break;
                }
                Err(error) => found.extend(
                    std::mem::take(&mut waiting).into_iter().map(|dn| (dn, Err(error.clone()))),
                ),
            }
        }
        // Before anyone loses access for not being found, the server gets the very DN.
        let mut singles = stream::iter(waiting)
            .map(async |dn| (dn.clone(), self.one_by_dn(&dn).await))
            .buffer_unordered(IN_FLIGHT);
        while let Some(single) = singles.next().await {
            found.push(single);
        }
        for (_, lookup) in &mut found {
            if let Ok(Found::Admitted(entry)) = lookup
                && let Err(error) = self.confirm_missing_login(entry).await
            {
                *lookup = Err(error);
            }
        }
        found
    }

    /// A person without a login is skipped. One whose login is hidden must not be.
    async fn confirm_missing_login(&self, entry: &Entry) -> Result<(), Error> {
        let login = self.settings.login_attribute.as_str();
        if entry.has(login) || !dialect::is_person(entry) || self.lacks(&entry.dn, &[login]).await?
        {
            return Ok(());
        }
        Err(hidden_attribute(login, &entry.dn))
    }

    async fn one_by_dn(&self, dn: &Dn) -> Lookup {
        Ok(match self.presence(dn).await? {
            Presence::Present(entry) if self.admits(&entry.dn).await? => Found::Admitted(entry),
            Presence::Present(entry) => Found::Other(entry),
            Presence::Referred => Found::Nothing(Skip::Referred),
            _ if self.settings.base_of(dn).is_none() => Found::Nothing(Skip::OutsideBase),
            Presence::Missing => Found::Nothing(Skip::Missing),
            Presence::Hidden => return Err(hidden(dn)),
        })
    }

    pub(in crate::directory) async fn presence(&self, dn: &Dn) -> Result<Presence, Error> {
        match self.connection.search(dn, Scope::Base, &Filter::anything(), &self.attributes).await {
            // 389-ds hides an entry by finding nothing, with result 0.
            Ok(mut entries) => Ok(entries.pop().map_or(Presence::Hidden, Presence::Present)),
            Err(Error::Refused { code: NO_SUCH_OBJECT, text, matched, .. }) => {
                let is_hidden = dialect::admits_hiding(&text)
                    || matched.is_empty() && self.names_what_it_matched(dn).await?;
                Ok(if is_hidden { Presence::Hidden } else { Presence::Missing })
            }
            Err(error) => match error.code() {
                Some(REFERRAL) => Ok(Presence::Referred),
                Some(INVALID_DN) => Ok(Presence::Missing),
                Some(INSUFFICIENT_ACCESS) => Ok(Presence::Hidden),
                _ => Err(error),
            },
        }
    }

    /// OpenLDAP names the nearest existing ancestor of a missing entry, and none for a hidden one.
    /// Other servers never name one, so a name that cannot exist shows which kind this is.
    async fn names_what_it_matched(&self, near: &Dn) -> Result<bool, Error> {
        let decoy = self
            .settings
            .base_of(near)
            .map(|base| format!("cn=foreman-ldap-sync no such entry,{}", base.as_str()));
        let Some(Ok(decoy)) = decoy.map(|decoy| decoy.parse()) else {
            return Ok(false);
        };
        let probe = async || match self.matches(&decoy, &Filter::anything()).await {
            Err(Error::Refused { code: NO_SUCH_OBJECT, matched, .. }) => Ok(!matched.is_empty()),
            result => result.map(|_| false),
        };
        self.names_ancestors.get_or_try_init(probe).await.copied()
    }

    /// Looks up people under `root` by login. Those who are left out were not found.
    pub(in crate::directory) async fn by_login(
        &self,
        root: &Dn,
        logins: &[Login],
    ) -> Result<Vec<(Vec<Login>, Found)>, Error> {
        let mut waiting: BTreeSet<Login> = logins.iter().cloned().collect();
        let mut found = Vec::new();
        // To Foreman a `memberUid` is a login; to RFC 2307 it is a `uid`.
        let mut attributes = vec![self.settings.login_attribute.as_str(), "uid"];
        attributes.dedup_by(|a, b| a.eq_ignore_ascii_case(b));
        for attribute in attributes {
            for (filter, verdict) in self.passes(root) {
                let mut groups: Vec<Vec<Login>> = vec![waiting.iter().cloned().collect()];
                while let Some(asked) = groups.pop().filter(|asked| !asked.is_empty()) {
                    let mut strays = false;
                    for entry in self.people(root, attribute, &asked, filter).await? {
                        let own: Vec<Login> = match &asked[..] {
                            [only] => vec![only.clone()],
                            _ => entry
                                .texts(attribute)
                                .map(Login::from)
                                .filter(|login| asked.contains(login))
                                .collect(),
                        };
                        strays |= own.is_empty();
                        found.push((
                            own.into_iter().filter(|login| waiting.remove(login)).collect(),
                            verdict(entry),
                        ));
                    }
                    // The server equates spellings that we do not. Asking singly shows whose it is.
                    if strays {
                        groups.extend(waiting.iter().map(|login| vec![login.clone()]));
                    }
                }
            }
        }
        Ok(found)
    }

    /// Enabled people come first, so that a disabled namesake does not speak for them.
    async fn people(
        &self,
        root: &Dn,
        attribute: &str,
        logins: &[Login],
        filter: Option<&Filter>,
    ) -> Result<Vec<Entry>, Error> {
        let terms: Vec<Filter> =
            logins.iter().map(|login| Filter::equals(attribute, login.as_str())).collect();
        let mut entries =
            self.connection.search_any(root, &terms, filter, &self.attributes).await?;
        entries.retain(|entry| {
            !dialect::is_group_only(entry) && !self.settings.dialect.is_shadow(&entry.dn, root)
        });
        entries.sort_by_key(dialect::is_disabled);
        Ok(entries)
    }

    /// The groups that a link with one of these names could mean, each with its folded names.
    pub(in crate::directory) async fn by_name(
        &self,
        names: &[String],
    ) -> Result<Vec<(BTreeSet<String>, Entry)>, Error> {
        let terms: Vec<Filter> = names.iter().map(|name| Filter::equals("cn", name)).collect();
        let entries = self
            .connection
            .search_any(&self.settings.groups_base, &terms, None, &self.attributes)
            .await?;
        let groups = entries.into_iter().filter(|entry| self.is_linkable(entry));
        Ok(groups.map(|entry| (entry.texts("cn").map(fold_name).collect(), entry)).collect())
    }
}

pub(in crate::directory) fn hidden_attribute(attribute: &str, of: impl std::fmt::Display) -> Error {
    Error::Incomplete(format!(
        "access rules hide {attribute} of {of}; let the bind account read and search it"
    ))
}

pub(in crate::directory) fn hidden(dn: &Dn) -> Error {
    Error::Incomplete(format!(
        "access rules hide its member {dn}, which could be a person or a whole group; let the bind account read it"
    ))
}
