//! What has been read of a directory, and who is in a group according to it. No I/O.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::fmt;
use std::sync::Arc;

use super::absence::hidden_attribute;
use super::reader::Reader;
use crate::directory::dialect::Syntax;
use crate::directory::names::LinkName;
use crate::ldap::{Dn, SearchUrl};
use crate::model::{
    Cause, Login, Member, Members, MembershipPath, Person, ReadError, Skip, Skipped,
};

pub(super) const MAX_DEPTH: usize = 100;
/// Each costs a search for every leaver who is not found.
const MAX_HOMES: usize = 3;

/// One way of naming an entry.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Reference {
    Dn(Dn),
    /// A value of the source's login attribute.
    Login(Login),
    /// To Foreman that is a login, and to RFC 2307 a `uid`. It is looked up in that order.
    MemberUid(Login),
    /// A login of an External source that is more than one value of the login attribute: it may be a UPN.
    SignOn(Login),
    /// A link, or a nested netgroup's name, as it was written.
    Name(Arc<str>),
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dn(dn) => dn.fmt(f),
            Self::Login(login) | Self::MemberUid(login) | Self::SignOn(login) => login.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// What a [`Reference`] turned out to name.
#[derive(Debug, Clone)]
pub(super) enum Node {
    Person(PersonAt),
    Group(Dn),
    Skipped(Skip, Option<PersonAt>),
    /// A person under the base who did not pass the filter, and who came without a login.
    FilteredWithoutLogin(Dn),
    /// A login that could be two people.
    Ambiguous(Cause),
}

#[derive(Debug, Clone)]
pub(super) struct PersonAt {
    pub person: Arc<Person>,
    pub dn: Dn,
}

impl Node {
    pub(super) fn ambiguous(login: &impl fmt::Display, [one, other]: [&Dn; 2]) -> Self {
        let cause = format!(
            "the login {login} could be {one} or {other}; rename one of them, or put the login under `ignore`"
        );
        Self::Ambiguous(cause.into())
    }

    /// Whether or not the source accepts them.
    pub(super) fn person(&self) -> Option<&PersonAt> {
        match self {
            Self::Person(at) | Self::Skipped(_, Some(at)) => Some(at),
            _ => None,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Group {
    pub name: String,
    /// False for a distribution group.
    pub is_security_group: bool,
    pub listed: Vec<Reference>,
    /// The member attributes that its classes allow.
    pub attributes: Vec<(&'static str, Syntax)>,
    /// If it is dynamic. Their results are in `listed`.
    pub searches: Vec<SearchUrl>,
    /// Its domain and RID, if it can be someone's primary group.
    pub sid: Option<(Vec<u8>, u32)>,
    pub primary: Vec<Reference>,
    /// The groups stored below it. They count only where a link names it.
    pub below: Vec<Dn>,
}

impl Group {
    pub(super) fn references(&self) -> impl Iterator<Item = &Reference> {
        self.listed.iter().chain(&self.primary)
    }
}

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: HashMap<Reference, Result<Node, ReadError>>,
    pub groups: HashMap<Dn, Result<Group, ReadError>>,
    /// Logins that only a search has shown to be these people's.
    pub more_logins: HashMap<Dn, Vec<Login>>,
}

impl Graph {
    pub(super) fn node(&self, reference: &Reference) -> Result<&Node, ReadError> {
        // To save memory, a `memberUid` has a node of its own only if it is not a login.
        let as_login = || match reference {
            Reference::MemberUid(uid) => self.nodes.get(&Reference::Login(uid.clone())),
            _ => None,
        };
        let node = self.nodes.get(reference).or_else(as_login);
        let node = node.ok_or_else(|| ReadError::because(format!("{reference} was not read")))?;
        node.as_ref().map_err(ReadError::clone)
    }

    fn group(&self, dn: &Dn) -> Result<&Group, ReadError> {
        let too_deep = || {
            ReadError::because(format!(
                "groups are nested deeper than the limit of {MAX_DEPTH}, at {dn}"
            ))
        };
        self.groups.get(dn).ok_or_else(too_deep)?.as_ref().map_err(ReadError::clone)
    }

    /// The entries that hold most of the people who were read.
    pub(super) fn homes(&self) -> Vec<Dn> {
        let mut counts: BTreeMap<Dn, usize> = BTreeMap::new();
        for node in self.nodes.values() {
            if let Ok(Node::Person(at)) = node
                && let Some(home) = at.dn.parent()
            {
                *counts.entry(home).or_default() += 1;
            }
        }
        let mut homes = Vec::from_iter(counts);
        homes.sort_by_key(|(_, count)| Reverse(*count));
        homes.into_iter().take(MAX_HOMES).map(|(home, _)| home).collect()
    }

    /// The group called `name`, and all whose members count for it, as far as they could be read.
    pub(super) fn groups_within(&self, name: &str, reader: &Reader<'_>) -> Vec<(&Dn, &Group)> {
        let Ok(Node::Group(linked)) = self.node(&Reference::Name(name.into())) else {
            return Vec::new();
        };
        let link = reader.names.link(name);
        let (mut within, mut seen) = (Vec::new(), HashSet::new());
        let mut waiting: Vec<&Dn> =
            self.group(linked).iter().flat_map(|group| &group.below).chain([linked]).collect();
        while let Some(dn) = waiting.pop() {
            let (true, Ok(group)) = (seen.insert(dn), self.group(dn)) else { continue };
            within.push((dn, group));
            waiting.extend(group.listed.iter().filter_map(
                |reference| match self.node(reference) {
                    Ok(Node::Group(subgroup))
                        if self.why_not_nested(subgroup, &link, reader).is_none() =>
                    {
                        Some(subgroup)
                    }
                    _ => None,
                },
            ));
        }
        within
    }

    /// `None` if the members of `subgroup` count for the link.
    fn why_not_nested(
        &self,
        subgroup: &Dn,
        link: &LinkName<'_>,
        reader: &Reader<'_>,
    ) -> Option<Skip> {
        if !reader.settings.nested {
            return Some(Skip::NestingOff);
        }
        let counts = link.counts(self.group(subgroup).ok()?.is_security_group);
        (!counts).then_some(Skip::DistributionGroup)
    }

    /// With all the logins that are known to be theirs.
    fn person(&self, at: &PersonAt) -> Arc<Person> {
        let Some(more) = self.more_logins.get(&at.dn) else { return at.person.clone() };
        let logins = at.person.logins().chain(more).cloned().collect();
        Arc::new(Person { signs_on_as: Some(logins), ..Person::clone(&at.person) })
    }

    /// Everyone in the group called `name`. It fails if one entry on the way could not be read.
    pub(super) fn members(&self, name: &str, reader: &Reader<'_>) -> Result<Members, ReadError> {
        let (settings, link) = (reader.settings, reader.names.link(name));
        let Node::Group(linked) = self.node(&Reference::Name(name.into()))? else {
            return Err(ReadError::NoSuchGroup { base: settings.groups_base.to_string() });
        };
        let mut members = Members { dn: linked.to_string(), ..Members::default() };
        let mut groups_seen = HashSet::from([linked]);
        let mut people_seen = HashSet::new();
        let mut queue = VecDeque::from([(linked, MembershipPath::new(name))]);
        while let Some((dn, via)) = queue.pop_front() {
            let group = self.group(dn)?;
            let mut subgroups: Vec<&Dn> = group.below.iter().filter(|_| dn == linked).collect();
            let via_primary = via.as_primary();
            let listed = group.listed.iter().map(|reference| (reference, &via));
            for (reference, via) in
                listed.chain(group.primary.iter().map(|reference| (reference, &via_primary)))
            {
                let mut skip = |why: Skip, at: Option<&PersonAt>| {
                    members.skipped.push(Skipped {
                        listed: reference.to_string(),
                        person: at.map(|at| self.person(at)),
                        via: via.clone(),
                        why,
                    });
                };
                match self.node(reference)? {
                    Node::Person(at) if at.person.disabled && settings.drop_disabled => {
                        skip(Skip::Disabled, Some(at))
                    }
                    Node::Person(at) => match at.person.hidden_marker {
                        Some(marker) if settings.drop_disabled => {
                            return Err(ReadError::because(marker_hidden(marker, at)));
                        }
                        _ if people_seen.insert(&at.dn) => members
                            .people
                            .push(Member { person: self.person(at), via: via.clone() }),
                        _ => {}
                    },
                    Node::Group(subgroup) => match self.why_not_nested(subgroup, &link, reader) {
                        None => subgroups.push(subgroup),
                        Some(why) => skip(why, None),
                    },
                    Node::Ambiguous(cause) => return Err(ReadError::Unproven(cause.clone())),
                    Node::Skipped(why, at) => skip(*why, at.as_ref()),
                    Node::FilteredWithoutLogin(_) => skip(Skip::NoLogin, None),
                }
            }
            subgroups.sort();
            for subgroup in subgroups.into_iter().filter(|subgroup| groups_seen.insert(subgroup)) {
                queue.push_back((subgroup, via.then(&self.group(subgroup)?.name)));
            }
        }
        for login in
            members.people.iter().flat_map(|member| member.person.signs_on_as.iter().flatten())
        {
            if let Ok(Node::Ambiguous(cause)) = self.node(&Reference::SignOn(login.clone())) {
                members.unknown.insert(login.clone(), cause.clone());
            }
        }
        Ok(members)
    }
}

pub(super) fn marker_hidden(marker: &str, at: &PersonAt) -> String {
    let cause = hidden_attribute(marker, &at.person.login);
    format!("{cause}, and check that its value is valid. Until then we cannot tell who is disabled")
}
