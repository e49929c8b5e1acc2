//! Names the people of a source who are not found, left alone, or disabled and still members.

use std::collections::{BTreeMap, BTreeSet};

use super::forms::form_of;
use super::{Checkup, EXAMPLES, Verdict};
use crate::config::{Config, source_header};
use crate::directory::{self, Directory, Request};
use crate::model::{
    Account, AccountStatus, LdapSource, LeftAlone, Login, Reading, Snapshot, UserId, WhyLeftAlone,
};
use crate::report::Report;
use crate::text::{count, short_list};

/// The members of managed usergroups, as the next sync will leave them.
pub(super) struct PlannedMembers<'a>(BTreeMap<UserId, Vec<&'a str>>);

impl<'a> PlannedMembers<'a> {
    pub(super) fn new(snapshot: &'a Snapshot, report: &Report) -> Self {
        let planned = report.plan.usergroups.iter();
        let removed: BTreeSet<_> = planned
            .flat_map(|plan| plan.remove.iter().map(|change| (plan.id, change.id)))
            .collect();
        let mut all: BTreeMap<UserId, Vec<&str>> = BTreeMap::new();
        for usergroup in snapshot.managed() {
            let stays = |user: &&UserId| !removed.contains(&(Some(usergroup.id), Some(**user)));
            for user in usergroup.members.iter().filter(stays) {
                all.entry(*user).or_default().push(&usergroup.name);
            }
        }
        Self(all)
    }

    /// `ana, in dev-team, ops-team`, if that user is a member anywhere.
    fn describe(&self, user: UserId, login: &Login) -> Option<String> {
        Some(format!("{login}, in {}", short_list(self.0.get(&user)?, EXAMPLES)))
    }
}

pub(super) struct People<'a> {
    pub source: &'a LdapSource,
    pub snapshot: &'a Snapshot,
    pub memberships: &'a PlannedMembers<'a>,
}

impl People<'_> {
    pub(super) async fn check(
        &self,
        config: &Config,
        directory: &Directory,
        checkup: &mut Checkup,
    ) {
        let is_external = self.source.is_external;
        let keeps_disabled = !config.source(&self.source.name).drop_disabled;
        if !is_external && !keeps_disabled {
            return;
        }
        let asked = self.accounts().filter(|account| is_external || self.is_member(account));
        let logins: BTreeSet<Login> = asked.map(|account| account.login.clone()).collect();
        // The proof also finds a login that is a mail address, or that two people could have.
        let prove_status = if is_external { logins.clone() } else { BTreeSet::new() };
        let request = Request { logins, prove_status, ..Request::default() };
        match directory::read(directory, &request).await {
            Ok((reading, _)) => {
                if is_external {
                    self.check_logins(&reading, checkup);
                }
                if keeps_disabled {
                    self.check_disabled(&reading, checkup);
                }
            }
            Err(error) => {
                checkup.add(
                    Verdict::Warn,
                    self.name("logins"),
                    format!("they were not tested: {error}"),
                );
            }
        }
        self.check_left_alone(checkup);
    }

    fn name(&self, test: &str) -> String {
        format!("source {}, {test}", self.source.name)
    }

    /// Without those that are known to be disabled in Foreman.
    fn accounts(&self) -> impl Iterator<Item = &Account> {
        self.snapshot
            .enabled_accounts(self.source.id)
            .filter_map(|id| self.snapshot.accounts.get(&id))
    }

    fn is_member(&self, account: &Account) -> bool {
        self.memberships.0.contains_key(&account.id)
    }

    /// A wrong form or base would otherwise look like leavers.
    fn check_logins(&self, reading: &Reading, checkup: &mut Checkup) {
        let (mut found, mut missing) = (Vec::new(), Vec::new());
        for Account { login, .. } in self.accounts() {
            match (reading.statuses.get(login), reading.names.get(login)) {
                (Some(Ok(AccountStatus::Excluded(why))), _) => {
                    missing.push(format!("{login} counts as a leaver: the entry is {why}"));
                }
                (_, Some(name)) => found.push(format!("{login} is found as {name}")),
                (Some(Err(doubt)), _) => missing.push(format!("{login} is unknown: {doubt}")),
                _ => missing.push(format!("{login} is not found, and counts as a leaver")),
            }
        }
        let tried = found.len() + missing.len();
        let left_alone = self.left_alone().count();
        let summary = format!("{} of {tried} found, {left_alone} left alone", found.len());
        let (verdict, detail) = if missing.len() > found.len() {
            let advice = "most are not found, so check login_forms, base_dn and login_attribute";
            (Verdict::Warn, format!("{summary}; {advice}"))
        } else if !missing.is_empty() {
            let advice =
                "put anyone who has not left, and is not in this directory, under `ignore`";
            (Verdict::Warn, format!("{summary}; {advice}"))
        } else if found.is_empty() {
            (if left_alone > 0 { Verdict::Warn } else { Verdict::Ok }, summary)
        } else {
            (Verdict::Ok, format!("{summary} ({})", short_list(found, EXAMPLES)))
        };
        checkup.add_list(verdict, self.name("logins"), detail, missing);
    }

    fn check_disabled(&self, reading: &Reading, checkup: &mut Checkup) {
        let is_disabled = |account: &&Account| {
            reading.statuses.get(&account.login) == Some(&Ok(AccountStatus::Disabled))
        };
        let disabled = self.accounts().filter(is_disabled);
        let lines: Vec<String> = disabled
            .filter_map(|account| self.memberships.describe(account.id, &account.login))
            .collect();
        if !lines.is_empty() {
            let detail = format!(
                "being disabled in the directory takes no usergroup away from {}; set drop_disabled = true under {}",
                count(lines.len(), "member"),
                source_header(&self.source.name)
            );
            checkup.add_list(Verdict::Warn, self.name("disabled members"), detail, lines);
        }
    }

    fn left_alone(&self) -> impl Iterator<Item = (&UserId, &LeftAlone)> {
        self.snapshot.left_alone.iter().filter(|(_, account)| account.source == self.source.id)
    }

    fn check_left_alone(&self, checkup: &mut Checkup) {
        let unwanted =
            self.left_alone().filter(|(_, account)| account.why != WhyLeftAlone::Ignored);
        let lines: Vec<String> = unwanted
            .filter_map(|(id, LeftAlone { login, .. })| {
                let member = self.memberships.describe(*id, login)?;
                Some(format!("{member}: login_forms has no '{}'", form_of(login.as_str())))
            })
            .collect();
        if !lines.is_empty() {
            let detail = format!(
                "{} can never be removed. Add the form to login_forms if its people are in this directory, and otherwise put them under `ignore`",
                count(lines.len(), "member")
            );
            checkup.add_list(Verdict::Warn, self.name("members who are left alone"), detail, lines);
        }
    }
}
