//! The rule: an LDAP user is in a usergroup exactly if one of its linked groups has them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Display;

use super::{Change, Inputs, UsergroupPlan};
use crate::config::OtherSources;
use crate::model::{Account, Cause, Link, Login, Member, Members, SourceId, UserId, Usergroup};

pub(super) struct Rule<'a> {
    inputs: Inputs<'a>,
    accounts: HashMap<(SourceId, Login), &'a Account>,
}

/// Whether someone belongs in a usergroup.
enum Verdict<'a> {
    In(&'a Member),
    Out,
    Unknown(&'a Link, &'a Cause),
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
                .map(|account| ((account.source, account.login.clone()), account))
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
    ///
    /// This is where doubts take effect. A link that cannot be read stops the whole usergroup.
    /// A person who is unknown stays as they are, and stops nobody else.
    pub(super) fn diff(&self, mut plan: UsergroupPlan, members: &BTreeSet<UserId>) -> Draft<'a> {
        let snapshot = self.inputs.snapshot;
        let groups = match self.read(&plan.links) {
            Ok(groups) => groups,
            Err(error) => {
                let plan = UsergroupPlan { error: Some(error), ..plan };
                return Draft { plan, newcomers: Vec::new() };
            }
        };

        for (account, verdict) in self.verdicts(&groups, members).into_values() {
            let change = |reason: String| Change::new(Some(account.id), &account.login, reason);
            let is_member = members.contains(&account.id);
            let may_join = !is_member && snapshot.policy(account.source).adds_members();
            match verdict {
                Verdict::In(member) if may_join => {
                    plan.add.push(change(format!("in {}", member.via)))
                }
                Verdict::Unknown(link, cause) if is_member || may_join => {
                    plan.unknown.push(change(cannot_read(link, cause)));
                }
                Verdict::Out => plan.remove.extend(self.why_removed(account, &groups).map(change)),
                Verdict::In(_) | Verdict::Unknown(..) => {}
            }
        }
        plan.unknown.extend(self.unknown_newcomers(&groups));
        plan.incomplete = groups.iter().find_map(|(link, group)| {
            let cause = &group.unnamed.first()?.cause;
            snapshot.policy(link.source_id).adds_members().then(|| cannot_read(link, cause))
        });
        for changes in [&mut plan.add, &mut plan.remove, &mut plan.unknown] {
            changes.sort_by(|a, b| a.login.cmp(&b.login));
        }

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
        Draft { plan, newcomers: self.newcomers(&groups) }
    }

    /// For each account that is a member, or that a group mentions. One group that has a person is
    /// enough, and they are out only if every group is sure of that.
    fn verdicts<'g>(
        &self,
        groups: &'g [(Link, &'a Members)],
        members: &BTreeSet<UserId>,
    ) -> BTreeMap<UserId, (&'a Account, Verdict<'g>)> {
        let mut verdicts = BTreeMap::new();
        let mut give = |account: Option<&'a Account>, verdict: Verdict<'g>| {
            if let Some(account) = account {
                verdicts.entry(account.id).or_insert((account, verdict));
            }
        };
        for (link, group) in groups {
            for member in &group.people {
                for login in member.person.logins().filter(|own| !group.unknown.contains_key(own)) {
                    give(self.account(link, login), Verdict::In(member));
                }
            }
        }
        for (link, group) in groups {
            for (login, cause) in &group.unknown {
                give(self.account(link, login), Verdict::Unknown(link, cause));
            }
        }
        // Only accounts of enabled sources are in the snapshot, so nobody else can be removed.
        for id in members {
            give(self.inputs.snapshot.accounts.get(id), Verdict::Out);
        }
        verdicts
    }

    fn account(&self, link: &Link, login: &Login) -> Option<&'a Account> {
        self.accounts.get(&(link.source_id, login.clone())).copied()
    }

    fn newcomers(&self, groups: &[(Link, &'a Members)]) -> Vec<(SourceId, &'a Member)> {
        let mut newcomers = Vec::new();
        for (link, group) in groups {
            let policy = self.inputs.snapshot.policy(link.source_id);
            let is_known =
                |login: &Login| self.account(link, login).is_some() || policy.ignores(login);
            let new = group.people.iter().filter(|member| !member.person.logins().any(is_known));
            newcomers.extend(new.map(|member| (link.source_id, member)));
        }
        newcomers
    }

    /// The people who would get an account if they were known to be members.
    fn unknown_newcomers(&self, groups: &[(Link, &'a Members)]) -> Vec<Change> {
        let mut unknown = Vec::new();
        for (link, group) in groups.iter().filter(|_| self.inputs.accounts.create) {
            let policy = self.inputs.snapshot.policy(link.source_id);
            let new = group.unknown.iter().filter(|(login, _)| {
                policy.external.is_none()
                    && self.account(link, login).is_none()
                    && !policy.ignores(login)
            });
            unknown.extend(
                new.map(|(login, cause)| Change::new(None, login, cannot_read(link, cause))),
            );
        }
        unknown
    }

    /// All of the links, or what is wrong with those that could not be read.
    fn read(&self, links: &[Link]) -> Result<Vec<(Link, &'a Members)>, String> {
        let (mut groups, mut faults) = (Vec::new(), Vec::new());
        for link in links {
            match self.inputs.readings.members(link) {
                Ok(members) => groups.push((link.clone(), members)),
                Err(error) => faults.push(cannot_read(link, error)),
            }
        }
        if faults.is_empty() { Ok(groups) } else { Err(faults.join("; ")) }
    }

    /// `None` if the account stays although no linked group has it.
    fn why_removed(&self, account: &Account, groups: &[(Link, &Members)]) -> Option<String> {
        let source = self.inputs.snapshot.sources.get(&account.source)?;
        let goes = self.inputs.usergroups.other_sources == OtherSources::Remove
            || groups.iter().any(|(link, _)| link.source_id == account.source);
        goes.then(|| why_out(&account.login, Some(source), groups))
    }
}

fn cannot_read(link: &Link, cause: impl Display) -> String {
    format!("cannot read {link}: {cause}")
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
