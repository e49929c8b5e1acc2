//! The limits: which changes wait for a person.
//!
//! A change belongs to the first hold that covers it. No hold on additions covers a removal.

mod accounts;
mod additions;
mod removals;
mod standing;
mod subject;

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

pub(crate) use self::standing::StandingHold;
pub(crate) use self::subject::HoldSubject;
use super::window::{Share, Window};
use super::{Hold, Inputs, Plan, SizeKey, State, Step};

pub(super) fn apply(inputs: Inputs<'_>, plan: &mut Plan) {
    for (run, undone) in &inputs.ledger.undone {
        let reason = format!("taken back by `undo {run}`");
        hold_steps(inputs, plan, HoldSubject::Undone(run.clone()), reason, |step| {
            undone.contains(step)
        });
    }
    additions::hold(inputs, plan);
    removals::hold(inputs, plan);
    accounts::hold_disabling(inputs, plan);
    accounts::hold_enabling(inputs, plan);

    for id in inputs.approved {
        if !plan.approved.iter().any(|hold| hold.id.eq_ignore_ascii_case(id)) {
            plan.notes.push(format!(
                "--approve {id} matches no hold: its changes differ now, or are done"
            ));
        }
    }
    plan.note_approvals();
    plan.needs_full_run = inputs.judges_for_the_site() && standing::needs_full_run(inputs, plan);
    plan.standing = Some(standing::after(inputs, plan));
}

/// Puts the planned steps that `covers` selects under one hold. Returns whether they wait, which
/// they do not if the hold has been approved.
fn hold_steps(
    inputs: Inputs<'_>,
    plan: &mut Plan,
    subject: HoldSubject,
    reason: String,
    covers: impl Fn(&Step) -> bool,
) -> bool {
    let steps: BTreeMap<Step, &mut State> =
        plan.steps().filter(|(step, state)| **state == State::Planned && covers(step)).collect();
    if steps.is_empty() {
        return false;
    }
    let hold = Hold { id: hold_id(steps.keys().map(describe)), reason, subject };
    let decided = state_under(inputs, &hold);
    for state in steps.into_values() {
        *state = decided.clone();
    }
    add_hold(plan, hold, &decided)
}

fn state_under(inputs: Inputs<'_>, hold: &Hold) -> State {
    if inputs.approved.iter().any(|given| given.eq_ignore_ascii_case(&hold.id)) {
        State::Approved
    } else {
        State::Held(hold.id.clone())
    }
}

/// Returns whether the hold's changes wait.
fn add_hold(plan: &mut Plan, hold: Hold, decided: &State) -> bool {
    let waits = *decided != State::Approved;
    if waits {
        plan.holds.push(hold);
    } else {
        plan.approved.push(hold);
    }
    waits
}

/// A digest of exactly these changes, so that an approval covers nothing but what was shown.
fn hold_id(changes: impl Iterator<Item = String>) -> String {
    let lines: String = changes.map(|change| change + "\n").collect();
    hex::encode(&ring::digest::digest(&ring::digest::SHA256, lines.as_bytes()).as_ref()[..6])
}

fn describe(step: &Step) -> String {
    match step {
        Step::Add { usergroup, user } => format!("add {usergroup} {user}"),
        Step::Remove { usergroup, user } => format!("remove {usergroup} {user}"),
        Step::Create { source, login } => {
            format!("create {source} {}", hex::encode(login.as_str()))
        }
        Step::Disable { user, .. } => format!("disable {user}"),
        Step::Enable { user, .. } => format!("enable {user}"),
    }
}

/// The changes of earlier runs that count for this subject.
fn window<'a>(inputs: Inputs<'a>, subject: &HoldSubject) -> Window<'a> {
    inputs.ledger.recent.about(subject, window_start(inputs, subject))
}

/// From when earlier changes count for this subject. While it is held, the window does not move
/// on: otherwise waiting would do the same as approving.
fn window_start(inputs: Inputs<'_>, subject: &HoldSubject) -> DateTime<Utc> {
    let Some(window) = inputs.limits.window() else {
        return DateTime::<Utc>::MAX_UTC;
    };
    let held = inputs.ledger.standing.iter().find(|hold| hold.subject == *subject);
    let start = inputs.now - window;
    held.map_or(start, |hold| hold.window_start.min(start))
}

/// The size against which a loss is judged. A hold lets additions through, and they must not make
/// the loss look smaller: ten members replaced by ten others would be half of twenty in the next run.
fn size_when_held(inputs: Inputs<'_>, key: SizeKey, size_now: usize) -> usize {
    inputs.ledger.held_at.get(&key).map_or(size_now, |&then| then.min(size_now))
}

/// The end of a hold's reason, if changes of earlier runs count towards it.
fn counting(earlier: usize, done: &str) -> String {
    match earlier {
        0 => String::new(),
        _ => format!(", counting {earlier} that earlier runs {done} within the window"),
    }
}

/// `7 of 12 LDAP members, counting 6 that earlier runs removed within the window`
fn describe_share(share: Share, what: &str, done: &str) -> String {
    format!("{} of {} {what}{}", share.lost(), share.of, counting(share.earlier, done))
}
