//! Tells what access rules hide from what does not exist. A server leaves both out of its answers.

use std::collections::BTreeSet;

use super::causes::{self, hidden_attribute, named_but_not_listed};
use super::reader::{BATCH, Reader, Test, naming_terms};
use crate::directory::dialect;
use crate::directory::names::Term;
use crate::ldap::error::{NO_SUCH_OBJECT, REFERRAL, SIZE_LIMIT};
use crate::ldap::{Auth, Dn, Entry, Error, Filter, Scope};
use crate::model::{Login, ReadError};

const INVALID_DN: u32 = 34;
const INSUFFICIENT_ACCESS: u32 = 50;
/// A name that no entry has.
const DECOY: &str = "foreman-ldap-sync no such entry";

/// What a server says of one DN.
pub(in crate::directory) enum Presence {
    Present(Entry),
    Missing,
    Referred,
    Hidden,
}

/// A sign that someone is there, although no search has found them.
pub(super) struct Trace {
    pub cause: String,
    /// Their entry, if only a part of it is hidden.
    pub entry: Option<Entry>,
}

impl Reader<'_> {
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

    async fn names_what_it_matched(&self, near: &Dn) -> Result<bool, Error> {
        let Some(base) = self.settings.base_of(near) else { return Ok(false) };
        self.names_ancestors.get_or_try_init(|| self.names_an_ancestor_under(base)).await.copied()
    }

    /// OpenLDAP names the nearest existing ancestor of a missing entry, and none for a hidden one.
    /// Other servers never name one, so a name that cannot exist shows which kind this is.
    async fn names_an_ancestor_under(&self, parent: &Dn) -> Result<bool, Error> {
        self.is_missing_with_ancestor(&parent.child("cn", DECOY)).await
    }

    async fn is_missing_with_ancestor(&self, dn: &Dn) -> Result<bool, Error> {
        match self.matches(dn, &Filter::anything()).await {
            Err(Error::Refused { code: NO_SUCH_OBJECT, matched, .. }) => Ok(!matched.is_empty()),
            Err(error) if error.code().is_none() => Err(error),
            _ => Ok(false),
        }
    }

    /// For an entry outside both bases that was not found. It takes two more searches.
    pub(super) async fn is_hidden_outside_the_bases(&self, dn: &Dn) -> Result<bool, Error> {
        let Some(parent) = dn.parent() else { return Ok(false) };
        Ok(!self.is_missing_with_ancestor(dn).await?
            && self.names_an_ancestor_under(&parent).await?)
    }

    /// Whether the entry certainly does not match `filter`, rather than hides what that tests.
    pub(super) async fn certainly_fails(&self, dn: &Dn, filter: &Filter) -> Result<bool, Error> {
        let opposite = filter.clone().negated();
        if self.matches(dn, &opposite).await? {
            return Ok(true);
        }
        // A name that the server does not know leaves a test undefined too, but hides nothing.
        let schema = self.server.schema().await;
        let known = opposite.clone().ignoring(&|attribute, value| schema.lacks(attribute, value));
        Ok(known != opposite && self.matches(dn, &known).await?)
    }

    /// Those of these entries under the base that do not match `filter`.
    pub(super) async fn not_matching(
        &self,
        dns: &[Dn],
        filter: &Filter,
    ) -> Result<BTreeSet<Dn>, Error> {
        let mut left: BTreeSet<Dn> = dns.iter().cloned().collect();
        for batch in dns.chunks(BATCH) {
            match self
                .connection
                .search_any(&self.settings.base, &naming_terms(batch), Some(filter), &[])
                .await
            {
                Ok(entries) => left = &left - &entries.into_iter().map(|entry| entry.dn).collect(),
                Err(error) if error.code().is_none() => return Err(error),
                // An unindexed naming attribute.
                Err(_) => {
                    for dn in batch {
                        if self.matches(dn, filter).await? {
                            left.remove(dn);
                        }
                    }
                }
            }
        }
        Ok(left)
    }

    /// Fails unless the group truly has none of the member attributes that it came without.
    pub(super) async fn confirm_absences(&self, group: &Entry) -> Result<(), Error> {
        let counts = |name: &&str| {
            self.settings.dialect.member_attributes(group).any(|(own, _)| own == *name)
        };
        let absent: Vec<&str> = dialect::allowed_member_attributes(group)
            .filter(counts)
            .filter(|name| !group.has(name))
            .collect();
        let Some(absences) = Filter::all(absent.iter().map(|name| Filter::present(name).negated()))
        else {
            return Ok(());
        };
        let back_link = match self.test(&group.dn, &absences).await? {
            Test::Matches => self.settings.dialect.back_link(group),
            Test::Fails => return Err(self.hidden_members(&absent, &group.dn).await),
            // lldap takes every group to have `member`. It has no rules that could hide a list.
            Test::FailsAsIfMissing => Some(dialect::MEMBER_OF),
        };
        match back_link.filter(|_| absent.contains(&"member")) {
            Some(back_link) => self.confirm_that_nobody_names(&group.dn, back_link).await,
            None => Ok(()),
        }
    }

    /// The access rules that 389-ds made before version 2.3 leave out `memberUid`.
    async fn hidden_members(&self, attributes: &[&str], group: &Dn) -> Error {
        let error = hidden_attribute(&attributes.join(" or "), group);
        if !self.server.is_389().await {
            return Error::Incomplete(error);
        }
        let who = if self.settings.connect.auth == Auth::Anonymous { "anyone" } else { "all" };
        Error::Incomplete(format!(
            "{error}. For that, add to {}: aci: (targetattr=\"{}\")(version 3.0; acl \"Read group members\"; \
             allow (read, search, compare) userdn=\"ldap:///{who}\";)",
            self.settings.groups_base,
            attributes.join(" || ")
        ))
    }

    /// Fails if someone's `back_link`, such as `memberOf`, names a group that looks empty. Only that
    /// shows a hidden list in Active Directory, whose filters take a hidden attribute for an absent one.
    pub(super) async fn confirm_that_nobody_names(
        &self,
        group: &Dn,
        back_link: &str,
    ) -> Result<(), Error> {
        let filter = Filter::equals(back_link, group.as_str());
        let mut bases = vec![&self.settings.base, &self.settings.groups_base];
        bases.dedup();
        for base in bases {
            let example = match self.connection.search(base, Scope::Subtree, &filter, &[]).await {
                Ok(entries) => entries.first().map(|entry| entry.dn.to_string()),
                Err(error) if error.code() == Some(SIZE_LIMIT) => Some("many entries".into()),
                Err(error) => return Err(error),
            };
            if let Some(example) = example {
                return Err(Error::Incomplete(named_but_not_listed(group, back_link, &example)));
            }
        }
        Ok(())
    }

    /// Why the owner of a login may be there, although no search has found them.
    pub(super) async fn doubt_that_gone(
        &self,
        login: &Login,
        homes: &[Dn],
    ) -> Result<Option<String>, Error> {
        for term in self.names.terms_for(login) {
            if let Some(trace) = self.trace_of(&term, homes).await? {
                return Ok(Some(trace.cause));
            }
            if let Some(dn) = self.namesake_without_login(&term).await? {
                return Ok(Some(causes::user_without_login(&term.attribute, &dn)));
            }
        }
        Ok(None)
    }

    /// A user of Active Directory need not have a UPN or a mail address, and a hidden one looks absent.
    pub(super) fn cannot_tell_a_hidden_login(&self) -> bool {
        self.settings.dialect.is_active_directory()
            && !self.login_attribute.eq_ignore_ascii_case("sAMAccountName")
    }

    /// A user who shows no login, and whose account name or `cn` is this login without its domain.
    async fn namesake_without_login(&self, term: &Term) -> Result<Option<Dn>, Error> {
        if !self.cannot_tell_a_hidden_login() || term.attribute != self.login_attribute {
            return Ok(None);
        }
        let names = ["sAMAccountName", "cn"].map(|name| Filter::equals(name, term.short_value()));
        let users = self.settings.dialect.anyone("objectClass");
        let without = Filter::present(&term.attribute).negated().and(Some(&users));
        let found =
            self.connection.search_any(&self.settings.base, &names, Some(&without), &[]).await?;
        Ok(found.into_iter().next().map(|entry| entry.dn))
    }

    /// The URLs of the parts of the base that could hold people, and that are on other servers.
    pub(super) async fn referrals(&self, term: &Term) -> Result<&Vec<String>, Error> {
        let look = async || {
            let mut urls =
                self.connection.references_under(&self.settings.base, &term.filter()).await?;
            urls.retain(|url| !dn_in(url).is_some_and(|dn| dialect::is_system_partition(&dn)));
            Ok(urls)
        };
        self.referrals.get_or_try_init(look).await
    }

    /// Looks for someone whom a search by `term` has not found.
    /// `homes` are the containers that hold most people.
    pub(super) async fn trace_of(&self, term: &Term, homes: &[Dn]) -> Result<Option<Trace>, Error> {
        let (base, test, attribute) = (&self.settings.base, term.filter(), &term.attribute);
        let is_ours = |url: &&String| !dn_in(url).is_some_and(|dn| self.is_of_another_domain(&dn));
        if let Some(url) = self.referrals(term).await?.iter().find(is_ours) {
            return Ok(Some(Trace { cause: causes::referred_part(base, url), entry: None }));
        }
        // A hidden entry is found by no search, but its DN can often be guessed.
        let name = term.short_value();
        for home in homes.iter().filter(|home| *home != base).chain([base]) {
            let dn = home.child(self.settings.dialect.usual_naming_attribute(), name);
            let (what, entry) = match self.presence(&dn).await? {
                Presence::Hidden if self.shows_what_is_missing(home).await? => {
                    (dn.to_string(), None)
                }
                // Samba sends the bare DN of an entry whose attributes are all denied.
                Presence::Present(entry) if !entry.has("objectClass") => {
                    (dn.to_string(), Some(entry))
                }
                Presence::Present(entry)
                    if dialect::is_person(&entry)
                        && (dialect::hides(&entry, attribute)
                            || !self.certainly_fails(&dn, &test).await?) =>
                {
                    (format!("{attribute} of {dn}"), Some(entry))
                }
                _ => continue,
            };
            let cause =
                format!("access rules hide {what}; let the bind account read and search it");
            return Ok(Some(Trace { cause, entry }));
        }
        Ok(None)
    }

    /// Whether a missing entry under `parent` is answered as missing. If not, every name there looks
    /// hidden, and that answer proves nothing.
    pub(super) async fn shows_what_is_missing(&self, parent: &Dn) -> Result<bool, Error> {
        Ok(matches!(self.presence(&parent.child("cn", DECOY)).await?, Presence::Missing))
    }

    /// Whether the group at `dn` was deleted. False if it may only be hidden, on another server, or
    /// outside a groups base that has changed.
    pub(super) async fn is_gone(&self, dn: &str) -> Result<bool, ReadError> {
        let (dn, base) =
            (dn.parse::<Dn>().map_err(ReadError::because)?, &self.settings.groups_base);
        Ok(dn.is_under(base)
            && matches!(self.presence(base).await?, Presence::Present(_))
            && matches!(self.presence(&dn).await?, Presence::Missing))
    }
}

fn dn_in(url: &str) -> Option<Dn> {
    url.splitn(4, '/').nth(3)?.split('?').next()?.parse().ok().filter(|dn: &Dn| !dn.is_root())
}
