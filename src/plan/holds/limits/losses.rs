//! The limits on what takes access away.

use std::collections::{BTreeMap, BTreeSet};

use super::{LimitCase, Objection, counting, undecided};
use crate::model::{Account, AccountStatus, Login, SourceId, UserId, Usergroup, UsergroupId};
use crate::plan::holds::HoldSubject;
use crate::plan::holds::coverage::Sight;
use crate::plan::holds::window::{Moves, Population};
use crate::plan::{AccountAction, AccountChange, State, Step, UsergroupPlan, admins};

/// One way to count a loss. A user stands in the lists once for each usergroup that they leave.
#[derive(Default)]
struct Loss {
    planned: Vec<UserId>,
    /// Removed within the window, and not back.
    earlier: Vec<UserId>,
    /// Removed within the window, and put back by this plan.
    returning: Vec<UserId>,
    /// How many there are now.
    size: usize,
}

impl Loss {
    fn add(&mut self, other: Self) {
        self.planned.extend(other.planned);
        self.earlier.extend(other.earlier);
        self.returning.extend(other.returning);
        self.size += other.size;
    }

    /// Counts only those who were there before the window, and what earlier runs took from them.
    /// `present` is who is there now, if this run has read that.
    fn net(&self, of: Population, moves: &Moves, present: Option<&BTreeSet<UserId>>) -> Self {
        let newcomers: BTreeSet<UserId> = moves.newcomers(of, present).collect();
        Self {
            planned: self.planned.iter().copied().filter(|it| !newcomers.contains(it)).collect(),
            earlier: moves.lost(of, present).collect(),
            returning: Vec::new(),
            size: self.size.saturating_sub(newcomers.len()),
        }
    }

    /// The same for a usergroup that this run has read.
    fn net_of(&self, usergroup: &Usergroup, plan: Option<&UsergroupPlan>, moves: &Moves) -> Self {
        let net = self.net(Population::Usergroup(usergroup.id), moves, Some(&usergroup.members));
        let additions = plan.iter().flat_map(|plan| &plan.add).filter(|it| it.state.is_due());
        let added: BTreeSet<UserId> = additions.filter_map(|change| change.id).collect();
        let (returning, earlier) = net.earlier.into_iter().partition(|user| added.contains(user));
        Self { returning, earlier, ..net }
    }
}

impl LimitCase<'_> {
    /// Judges the net loss over the window, and then this run's loss alone, so that a usergroup
    /// that was filled a moment ago is guarded too. `is_too_much` gets the loss and the size before it.
    fn too_much(
        &self,
        subject: HoldSubject,
        [net, alone]: [Loss; 2],
        is_too_much: impl Fn(usize, usize, &Loss) -> bool,
        [what, done]: [&str; 2],
    ) -> Option<(String, usize)> {
        let when_held = self.standing(&subject).and_then(|hold| hold.size);
        let size = when_held.map_or(alone.size, |then| then.min(alone.size));
        [net, alone].iter().filter(|loss| !loss.planned.is_empty()).find_map(|loss| {
            let earlier = loss.earlier.len();
            let lost = loss.planned.len() + earlier;
            let of = loss.size.min(size) + earlier + loss.returning.len();
            let share = format!("{lost} of {of} {what}{}", counting(earlier, done));
            is_too_much(lost, of, loss).then_some((share, size))
        })
    }

    /// On the External source, `kai@example.com` and `EXAMPLE\kai` are one person.
    fn are_enough_people<'u>(&self, users: impl Iterator<Item = &'u UserId>) -> bool {
        let person = |id: &'u UserId| {
            let Account { login, source, .. } = self.inputs.snapshot.accounts.get(id).ok_or(id)?;
            let login = login.as_str();
            let name = login.rsplit('\\').next().and_then(|rest| rest.split('@').next());
            let is_external = self.inputs.snapshot.policy(*source).external.is_some();
            Ok::<_, &UserId>(Login::from(name.filter(|_| is_external).unwrap_or(login)))
        };
        BTreeSet::from_iter(users.map(person)).len() >= self.inputs.limits.people_minimum
    }

    /// What a usergroup would lose, and those of them who came by hand since the last run. An
    /// approved removal counts as made.
    fn loss_of(&self, usergroup: &Usergroup, plan: Option<&UsergroupPlan>) -> (Loss, Loss) {
        let removals = plan.map_or(&[][..], |plan| &plan.remove);
        let approved = removals.iter().filter(|change| change.state == State::Approved).count();
        let size = self.inputs.snapshot.ldap_members(usergroup).count().saturating_sub(approved);
        let is_counted = !self.inputs.limits.exempts(&usergroup.name);
        let all = undecided(removals).filter(|_| is_counted).filter_map(|change| change.id);
        let all: Vec<UserId> = all.collect();
        let was_there = |user: &UserId| self.was_member(usergroup.id, *user) != Some(false);
        let known: Vec<UserId> = all.iter().copied().filter(was_there).collect();
        let size_before = size.saturating_sub(all.len() - known.len());
        (
            Loss { planned: all, size, ..Loss::default() },
            Loss { planned: known, size: size_before, ..Loss::default() },
        )
    }

    /// The removals that are held in the usergroups that this run leaves to a full one.
    fn held_elsewhere(&self) -> BTreeSet<(UsergroupId, UserId)> {
        let holds = self.holds.holds.iter().filter(|hold| {
            matches!(hold.subject, HoldSubject::Removals(_)) && hold.is_of(self.inputs.config)
        });
        let due =
            holds.flat_map(|it| self.holds.changes_of(it)).filter(|it| it.sight == Sight::Read);
        let elsewhere = due.filter(|it| self.coverage.sight(&it.step) == Sight::NotInThisRun);
        let removals = elsewhere.filter_map(|change| match change.step {
            Step::Remove { usergroup, user } => Some((usergroup, user)),
            _ => None,
        });
        removals.collect()
    }
}

fn removals(usergroup: UsergroupId, users: &[UserId]) -> impl Iterator<Item = Step> {
    users.iter().map(move |&user| Step::Remove { usergroup, user })
}

pub(super) fn of_each_usergroup(case: &LimitCase<'_>) -> Vec<Objection> {
    let (snapshot, limits) = (case.inputs.snapshot, case.inputs.limits);
    let last_admins = admins::emptying_an_admin_usergroup(snapshot, case.plan);
    let judge = |plan: &UsergroupPlan| {
        let usergroup = snapshot.usergroups.get(&plan.id?)?;
        let (id, subject) = (usergroup.id, HoldSubject::Removals(usergroup.id));
        if let Some(name) = &plan.unresolved_group {
            let reason = format!(
                "{name} lists members, but none resolves; check the base DN and the filter"
            );
            let all = undecided(&plan.remove).filter_map(|change| plan.removal(change));
            return Some(Objection::new(subject, reason, all));
        }
        let (all, known) = case.loss_of(usergroup, Some(plan));
        let steps: Vec<Step> = removals(id, &known.planned).collect();
        let moves = case.earlier(&subject);
        let net = known.net_of(usergroup, Some(plan), &moves);
        let is_too_much = |lost, of, _: &Loss| limits.usergroup_loses_too_many(lost, of);
        match case.too_much(subject.clone(), [net, known], is_too_much, ["LDAP members", "removed"])
        {
            Some((share, size)) => Some(Objection {
                size: Some(size),
                ..Objection::new(subject, format!("would lose {share}"), steps)
            }),
            None => last_admins.contains(&id).then(|| {
                let reason = "an admin usergroup would lose its last member".into();
                Objection::new(subject, reason, removals(id, &all.planned))
            }),
        }
    };
    case.plan.usergroups.iter().filter(|plan| !plan.remove.is_empty()).filter_map(judge).collect()
}

pub(super) fn of_the_site(case: &LimitCase<'_>) -> Vec<Objection> {
    let (snapshot, limits) = (case.inputs.snapshot, case.inputs.limits);
    let changing = case.plan.usergroups.iter().filter(|plan| plan.has_changes());
    let plans: BTreeMap<UsergroupId, &UsergroupPlan> =
        changing.filter_map(|plan| Some((plan.id?, plan))).collect();
    if plans.values().all(|plan| plan.remove.is_empty()) {
        return Vec::new();
    }
    let moves = case.earlier(&HoldSubject::AllRemovals);
    let (mut net, mut alone, mut steps) = (Loss::default(), Loss::default(), Vec::new());
    for usergroup in snapshot.managed() {
        let plan = plans.get(&usergroup.id).copied();
        let (all, known) = case.loss_of(usergroup, plan);
        steps.extend(removals(usergroup.id, &all.planned));
        net.add(known.net_of(usergroup, plan, &moves));
        alone.add(all);
    }
    // A run that a person has narrowed with `--usergroup` is judged by its own changes.
    let held = if case.inputs.judges_for_the_site() { case.held_elsewhere() } else { [].into() };
    for (&id, size) in snapshot.extent.rest().iter().flat_map(|rest| &rest.usergroups) {
        let planned = held.range((id, UserId(0))..=(id, UserId(u64::MAX))).map(|(_, user)| *user);
        let loss = Loss { planned: planned.collect(), size: size.members, ..Loss::default() };
        net.add(loss.net(Population::Usergroup(id), &moves, None));
        alone.add(loss);
    }

    let is_too_much = |lost, of, loss: &Loss| {
        limits.run_loses_too_many(lost, of)
            && case.are_enough_people(loss.planned.iter().chain(&loss.earlier))
    };
    let words = ["LDAP memberships", "removed"];
    let found = case.too_much(HoldSubject::AllRemovals, [net, alone], is_too_much, words);
    Vec::from_iter(found.map(|(share, size)| Objection {
        size: Some(size),
        ..Objection::new(HoldSubject::AllRemovals, format!("the run would remove {share}"), steps)
    }))
}

/// A source's accounts are judged by the limit for a usergroup, and by the one for the site.
pub(super) fn of_accounts(case: &LimitCase<'_>) -> Vec<Objection> {
    let (snapshot, limits) = (case.inputs.snapshot, case.inputs.limits);
    let judge = |(&id, name): (&SourceId, &String)| {
        let with_state = |state: State| -> Vec<&AccountChange> {
            let own = case.plan.accounts.iter().filter(|account| account.source == id);
            own.filter(|it| it.action == AccountAction::Disable && it.change.state == state)
                .collect()
        };
        let disabled = Some(with_state(State::Planned)).filter(|all| !all.is_empty())?;
        let enabled =
            snapshot.extent.is_whole_site().then(|| snapshot.enabled_accounts(id).collect());
        let elsewhere = snapshot.extent.rest().and_then(|rest| rest.enabled_accounts.get(&id));
        let size = enabled.as_ref().map(BTreeSet::len).or(elsewhere.copied()).unwrap_or(0);
        let alone = Loss {
            planned: disabled.iter().filter_map(|account| account.change.id).collect(),
            size: size.saturating_sub(with_state(State::Approved).len()),
            ..Loss::default()
        };
        let (subject, steps) =
            (HoldSubject::Disabling(id), disabled.iter().flat_map(|it| it.step()));
        if (enabled.is_some() || alone.planned.len() >= size)
            && all_are_gone(case, id)
            && case.are_enough_people(alone.planned.iter())
        {
            let reason =
                format!("no account of {name} is found in the directory; check the base DN");
            return Some(Objection::new(subject, reason, steps));
        }
        let net = alone.net(Population::Source(id), &case.earlier(&subject), enabled.as_ref());
        let is_too_much = |lost, of, loss: &Loss| {
            (limits.usergroup_loses_too_many(lost, of) || limits.run_loses_too_many(lost, of))
                && case.are_enough_people(loss.planned.iter().chain(&loss.earlier))
        };
        let words = [&format!("accounts of {name}"), "disabled"];
        let (share, size) = case.too_much(subject.clone(), [net, alone], is_too_much, words)?;
        let objection = Objection::new(subject, format!("would disable {share}"), steps);
        Some(Objection { size: Some(size), ..objection })
    };
    snapshot.sources.iter().filter_map(judge).collect()
}

/// Of the accounts that this run has asked about.
fn all_are_gone(case: &LimitCase<'_>, source: SourceId) -> bool {
    let asked = case.inputs.checked.iter().filter_map(|id| case.inputs.snapshot.accounts.get(id));
    asked.filter(|account| account.source == source).all(|account| {
        case.inputs.readings.status(source, &account.login) == Ok(&AccountStatus::Gone)
    })
}
