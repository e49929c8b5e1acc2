//! Which changes wait for a person.
//!
//! [`review`] is the one step from the store of holds, a plan and the time to the next store. The
//! [`limits`] say what they object to. The [`Coverage`] says what this run has read, and so which
//! holds it may end. Everything that shows a hold takes it from [`Holds::shown`].

mod coverage;
mod format_1;
mod last_members;
mod limits;
mod store;
mod view;
mod window;

use std::collections::{BTreeMap, BTreeSet};

use self::coverage::{Coverage, Sight};
pub(super) use self::format_1::upgrade;
pub(crate) use self::last_members::LastMembers;
use self::limits::Objection;
use self::store::{Approval, HeldChange, Hold, Number};
pub(crate) use self::store::{HoldSubject, Holds};
pub(crate) use self::view::{Listed, ShownHold, approve_all_command, approve_command};
use super::{Inputs, Plan, State, Step};

/// Marks the changes in `plan` that wait, and returns the store as it is after this run.
pub(super) fn review(inputs: Inputs<'_>, plan: &mut Plan) -> Holds {
    let (mut holds, coverage) = (inputs.ledger.holds.clone(), Coverage::of(inputs, plan));
    let lines: BTreeMap<Step, String> = plan.lines().collect();
    let mut needs_full_run = holds.reaches_beyond(inputs, &coverage, &lines);

    holds.window.move_on(inputs.limits.window(), &holds.holds, inputs.now);
    holds.refresh(inputs, &coverage, &lines);
    holds.judge(inputs, plan, &coverage, &lines);
    // An id that only `plan` has shown is in the store by now too.
    if !inputs.approved.is_empty() {
        for id in inputs.approved {
            plan.notes.extend(holds.approve(id, &coverage, &lines).err());
        }
        holds.judge(inputs, plan, &coverage, &lines);
    }
    plan.note_approvals();
    holds.note_hidden_reasons(plan);
    leave_out_members_never_shown(plan);

    needs_full_run |= holds.reaches_beyond(inputs, &coverage, &lines);
    plan.needs_full_run = inputs.judges_for_the_site() && needs_full_run;
    holds
}

impl Holds {
    /// Whether a hold that is about the whole site could begin, grow or end with these changes.
    fn reaches_beyond(
        &self,
        inputs: Inputs<'_>,
        coverage: &Coverage<'_>,
        lines: &BTreeMap<Step, String>,
    ) -> bool {
        let mut holds = self.holds.iter().filter(|hold| hold.is_of(inputs.config));
        holds.any(|hold| {
            let is_touched = || {
                lines.keys().any(|step| hold.subject.could_cover(step, inputs.snapshot))
                    || self.changes_of(hold).any(|it| coverage.sight(&it.step) == Sight::Read)
            };
            hold.subject.is_site_wide() && self.is_open(hold) && is_touched()
        })
    }

    /// Takes in what this run has seen of each held change. One that is no longer due is forgotten.
    ///
    /// Another config may see another site, so this leaves its holds as they are.
    fn refresh(
        &mut self,
        inputs: Inputs<'_>,
        coverage: &Coverage<'_>,
        lines: &BTreeMap<Step, String>,
    ) {
        format_1::list_changes(self, inputs, coverage, lines);
        for hold in self.holds.iter_mut().filter(|hold| hold.is_of(inputs.config)) {
            hold.changes.retain(|number| {
                let Some(change) = self.changes.get_mut(number) else { return false };
                match (lines.get(&change.step), coverage.sight(&change.step)) {
                    (Some(line), _) => {
                        (change.sight, change.line) = (Sight::Read, line.clone());
                        hold.config = Some(inputs.config.into());
                    }
                    (None, Sight::Read) => return false,
                    (None, Sight::NotInThisRun) => {}
                    (None, Sight::NotManaged) if hold.config.is_none() => {}
                    (None, sight) => change.sight = sight,
                }
                true
            });
        }
        self.changes.retain(|_, change| {
            change.approval != Approval::Given
                || lines.contains_key(&change.step)
                || coverage.sight(&change.step) != Sight::Read
        });
    }

    /// Asks the limits. A hold lets go of its changes only if this run has read every one of them.
    fn judge(
        &mut self,
        inputs: Inputs<'_>,
        plan: &mut Plan,
        coverage: &Coverage<'_>,
        lines: &BTreeMap<Step, String>,
    ) {
        self.mark_approvals(plan);
        let objections: Vec<Objection> = limits::objections(inputs, plan, self, coverage);
        for hold in self.holds.iter_mut().filter(|hold| hold.is_of(inputs.config)) {
            let up_to_the_limits = |number: &Number| {
                self.changes.get(number).filter(|change| change.approval != Approval::Required)
            };
            let is_read = |change: &HeldChange| coverage.sight(&change.step) == Sight::Read;
            if hold.format_1.as_ref().is_none_or(|old| old.is_listed)
                && hold.changes.iter().filter_map(up_to_the_limits).all(is_read)
            {
                hold.changes.retain(|number| up_to_the_limits(number).is_none());
            }
        }
        let held: BTreeSet<&Step> = objections.iter().flat_map(|it| &it.steps).collect();
        let numbers = self.take_in(plan.lines().filter(|(step, _)| held.contains(step)));
        for Objection { subject, reason, size, steps } in objections {
            let is_left_out = |it: &HeldChange| coverage.sight(&it.step) == Sight::NotInThisRun;
            let mut own = self.holds.iter().filter(|hold| hold.subject == subject);
            let sees_less = !inputs.only.is_empty()
                && own.any(|hold| {
                    hold.is_of(inputs.config) && self.changes_of(hold).any(is_left_out)
                });
            let hold = self.hold_about(subject, inputs);
            if !sees_less {
                (hold.reason, hold.size) = (reason, size);
            }
            hold.changes.extend(steps.iter().filter_map(|step| numbers.get(step)));
        }
        self.tidy();
        format_1::keep_ids(self, plan);
        self.show_in(plan, inputs, coverage, lines);
    }

    /// The limits judge only the changes that are left as `Planned`.
    fn mark_approvals(&self, plan: &mut Plan) {
        let approvals: BTreeMap<&Step, Approval> =
            self.changes.values().map(|change| (&change.step, change.approval)).collect();
        for (step, state) in plan.steps() {
            *state = match approvals.get(&step) {
                Some(Approval::Given) => State::Approved,
                Some(Approval::Required) => State::Held(String::new()),
                Some(Approval::None) | None => State::Planned,
            };
        }
    }

    /// This config's hold about that subject. It begins now if there is none.
    fn hold_about(&mut self, subject: HoldSubject, inputs: Inputs<'_>) -> &mut Hold {
        let is_it = |hold: &Hold| hold.subject == subject && hold.is_of(inputs.config);
        let at = self.holds.iter().position(is_it).unwrap_or_else(|| {
            let window_start = inputs.now - inputs.limits.window().unwrap_or_default();
            self.holds.push(Hold { window_start, ..Hold::new(subject, inputs.now) });
            self.holds.len() - 1
        });
        self.holds[at].config = Some(inputs.config.into());
        &mut self.holds[at]
    }

    /// Releases the changes that were shown under this id, where they are due. The error is a note.
    fn approve(
        &mut self,
        id: &str,
        coverage: &Coverage<'_>,
        lines: &BTreeMap<Step, String>,
    ) -> Result<(), String> {
        let (mut released, mut over, mut unread) = (BTreeSet::new(), BTreeSet::new(), 0);
        for number in self.offered_as(id) {
            let Some(change) = self.changes.get_mut(&number) else { continue };
            if lines.contains_key(&change.step) {
                change.approval = Approval::Given;
                released.insert(number);
            } else if coverage.sight(&change.step) == Sight::Read {
                over.insert(number);
            } else if change.approval != Approval::Given {
                // Without the approved part, the rest may be within the limits. It must still wait.
                change.approval = Approval::Required;
                unread += 1;
            }
        }
        for hold in &mut self.holds {
            if unread == 0 && !hold.changes.is_disjoint(&released) {
                self.window.settle(&hold.subject);
            }
            hold.changes.retain(|number| !released.contains(number) && !over.contains(number));
        }
        match (released.len(), unread) {
            (0, 0) => {
                Err(format!("--approve {id} matches no hold: its changes differ, or are done"))
            }
            (_, 0) => Ok(()),
            _ => Err(format!("--approve {id} leaves {unread} held, which this run has not read")),
        }
    }
}

/// An approved new usergroup gets the members that were shown. The next run judges the others.
fn leave_out_members_never_shown(plan: &mut Plan) {
    for usergroup in plan.usergroups.iter_mut().filter(|usergroup| usergroup.was_approved) {
        let later = usergroup.add.extract_if(.., |change| change.state == State::Planned);
        plan.notes.extend(later.map(|change| {
            format!(
                "{} was not shown for {}, and is left to the next run",
                change.login, usergroup.name
            )
        }));
    }
}
