//! What has been read of a directory, and who is in a group according to it. No I/O.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::fmt;
use std::sync::Arc;

use super::causes;
use super::doubt::{Doubt, Unseen};
use super::reader::Reader;
use crate::directory::dialect::{ACCOUNT_CONTROL, MEMBER_OF, Syntax, uid_in};
use crate::directory::names::LinkName;
use crate::ldap::{Dn, SearchUrl};
use crate::model::{
    Cause, Login, Member, Members, MembershipPath, Person, ReadError, Skip, Skipped, Unnamed,
};

pub(super) const MAX_DEPTH: usize = 100;
/// The containers in which a hidden person's DN is guessed. Each costs a search for every leaver.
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
    Unread(Arc<Unread>),
}

/// An entry that is there, and of which we cannot see who or what it is.
#[derive(Debug)]
pub(super) struct Unread {
    pub dn: Dn,
    pub doubt: Doubt,
    pub may_be_a_group: bool,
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

    /// Nothing but its DN can be seen. One that is named by a `uid` is a person.
    pub(super) fn hidden(dn: &Dn, reader: &Reader<'_>) -> Self {
        let may_be_a_group = uid_in(dn).is_none() && reader.settings.nested;
        let unseen = match reader.is_in_base(dn) {
            true => Unseen::person_at(dn),
            false if may_be_a_group && reader.settings.base_of(dn).is_some() => Unseen::OutsideBase,
            false => return Self::Skipped(Skip::HiddenOutsideBase, None),
        };
        Self::unread(dn, Doubt::new(unseen, causes::hidden_member(dn)), may_be_a_group)
    }

    pub(super) fn with_hidden_login(dn: &Dn, attribute: &str) -> Self {
        let cause = causes::hidden_attribute(attribute, dn);
        Self::unread(dn, Doubt::new(Unseen::person_at(dn), cause), false)
    }

    /// An alias that could not be followed to its end.
    pub(super) fn broken_alias(dn: &Dn, cause: String) -> Self {
        Self::unread(dn, Doubt::new(Unseen::Anything, cause), false)
    }

    fn unread(dn: &Dn, doubt: Doubt, may_be_a_group: bool) -> Self {
        Self::Unread(Arc::new(Unread { dn: dn.clone(), doubt, may_be_a_group }))
    }

    /// The person, whether or not the source accepts them.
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
    /// A global group of another domain, whose list a global catalog does not hold.
    pub is_not_in_catalog: bool,
    /// A group of FreeIPA that can list the SIDs of a trusted domain.
    pub is_external: bool,
    pub listed: Vec<Reference>,
    /// The member attributes that its classes allow.
    pub attributes: Vec<(&'static str, Syntax)>,
    /// The `memberURL`s of a dynamic group. What they find is in `listed`.
    pub searches: Vec<SearchUrl>,
    /// Its domain and RID, if it can be someone's primary group.
    pub sid: Option<(Vec<u8>, u32)>,
    pub primary: Vec<Reference>,
    /// Its POSIX id. Read only where SSSD may give it to people as their primary group.
    pub gid: Option<String>,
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
    /// By a person's DN: logins that are not made from their names, such as a mail address.
    pub more_logins: HashMap<Dn, Vec<Login>>,
    /// Whether the source accepts anyone who was read.
    pub has_people: bool,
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

    /// The containers that hold most of the people who were read.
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

    /// The person, with all the logins that are known to be theirs.
    fn person(&self, at: &PersonAt) -> Arc<Person> {
        let Some(more) = self.more_logins.get(&at.dn) else { return at.person.clone() };
        let logins = at.person.logins().chain(more).cloned().collect();
        Arc::new(Person { signs_on_as: Some(logins), ..Person::clone(&at.person) })
    }

    /// Everyone in the group called `name`. It fails if a list on the way could not be read.
    pub(super) fn members(&self, name: &str, reader: &Reader<'_>) -> Result<Members, ReadError> {
        let (settings, link) = (reader.settings, reader.names.link(name));
        let Node::Group(linked) = self.node(&Reference::Name(name.into()))? else {
            return Err(ReadError::NoSuchGroup { base: settings.groups_base.to_string() });
        };
        if self.group(linked)?.is_not_in_catalog {
            return Err(ReadError::because(causes::not_in_the_catalog(linked)));
        }
        let mut members = Members { dn: linked.to_string(), ..Members::default() };
        let (mut groups_seen, mut people_seen) = (HashSet::from([linked]), HashSet::new());
        let mut doubts: Vec<Doubt> = Vec::new();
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
                    Node::Person(at) if !people_seen.insert(&at.dn) => {}
                    Node::Person(at) => match doubt_that_in(at, via, reader) {
                        None => members
                            .people
                            .push(Member { person: self.person(at), via: via.clone() }),
                        Some(cause) => doubts.extend(self.about(at, &cause)),
                    },
                    Node::Skipped(Skip::Filtered, Some(at)) => {
                        match self.doubt_that_refused(at, reader) {
                            None => skip(Skip::Filtered, Some(at)),
                            Some(cause) => doubts.extend(self.about(at, &cause)),
                        }
                    }
                    Node::Group(subgroup) => match self.why_not_nested(subgroup, &link, reader) {
                        None if self.group(subgroup)?.is_not_in_catalog => {
                            skip(Skip::NotInCatalog, None);
                            subgroups.push(subgroup);
                        }
                        None => subgroups.push(subgroup),
                        Some(why) => skip(why, None),
                    },
                    Node::Unread(unread) => doubts.push(unread.doubt.clone()),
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
        self.note_doubts(doubts, &mut members, reader);
        members.source_finds_others = self.has_people;
        Ok(members)
    }

    fn about(&self, at: &PersonAt, cause: &str) -> Vec<Doubt> {
        let person = self.person(at);
        person.logins().map(|login| Doubt::new(Unseen::About(login.clone()), cause)).collect()
    }

    /// Why a listed person may have failed the source's filter only for lack of rights.
    fn doubt_that_refused(&self, at: &PersonAt, reader: &Reader<'_>) -> Option<String> {
        let attribute = at.person.hidden_from_filter?;
        let is_dropped = at.person.disabled && reader.settings.drop_disabled;
        // If anyone has passed, the server tests the flags although it hides them.
        let is_tested = self.has_people && reader.filter.tests_only_flags_of(attribute);
        (!is_dropped && !is_tested).then(|| reader.filter_cannot_see(attribute, &at.dn))
    }

    fn note_doubts(&self, doubts: Vec<Doubt>, members: &mut Members, reader: &Reader<'_>) {
        for Doubt { unseen, cause } in doubts {
            match unseen.logins(&reader.names) {
                Some(logins) => {
                    members.unknown.extend(logins.into_iter().map(|it| (it, cause.clone())))
                }
                None => {
                    members.unnamed.push(Unnamed { name: unseen.name().map(String::from), cause })
                }
            }
        }
        for login in members.people.iter().flat_map(|member| member.person.logins()) {
            // One entry that counts is enough, unless the login may mean someone else.
            members.unknown.remove(login);
            if reader.names.is_external()
                && let Some(Ok(Node::Ambiguous(cause))) =
                    self.nodes.get(&Reference::SignOn(login.clone()))
            {
                members.unknown.insert(login.clone(), cause.clone());
            }
        }
    }
}

/// Why a person whom a group has may not count after all.
fn doubt_that_in(at: &PersonAt, via: &MembershipPath, reader: &Reader<'_>) -> Option<String> {
    let Person { login, hidden_marker, hidden_from_filter, .. } = &*at.person;
    if let Some(marker) = hidden_marker.filter(|_| reader.settings.drop_disabled) {
        return Some(reader.marker_not_shown(marker, login));
    }
    // Someone who has only a primary group has no `memberOf`.
    let may_have_none = via.is_primary() && *hidden_marker != Some(ACCOUNT_CONTROL);
    let attribute = hidden_from_filter.filter(|name| *name != MEMBER_OF || !may_have_none)?;
    Some(reader.filter_cannot_see(attribute, &at.dn))
}
