//! What a run has read, and so what it can say about a change that is not in its plan.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::{Login, UserId, UsergroupId};
use crate::plan::{Inputs, Plan, Step};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Sight {
    /// If the change is not in the plan, it is not due.
    Read,
    Unreadable,
    /// The run covers only a part of the site.
    NotInThisRun,
    /// The config leaves out its usergroup or its source.
    NotManaged,
}

pub(super) struct Coverage<'a> {
    inputs: Inputs<'a>,
    /// For each usergroup in the plan: the people who are unknown, or `None` if everybody is.
    usergroups: BTreeMap<String, Option<BTreeSet<Login>>>,
    names: BTreeMap<UsergroupId, String>,
    accounts: BTreeSet<UserId>,
}

impl<'a> Coverage<'a> {
    pub(super) fn of(inputs: Inputs<'a>, plan: &Plan) -> Self {
        let (mut usergroups, mut names) = (BTreeMap::new(), BTreeMap::new());
        for usergroup in &plan.usergroups {
            let unknown = usergroup.unknown.iter().map(|person| person.login.clone()).collect();
            usergroups.insert(usergroup.name.clone(), usergroup.error.is_none().then_some(unknown));
            names.extend(usergroup.id.map(|id| (id, usergroup.name.clone())));
        }
        Self { inputs, usergroups, names, accounts: plan.accounts_checked.clone() }
    }

    pub(super) fn sight(&self, step: &Step) -> Sight {
        let Inputs { snapshot, readings, checked, .. } = self.inputs;
        let read_if = |is_read: bool| if is_read { Sight::Read } else { Sight::Unreadable };
        match step {
            Step::Add { usergroup, user } | Step::Remove { usergroup, user } => {
                self.of_usergroup(*usergroup, snapshot.accounts.get(user).map(|it| &it.login))
            }
            Step::Join { usergroup, login } => self.of_name(usergroup, Some(login)),
            Step::Mirror { usergroup, .. } => self.of_name(usergroup, None),
            Step::Disable { user, .. } | Step::Enable { user, .. } if checked.contains(user) => {
                read_if(self.accounts.contains(user))
            }
            Step::Create { .. } | Step::Disable { .. } | Step::Enable { .. }
                if !self.inputs.is_full() =>
            {
                Sight::NotInThisRun
            }
            Step::Create { source, .. } => {
                read_if(readings.0.get(source).is_none_or(|reading| reading.is_ok()))
            }
            Step::Disable { source, user } | Step::Enable { source, user } => {
                let is_deleted =
                    snapshot.sources.contains_key(source) && !snapshot.accounts.contains_key(user);
                if is_deleted { Sight::Read } else { Sight::NotManaged }
            }
        }
    }

    pub(super) fn of_usergroup(&self, id: UsergroupId, person: Option<&Login>) -> Sight {
        match self.names.get(&id) {
            // What was read may be about to change.
            Some(_) if self.inputs.unanswered_writes.contains(&id) => Sight::NotInThisRun,
            Some(name) => self.of_name(name, person),
            None if !self.inputs.is_full() => Sight::NotInThisRun,
            None if self.inputs.snapshot.usergroups.contains_key(&id) => Sight::NotManaged,
            None => Sight::Read,
        }
    }

    fn of_name(&self, name: &str, person: Option<&Login>) -> Sight {
        match self.usergroups.get(name) {
            Some(Some(unknown)) if person.is_none_or(|it| !unknown.contains(it)) => Sight::Read,
            Some(_) => Sight::Unreadable,
            None if !self.inputs.is_full() => Sight::NotInThisRun,
            None if self.has_read_every_mirror() => Sight::Read,
            None => Sight::Unreadable,
        }
    }

    fn has_read_every_mirror(&self) -> bool {
        let Inputs { snapshot, readings, mirrors, .. } = self.inputs;
        mirrors.iter().all(|mirror| {
            let source = snapshot.source_called(&mirror.source);
            source.is_none_or(|id| readings.mirrored(id, &mirror.filter.to_string()).is_ok())
        })
    }
}
