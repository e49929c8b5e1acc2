//! The plan as a value. A run marks each change as it makes it, and the result is the report.

use std::collections::BTreeSet;

use serde::Serialize;

use super::{Holds, ShownHold};
use crate::model::{
    Link, LinkId, Login, Profile, RoleId, Snapshot, SourceId, UserId, Usergroup, UsergroupId,
};
use crate::text::short_list;

#[derive(Debug, Default)]
pub(crate) struct Plan {
    /// In the order of their names.
    pub usergroups: Vec<UsergroupPlan>,
    pub accounts: Vec<AccountChange>,
    /// The holds that concern what this run has read.
    pub holds: Vec<ShownHold>,
    /// The store of holds as this plan leaves it. `None` if the limits did not judge the plan.
    pub next_holds: Option<Holds>,
    /// The run read a part of the site, and that is not enough to judge this plan.
    pub needs_full_run: bool,
    /// Worth knowing, and no failure.
    pub notes: Vec<String>,
    /// Failures that belong to no one usergroup or account.
    pub errors: Vec<PlanError>,
    /// People in linked groups who have no Foreman account.
    pub without_account: usize,
    /// The accounts whose status the directory gave.
    pub accounts_checked: BTreeSet<UserId>,
}

#[derive(Debug, Serialize)]
#[serde(transparent)]
pub(crate) struct PlanError {
    pub text: String,
    /// A name for each thing that fails. Unlike the text, it stays the same from run to run.
    #[serde(skip)]
    pub about: BTreeSet<String>,
}

#[derive(Debug, Default)]
pub(crate) struct UsergroupPlan {
    /// `None` until a mirror has created it.
    pub id: Option<UsergroupId>,
    pub name: String,
    /// Its members are administrators, by its own flag or by that of a parent.
    pub admin: bool,
    pub links: Vec<Link>,
    /// Its links of every kind, as the plan assumed them.
    pub link_ids: BTreeSet<LinkId>,
    pub lifecycle: Option<(Lifecycle, State)>,
    /// Whether a person approved its creation.
    pub was_approved: bool,
    pub add: Vec<Change>,
    pub remove: Vec<Change>,
    /// Members who stay only because it cannot be shown that they should go.
    pub kept: Vec<Change>,
    /// People of whom this run cannot tell whether they belong here. They are neither added nor
    /// removed. Everyone else's changes are still made, but the usergroup counts as failed.
    pub unknown: Vec<Change>,
    /// Why people may be missing whom this run cannot even name. That counts as a failure too.
    pub incomplete: Option<String>,
    pub notes: Vec<String>,
    /// Nothing of this usergroup is known, or a write to it failed. Nothing more is written.
    pub error: Option<String>,
    /// A linked group that lists members of whom none resolves.
    pub unresolved_group: Option<String>,
}

#[derive(Debug, Clone)]
pub(crate) enum Lifecycle {
    Create(MirrorSetup),
    Delete,
}

/// What a mirror gives a new usergroup besides its members.
#[derive(Debug, Clone)]
pub(crate) struct MirrorSetup {
    pub link: Link,
    pub dn: String,
    pub filter: String,
    pub roles: Vec<(String, RoleId)>,
}

/// One member to add or to remove.
#[derive(Debug, Clone)]
pub(crate) struct Change {
    /// `None` until the account has been created.
    pub id: Option<UserId>,
    pub login: Login,
    pub reason: String,
    pub state: State,
    /// It makes the user an administrator, or ends that.
    pub changes_admin: bool,
    /// A person approved it. Unlike `state`, this still says so once the change is made.
    pub was_approved: bool,
}

#[derive(Debug)]
pub(crate) struct AccountChange {
    pub action: AccountAction,
    pub source: SourceId,
    pub change: Change,
    pub notes: Vec<String>,
    pub error: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum AccountAction {
    Create(Profile),
    Disable,
    Enable,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum State {
    Planned,
    /// By the hold with this id.
    Held(String),
    Approved,
    Done,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Status {
    Changed,
    Held,
    Failed,
    InStep,
}

impl State {
    pub(crate) fn is_due(&self) -> bool {
        matches!(self, Self::Planned | Self::Approved)
    }

    pub(crate) fn hold(&self) -> Option<&str> {
        match self {
            Self::Held(id) => Some(id),
            _ => None,
        }
    }
}

impl Lifecycle {
    pub(crate) fn verb(&self) -> &'static str {
        match self {
            Self::Create(_) => "create",
            Self::Delete => "delete",
        }
    }
}

impl AccountAction {
    pub(crate) fn verb(&self) -> &'static str {
        match self {
            Self::Create(_) => "create",
            Self::Disable => "disable",
            Self::Enable => "enable",
        }
    }
}

impl Change {
    pub(crate) fn new(id: Option<UserId>, login: &Login, reason: impl Into<String>) -> Self {
        Self {
            id,
            login: login.clone(),
            reason: reason.into(),
            state: State::Planned,
            changes_admin: false,
            was_approved: false,
        }
    }
}

impl AccountChange {
    pub(crate) fn new(action: AccountAction, source: SourceId, change: Change) -> Self {
        Self { action, source, change, notes: Vec::new(), error: None }
    }
}

impl UsergroupPlan {
    /// With no changes yet.
    pub(crate) fn of(usergroup: &Usergroup, snapshot: &Snapshot) -> Self {
        Self {
            id: Some(usergroup.id),
            name: usergroup.name.clone(),
            links: snapshot.links_of(usergroup).cloned().collect(),
            link_ids: usergroup.links.clone(),
            ..Self::default()
        }
    }

    pub(crate) fn changes(&self) -> impl Iterator<Item = &Change> {
        self.add.iter().chain(&self.remove)
    }

    pub(crate) fn has_changes(&self) -> bool {
        self.changes().next().is_some()
    }

    fn states(&self) -> impl Iterator<Item = &State> {
        let changes = self.changes().map(|change| &change.state);
        changes.chain(self.lifecycle.iter().map(|(_, state)| state))
    }

    pub(crate) fn is_under(&self, hold: &ShownHold) -> bool {
        self.states().any(|state| state.hold() == Some(&hold.id))
    }

    pub(crate) fn is_due(&self) -> bool {
        self.error.is_none() && self.states().any(State::is_due)
    }

    /// Marks its creation or its deletion as done.
    pub(crate) fn finish(&mut self) {
        if let Some((_, state)) = &mut self.lifecycle {
            *state = State::Done;
        }
    }

    /// Why it counts as failed: its error, or else who is unknown and why.
    pub(crate) fn failure(&self) -> Option<String> {
        if self.error.is_some() {
            return self.error.clone();
        }
        let doubts = self.unknown.iter().map(|person| (&person.login, person.reason.as_str()));
        let people = (!self.unknown.is_empty()).then(|| {
            describe_doubts(doubts, |logins, n| match n {
                1 => format!("it is not known whether {logins} is a member"),
                _ => format!("it is not known whether {logins} are members"),
            })
        });
        let is_new = |cause: &&String| self.unknown.iter().all(|person| person.reason != **cause);
        let others = self.incomplete.iter().filter(is_new);
        let others = others.map(|cause| format!("members may be missing: {cause}"));
        people.into_iter().chain(others).reduce(|first, next| format!("{first}. Also, {next}"))
    }

    pub(crate) fn status(&self) -> Status {
        if self.error.is_some() || !self.unknown.is_empty() || self.incomplete.is_some() {
            Status::Failed
        } else if self.states().any(|state| state.hold().is_some()) {
            Status::Held
        } else if self.changes().next().is_some() || self.lifecycle.is_some() {
            Status::Changed
        } else {
            Status::InStep
        }
    }
}

/// A sentence for each of the first causes. `say` gets a list of logins, and their number.
pub(super) fn describe_doubts<'a>(
    doubts: impl Iterator<Item = (&'a Login, &'a str)>,
    say: impl Fn(&str, usize) -> String,
) -> String {
    const CAUSES_SHOWN: usize = 2;
    const LOGINS_SHOWN: usize = 5;
    let mut shown: Vec<(&str, Vec<&Login>)> = Vec::new();
    let mut others: Vec<&Login> = Vec::new();
    for (login, cause) in doubts {
        match shown.iter().position(|(own, _)| *own == cause) {
            Some(index) => shown[index].1.push(login),
            None if shown.len() < CAUSES_SHOWN => shown.push((cause, vec![login])),
            None => others.push(login),
        }
    }
    if !others.is_empty() {
        shown.push(("`foreman-ldap-sync explain LOGIN` says why", others));
    }
    let sentences = shown.iter().map(|(cause, logins)| {
        format!("{}: {cause}", say(&short_list(logins, LOGINS_SHOWN), logins.len()))
    });
    Vec::from_iter(sentences).join(". Also, ")
}

impl Plan {
    pub(crate) fn has_changes(&self) -> bool {
        !self.accounts.is_empty() || self.usergroups.iter().any(UsergroupPlan::has_changes)
    }

    /// After a run: how many changes it has left for the next one, although nothing failed.
    pub(crate) fn unwritten(&self) -> usize {
        let usergroups = self.usergroups.iter().filter(|usergroup| usergroup.error.is_none());
        let accounts = self.accounts.iter().filter(|account| account.error.is_none());
        // A new usergroup whose members are held stays unfinished, and that is not for lack of time.
        let usergroups =
            usergroups.filter(|group| group.lifecycle.is_none() || group.status() != Status::Held);
        let states = usergroups.flat_map(UsergroupPlan::states);
        let states = states.chain(accounts.map(|account| &account.change.state));
        states.filter(|state| state.is_due()).count()
    }

    pub(crate) fn takes_access_away(&self) -> bool {
        self.usergroups.iter().any(|usergroup| !usergroup.remove.is_empty())
            || self.accounts.iter().any(|account| account.action == AccountAction::Disable)
    }

    fn changes_mut(&mut self) -> impl Iterator<Item = &mut Change> {
        let usergroups = self.usergroups.iter_mut();
        let members = usergroups.flat_map(|group| group.add.iter_mut().chain(&mut group.remove));
        members.chain(self.accounts.iter_mut().map(|account| &mut account.change))
    }

    pub(super) fn note_approvals(&mut self) {
        for change in self.changes_mut() {
            change.was_approved = change.state == State::Approved;
        }
        for usergroup in &mut self.usergroups {
            usergroup.was_approved = matches!(usergroup.lifecycle, Some((_, State::Approved)));
        }
    }

    /// For a plan that a person has asked for by name, as with `undo`. The limits do not count it.
    pub(crate) fn approve_all(&mut self) {
        self.changes_mut().for_each(|change| change.was_approved = true);
    }
}
