//! What identifies a change from one run to the next, and how it reads as one line.

use serde::{Deserialize, Serialize};

use super::{AccountAction, AccountChange, Change, Lifecycle, Plan, State, UsergroupPlan};
use crate::model::{Login, RoleId, SourceId, UserId, UsergroupId};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "snake_case")]
pub(crate) enum Step {
    Add {
        usergroup: UsergroupId,
        user: UserId,
    },
    Remove {
        usergroup: UsergroupId,
        user: UserId,
    },
    /// An addition whose usergroup or account does not exist yet.
    Join {
        usergroup: String,
        login: Login,
    },
    /// The creation of a usergroup.
    Mirror {
        usergroup: String,
        source: SourceId,
        roles: Vec<RoleId>,
    },
    /// The creation of an account.
    Create {
        source: SourceId,
        login: Login,
    },
    Disable {
        source: SourceId,
        user: UserId,
    },
    Enable {
        source: SourceId,
        user: UserId,
    },
}

impl AccountChange {
    pub(crate) fn step(&self) -> Option<Step> {
        let (source, user) = (self.source, self.change.id);
        Some(match self.action {
            AccountAction::Create(_) => Step::Create { source, login: self.change.login.clone() },
            AccountAction::Disable => Step::Disable { source, user: user? },
            AccountAction::Enable => Step::Enable { source, user: user? },
        })
    }
}

impl UsergroupPlan {
    pub(super) fn creation(&self) -> Option<Step> {
        let Some((Lifecycle::Create(setup), _)) = &self.lifecycle else { return None };
        let roles = setup.roles.iter().map(|(_, id)| *id).collect();
        Some(Step::Mirror { usergroup: self.name.clone(), source: setup.link.source_id, roles })
    }

    pub(super) fn addition(&self, change: &Change) -> Step {
        match self.id.zip(change.id) {
            Some((usergroup, user)) => Step::Add { usergroup, user },
            None => Step::Join { usergroup: self.name.clone(), login: change.login.clone() },
        }
    }

    pub(super) fn removal(&self, change: &Change) -> Option<Step> {
        Some(Step::Remove { usergroup: self.id?, user: change.id? })
    }

    pub(crate) fn addition_line(&self, change: &Change) -> String {
        format!("add {} to {}: {}", change.login, self.label(), change.reason)
    }

    /// `remove kai from ops-team: not in ops`
    pub(crate) fn removal_line(&self, change: &Change) -> String {
        format!("remove {} from {}: {}", change.login, self.label(), change.reason)
    }

    fn label(&self) -> String {
        format!("{}{}", self.name, if self.admin { " (admin)" } else { "" })
    }
}

impl Plan {
    /// Every change but the deletion of a usergroup.
    pub(crate) fn steps(&mut self) -> impl Iterator<Item = (Step, &mut State)> {
        let of_usergroups = self.usergroups.iter_mut().flat_map(|usergroup| {
            let creation = usergroup.lifecycle.iter().map(|_| usergroup.creation());
            let additions = usergroup.add.iter().map(|change| Some(usergroup.addition(change)));
            let removals = usergroup.remove.iter().map(|change| usergroup.removal(change));
            let steps: Vec<Option<Step>> = creation.chain(additions).chain(removals).collect();

            let members = usergroup.add.iter_mut().chain(&mut usergroup.remove);
            let states = usergroup.lifecycle.iter_mut().map(|(_, state)| state);
            steps.into_iter().zip(states.chain(members.map(|change| &mut change.state)))
        });
        let of_accounts = self.accounts.iter_mut().map(|it| (it.step(), &mut it.change.state));
        of_usergroups.chain(of_accounts).filter_map(|(step, state)| Some((step?, state)))
    }

    /// The same changes, each as a line, in the order in which they are shown.
    pub(super) fn lines(&self) -> impl Iterator<Item = (Step, String)> {
        let of_usergroups = self.usergroups.iter().flat_map(|group| {
            let creation = (group.creation(), format!("create the usergroup {}", group.label()));
            let removals =
                group.remove.iter().map(|it| (group.removal(it), group.removal_line(it)));
            let additions =
                group.add.iter().map(|it| (Some(group.addition(it)), group.addition_line(it)));
            [creation].into_iter().chain(removals).chain(additions)
        });
        let of_accounts = self.accounts.iter().map(|account| {
            let (verb, Change { login, reason, .. }) = (account.action.verb(), &account.change);
            (account.step(), format!("{verb} the account {login}: {reason}"))
        });
        of_usergroups.chain(of_accounts).filter_map(|(step, line)| Some((step?, line)))
    }
}
