//! Gives each reference a node. However a member is listed, the entry is judged here, in one way.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, stream};

use super::Walk;
use crate::directory::dialect;
use crate::directory::members::causes::hidden_attribute;
use crate::directory::members::graph::{Node, PersonAt, Reference};
use crate::directory::members::lookup::{Found, Lookup, Pass};
use crate::directory::members::reader::{ALIAS_TARGET, BATCH, IN_FLIGHT};
use crate::directory::names::Term;
use crate::ldap::{Dn, Entry, Error, Filter};
use crate::model::{Login, ReadError, Skip};

/// Aliases of aliases are followed this far. More is taken for a loop.
const MAX_ALIASES: usize = 8;

/// Entries that need further searches. Those are made for all of them together.
#[derive(Default)]
pub(super) struct Unsettled {
    aliases: Vec<Alias>,
    /// People who came without a login, which may be hidden.
    without_login: Vec<(Reference, Dn)>,
    /// People who look enabled, and whom the search for enabled people did not find.
    unclear: Vec<(Reference, Entry)>,
}

struct Alias {
    reference: Reference,
    dn: Dn,
    target: Dn,
}

impl Walk<'_> {
    /// DNs go first: the people they lead to need no look-up by login.
    pub(super) async fn resolve(&mut self, references: Vec<Reference>) {
        let (mut names, mut dns) = (BTreeSet::new(), BTreeSet::new());
        let (mut logins, mut uids, mut sign_ons) =
            (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for reference in
            references.into_iter().filter(|reference| !self.graph.nodes.contains_key(reference))
        {
            match reference {
                Reference::Name(name) => names.insert(name),
                Reference::Dn(dn) => dns.insert(dn),
                Reference::Login(login) => logins.insert(login),
                Reference::MemberUid(uid) => uids.insert(uid),
                Reference::SignOn(login) => sign_ons.insert(login),
            };
        }
        self.resolve_names(&Vec::from_iter(names.iter().map(|name| &**name))).await;
        let unsettled = self.resolve_dns(dns).await;
        self.settle(unsettled).await;
        logins.extend(uids.iter().cloned());
        self.resolve_logins(logins).await;
        self.resolve_uids(uids).await;
        let names = &self.reader.names;
        self.look_up(|login| names.terms_for(login), Vec::from_iter(sign_ons), Reference::SignOn)
            .await;
    }

    async fn resolve_names(&mut self, names: &[&str]) {
        let reader = self.reader;
        let mut batches = stream::iter(names.chunks(BATCH))
            .map(async |names| (names, reader.by_link(names).await))
            .buffered(IN_FLIGHT);
        while let Some((names, hits)) = batches.next().await {
            for &name in names {
                let group = match &hits {
                    Ok(hits) => reader.linked_group(name, hits).await,
                    Err(error) => Err(ReadError::because(error)),
                };
                let node = group.map(|group| match group {
                    Some(entry) => Node::Group(self.keep_group(entry.clone())),
                    None => Node::Skipped(Skip::Missing, None),
                });
                self.graph.nodes.insert(Reference::Name(name.into()), node);
            }
        }
    }

    async fn resolve_dns(&mut self, dns: BTreeSet<Dn>) -> Unsettled {
        let reader = self.reader;
        let mut by_root: BTreeMap<Dn, Vec<Dn>> = BTreeMap::new();
        for dn in dns {
            let root = reader.settings.base_of(&dn).cloned().or_else(|| dn.parent());
            by_root.entry(root.unwrap_or_else(|| dn.clone())).or_default().push(dn);
        }
        let mut unsettled = Unsettled::default();
        for (root, dns) in by_root {
            reader
                .by_dn(&root, dns, |dn, lookup| {
                    self.take(Reference::Dn(dn), lookup, &mut unsettled)
                })
                .await;
        }
        unsettled
    }

    async fn resolve_logins(&mut self, logins: BTreeSet<Login>) {
        let unknown = logins
            .into_iter()
            .filter(|login| !self.graph.nodes.contains_key(&Reference::Login(login.clone())));
        let attribute: &str = &self.reader.login_attribute;
        let terms_for = |login: &Login| vec![Term::new(attribute, login.as_str())];
        self.look_up(terms_for, unknown.collect(), Reference::Login).await;
    }

    /// Each must have been looked up as a login.
    async fn resolve_uids(&mut self, uids: BTreeSet<Login>) {
        let is_no_login = |uid: &Login| {
            matches!(
                self.graph.node(&Reference::Login(uid.clone())),
                Ok(Node::Skipped(Skip::Missing, _))
            )
        };
        if !self.reader.names.logs_in_by_uid() {
            let unknown = uids.into_iter().filter(is_no_login).collect();
            let terms_for = |uid: &Login| vec![Term::new("uid", uid.as_str())];
            self.look_up(terms_for, unknown, Reference::MemberUid).await;
        }
    }

    async fn look_up(
        &mut self,
        terms_for: impl Fn(&Login) -> Vec<Term>,
        values: Vec<Login>,
        reference: fn(Login) -> Reference,
    ) {
        let (reader, mut unsettled) = (self.reader, Unsettled::default());
        let take =
            |value: Login, lookup: Lookup| self.take(reference(value), lookup, &mut unsettled);
        for value in reader.by_login(&reader.settings.base, terms_for, values, take).await {
            self.graph
                .nodes
                .entry(reference(value))
                .or_insert(Ok(Node::Skipped(Skip::Missing, None)));
        }
        self.settle(unsettled).await;
    }

    /// Takes what was found into the graph, or into `unsettled`.
    pub(super) fn take(&mut self, reference: Reference, lookup: Lookup, unsettled: &mut Unsettled) {
        let node = match lookup {
            Err(error) => Err(error.into()),
            Ok(Found::Two(dns)) => Ok(Node::ambiguous(&reference, dns.each_ref())),
            Ok(Found::Hidden(dn)) => Ok(Node::hidden(&dn, self.reader)),
            Ok(Found::Nothing(why)) => Ok(Node::Skipped(why, None)),
            Ok(Found::Entry(entry, _)) if entry.has_any_class(&["alias"]) => {
                self.watched.note(&entry);
                match entry.text(ALIAS_TARGET).and_then(|target| target.parse().ok()) {
                    Some(target) => {
                        return unsettled.aliases.push(Alias { reference, dn: entry.dn, target });
                    }
                    None => {
                        Ok(Node::broken_alias(&entry.dn, hidden_attribute(ALIAS_TARGET, &entry.dn)))
                    }
                }
            }
            Ok(Found::Entry(entry, _)) if dialect::is_group_only(&entry) => {
                Ok(Node::Group(self.keep_group(entry)))
            }
            Ok(Found::Entry(entry, pass)) => {
                let is_admitted = pass != Pass::Other;
                if is_admitted
                    && dialect::is_person(&entry)
                    && !entry.has(&self.reader.login_attribute)
                {
                    unsettled.without_login.push((reference.clone(), entry.dn.clone()));
                } else if pass == Pass::Admitted
                    && !self.reader.marker_tests.is_empty()
                    && !dialect::is_disabled(&entry)
                {
                    return unsettled.unclear.push((reference, entry));
                }
                Ok(self.keep_person(&entry, is_admitted, None))
            }
        };
        self.graph.nodes.insert(reference, node);
    }

    /// Also takes the person in under their DN and their logins.
    fn keep_person(
        &mut self,
        entry: &Entry,
        is_admitted: bool,
        hidden_marker: Option<&'static str>,
    ) -> Node {
        self.watched.note(entry);
        let login = &self.reader.login_attribute;
        let node = match self
            .reader
            .person(entry, is_admitted, hidden_marker)
            .map(|person| PersonAt { person, dn: entry.dn.clone() })
        {
            // Samba sends the bare DN of an entry whose attributes are all denied.
            Err(Skip::NoLogin) if !entry.has("objectClass") => Node::hidden(&entry.dn, self.reader),
            Err(Skip::NoLogin) if is_admitted && dialect::hides(entry, login) => {
                Node::with_hidden_login(&entry.dn, login)
            }
            Err(Skip::NoLogin)
                if !is_admitted
                    && self.reader.is_in_base(&entry.dn)
                    && dialect::is_person(entry) =>
            {
                Node::FilteredWithoutLogin(entry.dn.clone())
            }
            Err(why) => Node::Skipped(why, None),
            Ok(at) if !self.reader.is_in_base(&at.dn) => Node::Skipped(Skip::OutsideBase, Some(at)),
            Ok(at) if !is_admitted => Node::Skipped(Skip::Filtered, Some(at)),
            Ok(at) => Node::Person(at),
        };
        self.graph.has_people |= matches!(node, Node::Person(_));
        if let Node::Person(at) = &node
            && !at.person.disabled
        {
            self.graph.nodes.extend(
                at.person.names().map(|login| (Reference::Login(login.clone()), Ok(node.clone()))),
            );
            self.note_sign_ons(at);
        }
        self.graph.nodes.insert(Reference::Dn(entry.dn.clone()), Ok(node.clone()));
        node
    }

    /// Saves a search for these logins, and notices one that two of the people who were read share.
    fn note_sign_ons(&mut self, at: &PersonAt) {
        let logins = at.person.signs_on_as.iter().flatten();
        let references = logins.map(|login| self.reader.reference(login));
        for reference in references.filter(|own| matches!(own, Reference::SignOn(_))) {
            let node = match self.graph.nodes.get(&reference) {
                None => Node::Person(at.clone()),
                Some(Ok(Node::Person(other))) if other.dn != at.dn => {
                    Node::ambiguous(&reference, [&other.dn, &at.dn])
                }
                Some(_) => continue,
            };
            self.graph.nodes.insert(reference, Ok(node));
        }
    }

    pub(super) async fn settle(&mut self, mut unsettled: Unsettled) {
        let mut aliases: Vec<Alias> = Vec::new();
        for _ in 0..=MAX_ALIASES {
            self.confirm_missing_logins(unsettled.without_login).await;
            self.find_hidden_markers(unsettled.unclear).await;
            let targets = unsettled.aliases.iter().map(|alias| alias.target.clone());
            let targets: BTreeSet<Dn> = targets
                .filter(|dn| !self.graph.nodes.contains_key(&Reference::Dn(dn.clone())))
                .collect();
            aliases.extend(unsettled.aliases);
            unsettled = self.resolve_dns(targets).await;
        }
        for _ in 0..MAX_ALIASES {
            aliases.retain(|Alias { reference, target, .. }| {
                match self.graph.nodes.get(&Reference::Dn(target.clone())).cloned() {
                    Some(node) => {
                        self.graph.nodes.insert(reference.clone(), node);
                        false
                    }
                    None => true,
                }
            });
        }
        for Alias { reference, dn, .. } in aliases {
            let cause = format!(
                "the alias {dn} leads in a circle, or through more than {MAX_ALIASES} others; correct it"
            );
            self.graph.nodes.insert(reference, Ok(Node::broken_alias(&dn, cause)));
        }
    }

    /// A person without a login is skipped. One whose login is hidden must not be.
    async fn confirm_missing_logins(&mut self, people: Vec<(Reference, Dn)>) {
        let login = &self.reader.login_attribute;
        let dns: Vec<Dn> = people.iter().map(|(_, dn)| dn.clone()).collect();
        let hiding = self.reader.not_matching(&dns, &Filter::present(login).negated()).await;
        for (reference, dn) in people {
            let node = match &hiding {
                Ok(hiding) if !hiding.contains(&dn) => continue,
                Ok(_) => Ok(Node::with_hidden_login(&dn, login)),
                Err(error) => Err(ReadError::because(error)),
            };
            self.graph.nodes.extend([reference, Reference::Dn(dn)].map(|key| (key, node.clone())));
        }
    }

    async fn find_hidden_markers(&mut self, people: Vec<(Reference, Entry)>) {
        let mut hidden: Result<BTreeMap<Dn, &'static str>, Error> = Ok(BTreeMap::new());
        for (marker, test) in &self.reader.marker_tests {
            let without = people.iter().filter(|(_, entry)| !entry.has(marker));
            let dns: Vec<Dn> = without.map(|(_, entry)| entry.dn.clone()).collect();
            match (&mut hidden, self.reader.not_matching(&dns, test).await) {
                (Ok(hidden), Ok(hiding)) => {
                    hidden.extend(hiding.into_iter().map(|dn| (dn, *marker)))
                }
                (_, Err(error)) => hidden = Err(error),
                (Err(_), _) => {}
            }
        }
        for (reference, entry) in people {
            let node = match &hidden {
                Ok(hidden) => Ok(self.keep_person(&entry, true, hidden.get(&entry.dn).copied())),
                Err(error) => Err(ReadError::because(error)),
            };
            self.graph.nodes.insert(reference, node);
        }
    }
}
