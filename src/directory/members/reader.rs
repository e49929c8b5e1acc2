//! A connection together with what to ask for, and what to make of the entries that come back.

use std::sync::Arc;

use tokio::sync::OnceCell;

use crate::directory::Request;
use crate::directory::dialect;
use crate::directory::settings::Settings;
use crate::ldap::{Connection, Dn, Entry, Error, Filter, Scope};
use crate::model::{Login, Person, Profile, Skip};

/// Terms in one search. Well under OpenLDAP's default limit of 500 entries.
pub(in crate::directory) const BATCH: usize = 100;
/// Searches under way at once on the connection.
pub(in crate::directory) const IN_FLIGHT: usize = 8;

pub(in crate::directory) struct Reader<'a> {
    pub connection: &'a Connection,
    pub settings: &'a Settings,
    /// One list for people and groups alike, since a member's DN does not say which it is.
    pub attributes: Vec<String>,
    /// Those of them whose change can change a run's result.
    pub decisive: Vec<String>,
    /// Whether result 32 comes with a matched DN on this server, once that has been tried.
    pub names_ancestors: OnceCell<bool>,
    profiles: bool,
}

impl<'a> Reader<'a> {
    pub(in crate::directory) fn new(
        connection: &'a Connection,
        settings: &'a Settings,
        request: &Request,
    ) -> Self {
        let tested =
            settings.filter.iter().filter(|_| request.watched).flat_map(Filter::attributes);
        let mut attributes: Vec<String> = Vec::new();
        let mut ask = |name: &str| {
            if !attributes.iter().any(|asked| asked.eq_ignore_ascii_case(name)) {
                attributes.push(name.to_owned());
            }
        };
        ["objectClass", "cn", "uid", &settings.login_attribute]
            .into_iter()
            .chain(tested)
            .for_each(&mut ask);
        settings.dialect.group_attributes().chain(dialect::DISABLED_MARKERS).for_each(&mut ask);
        let decisive = attributes.clone();
        attributes.push("hasSubordinates".into());
        if request.profiles {
            let profile = settings.profile_attributes.iter().flatten();
            attributes.extend(profile.filter(|name| !decisive.contains(name)).cloned());
        }
        Self {
            connection,
            settings,
            attributes,
            decisive,
            names_ancestors: OnceCell::new(),
            profiles: request.profiles,
        }
    }

    /// Whether the entry at `dn` matches `filter`. Only the server can tell.
    pub(in crate::directory) async fn matches(
        &self,
        dn: &Dn,
        filter: &Filter,
    ) -> Result<bool, Error> {
        Ok(!self.connection.search(dn, Scope::Base, filter, &[]).await?.is_empty())
    }

    /// Whether the entry truly has none of these attributes. A test of one that we may not search is
    /// undefined, and so is its negation (RFC 4511, section 4.5.1.7). Each is negated by itself,
    /// because 389-ds turns "undefined or false" into false.
    pub(in crate::directory) async fn lacks(
        &self,
        dn: &Dn,
        attributes: &[&str],
    ) -> Result<bool, Error> {
        let absences = attributes.iter().map(|name| Filter::present(name).negated());
        match absences.reduce(|all, absence| all.and(Some(&absence))) {
            Some(filter) => self.matches(dn, &filter).await,
            None => Ok(true),
        }
    }

    /// Whether the source accepts the person at `dn`.
    pub(in crate::directory) async fn admits(&self, dn: &Dn) -> Result<bool, Error> {
        match &self.settings.filter {
            _ if !self.is_in_base(dn) => Ok(false),
            Some(filter) => self.matches(dn, filter).await,
            None => Ok(true),
        }
    }

    pub(in crate::directory) fn is_in_base(&self, dn: &Dn) -> bool {
        dn.is_under(&self.settings.base)
            && !self.settings.dialect.is_shadow(dn, &self.settings.base)
    }

    pub(in crate::directory) fn is_linkable(&self, entry: &Entry) -> bool {
        let Settings { dialect, groups_base, .. } = self.settings;
        dialect.is_linkable(entry) && !dialect.is_shadow(&entry.dn, groups_base)
    }

    /// The login is always read from the entry, never cut out of its DN.
    pub(in crate::directory) fn person(&self, entry: &Entry) -> Result<Arc<Person>, Skip> {
        if let Some(kind) = dialect::kind_of_non_person(entry) {
            return Err(Skip::NotAPerson(kind));
        }
        let mut logins = entry.texts(&self.settings.login_attribute).map(Login::from);
        let [firstname, lastname, mail] = self.settings.profile_attributes.each_ref().map(|name| {
            name.as_ref().filter(|_| self.profiles).and_then(|name| entry.text(name)).map(Box::from)
        });
        Ok(Arc::new(Person {
            login: logins.next().ok_or(Skip::NoLogin)?,
            aliases: logins.collect(),
            disabled: dialect::is_disabled(entry),
            may_be_disabled: dialect::hides(entry, "userAccountControl"),
            profile: Profile { firstname, lastname, mail },
        }))
    }
}

/// Terms that find these entries, and perhaps namesakes. `entryDN` would be exact, but OpenLDAP
/// does not index it and would scan the whole directory.
pub(in crate::directory) fn naming_terms<'a>(dns: impl IntoIterator<Item = &'a Dn>) -> Vec<Filter> {
    let pairs = dns.into_iter().filter_map(Dn::naming_attribute);
    let mut terms: Vec<Filter> =
        pairs.map(|(attribute, value)| Filter::equals(&attribute, &value)).collect();
    terms.dedup();
    terms
}
