//! Creates and deletes mirrored usergroups.

use std::collections::BTreeSet;

use chrono::Utc;

use super::Engine;
use super::members::{membership_event, usergroup_event};
use super::writer::{Failure, Writer};
use crate::foreman::{self, UsergroupDetail};
use crate::model::{UserId, UsergroupId};
use crate::plan::{Change, Mirrored, Plan, Setup, Stage, State, UsergroupPlan};
use crate::state::Kind;

impl Writer<'_> {
    /// Each step looks at what is there first, so a later run can finish what this one leaves. The
    /// roles come last: until the members are right, the usergroup grants nothing.
    pub(super) async fn create_usergroup(
        &mut self,
        plan: &mut UsergroupPlan,
        setup: &Setup,
    ) -> Result<(), Failure> {
        let foreman = &self.engine.foreman;
        let mut fresh = self.make_or_resume(plan, setup).await?;
        let (id, created_at) = (fresh.id, fresh.created_at);
        self.reach(setup, Stage::Made { id, created_at })?;

        if fresh.links.is_empty() {
            let event = usergroup_event(Kind::Link, plan, format!("to {}", setup.link));
            let request = foreman.create_link(id, setup.link.source_id, &setup.link.group);
            self.write_members(id, Default::default(), vec![event], request).await?;
            fresh = self.fresh(plan).await?;
        }
        if !matches!(&fresh.links[..], [only] if only.name == setup.link.group) {
            return Err(Failure::Other(
                "someone changed its links before it was finished; delete it to start again".into(),
            ));
        }
        plan.link_ids = fresh.link_ids();
        self.take_over_members(plan, setup, &fresh).await?;
        self.change_members(plan).await?;

        let had: BTreeSet<_> = fresh.roles.iter().map(|role| role.id).collect();
        let roles = had.iter().copied().chain(setup.roles.iter().map(|(_, id)| *id)).collect();
        if roles != had {
            let names: Vec<&str> = setup.roles.iter().map(|(name, _)| name.as_str()).collect();
            self.write(
                vec![usergroup_event(Kind::SetRoles, plan, names.join(", "))],
                foreman.set_roles(id, &roles),
            )
            .await?;
        }
        self.reach(setup, Stage::Finished { id, created_at })?;
        finish(plan);
        Ok(())
    }

    async fn make_or_resume(
        &mut self,
        plan: &mut UsergroupPlan,
        setup: &Setup,
    ) -> Result<UsergroupDetail, Failure> {
        let result = if plan.id.is_some() {
            let fresh = self.fresh(plan).await?;
            // If the answer to our request was lost, only an untouched usergroup can be ours.
            let is_unconfirmed = self
                .ledger
                .mirrored
                .get(&plan.name)
                .is_some_and(|record| matches!(record.stage, Stage::Requested { .. }));
            let is_bare = fresh.users.is_empty()
                && fresh.links.is_empty()
                && fresh.roles.is_empty()
                && fresh.children.is_empty()
                && fresh.admin != Some(true);
            if is_unconfirmed && !is_bare {
                Err(Failure::Other("someone else has made a usergroup of that name".into()))
            } else {
                Ok(fresh)
            }
        } else {
            let newest =
                self.survey.snapshot.usergroups.keys().last().copied().unwrap_or(UsergroupId(0));
            self.reach(setup, Stage::Requested { at: Utc::now(), newest })?;
            let event =
                usergroup_event(Kind::CreateUsergroup, plan, format!("mirrors {}", setup.link));
            self.write(vec![event], self.engine.foreman.create_usergroup(&plan.name)).await
        };
        match &result {
            Ok(fresh) => plan.id = Some(fresh.id),
            Err(Failure::Foreman(error)) if error.leaves_outcome_unknown() => {}
            Err(_) => self.remember(|ledger| drop(ledger.mirrored.remove(&setup.link.group)))?,
        }
        result
    }

    fn reach(&mut self, setup: &Setup, stage: Stage) -> Result<(), Failure> {
        let record = Mirrored {
            source: setup.link.source_id,
            filter: setup.filter.clone(),
            dn: setup.dn.clone(),
            stage,
        };
        Ok(self.remember(|ledger| drop(ledger.mirrored.insert(setup.link.group.clone(), record)))?)
    }

    /// Making a link makes Foreman add members by its own, looser reading of the directory. They go
    /// into the journal, and those who do not belong go into the plan's removals.
    async fn take_over_members(
        &mut self,
        plan: &mut UsergroupPlan,
        setup: &Setup,
        fresh: &UsergroupDetail,
    ) -> Result<(), Failure> {
        let members = fresh.members();
        let wanted: BTreeSet<UserId> = plan.add.iter().filter_map(|change| change.id).collect();
        let unexpected: Vec<UserId> = members.difference(&wanted).copied().collect();
        let strays = self.engine.foreman.users_by_id(&unexpected).await?.into_iter();
        let reason =
            format!("added by Foreman when the link was made, but not in {}", setup.link.group);
        plan.remove = strays
            .filter(|user| user.auth_source_id == Some(setup.link.source_id))
            .map(|user| Change::new(Some(user.id), &user.login, &reason))
            .collect();

        let added =
            plan.changes().filter(|change| change.id.is_some_and(|id| members.contains(&id)));
        let events: Vec<_> =
            added.map(|change| membership_event(Kind::Add, plan, change)).collect();
        if !events.is_empty() {
            self.write(events, async { Ok(()) }).await?;
        }
        Ok(())
    }

    pub(super) async fn delete_usergroup(
        &mut self,
        plan: &mut UsergroupPlan,
    ) -> Result<(), Failure> {
        let fresh = self.fresh(plan).await?;
        if let Some(why) = reason_to_keep(plan, &fresh) {
            return Err(Failure::Other(format!("kept: {why}")));
        }
        let mut events =
            vec![usergroup_event(Kind::DeleteUsergroup, plan, "its LDAP group is gone".into())];
        events
            .extend(plan.remove.iter().map(|change| membership_event(Kind::Remove, plan, change)));
        self.write(events, self.engine.foreman.delete_usergroup(fresh.id)).await?;
        plan.remove.iter_mut().for_each(|change| change.state = State::Done);
        finish(plan);
        let is_this = |stage: Stage| matches!(stage, Stage::Made { id, .. } | Stage::Finished { id, .. } if id == fresh.id);
        Ok(self.remember(|ledger| ledger.mirrored.retain(|_, record| !is_this(record.stage)))?)
    }
}

fn finish(plan: &mut UsergroupPlan) {
    if let Some((_, state)) = &mut plan.lifecycle {
        *state = State::Done;
    }
}

/// Takes out of a prune plan the usergroups that someone has built on since they were made.
pub(super) async fn spare_those_in_use(
    engine: &Engine,
    mut plan: Plan,
) -> Result<Plan, foreman::Error> {
    for usergroup in std::mem::take(&mut plan.usergroups) {
        let fresh = match usergroup.id.filter(|_| usergroup.is_due()) {
            Some(id) => engine.foreman.usergroup(id).await?,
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
    if let Some(user) = fresh.users.iter().find(|user| !ldap_members.contains(&user.id)) {
        Some(format!("it has members who are not from LDAP, such as {}", user.login))
    } else if let Some(child) = fresh.children.first() {
        Some(format!("it has child usergroups, such as {}", child.name))
    } else if fresh.link_ids() != plan.link_ids {
        Some("it has other links".into())
    } else {
        (fresh.admin == Some(true)).then(|| "it has been made an admin usergroup".into())
    }
}
