//! Opens the holds and the window of format 1.
//!
//! That format kept a hold's id and the text of its first changes, but not the changes themselves.
//! So such a hold is shown as it was, until runs have read its usergroups and listed its changes.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::coverage::{Coverage, Sight};
use super::store::{Hold, HoldSubject, Holds, as_ranges};
use super::view::ShownHold;
use super::window::{Move, Population, Record, Window};
use crate::model::{SourceId, UserId, UsergroupId};
use crate::plan::{Inputs, Lifecycle, Plan, Step};
use crate::text::digest;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct OldHold {
    /// `None` if it was under a wider hold, or if `status.json` was lost.
    pub shown: Option<ShownHold>,
    pub held_removals: usize,
    /// Its usergroups that no run has read yet.
    unread: BTreeSet<UsergroupId>,
    pub is_listed: bool,
}

#[derive(Deserialize)]
struct OldLedger {
    undone: BTreeMap<String, Vec<Step>>,
    held_at: BTreeMap<String, usize>,
    #[serde(default)]
    standing: Vec<OldStandingHold>,
    #[serde(default)]
    recent: Vec<OldRecord>,
}

#[derive(Deserialize)]
struct OldStandingHold {
    subject: HoldSubject,
    window_start: DateTime<Utc>,
    usergroups: BTreeSet<UsergroupId>,
}

#[derive(Deserialize)]
struct OldRecord {
    at: DateTime<Utc>,
    approved: bool,
    event: String,
    population: Option<Population>,
    #[serde(default)]
    users: Vec<UserId>,
}

#[derive(Deserialize)]
struct InStatus {
    subject: HoldSubject,
    held_removals: usize,
    #[serde(flatten)]
    shown: ShownHold,
}

/// From the data of `ledger.json` and of `status.json`.
pub(in crate::plan) fn upgrade(
    ledger: &Value,
    status: Option<&Value>,
) -> serde_json::Result<Holds> {
    let OldLedger { undone, mut held_at, standing, recent } = OldLedger::deserialize(ledger)?;
    let in_status = status.and_then(|status| Vec::deserialize(status.get("holds")?).ok());
    let in_status: Vec<InStatus> = in_status.unwrap_or_default();
    let mut holds = Holds { window: window(recent), ..Holds::default() };
    for OldStandingHold { subject, window_start, usergroups } in standing {
        let known = in_status.iter().find(|hold| hold.subject == subject);
        let shown = known.map(|hold| hold.shown.clone());
        // Without the status, the hold began at some time after the last change in the window.
        let last_change = holds.window.records.last().map_or(window_start, |record| record.at);
        holds.holds.push(Hold {
            reason: shown.as_ref().map(|shown| shown.reason.clone()).unwrap_or_default(),
            window_start,
            size: held_at.remove(&size_key(&subject)),
            format_1: Some(OldHold {
                held_removals: known.map_or(0, |hold| hold.held_removals),
                shown: shown.clone(),
                unread: usergroups,
                is_listed: false,
            }),
            ..Hold::new(subject, shown.map_or(last_change, |shown| shown.since))
        });
    }
    // The first release kept only the size of a hold, and not its age.
    for (key, size) in held_at {
        holds.holds.extend(subject_of(&key).map(|subject| {
            let unread = match subject {
                HoldSubject::Removals(id) => [id].into(),
                _ => BTreeSet::new(),
            };
            let old = OldHold { shown: None, held_removals: 0, unread, is_listed: false };
            Hold { size: Some(size), format_1: Some(old), ..Hold::new(subject, UNKNOWN) }
        }));
    }
    undone.into_iter().for_each(|(run, steps)| holds.note_undo(&run, steps, UNKNOWN));
    holds.tidy();
    Ok(holds)
}

/// The first run that sees the hold takes its own time for this.
const UNKNOWN: DateTime<Utc> = DateTime::UNIX_EPOCH;

fn size_key(subject: &HoldSubject) -> String {
    match subject {
        HoldSubject::AllRemovals => "run".into(),
        HoldSubject::Removals(id) => format!("usergroup {id}"),
        HoldSubject::Disabling(id) => format!("source {id}"),
        _ => String::new(),
    }
}

fn subject_of(size_key: &str) -> Option<HoldSubject> {
    match size_key.split_once(' ') {
        None => Some(HoldSubject::AllRemovals),
        Some(("usergroup", id)) => Some(HoldSubject::Removals(UsergroupId(id.parse().ok()?))),
        Some(("source", id)) => Some(HoldSubject::Disabling(SourceId(id.parse().ok()?))),
        _ => None,
    }
}

fn window(recent: Vec<OldRecord>) -> Window {
    let mut records: Vec<Record> = Vec::new();
    for OldRecord { at, approved, event, population, users } in recent {
        let population = population.unwrap_or(Population::Mirrors);
        if approved {
            let same = records.iter_mut().filter(|record| record.population == population);
            same.for_each(|record| record.users.retain(|user| !users.contains(user)));
        } else {
            let kind = if event == "left" { Move::Removed } else { Move::AddedAtFirst };
            records.push(Record { at, population, kind, users });
        }
    }
    Window { seconds: 0, records }
}

/// Puts the changes that this run has found under the old holds that they belong to.
pub(super) fn list_changes(
    holds: &mut Holds,
    inputs: Inputs<'_>,
    coverage: &Coverage<'_>,
    lines: &BTreeMap<Step, String>,
) {
    let has_read_all = inputs.is_full() && inputs.readings.0.values().all(Result::is_ok);
    for at in 0..holds.holds.len() {
        let Hold { subject, since, format_1, .. } = &mut holds.holds[at];
        *since =
            if *since == UNKNOWN { Hold::new(subject.clone(), inputs.now).since } else { *since };
        let Some(old) = format_1 else { continue };
        let belongs = |step: &Step| match step {
            Step::Add { usergroup, .. } | Step::Remove { usergroup, .. } => {
                old.unread.contains(usergroup) && subject.could_cover(step, inputs.snapshot)
            }
            _ => subject.could_cover(step, inputs.snapshot),
        };
        let found: Vec<(Step, String)> =
            lines.clone().into_iter().filter(|(step, _)| belongs(step)).collect();
        let had_usergroups = !old.unread.is_empty();
        old.unread.retain(|id| coverage.of_usergroup(*id, None) != Sight::Read);
        old.is_listed = old.unread.is_empty() && (had_usergroups || has_read_all);
        if let Some(shown) = old.shown.as_mut().filter(|_| inputs.is_full() && !old.is_listed) {
            shown.unreadable += std::mem::take(&mut shown.changes).len() + shown.more_changes;
            (shown.approve, shown.more_changes) = Default::default();
        }
        let numbers = holds.take_in(found.into_iter());
        holds.holds[at].changes.extend(numbers.into_values());
    }
}

/// A hold keeps its id if it has the changes that it had. It is like any other from then on.
pub(super) fn keep_ids(holds: &mut Holds, plan: &Plan) {
    let mut offers = Vec::new();
    for listed in holds.shown(std::path::Path::new("")) {
        let Some(old) = listed.hold.format_1.as_ref().and_then(|old| old.shown.as_ref()) else {
            continue;
        };
        let steps: BTreeSet<&Step> = listed.due.values().map(|change| &change.step).collect();
        let is_still_there = |line: &String| {
            let what = line.rsplit_once(": ").map_or(line.as_str(), |(what, _)| what);
            listed.due.values().any(|change| change.line.starts_with(what))
        };
        if old_id(&listed.hold.subject, &steps, plan) == old.id
            && steps.len() == old.changes.len() + old.more_changes + old.unreadable
            && old.changes.iter().all(is_still_there)
        {
            offers.push((old.id.clone(), as_ranges(&listed.due.keys().copied().collect())));
        }
    }
    holds.offers.extend(offers);
    for hold in &mut holds.holds {
        hold.format_1.take_if(|old| old.is_listed);
    }
    holds.tidy();
}

/// The id that format 1 gave these changes.
fn old_id(subject: &HoldSubject, steps: &BTreeSet<&Step>, plan: &Plan) -> String {
    let mut lines = Vec::new();
    for usergroup in &plan.usergroups {
        let name = hex::encode(&usergroup.name);
        match (subject, &usergroup.lifecycle) {
            (HoldSubject::NewUsergroups, Some((Lifecycle::Create(setup), _))) => {
                lines.push(format!("mirror {} {name} {:?}", setup.link.source_id, setup.roles));
            }
            (
                HoldSubject::NewAdmins | HoldSubject::NewMembers(_) | HoldSubject::FirstMembers(_),
                _,
            ) => {
                let held =
                    usergroup.add.iter().filter(|it| steps.contains(&usergroup.addition(it)));
                lines.extend(
                    held.map(|it| format!("join {name} {}", hex::encode(it.login.as_str()))),
                );
            }
            _ => {}
        }
    }
    if !lines.is_empty() {
        return digest(lines);
    }
    digest(steps.iter().filter_map(|step| match step {
        Step::Add { usergroup, user } => Some(format!("add {usergroup} {user}")),
        Step::Remove { usergroup, user } => Some(format!("remove {usergroup} {user}")),
        Step::Create { source, login } => {
            Some(format!("create {source} {}", hex::encode(login.as_str())))
        }
        Step::Disable { user, .. } => Some(format!("disable {user}")),
        Step::Enable { user, .. } => Some(format!("enable {user}")),
        Step::Join { .. } | Step::Mirror { .. } => None,
    }))
}
