//! Decides what to tell, from what has been told already. No I/O, and the time is an argument.

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::message::{Event, Message};
use crate::config::{Notify, Topic};
use crate::plan::{HoldSubject, State};
use crate::report::{Line, Report};
use crate::state::Stored;
use crate::status::{Failure, Status};
use crate::text::count;

/// A hold that has changed needs another command to approve it. That is told no more often than this.
const TELL_AGAIN_AFTER: TimeDelta = TimeDelta::minutes(15);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Told {
    holds: Vec<ToldHold>,
    is_failing: bool,
}

impl Stored for Told {
    const FILE: &str = "notified.json";
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct ToldHold {
    subject: HoldSubject,
    id: String,
    at: DateTime<Utc>,
}

impl Told {
    /// The messages that are due. From now on they count as told.
    pub(super) fn news(
        &mut self,
        notify: &Notify,
        status: &Status,
        report: Option<&Report>,
        now: DateTime<Utc>,
    ) -> Vec<Message> {
        let mut messages = Vec::new();
        if notify.covers(Topic::Held) {
            messages.extend(self.of_holds(status, now));
        }
        if notify.covers(Topic::Failed) {
            messages.extend(self.of_failures(&status.failures, now));
        }
        let wants_changes = notify.covers(Topic::Admin) || notify.covers(Topic::Changed);
        let mut done: Vec<Line<'_>> =
            report.filter(|_| wants_changes).map(Report::lines).unwrap_or_default();
        done.retain(|line| *line.state == State::Done);
        if notify.covers(Topic::Admin) && done.iter().any(|line| line.changes_admin) {
            let lines = done.iter().filter(|line| line.changes_admin).map(|line| line.text.clone());
            messages.push(Message::new(
                Event::Admin,
                "Someone gained or lost admin rights by these changes",
                lines,
                now,
            ));
        }
        if notify.covers(Topic::Changed) && !done.is_empty() {
            let title = format!("{} made", count(done.len(), "change"));
            messages.push(Message::new(
                Event::Changed,
                title,
                done.into_iter().map(|line| line.text),
                now,
            ));
        }
        for message in &mut messages {
            message.run = report.and_then(|report| report.run.clone());
        }
        messages
    }

    fn of_holds(&mut self, status: &Status, now: DateTime<Utc>) -> Vec<Message> {
        self.holds.retain(|told| status.holds.iter().any(|hold| hold.subject == told.subject));
        let mut messages = Vec::new();
        for hold in &status.holds {
            let (id, earlier) =
                (&hold.shown.id, self.holds.iter().position(|told| told.subject == hold.subject));
            let title = match earlier.map(|at| &self.holds[at]) {
                None => format!("Changes wait for approval, as {id}"),
                Some(told) if told.id != *id && (now - told.at).abs() >= TELL_AGAIN_AFTER => {
                    format!("The hold {} has changed, and is now {id}", told.id)
                }
                Some(_) => continue,
            };
            self.holds.retain(|told| told.subject != hold.subject);
            self.holds.push(ToldHold { subject: hold.subject.clone(), id: id.clone(), at: now });
            let lines =
                [format!("HELD: {}", hold.shown.reason)].into_iter().chain(hold.shown.lines());
            messages.push(Message {
                holds: vec![hold.shown.clone()],
                ..Message::new(Event::Held, title, lines, now)
            });
        }
        messages
    }

    fn of_failures(&mut self, failures: &[Failure], now: DateTime<Utc>) -> Option<Message> {
        let is_failing = !failures.is_empty();
        match (std::mem::replace(&mut self.is_failing, is_failing), is_failing) {
            (false, true) => Some(Message::new(
                Event::Failed,
                "The sync has begun to fail, so leavers may keep their access",
                failures.iter().map(Failure::text),
                now,
            )),
            (true, false) => Some(Message::new(Event::Recovered, "The sync works again", [], now)),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::{OpenHold, ShownHold};

    fn held_as(id: i64) -> Status {
        let shown = ShownHold {
            id: id.to_string(),
            reason: String::new(),
            since: DateTime::UNIX_EPOCH,
            approve: String::new(),
            changes: Vec::new(),
            more_changes: 0,
        };
        Status {
            holds: vec![OpenHold { subject: HoldSubject::AllRemovals, held_removals: 0, shown }],
            ..Status::default()
        }
    }

    #[test]
    fn a_hold_that_grows_every_minute_is_told_every_quarter_of_an_hour_and_then_no_more() {
        let mut told = Told::default();
        let is_told = |minute: &i64| {
            !told
                .of_holds(
                    &held_as(20.min(*minute)),
                    DateTime::UNIX_EPOCH + TimeDelta::minutes(*minute),
                )
                .is_empty()
        };
        assert_eq!(Vec::from_iter((0..600).filter(is_told)), [0, 15, 30]);
    }

    #[test]
    fn a_hold_that_ends_and_comes_back_is_new() {
        let mut told = Told::default();
        let counts = [held_as(1), held_as(1), Status::default(), held_as(1)]
            .map(|status| told.of_holds(&status, DateTime::UNIX_EPOCH).len());
        assert_eq!(counts, [1, 0, 0, 1]);
    }
}
