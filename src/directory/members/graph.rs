//! What has been read of a directory, and who is in a group according to it. No I/O.

use std::collections::{HashMap, HashSet, VecDeque};
use std::fmt;
use std::sync::Arc;

use super::lookup::hidden_attribute;
use crate::directory::settings::Settings;
use crate::ldap::Dn;
use crate::model::{
    Login, Member, Members, MembershipPath, Person, ReadError, Skip, Skipped, fold_name,
};

pub(in crate::directory) const MAX_DEPTH: usize = 100;

/// One way of naming an entry.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(in crate::directory) enum Reference {
    Dn(Dn),
    Login(Login),
    /// A group's name, folded.
    Name(Arc<str>),
}

impl Reference {
    pub(in crate::directory) fn name(name: &str) -> Self {
        Self::Name(fold_name(name).into())
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dn(dn) => dn.fmt(f),
            Self::Login(login) => login.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// What a [`Reference`] turned out to name.
#[derive(Debug, Clone)]
pub(in crate::directory) enum Node {
    Person(Arc<Person>),
    Group(Dn),
    Skipped(Skip, Option<Arc<Person>>),
}

#[derive(Debug, Default)]
pub(in crate::directory) struct Group {
    pub name: String,
    pub listed: Vec<Reference>,
    /// Its domain and RID, if it can be someone's primary group.
    pub sid: Option<(Vec<u8>, u32)>,
    pub primary: Vec<Reference>,
    /// The groups stored below it. They count only where a link names it.
    pub below: Vec<Dn>,
}

#[derive(Default)]
pub(in crate::directory) struct Graph {
    pub nodes: HashMap<Reference, Result<Node, ReadError>>,
    pub groups: HashMap<Dn, Result<Group, ReadError>>,
}

impl Graph {
    pub(in crate::directory) fn node(&self, reference: &Reference) -> Result<&Node, ReadError> {
        let node = self
            .nodes
            .get(reference)
            .ok_or_else(|| ReadError::because(format!("{reference} was not read")))?;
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

    /// Everyone in the group called `name`. One unread entry on the way makes all of it error.
    pub(in crate::directory) fn members(
        &self,
        name: &str,
        settings: &Settings,
    ) -> Result<Members, ReadError> {
        let Node::Group(linked) = self.node(&Reference::name(name))? else {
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
                let mut skip = |why: Skip, person: Option<&Arc<Person>>| {
                    members.skipped.push(Skipped {
                        listed: reference.to_string(),
                        person: person.cloned(),
                        via: via.clone(),
                        why,
                    });
                };
                match self.node(reference)? {
                    Node::Person(person) if person.may_be_disabled && settings.drop_disabled => {
                        return Err(marker_hidden(person));
                    }
                    Node::Person(person) if person.disabled && settings.drop_disabled => {
                        skip(Skip::Disabled, Some(person))
                    }
                    Node::Person(person) if people_seen.insert(Arc::as_ptr(person)) => {
                        members.people.push(Member { person: person.clone(), via: via.clone() });
                    }
                    Node::Person(_) => {}
                    Node::Group(subgroup) if settings.nested => subgroups.push(subgroup),
                    Node::Group(_) => skip(Skip::NestingOff, None),
                    Node::Skipped(why, person) => skip(*why, person.as_ref()),
                }
            }
            subgroups.sort();
            for subgroup in subgroups.into_iter().filter(|subgroup| groups_seen.insert(subgroup)) {
                queue.push_back((subgroup, via.then(&self.group(subgroup)?.name)));
            }
        }
        Ok(members)
    }
}

pub(in crate::directory) fn marker_hidden(person: &Person) -> ReadError {
    hidden_attribute("userAccountControl", &person.login).into()
}
