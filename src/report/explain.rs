//! Why one person is, or is not, in each usergroup.

use serde::Serialize;

use super::{Detail, FORMAT, Page, Printable, Report, Tone, history};
use crate::foreman::User;
use crate::model::{AccountStatus, Link, Login, Readings, Snapshot, UserId, UsergroupId};
use crate::plan::{Change, UsergroupPlan, why_out};
use crate::state::Recorded;

const CHANGES_SHOWN: usize = 10;

#[derive(Serialize)]
pub(crate) struct Explanation {
    format: u32,
    login: Login,
    account: Option<Account>,
    /// What the next sync would do to the account.
    next: Option<String>,
    sources: Vec<InSource>,
    usergroups: Vec<InUsergroup>,
    changes: Vec<Recorded>,
    /// Whether everything that bears on this person could be read.
    pub complete: bool,
}

#[derive(Serialize)]
struct Account {
    id: UserId,
    source: String,
    disabled: bool,
    /// Whether its source is an enabled LDAP source.
    managed: bool,
}

#[derive(Serialize)]
struct InSource {
    name: String,
    standing: String,
}

#[derive(Serialize)]
struct InUsergroup {
    id: Option<UsergroupId>,
    name: String,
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
        let account = user.map(|user| Account {
            id: user.id,
            source: user.auth_source_name.clone().unwrap_or_default(),
            disabled: user.is_disabled(),
            managed: snapshot.accounts.contains_key(&user.id),
        });
        let sources = snapshot.sources.iter().map(|(&id, name)| InSource {
            name: name.clone(),
            standing: match readings.status(id, login) {
                Ok(AccountStatus::Active) => "found".into(),
                Ok(AccountStatus::Disabled) => "found, and disabled there".into(),
                Ok(AccountStatus::Excluded(why)) => format!("found, but {why}"),
                Ok(AccountStatus::Gone) => "not found".into(),
                Err(error) => format!("cannot be read: {error}"),
            },
        });
        let subject =
            Subject { login, account: account.as_ref(), snapshot, readings, changes: &changes };
        let usergroups = report
            .plan
            .usergroups
            .iter()
            .filter_map(|usergroup| subject.in_usergroup(usergroup))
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
            complete: !report.has_failures()
                && snapshot.sources.keys().all(|&id| readings.status(id, login).is_ok()),
        }
    }
}

fn next(verb: &str, change: &Change) -> String {
    match change.state.hold() {
        Some(id) => format!("a sync would {verb}, but that is held as {id}"),
        None => format!("the next sync will {verb}"),
    }
}

struct Subject<'a> {
    login: &'a Login,
    account: Option<&'a Account>,
    snapshot: &'a Snapshot,
    readings: &'a Readings,
    changes: &'a [Recorded],
}

impl Subject<'_> {
    /// `None` if the usergroup has nothing to do with this person.
    fn in_usergroup(&self, plan: &UsergroupPlan) -> Option<InUsergroup> {
        let Self { snapshot, readings, .. } = self;
        let members =
            plan.id.and_then(|id| snapshot.usergroups.get(&id)).map(|usergroup| &usergroup.members);
        let member = self
            .account
            .zip(members)
            .is_some_and(|(account, members)| members.contains(&account.id));
        let mut groups: Vec<_> = plan
            .links
            .iter()
            .filter_map(|link| Some((link.clone(), readings.members(link).ok()?)))
            .collect();
        let is_own =
            |link: &Link| self.account.is_some_and(|account| account.source == link.source);
        groups.sort_by_key(|(link, _)| !is_own(link));
        let listed = groups.iter().find_map(|(link, group)| {
            Some((
                link,
                group
                    .people
                    .iter()
                    .find(|member| member.person.logins().any(|own| own == self.login))?,
            ))
        });
        let is_skipped = groups
            .iter()
            .flat_map(|(_, group)| &group.skipped)
            .any(|skipped| skipped.concerns(self.login));
        let had_changes = self
            .changes
            .iter()
            .any(|recorded| plan.id.is_some() && recorded.event.usergroup_id == plan.id);
        if !member && listed.is_none() && !is_skipped && !had_changes && plan.error.is_none() {
            return None;
        }

        let reason = match (&plan.error, self.account, listed) {
            (Some(error), ..) => format!("left as it is: {error}"),
            (_, Some(account), _) if !account.managed => format!(
                "an account of the source {}, which is never added or removed",
                account.source
            ),
            (_, None, Some((_, member))) => {
                format!("in {}, but has no Foreman account", member.via)
            }
            (_, _, Some((link, member))) if is_own(link) => format!("in {}", member.via),
            (_, Some(account), Some((link, member))) => {
                format!(
                    "in {} of the source {}, but the account is of another source, {}",
                    member.via, link.source, account.source
                )
            }
            _ => why_out(self.login, self.account.map(|account| account.source.as_str()), &groups),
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
                Some(Account { id, source, disabled, .. }) => {
                    format!(
                        "  in Foreman: account {id} of the source {source}{}",
                        if *disabled { ", disabled" } else { "" }
                    )
                }
                None => "  in Foreman: no account".into(),
            },
        );
        self.sources.iter().for_each(|source| {
            page.line(Tone::Plain, format!("  in {}: {}", source.name, source.standing))
        });
        self.next.iter().for_each(|next| page.line(Tone::Wary, format!("  {next}")));

        page.gap();
        if self.usergroups.is_empty() {
            page.line(Tone::Plain, "in no linked group, and in no linked usergroup");
        }
        for usergroup in &self.usergroups {
            let links: Vec<String> = usergroup.links.iter().map(ToString::to_string).collect();
            page.put(Tone::Strong, &usergroup.name)
                .line(Tone::Plain, format!("  ({})", links.join(", ")));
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
