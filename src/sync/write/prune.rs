//! Deletes mirrored usergroups, unless someone has built on them.

use std::collections::BTreeSet;

use super::members::{membership_event, usergroup_event};
use super::{WriteError, Writer};
use crate::foreman::{self, Client, UsergroupDetail, View};
use crate::model::{Login, UserId};
use crate::plan::{Plan, State, UsergroupPlan};
use crate::state::{Kind, LedgerChange};
use crate::text::short_list;

impl Writer<'_> {
    pub(super) async fn delete_usergroup(
        &mut self,
        plan: &mut UsergroupPlan,
    ) -> Result<(), WriteError> {
        let id = self.fresh(plan).await?.id;
        let Some(fresh) = self.foreman.usergroup(id, View::Whole).await? else {
            return Err(WriteError::Other("it has been deleted".into()));
        };
        if let Some(why) = reason_to_keep(plan, &fresh) {
            return Err(WriteError::Other(format!("kept: {why}")));
        }
        let mut events =
            vec![usergroup_event(Kind::DeleteUsergroup, plan, "its LDAP group is gone".into())];
        events
            .extend(plan.remove.iter().map(|change| membership_event(Kind::Remove, plan, change)));
        self.send(events, self.foreman.clone().delete_usergroup(fresh.id)).await?;
        plan.remove.iter_mut().for_each(|change| change.state = State::Done);
        plan.finish();
        let mut records = self.ledger.get().mirrored.iter();
        if let Some((name, _)) =
            records.find(|(_, it)| it.identity() == Some((id, fresh.created_at)))
        {
            self.ledger.note(LedgerChange::NotMirrored { name: name.clone() })?;
        }
        Ok(())
    }
}

/// Takes out of a prune plan the usergroups that someone has built on since they were made.
pub(in crate::sync) async fn spare_those_in_use(
    foreman: &Client,
    mut plan: Plan,
) -> Result<Plan, foreman::Error> {
    for usergroup in std::mem::take(&mut plan.usergroups) {
        let fresh = match usergroup.id.filter(|_| usergroup.is_due()) {
            Some(id) => foreman.usergroup(id, View::Whole).await?,
            None => None,
        };
        match fresh.and_then(|fresh| reason_to_keep(&usergroup, &fresh)) {
            Some(why) => plan.notes.push(format!("{} is kept: {why}", usergroup.name)),
            None => plan.usergroups.push(usergroup),
        }
    }
    Ok(plan)
}

fn reason_to_keep(plan: &UsergroupPlan, fresh: &UsergroupDetail) -> Option<String> {
    let ldap_members: BTreeSet<UserId> =
        plan.remove.iter().filter_map(|change| change.id).collect();
    let others = fresh.users.iter().filter(|user| !ldap_members.contains(&user.id));
    let others: Vec<&Login> = others.map(|user| &user.login).collect();
    if !others.is_empty() {
        Some(format!("it has members who are not from LDAP, such as {}", short_list(others, 3)))
    } else if !fresh.children.is_empty() {
        let children = fresh.children.iter().map(|child| &child.name);
        Some(format!("it has child usergroups, such as {}", short_list(children, 3)))
    } else if fresh.link_ids() != plan.link_ids {
        Some("it has other links".into())
    } else {
        (fresh.admin == Some(true)).then(|| "it has been made an admin usergroup".into())
    }
}
