//! What the directories said. "Could not read" is a [`ReadError`], never an empty [`Members`].

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Link, Login, MembershipPath, SourceId};

/// Why a question to a directory has no answer that can be trusted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ReadError {
    /// A complete search found no group of that name.
    #[error(
        "no such group under {base}: it was renamed or deleted, or the bind account may not see it"
    )]
    NoSuchGroup { base: String },
    #[error("{0}")]
    Failed(Arc<str>),
    /// Every search worked, but the answers do not prove what a change would rest on.
    #[error("{0}")]
    Unproven(Arc<str>),
}

impl ReadError {
    pub(crate) fn because(cause: impl fmt::Display) -> Self {
        Self::Failed(cause.to_string().into())
    }
}

/// The answers of all the sources that were asked.
#[derive(Debug, Clone, Default)]
pub(crate) struct Readings(pub BTreeMap<SourceId, Result<Reading, ReadError>>);

impl Readings {
    pub(crate) fn source(&self, source: SourceId) -> Result<&Reading, ReadError> {
        answer(self.0.get(&source))
    }

    pub(crate) fn members(&self, link: &Link) -> Result<&Members, ReadError> {
        answer(self.source(link.source_id)?.groups.get(&link.group))
    }

    pub(crate) fn mirrored(
        &self,
        source: SourceId,
        filter: &str,
    ) -> Result<&Vec<String>, ReadError> {
        answer(self.source(source)?.mirrored.get(filter))
    }

    pub(crate) fn status(
        &self,
        source: SourceId,
        login: &Login,
    ) -> Result<&AccountStatus, ReadError> {
        answer(self.source(source)?.statuses.get(login))
    }

    pub(crate) fn is_gone(&self, source: SourceId, dn: &str) -> Result<bool, ReadError> {
        answer(self.source(source)?.gone.get(dn)).copied()
    }
}

/// A question that was never asked has no answer either.
fn answer<T>(found: Option<&Result<T, ReadError>>) -> Result<&T, ReadError> {
    match found {
        Some(result) => result.as_ref().map_err(ReadError::clone),
        None => Err(ReadError::because("it was not read in this run")),
    }
}

/// The answers of one source. Links and logins are as Foreman has them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Reading {
    /// By the name in the link.
    pub groups: BTreeMap<String, Result<Members, ReadError>>,
    /// The names of the groups that match each mirror's filter.
    pub mirrored: BTreeMap<String, Result<Vec<String>, ReadError>>,
    pub statuses: BTreeMap<Login, Result<AccountStatus, ReadError>>,
    /// What the directory calls the owner of each login in `statuses`, if they were found.
    pub names: BTreeMap<Login, Login>,
    /// The entry behind each login in `statuses`.
    pub entry_ids: BTreeMap<Login, EntryId>,
    /// By DN: whether the entry certainly does not exist.
    pub gone: BTreeMap<String, Result<bool, ReadError>>,
}

impl Reading {
    /// Whether every search worked, and every link has its group.
    pub(crate) fn is_sound(&self) -> bool {
        let mirrored = self.mirrored.values().map(|result| result.as_ref().err());
        let statuses = self.statuses.values().map(|result| result.as_ref().err());
        self.groups.values().all(Result::is_ok)
            && !mirrored.chain(statuses).any(|fault| matches!(fault, Some(ReadError::Failed(_))))
    }
}

/// Why something is not known, and what to do about that.
pub(crate) type Cause = Arc<str>;

/// Who is in a group.
#[derive(Debug, Clone, Default)]
pub(crate) struct Members {
    pub dn: String,
    pub people: Vec<Member>,
    pub skipped: Vec<Skipped>,
    /// The logins whose owners may or may not be members. This overrules `people`.
    pub unknown: BTreeMap<Login, Cause>,
    /// While there are any, it may have more members than these.
    pub unnamed: Vec<Unnamed>,
    /// The base DN and the filter are known to let somebody pass.
    pub source_finds_others: bool,
}

impl Members {
    /// Whether the group says, or may say, anything about the owner of this login.
    pub(crate) fn mentions(&self, login: &Login) -> bool {
        self.people.iter().any(|member| member.person.has_login(login))
            || self.skipped.iter().any(|skipped| skipped.concerns(login))
            || self.unknown.contains_key(login)
            || !self.unnamed.is_empty()
    }

    /// The group lists members, and the source accepts neither them nor anyone else. That looks
    /// like a wrong base DN or filter.
    pub(crate) fn none_resolves(&self) -> bool {
        let resolved = self.skipped.iter().any(|skipped| skipped.why == Skip::Disabled);
        let has_people = !self.people.is_empty() || !self.unknown.is_empty() || resolved;
        !self.skipped.is_empty() && !has_people && !self.source_finds_others
    }
}

/// An entry that a group lists, and whose login we cannot read. It may even be a group.
#[derive(Debug, Clone)]
pub(crate) struct Unnamed {
    /// The name in its DN, if it may be a person.
    pub name: Option<String>,
    pub cause: Cause,
}

#[derive(Debug, Clone)]
pub(crate) struct Member {
    pub person: Arc<Person>,
    /// The shortest path from the linked group, such as `ops > night-shift`.
    pub via: MembershipPath,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Person {
    /// The first value of the login attribute, which is the one Foreman gives a new account.
    pub login: Login,
    /// Its other values. Foreman lets the person log in with any of them.
    pub aliases: Vec<Login>,
    /// The logins that single sign-on makes of those. `None` on an LDAP source.
    pub signs_on_as: Option<Vec<Login>>,
    pub disabled: bool,
    /// An attribute that could show them as disabled, and that is hidden from us.
    pub hidden_marker: Option<&'static str>,
    /// An attribute that their entry came without, and that may be why they pass or fail the source's filter.
    pub hidden_from_filter: Option<&'static str>,
    /// Read only for an External source, or when accounts may be disabled.
    pub entry_id: Option<EntryId>,
    pub profile: Profile,
}

impl Person {
    /// The values of the login attribute.
    pub(crate) fn names(&self) -> impl Iterator<Item = &Login> {
        std::iter::once(&self.login).chain(&self.aliases)
    }

    /// Every login that this person can have in Foreman.
    pub(crate) fn logins(&self) -> impl Iterator<Item = &Login> {
        let plain = self.names().filter(|_| self.signs_on_as.is_none());
        plain.chain(self.signs_on_as.iter().flatten())
    }

    pub(crate) fn has_login(&self, login: &Login) -> bool {
        self.logins().any(|own| own == login)
    }
}

/// The id that a server gives an entry for its whole life, such as `entryUUID` or `objectGUID`.
/// A later person with the same login has another.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EntryId(pub Box<str>);

/// What a new account is filled with. Read only when accounts may be created.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Profile {
    pub firstname: Option<Box<str>>,
    pub lastname: Option<Box<str>>,
    pub mail: Option<Box<str>>,
}

/// Something that a group lists and that does not count as a member.
#[derive(Debug, Clone)]
pub(crate) struct Skipped {
    /// The DN or name as the group lists it.
    pub listed: String,
    pub person: Option<Arc<Person>>,
    pub via: MembershipPath,
    pub why: Skip,
}

impl Skipped {
    pub(crate) fn concerns(&self, login: &Login) -> bool {
        match &self.person {
            Some(person) => person.has_login(login),
            None => login.is_called(&self.listed),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Skip {
    Missing,
    Referred,
    OutsideBase,
    HiddenOutsideBase,
    Filtered,
    Disabled,
    NoLogin,
    NotAPerson(&'static str),
    NestingOff,
    DistributionGroup,
    NotInCatalog,
}

impl Skip {
    /// Whether the server gave no entry for what the group lists.
    pub(crate) fn found_no_entry(self) -> bool {
        matches!(self, Self::Missing | Self::Referred | Self::OutsideBase | Self::HiddenOutsideBase)
    }
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "not found in the directory",
            Self::Referred => "held by another server, and referrals are not followed",
            Self::OutsideBase => "outside the source's base DN",
            Self::HiddenOutsideBase => "outside the source's base DN, and hidden",
            Self::Filtered => "filtered out by the source's LDAP filter",
            Self::Disabled => "disabled in the directory",
            Self::NoLogin => "without a login attribute",
            Self::NotAPerson(kind) => kind,
            Self::NestingOff => "a group, and nested = false",
            Self::DistributionGroup => "a distribution group, which SSSD does not count",
            Self::NotInCatalog => {
                "a global group of another domain, whose members a global catalog does not hold"
            }
        })
    }
}

/// Where the owner of a login stands in the directory, whatever groups they are in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AccountStatus {
    Active,
    Disabled,
    /// There, but not accepted by the source.
    Excluded(Skip),
    Gone,
}
