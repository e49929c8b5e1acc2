//! Creates mirrored usergroups.

use std::collections::BTreeSet;

use chrono::Utc;

use super::members::{membership_event, usergroup_event};
use super::{Failure, Writer};
use crate::foreman::{UsergroupDetail, View};
use crate::model::{UserId, UsergroupId};
use crate::plan::{Change, Ledger, Mirrored, Setup, Stage, State, UsergroupPlan};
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

        let is_new_link = fresh.links.is_empty();
        if is_new_link {
            let event = usergroup_event(Kind::Link, plan, format!("to {}", setup.link));
            let request = foreman.create_link(id, setup.link.source_id, &setup.link.group);
            self.write_members(id, Default::default(), vec![event], request).await?;
            fresh = self.fresh(plan).await?;
        }
        if !fresh.links.iter().any(|link| link.name == setup.link.group) {
            return Err(Failure::Other(
                "someone changed its links before it was finished; delete it to start again".into(),
            ));
        }
        let planned_from = self.observed.snapshot.usergroups.get(&id).map(|group| &group.members);
        if is_new_link {
            plan.link_ids = fresh.link_ids();
            self.take_over_members(plan, setup, &fresh).await?;
        } else if planned_from.is_none_or(|members| !fresh.members().is_subset(members)) {
            return Err(Failure::Other(
                "it gained members during the run; the next run will finish it".into(),
            ));
        }
        if fresh.roles.is_empty() && foreman.scopes().next().is_some() {
            self.remove_those_out_of_scope(plan, &fresh).await?;
        }
        self.change_members(plan).await?;
        if plan.remove.iter().any(|change| change.state != State::Done) {
            plan.notes.insert(0, "it gets its roles once the held removals are made".into());
            return Ok(());
        }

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
        plan.finish();
        Ok(())
    }

    async fn make_or_resume(
        &mut self,
        plan: &mut UsergroupPlan,
        setup: &Setup,
    ) -> Result<UsergroupDetail, Failure> {
        let forget = |ledger: &mut Ledger| drop(ledger.mirrored.remove(&setup.link.group));
        if plan.id.is_some() {
            let fresh = self.fresh(plan).await?;
            // If the answer to our request was lost, only an untouched usergroup can be ours.
            let stage = self.ledger.mirrored.get(&setup.link.group).map(|record| record.stage);
            if matches!(stage, Some(Stage::Requested { .. })) && !fresh.is_bare() {
                self.remember(forget)?;
                return Err(Failure::Other(
                    "someone else has made a usergroup of that name".into(),
                ));
            }
            return Ok(fresh);
        }
        let newest =
            self.observed.snapshot.usergroups.keys().last().copied().unwrap_or(UsergroupId(0));
        self.reach(setup, Stage::Requested { at: Utc::now(), newest })?;
        let event = usergroup_event(Kind::CreateUsergroup, plan, format!("mirrors {}", setup.link));
        let result =
            self.write(vec![event], self.engine.foreman.create_usergroup(&plan.name)).await;
        match &result {
            Ok(fresh) => plan.id = Some(fresh.id),
            Err(Failure::Foreman(error)) if error.leaves_outcome_unknown() => {}
            Err(_) => self.remember(forget)?,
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

    /// Foreman's refresh knows no scope. No later run would see the members whom it adds from other
    /// organizations, and so none could ever remove them.
    async fn remove_those_out_of_scope(
        &mut self,
        plan: &UsergroupPlan,
        scoped: &UsergroupDetail,
    ) -> Result<(), Failure> {
        let (foreman, kept) = (&self.engine.foreman, scoped.members());
        let everyone = foreman
            .usergroup(scoped.id, View::Whole)
            .await?
            .into_iter()
            .flat_map(|whole| whole.users);
        let outsiders: Vec<_> = everyone.filter(|user| !kept.contains(&user.id)).collect();
        if outsiders.is_empty() {
            return Ok(());
        }
        let reason = "added by Foreman when the link was made, but out of scope";
        let events = outsiders.iter().map(|user| {
            membership_event(Kind::Remove, plan, &Change::new(Some(user.id), &user.login, reason))
        });
        let change = (Vec::new(), outsiders.iter().map(|user| user.id).collect());
        self.write_members(
            scoped.id,
            change,
            events.collect(),
            foreman.set_members(scoped.id, View::Whole, &kept),
        )
        .await
    }
}
