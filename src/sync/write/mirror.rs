//! Creates mirrored usergroups.

use std::collections::BTreeSet;

use chrono::Utc;

use super::members::{membership_event, usergroup_event};
use super::{WriteError, Writer};
use crate::foreman::{UsergroupDetail, View};
use crate::model::{UserId, UsergroupId};
use crate::plan::{Change, MirrorSetup, Mirrored, Stage, State, UsergroupPlan};
use crate::state::{Kind, LedgerChange};

impl Writer<'_> {
    /// Each step looks at what is there first, so a later run can finish what this one leaves. The
    /// roles come last: until the members are right, the usergroup grants nothing.
    pub(super) async fn create_usergroup(
        &mut self,
        plan: &mut UsergroupPlan,
        setup: &MirrorSetup,
    ) -> Result<(), WriteError> {
        let foreman = self.foreman.clone();
        let mut fresh = self.make_or_resume(plan, setup).await?;
        let (id, created_at) = (fresh.id, fresh.created_at);
        self.reach(setup, Stage::Made { id, created_at })?;

        let mut before_link = None;
        if fresh.links.is_empty() {
            before_link = Some(self.whole(id).await?);
            let event = usergroup_event(Kind::Link, plan, format!("to {}", setup.link));
            let request = foreman.create_link(id, setup.link.source_id, &setup.link.group);
            self.send_members(id, Default::default(), vec![event], request).await?;
            fresh = self.fresh(plan).await?;
            plan.link_ids = fresh.link_ids();
        }
        if !fresh.links.iter().any(|link| link.name == setup.link.group) {
            return Err(WriteError::Other(
                "someone changed its links before it was finished; delete it to start again".into(),
            ));
        }
        if before_link.is_some() || fresh.roles.is_empty() {
            self.correct_foremans_members(plan, setup, before_link.as_ref()).await?;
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
            self.send(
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
        setup: &MirrorSetup,
    ) -> Result<UsergroupDetail, WriteError> {
        let forget = LedgerChange::NotMirrored { name: setup.link.group.clone() };
        if plan.id.is_some() {
            let fresh = self.fresh(plan).await?;
            // If the answer to our request was lost, only an untouched usergroup can be ours.
            let stage =
                self.ledger.get().mirrored.get(&setup.link.group).map(|record| record.stage);
            if matches!(stage, Some(Stage::Requested { .. })) && !fresh.is_bare() {
                self.ledger.note(forget)?;
                return Err(WriteError::Other(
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
            self.send(vec![event], self.foreman.clone().create_usergroup(&plan.name)).await;
        match &result {
            Ok(fresh) => plan.id = Some(fresh.id),
            Err(WriteError::Foreman(error)) if error.leaves_outcome_unknown() => {}
            Err(_) => self.ledger.note(forget)?,
        }
        result
    }

    fn reach(&mut self, setup: &MirrorSetup, stage: Stage) -> Result<(), WriteError> {
        let record = Mirrored {
            source: setup.link.source_id,
            filter: setup.filter.clone(),
            dn: setup.dn.clone(),
            stage,
        };
        Ok(self.ledger.note(LedgerChange::Mirrored { name: setup.link.group.clone(), record })?)
    }

    /// With its members of every organization and location that we may see.
    pub(super) async fn whole(&self, id: UsergroupId) -> Result<UsergroupDetail, WriteError> {
        self.foreman
            .usergroup(id, View::Whole)
            .await?
            .ok_or_else(|| WriteError::Other("it has been deleted".into()))
    }

    /// Making a link makes Foreman fill the usergroup by its own, looser reading of the directory,
    /// which knows no scope. No later run would see some of those members, so they must go now.
    ///
    /// `before` is the usergroup just before the link was made, if this run made it.
    async fn correct_foremans_members(
        &mut self,
        plan: &mut UsergroupPlan,
        setup: &MirrorSetup,
        before: Option<&UsergroupDetail>,
    ) -> Result<(), WriteError> {
        let Some(id) = plan.id else { return Ok(()) };
        let now = self.whole(id).await?;
        let strays = self.strays(plan, setup, before, &now).await?;
        if let Some(before) = before {
            self.record_foremans_changes(plan, setup, before, &now, &strays).await?;
        }
        if strays.is_empty() {
            return Ok(());
        }
        let gone: Vec<UserId> = strays.iter().filter_map(|change| change.id).collect();
        let members: BTreeSet<UserId> =
            now.members().into_iter().filter(|user| !gone.contains(user)).collect();
        let events =
            strays.iter().map(|change| membership_event(Kind::Remove, plan, change)).collect();
        let first = plan.remove.len();
        plan.remove.extend(strays);
        self.send_members(
            id,
            (Vec::new(), gone),
            events,
            self.foreman.clone().set_members(id, View::Whole, &members),
        )
        .await?;
        plan.remove[first..].iter_mut().for_each(|change| change.state = State::Done);
        Ok(())
    }

    /// The members of the link's source whom the plan does not account for.
    async fn strays(
        &self,
        plan: &UsergroupPlan,
        setup: &MirrorSetup,
        before: Option<&UsergroupDetail>,
        now: &UsergroupDetail,
    ) -> Result<Vec<Change>, WriteError> {
        let snapshot = &self.observed.snapshot;
        let mut accounted_for: BTreeSet<UserId> =
            plan.changes().filter_map(|change| change.id).collect();
        if before.is_none() {
            // The plan was made from its members, and has judged all whom it knows.
            let planned_from = snapshot
                .usergroups
                .get(&now.id)
                .into_iter()
                .flat_map(|usergroup| snapshot.ldap_members(usergroup));
            accounted_for.extend(planned_from.map(|account| account.id));
        }
        let others: Vec<UserId> = now.members().difference(&accounted_for).copied().collect();
        let listed = self.foreman.users_anywhere(&others).await?;
        let reason = format!(
            "added by Foreman when the link was made, but not in {}, or not ours to manage",
            setup.link.group
        );
        let mut strays = Vec::new();
        for user in others.iter().filter_map(|id| now.users.iter().find(|user| user.id == *id)) {
            let came_with_the_link =
                before.is_some_and(|before| !before.members().contains(&user.id));
            match listed.iter().find(|listed| listed.id == user.id) {
                Some(listed) if listed.auth_source_id != Some(setup.link.source_id) => continue,
                Some(_) if before.is_none() && snapshot.accounts.contains_key(&user.id) => {
                    return Err(WriteError::Other(
                        "it gained members during the run; the next run will finish it".into(),
                    ));
                }
                Some(_) if !came_with_the_link && snapshot.left_alone.contains_key(&user.id) => {
                    return Err(WriteError::Other(format!(
                        "it gets no roles while it has the member {}, who is under `ignore`; remove that member in Foreman",
                        user.login
                    )));
                }
                None if !came_with_the_link => {
                    return Err(WriteError::Other(format!(
                        "it gets no roles while it has the member {}, whose account we may not see; remove that member in Foreman",
                        user.login
                    )));
                }
                _ => strays.push(Change::new(Some(user.id), &user.login, &reason)),
            }
        }
        Ok(strays)
    }

    /// What Foreman did by itself goes into the journal and the report, like our own writes.
    async fn record_foremans_changes(
        &mut self,
        plan: &mut UsergroupPlan,
        setup: &MirrorSetup,
        before: &UsergroupDetail,
        now: &UsergroupDetail,
        strays: &[Change],
    ) -> Result<(), WriteError> {
        let (earlier, members) = (before.members(), now.members());
        let is_in =
            |set: &BTreeSet<UserId>, change: &Change| change.id.is_some_and(|id| set.contains(&id));
        let added = plan
            .add
            .iter()
            .chain(strays)
            .filter(|change| is_in(&members, change) && !is_in(&earlier, change));
        let mut events: Vec<_> =
            added.map(|change| membership_event(Kind::Add, plan, change)).collect();

        let reason = format!(
            "removed by Foreman when the link was made: it does not find them in {}",
            setup.link.group
        );
        for user in before.users.iter().filter(|user| !members.contains(&user.id)) {
            let change =
                Change { state: State::Done, ..Change::new(Some(user.id), &user.login, &reason) };
            events.push(membership_event(Kind::Remove, plan, &change));
            plan.remove.push(change);
        }
        plan.add.retain(|change| !(is_in(&earlier, change) && is_in(&members, change)));
        if !events.is_empty() {
            self.send(events, async { Ok(()) }).await?;
        }
        Ok(())
    }
}
