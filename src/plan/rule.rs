//! The rule: an LDAP user is in a usergroup exactly if one of its linked groups has them.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Change, Inputs, UsergroupPlan};
use crate::config::OtherSources;
use crate::model::{Account, Link, Login, Member, Members, SourceId, UserId, Usergroup};

pub(super) struct Rule<'a> {
    inputs: Inputs<'a>,
    accounts: HashMap<(SourceId, &'a Login), &'a Account>,
}

/// A usergroup's plan, and the people who would be in it if they had an account.
pub(super) struct Draft<'a> {
    pub plan: UsergroupPlan,
    pub newcomers: Vec<(SourceId, &'a Member)>,
}

impl<'a> Rule<'a> {
    pub(super) fn new(inputs: Inputs<'a>) -> Self {
        let accounts = inputs.snapshot.accounts.values();
        Self {
            inputs,
            accounts: accounts
                .map(|account| ((account.source, &account.person), account))
                .collect(),
        }
    }

    pub(super) fn apply_to(&self, usergroup: &Usergroup) -> Draft<'a> {
        let snapshot = self.inputs.snapshot;
        let mut draft = self.diff(UsergroupPlan::of(usergroup, snapshot), &usergroup.members);
        for link in snapshot.foreign_links(usergroup) {
            self.keep_possible_members(link, &mut draft.plan);
        }
        draft
    }

    /// A group of another realm can have people of ours as members, and we cannot read it.
    fn keep_possible_members(&self, link: &Link, plan: &mut UsergroupPlan) {
        let accounts = &self.inputs.snapshot.accounts;
        let may_be_in = |change: &mut Change| {
            change
                .id
                .and_then(|id| accounts.get(&id))
                .is_some_and(|account| account.source == link.source_id)
        };
        for change in plan.remove.extract_if(.., may_be_in) {
            let reason = format!(
                "{}, but may be in {}, which is of another realm and cannot be read",
                change.reason, link.group
            );
            plan.kept.push(Change { reason, ..change });
        }
    }

    /// Fills in the changes that take `members` to what the plan's links hold.
    pub(super) fn diff(&self, mut plan: UsergroupPlan, members: &BTreeSet<UserId>) -> Draft<'a> {
        let mut newcomers = Vec::new();
        let groups = match self.read(&plan.links) {
            Ok(groups) => groups,
            Err(error) => {
                return Draft { plan: UsergroupPlan { error: Some(error), ..plan }, newcomers };
            }
        };

        let mut wanted: BTreeMap<UserId, (&Account, &Member)> = BTreeMap::new();
        for (link, group) in &groups {
            let policy = self.inputs.snapshot.policy(link.source_id);
            for member in &group.people {
                let mut accounts = member
                    .person
                    .logins()
                    .filter_map(|login| self.accounts.get(&(link.source_id, login)))
                    .peekable();
                if accounts.peek().is_none()
                    && !member.person.logins().any(|login| policy.ignores(login.as_str()))
                {
                    newcomers.push((link.source_id, member));
                }
                for account in accounts {
                    wanted.entry(account.id).or_insert((account, member));
                }
            }
        }

        let missing = wanted.values().filter(|(account, _)| {
            !members.contains(&account.id)
                && self.inputs.snapshot.policy(account.source).adds_members()
        });
        plan.add = missing
            .map(|(account, member)| {
                Change::new(Some(account.id), &account.login, format!("in {}", member.via))
            })
            .collect();
        // Only accounts of enabled sources are in the snapshot, so nobody else can be removed.
        let unwanted = members
            .iter()
            .filter(|id| !wanted.contains_key(id))
            .filter_map(|id| self.inputs.snapshot.accounts.get(id));
        plan.remove = unwanted
            .filter_map(|account| {
                Some(Change::new(
                    Some(account.id),
                    &account.login,
                    self.why_removed(account, &groups)?,
                ))
            })
            .collect();
        plan.add.sort_by(|a, b| a.login.cmp(&b.login));
        plan.remove.sort_by(|a, b| a.login.cmp(&b.login));

        let skipped = groups.iter().flat_map(|(_, group)| &group.skipped);
        plan.notes = skipped
            .map(|skipped| {
                format!("skipped {} in {}: {}", skipped.listed, skipped.via, skipped.why)
            })
            .collect();
        plan.unresolved_group = groups
            .iter()
            .find(|(_, group)| group.none_resolves())
            .map(|(link, _)| link.group.clone());
        Draft { plan, newcomers }
    }

    /// All of the links, or what is wrong with those that could not be read.
    fn read(&self, links: &[Link]) -> Result<Vec<(Link, &'a Members)>, String> {
        let (mut groups, mut faults) = (Vec::new(), Vec::new());
        for link in links {
            match self.inputs.readings.members(link) {
                Ok(members) => groups.push((link.clone(), members)),
                Err(error) => faults.push(format!("cannot read {link}: {error}")),
            }
        }
        if faults.is_empty() { Ok(groups) } else { Err(faults.join("; ")) }
    }

    /// `None` if the account stays although no linked group has it.
    fn why_removed(&self, account: &Account, groups: &[(Link, &Members)]) -> Option<String> {
        let source = self.inputs.snapshot.sources.get(&account.source)?;
        let goes = self.inputs.usergroups.other_sources == OtherSources::Remove
            || groups.iter().any(|(link, _)| link.source_id == account.source);
        goes.then(|| why_out(&account.person, Some(source), groups))
    }
}

/// Why these groups do not have a person. Only those of the account's `source` count, if there is one.
pub(crate) fn why_out(login: &Login, source: Option<&str>, groups: &[(Link, &Members)]) -> String {
    let own = || groups.iter().filter(|(link, _)| source.is_none_or(|own| link.source == own));
    let names: Vec<&str> = own().map(|(link, _)| link.group.as_str()).collect();
    let skipped =
        own().flat_map(|(_, group)| &group.skipped).find(|skipped| skipped.concerns(login));
    match (skipped, source) {
        (Some(skipped), _) => format!("listed in {}, but {}", skipped.via, skipped.why),
        (None, Some(source)) if names.is_empty() => {
            format!("of the source {source}, which has no link here")
        }
        (None, _) => format!("not in {}", names.join(" or ")),
    }
}
