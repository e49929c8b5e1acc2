//! A connection together with what to ask for, and what to make of the entries that come back.

use std::sync::Arc;

use chrono::Utc;
use tokio::sync::OnceCell;

use super::graph::Reference;
use super::server::Server;
use super::source_filter::SourceFilter;
use crate::directory::names::{Names, Term};
use crate::directory::{Request, Settings, dialect};
use crate::ldap::error::NO_SUCH_OBJECT;
use crate::ldap::{Connection, Dn, Entry, Error, Filter, Scope};
use crate::model::{Login, Person, Profile, Skip};

/// Terms in one search. Well under OpenLDAP's default limit of 500 entries.
pub(super) const BATCH: usize = 100;
/// Searches under way at once on the connection.
pub(super) const IN_FLIGHT: usize = 8;

pub(super) const ALIAS_TARGET: &str = "aliasedObjectName";
/// Every server sends these under the same name. Any other name may be an alias, as `userid` is.
const USUAL_NAMES: [&str; 7] =
    ["uid", "cn", "mail", "givenName", "sn", "sAMAccountName", "userPrincipalName"];

/// What a server says when one entry is tested with a filter.
#[derive(PartialEq)]
pub(super) enum Test {
    Matches,
    Fails,
    /// lldap answers "no such entry" for one that is there, and does not match.
    FailsAsIfMissing,
}

pub(in crate::directory) struct Reader<'a> {
    pub connection: &'a Connection,
    pub settings: &'a Settings,
    /// As the server spells it, which may differ from the source's settings.
    pub login_attribute: String,
    pub(super) names: Names,
    pub(super) filter: SourceFilter,
    /// Those of `attributes` whose change can change a run's result.
    pub decisive: Vec<String>,
    /// One list for people and groups alike, since a member's DN does not say which it is.
    pub(super) attributes: Vec<String>,
    /// Without those that only show why someone fails the filter. `memberOf` can be long.
    attributes_of_the_admitted: Vec<String>,
    /// For each attribute that can disable an account here: a filter that shows that it is not
    /// hidden. Empty if this read does not depend on who is disabled.
    pub(super) marker_tests: Vec<(&'static str, Filter)>,
    pub(super) server: Server<'a>,
    /// Whether result 32 comes with a matched DN under the bases, once that has been tried.
    pub(super) names_ancestors: OnceCell<bool>,
    /// The parts of the base that are on other servers, once they have been looked for.
    pub(super) referrals: OnceCell<Vec<String>>,
    /// The attributes of the filter that no user shows, once that has been tried.
    pub(super) shown_by_nobody: OnceCell<Vec<String>>,
    /// Whether people of other domains can log in too, once that has been looked for.
    pub(super) has_trust: OnceCell<bool>,
    profile_attributes: [Option<String>; 3],
}

impl<'a> Reader<'a> {
    pub(in crate::directory) async fn new(
        connection: &'a Connection,
        settings: &'a Settings,
        request: &Request,
    ) -> Self {
        let server = Server::new(connection);
        let usual_name = async |name: &str| -> String {
            let is_usual = USUAL_NAMES.iter().any(|usual| usual.eq_ignore_ascii_case(name))
                || settings.dialect.is_active_directory() && !name.contains('.');
            if is_usual { name } else { server.schema().await.usual_name(name).unwrap_or(name) }
                .to_owned()
        };
        let login_attribute = usual_name(&settings.login_attribute).await;
        let names = Names::new(settings, &login_attribute);
        let mut profile_attributes =
            settings.profile_attributes.clone().map(|name| name.filter(|_| request.profiles));
        for name in profile_attributes.iter_mut().flatten() {
            *name = usual_name(name).await;
        }
        let markers = || dialect::markers(settings.expired_as_disabled);
        let mut marker_tests = Vec::new();
        if (settings.drop_disabled || request.decides_accounts)
            && !settings.dialect.is_active_directory()
        {
            // A test of an attribute that the server does not know would match nobody.
            let schema = server.schema().await;
            let known = markers().filter(|marker| schema.usual_name(marker).is_some());
            marker_tests
                .extend(known.filter_map(|marker| Some((marker, dialect::shows_marker(marker)?))));
        }

        let mut attributes: Vec<String> = Vec::new();
        ask(&mut attributes, ["objectClass", "cn", "uid", ALIAS_TARGET, &login_attribute]);
        ask(
            &mut attributes,
            settings.filter.iter().filter(|_| request.watched).flat_map(Filter::attributes),
        );
        ask(&mut attributes, settings.dialect.group_attributes().chain(markers()));
        ask(&mut attributes, names.attributes().iter().copied());
        if names.is_external() && !settings.dialect.is_active_directory() {
            ask(&mut attributes, [dialect::EXTERNAL_MEMBER]);
            ask(&mut attributes, settings.primary_groups.then_some(dialect::GID));
        }
        let decisive = attributes.clone();
        let filter = SourceFilter::new(settings);
        ask(&mut attributes, filter.negated.iter().copied());
        ask(
            &mut attributes,
            profile_attributes.iter().flatten().map(String::as_str).chain(["hasSubordinates"]),
        );
        if request.decides_accounts || names.is_external() {
            ask(&mut attributes, dialect::ENTRY_IDS);
        }
        let attributes_of_the_admitted = attributes.clone();
        ask(&mut attributes, filter.tested.iter().copied());
        Self {
            connection,
            settings,
            login_attribute,
            names,
            decisive,
            attributes,
            attributes_of_the_admitted,
            marker_tests,
            server,
            names_ancestors: OnceCell::new(),
            referrals: OnceCell::new(),
            shown_by_nobody: OnceCell::new(),
            has_trust: OnceCell::new(),
            filter,
            profile_attributes,
        }
    }

    /// What to ask for in a search that has one of the [`passes`](Self::passes) as its filter.
    pub(super) fn attributes_for(&self, filter: Option<&Filter>) -> &[String] {
        if filter.is_some() { &self.attributes_of_the_admitted } else { &self.attributes }
    }

    /// Whether the entry at `dn` matches `filter`. Only the server can tell.
    pub(in crate::directory) async fn matches(
        &self,
        dn: &Dn,
        filter: &Filter,
    ) -> Result<bool, Error> {
        Ok(self.test(dn, filter).await? == Test::Matches)
    }

    pub(super) async fn test(&self, dn: &Dn, filter: &Filter) -> Result<Test, Error> {
        match self.connection.search(dn, Scope::Base, filter, &[]).await {
            Ok(entries) => Ok(if entries.is_empty() { Test::Fails } else { Test::Matches }),
            Err(error)
                if error.code() == Some(NO_SUCH_OBJECT)
                    && *filter != Filter::anything()
                    && self.connection.read(dn, &[]).await.is_some() =>
            {
                Ok(Test::FailsAsIfMissing)
            }
            Err(error) => Err(error),
        }
    }

    /// Whether the source accepts the person at `dn`.
    pub(in crate::directory) async fn admits(&self, dn: &Dn) -> Result<bool, Error> {
        match &self.filter.for_searches {
            _ if !self.is_in_base(dn) => Ok(false),
            Some(filter) => self.matches(dn, filter).await,
            None => Ok(true),
        }
    }

    /// How the graph knows the owner of a Foreman login.
    pub(super) fn reference(&self, login: &Login) -> Reference {
        match &self.names.terms_for(login)[..] {
            _ if !self.names.is_external() => Reference::Login(login.clone()),
            [Term { attribute, value }] if *attribute == self.login_attribute => {
                Reference::Login(value.as_str().into())
            }
            _ => Reference::SignOn(login.clone()),
        }
    }

    /// Another domain of a forest has its own accounts, although its DN may lie under ours.
    pub(super) fn is_of_another_domain(&self, dn: &Dn) -> bool {
        let Settings { dialect, base, .. } = self.settings;
        dialect.is_active_directory() && !base.is_root() && dn.domain() != base.domain()
    }

    pub(super) fn is_in_base(&self, dn: &Dn) -> bool {
        dn.is_under(&self.settings.base)
            && !self.settings.dialect.is_shadow(dn, &self.settings.base)
    }

    pub(super) fn is_linkable(&self, entry: &Entry) -> bool {
        let Settings { dialect, groups_base, .. } = self.settings;
        dialect.is_linkable(entry) && !dialect.is_shadow(&entry.dn, groups_base)
    }

    /// The login is always read from the entry, never cut out of its DN.
    pub(super) fn person(
        &self,
        entry: &Entry,
        is_admitted: bool,
        hidden_marker: Option<&'static str>,
    ) -> Result<Arc<Person>, Skip> {
        if let Some(kind) = dialect::kind_of_non_person(entry) {
            return Err(Skip::NotAPerson(kind));
        }
        let mut logins = entry.texts(&self.login_attribute).map(Login::stripped);
        let [firstname, lastname, mail] = self
            .profile_attributes
            .each_ref()
            .map(|name| entry.text(name.as_ref()?).map(Box::from));
        let with_end_dates = self.settings.expired_as_disabled;
        let is_expired =
            if with_end_dates { dialect::is_expired(entry, Utc::now()) } else { Ok(false) };
        let disabled = dialect::is_disabled(entry) || is_expired == Ok(true);
        let mandatory =
            dialect::markers(with_end_dates).find(|marker| dialect::hides(entry, marker));
        Ok(Arc::new(Person {
            login: logins.next().ok_or(Skip::NoLogin)?,
            aliases: logins.collect(),
            signs_on_as: self.names.logins_of(entry),
            disabled,
            hidden_marker: hidden_marker.or(mandatory).or(is_expired.err()).filter(|_| !disabled),
            hidden_from_filter: self.filter.missing_from(entry, is_admitted),
            entry_id: dialect::entry_id(entry),
            profile: Profile { firstname, lastname, mail },
        }))
    }
}

fn ask<'a>(attributes: &mut Vec<String>, names: impl IntoIterator<Item = &'a str>) {
    for name in names {
        if !attributes.iter().any(|asked| asked.eq_ignore_ascii_case(name)) {
            attributes.push(name.to_owned());
        }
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
