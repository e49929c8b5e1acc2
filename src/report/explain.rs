//! Why one person is, or is not, in each usergroup.

use serde::Serialize;

use super::{Detail, FORMAT, Page, Printable, Report, Tone, history};
use crate::foreman::User;
use crate::model::{
    AccountStatus, Link, Login, Members, Readings, Snapshot, SourceId, UserId, UsergroupId,
    WhyLeftAlone,
};
use crate::plan::{Change, UsergroupPlan, why_out};
use crate::state::Recorded;

const CHANGES_SHOWN: usize = 10;

#[derive(Serialize)]
pub(crate) struct Explanation {
    format: u32,
    login: Login,
    account: Option<ExplainedAccount>,
    /// What the next sync would do to the account.
    next: Option<String>,
    sources: Vec<InSource>,
    usergroups: Vec<InUsergroup>,
    changes: Vec<Recorded>,
    /// Whether everything that bears on this person could be read.
    pub complete: bool,
    /// If not, an account that was not found may be out of our sight.
    #[serde(skip)]
    sees_everyone: bool,
}

#[derive(Serialize)]
struct ExplainedAccount {
    id: UserId,
    source: String,
    disabled: bool,
    /// Whether its source is an enabled one, and it is not left alone.
    managed: bool,
    /// It is of another realm, or under `ignore`.
    ignored: bool,
}

#[derive(Serialize)]
struct InSource {
    name: String,
    #[serde(rename = "standing")]
    status: String,
}

#[derive(Serialize)]
struct InUsergroup {
    id: Option<UsergroupId>,
    name: String,
    admin: bool,
    links: Vec<Link>,
    member: bool,
    reason: String,
    next: Option<String>,
}

impl Explanation {
    pub(crate) fn new(
        login: &Login,
        user: Option<&User>,
        report: &Report,
        snapshot: &Snapshot,
        readings: &Readings,
        mut changes: Vec<Recorded>,
    ) -> Self {
        let account = user.map(|user| ExplainedAccount {
            id: user.id,
            source: user.auth_source_name.clone().unwrap_or_default(),
            disabled: user.is_disabled(),
            managed: snapshot.accounts.contains_key(&user.id),
            ignored: snapshot.left_alone.contains_key(&user.id),
        });
        let status_in = |source: SourceId| {
            snapshot.policy(source).has_login(login).then(|| readings.status(source, login))
        };
        let found = |source: SourceId| match readings
            .source(source)
            .ok()
            .and_then(|reading| reading.names.get(login))
        {
            Some(name) if name != login => format!("found as {name}"),
            _ => "found".to_owned(),
        };
        let sources = snapshot.sources.iter().map(|(&id, name)| InSource {
            name: name.clone(),
            status: match status_in(id) {
                Some(Ok(AccountStatus::Active)) => found(id),
                Some(Ok(AccountStatus::Disabled)) => format!("{}, and disabled there", found(id)),
                Some(Ok(AccountStatus::Excluded(why))) => format!("{}, but {why}", found(id)),
                Some(Ok(AccountStatus::Gone)) if snapshot.policy(id).external.is_some() => {
                    "not found: nobody under the base DN has this account name or UPN".into()
                }
                Some(Ok(AccountStatus::Gone)) => "not found".into(),
                Some(Err(error)) => format!("cannot be read: {error}"),
                None => format!("not looked up, because it is {}", WhyLeftAlone::OtherForm),
            },
        });
        let inquiry =
            Inquiry { login, account: account.as_ref(), snapshot, readings, changes: &changes };
        let usergroups = report
            .plan
            .usergroups
            .iter()
            .filter_map(|usergroup| inquiry.in_usergroup(usergroup))
            .collect();
        let planned = report.plan.accounts.iter().find(|account| account.change.login == *login);
        changes.drain(..changes.len().saturating_sub(CHANGES_SHOWN));
        Self {
            format: FORMAT,
            login: user.map_or(login, |user| &user.login).clone(),
            account,
            next: planned.map(|account| {
                next(&format!("{} the account", account.action.verb()), &account.change)
            }),
            sources: sources.collect(),
            usergroups,
            changes,
            sees_everyone: snapshot.shows_everyone(),
            complete: !report.has_failures()
                && snapshot
                    .sources
                    .keys()
                    .all(|&id| status_in(id).is_none_or(|status| status.is_ok())),
        }
    }
}

fn next(verb: &str, change: &Change) -> String {
    match change.state.hold() {
        Some(id) => format!("a sync would {verb}, but that is held as {id}"),
        None => format!("the next sync will {verb}"),
    }
}

/// The person who is asked about, and all that is known about them.
struct Inquiry<'a> {
    login: &'a Login,
    account: Option<&'a ExplainedAccount>,
    snapshot: &'a Snapshot,
    readings: &'a Readings,
    changes: &'a [Recorded],
}

impl Inquiry<'_> {
    /// `None` if the usergroup has nothing to do with this person.
    fn in_usergroup(&self, plan: &UsergroupPlan) -> Option<InUsergroup> {
        let Self { snapshot, readings, .. } = self;
        let usergroup = plan.id.and_then(|id| snapshot.usergroups.get(&id));
        let member = self
            .account
            .zip(usergroup)
            .is_some_and(|(account, usergroup)| usergroup.members.contains(&account.id));
        let mut groups: Vec<(Link, &Members)> = plan
            .links
            .iter()
            .filter_map(|link| Some((link.clone(), readings.members(link).ok()?)))
            .collect();
        let is_own =
            |link: &Link| self.account.is_some_and(|account| account.source == link.source);
        groups.sort_by_key(|(link, _)| !is_own(link));
        let listed = groups.iter().find_map(|(link, group)| {
            Some((link, group.people.iter().find(|member| member.person.has_login(self.login))?))
        });
        let is_mentioned = groups.iter().any(|(_, group)| group.mentions(self.login));
        let had_changes = self
            .changes
            .iter()
            .any(|recorded| plan.id.is_some() && recorded.event.usergroup_id == plan.id);
        if !member && !is_mentioned && !had_changes && plan.error.is_none() {
            return None;
        }

        let kept = plan.kept.iter().find(|kept| kept.login == *self.login);
        let unknown = plan.unknown.iter().find(|unknown| unknown.login == *self.login);
        let may_be_missing = plan.incomplete.as_ref().filter(|_| !member && listed.is_none());
        let left_alone = self.account.and_then(|account| snapshot.left_alone.get(&account.id));
        let reason = match (
            plan.error.as_ref().or(unknown.map(|own| &own.reason)).or(may_be_missing),
            self.account,
            listed,
        ) {
            (Some(error), ..) => format!("left as it is: {error}"),
            (_, Some(account), _) if !account.managed => match left_alone {
                Some(user) => format!("never added or removed, because it is {}", user.why),
                None => format!(
                    "an account of the source {}, which is never added or removed",
                    account.source
                ),
            },
            (_, None, Some((_, listed))) if snapshot.shows_everyone() => {
                format!("in {}, but has no Foreman account", listed.via)
            }
            (_, None, Some((_, listed))) => {
                format!(
                    "in {}, but has no Foreman account, or none that this account can see",
                    listed.via
                )
            }
            (_, _, Some((link, listed))) if is_own(link) => {
                if member || snapshot.policy(link.source_id).adds_members() {
                    format!("in {}", listed.via)
                } else {
                    format!(
                        "in {}; Foreman adds them at their next login, because `additions` is off",
                        listed.via
                    )
                }
            }
            (_, Some(account), Some((link, listed))) => format!(
                "in {} of the source {}, but the account is of another source, {}",
                listed.via, link.source, account.source
            ),
            _ => match (kept, groups.iter().find_map(|(_, group)| group.unknown.get(self.login))) {
                (Some(kept), _) => kept.reason.clone(),
                (_, Some(cause)) => format!("it is not known whether they belong here: {cause}"),
                _ => why_out(self.login, self.account.map(|own| own.source.as_str()), &groups),
            },
        };
        let planned = |verb: &str, changes: &[Change]| {
            changes
                .iter()
                .find(|change| change.login == *self.login)
                .map(|change| next(verb, change))
        };
        let next = planned("add them", &plan.add).or_else(|| planned("remove them", &plan.remove));
        Some(InUsergroup {
            id: plan.id,
            name: plan.name.clone(),
            admin: plan.admin,
            links: plan.links.clone(),
            member,
            reason,
            next,
        })
    }
}

impl Printable for Explanation {
    fn text(&self, _: Detail) -> Page {
        let mut page = Page::default();
        page.line(Tone::Strong, self.login.as_str());
        page.line(
            Tone::Plain,
            match &self.account {
                Some(ExplainedAccount { id, source, disabled, .. }) => {
                    format!(
                        "  in Foreman: account {id} of the source {source}{}",
                        if *disabled { ", disabled" } else { "" }
                    )
                }
                None if self.sees_everyone => "  in Foreman: no account".into(),
                None => "  in Foreman: no account, or none that this account can see".into(),
            },
        );
        self.sources.iter().for_each(|source| {
            page.line(Tone::Plain, format!("  in {}: {}", source.name, source.status))
        });
        self.next.iter().for_each(|next| page.line(Tone::Wary, format!("  {next}")));

        page.gap();
        if self.usergroups.is_empty() {
            page.line(Tone::Plain, "in no linked group, and in no linked usergroup");
        }
        for usergroup in &self.usergroups {
            let links: Vec<String> = usergroup.links.iter().map(ToString::to_string).collect();
            page.put(Tone::Strong, &usergroup.name)
                .put(Tone::Plain, format!("  ({})", links.join(", ")))
                .line(Tone::Wary, if usergroup.admin { "  admin" } else { "" });
            let (tone, state) = if usergroup.member {
                (Tone::Good, "a member")
            } else {
                (Tone::Bad, "not a member")
            };
            page.put(tone, format!("  {state}"))
                .line(Tone::Plain, format!("; {}", usergroup.reason));
            usergroup.next.iter().for_each(|next| page.line(Tone::Wary, format!("  {next}")));
        }
        if !self.changes.is_empty() {
            page.gap();
            history::write(&mut page, &self.changes);
        }
        page
    }

    fn json(&self) -> impl Serialize {
        self
    }
}
