//! The messages that are due: the difference between what stands and what a receiver has taken.
//!
//! No I/O, and the time is an argument.

use std::collections::BTreeSet;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::message::{MAX_LINES, Message, MessageKind};
use crate::config::{Notify, Topic};
use crate::plan::{HoldSubject, Listed};
use crate::state::{JournalMark, Kind, Made};
use crate::status::{AdminEvent, Failure, RunLog};
use crate::text::count;

/// A hold that has gained changes is told again, but no more often than this.
const TELL_AGAIN_AFTER: TimeDelta = TimeDelta::minutes(15);

/// What there is to tell.
pub(crate) struct Facts<'a> {
    pub runs: &'a RunLog,
    pub holds: &'a [Listed<'a>],
    pub admin_events: &'a [AdminEvent],
    /// The writes that have been made since this receiver's mark.
    pub made: &'a [Made],
}

/// What one receiver knows.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Taken {
    pub(super) holds: Vec<TakenHold>,
    /// The names of what it has been told to be failing, and when. `None` if nothing.
    pub(super) failing: Option<(BTreeSet<String>, DateTime<Utc>)>,
    /// The number of the last one. 0 if there has been none.
    pub admin_event: i64,
    /// `None` while `changed` is off.
    pub(super) journal: Option<JournalMark>,
    /// Messages that waited in format 1.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) waiting: Vec<Message>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct TakenHold {
    pub subject: HoldSubject,
    /// With the subject, it tells one hold from another. Format 1 lacks it.
    since: Option<DateTime<Utc>>,
    pub id: String,
    newest_change: Option<u64>,
    at: DateTime<Utc>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Due {
    pub message: Message,
    receipt: Receipt,
}

/// What a receiver knows once it has taken a message.
#[derive(Debug, Clone, PartialEq)]
enum Receipt {
    Hold(TakenHold),
    Failing(Option<(BTreeSet<String>, DateTime<Utc>)>),
    AdminEvent(i64),
    Journal(JournalMark),
    Waiting,
}

impl TakenHold {
    fn is(&self, hold: &Listed<'_>) -> bool {
        self.subject == *hold.subject() && self.since.is_none_or(|it| it == hold.shown.since)
    }
}

impl Taken {
    /// A new receiver, to whom the changes of administrators up to this one are no news.
    pub(crate) fn after(admin_event: i64) -> Self {
        Self { admin_event, ..Self::default() }
    }

    /// Also forgets what is over, so that it is told again if it comes back.
    pub(crate) fn due(
        &mut self,
        facts: &Facts<'_>,
        notify: &Notify,
        now: DateTime<Utc>,
    ) -> Vec<Due> {
        let failing: BTreeSet<String> =
            facts.runs.failures.iter().flat_map(Failure::names).collect();
        self.holds.retain(|taken| facts.holds.iter().any(|hold| taken.is(hold)));
        self.failing.iter_mut().for_each(|(names, _)| names.retain(|it| failing.contains(it)));
        if self.admin_event == 0 {
            let start = facts.admin_events.iter().take_while(|event| event.is_start);
            self.admin_event = start.last().map_or(0, |event| event.number);
        }

        let is_old = |at: DateTime<Utc>| notify.remind.is_some_and(|it| (now - at).abs() >= it);
        let holds = facts.holds.iter().filter_map(|hold| self.of_hold(hold, &is_old, now));
        let mut due: Vec<(Topic, Due)> = holds.map(|due| (Topic::Held, due)).collect();
        // Where the record of runs is lost, nothing is known to work.
        let failures = self.of_failures(&facts.runs.failures, failing, &is_old, now);
        due.extend(
            failures.filter(|_| facts.runs.last_run.is_some()).map(|it| (Topic::Failed, it)),
        );
        for (_, due) in &mut due {
            due.message.run = facts.runs.last_run.as_ref().and_then(|run| run.run.clone());
        }
        due.extend(
            self.of_admins(facts.admin_events, now).into_iter().map(|it| (Topic::Admin, it)),
        );
        due.extend(of_changes(facts.made).map(|due| (Topic::Changed, due)));

        let waiting = self.waiting.iter().cloned();
        let waiting = waiting.map(|message| Due { message, receipt: Receipt::Waiting });
        let wanted = due.into_iter().filter(|(topic, _)| notify.covers(*topic));
        waiting.chain(wanted.map(|(_, due)| due)).collect()
    }

    pub(crate) fn take(&mut self, Due { message, receipt }: &Due) {
        match receipt.clone() {
            Receipt::Hold(hold) => {
                let is_it = |it: &TakenHold| it.since.is_none() || it.since == hold.since;
                self.holds.retain(|it| !(it.subject == hold.subject && is_it(it)));
                self.holds.push(hold);
            }
            Receipt::Failing(failing) => self.failing = failing,
            Receipt::AdminEvent(number) => self.admin_event = number,
            Receipt::Journal(mark) => self.journal = Some(mark),
            Receipt::Waiting => self.waiting.retain(|waiting| waiting != message),
        }
    }

    fn of_hold(
        &self,
        hold: &Listed<'_>,
        is_old: &impl Fn(DateTime<Utc>) -> bool,
        now: DateTime<Utc>,
    ) -> Option<Due> {
        let (shown, newest_change) = (&hold.shown, hold.newest_change());
        let id = &shown.id;
        let title = match self.holds.iter().find(|taken| taken.is(hold)) {
            _ if shown.approve.is_empty() => return None,
            None => format!("Changes wait for approval, as {id}"),
            Some(taken)
                if taken.id != *id
                    && newest_change > taken.newest_change
                    && (now - taken.at).abs() >= TELL_AGAIN_AFTER =>
            {
                format!("The hold {} has changed, and is now {id}", taken.id)
            }
            Some(taken) if is_old(taken.at) => format!("Changes still wait for approval, as {id}"),
            Some(_) => return None,
        };
        let lines = [format!("HELD: {}", shown.reason)].into_iter().chain(shown.change_lines());
        let (subject, since) = (hold.subject().clone(), Some(shown.since));
        Some(Due {
            message: Message {
                holds: vec![shown.clone()],
                ..Message::new(MessageKind::Held, title, lines)
            },
            receipt: Receipt::Hold(TakenHold {
                subject,
                since,
                id: id.clone(),
                newest_change,
                at: now,
            }),
        })
    }

    fn of_failures(
        &self,
        failures: &[Failure],
        names: BTreeSet<String>,
        is_old: &impl Fn(DateTime<Utc>) -> bool,
        now: DateTime<Utc>,
    ) -> Option<Due> {
        let title = match &self.failing {
            None if failures.is_empty() => return None,
            Some(_) if failures.is_empty() => {
                let message = Message::new(MessageKind::Recovered, "The sync works again", []);
                return Some(Due { message, receipt: Receipt::Failing(None) });
            }
            None => "The sync has begun to fail, so leavers may keep their access",
            Some((known, _)) if *known != names => "More of the sync fails now",
            Some((_, at)) if is_old(*at) => {
                "The sync still fails, so leavers may keep their access"
            }
            Some(_) => return None,
        };
        let is_known = |name: String| self.failing.as_ref().is_some_and(|it| it.0.contains(&name));
        let mut newest_first: Vec<&Failure> = failures.iter().collect();
        newest_first.sort_by_key(|failure| failure.names().all(is_known));
        let message =
            Message::new(MessageKind::Failed, title, newest_first.into_iter().map(Failure::text));
        Some(Due { message, receipt: Receipt::Failing(Some((names, now))) })
    }

    /// In as many messages as it takes to leave none out.
    fn of_admins(&self, events: &[AdminEvent], now: DateTime<Utc>) -> Vec<Due> {
        let line = |event: &AdminEvent| match now - event.time > TELL_AGAIN_AFTER {
            true => format!("{} ({})", event.line, event.time.format("%F %R UTC")),
            false => event.line.clone(),
        };
        let new = &events[events.partition_point(|event| event.number <= self.admin_event)..];
        let messages = new.chunks(MAX_LINES).filter_map(|events| {
            let (title, last) = ("Someone gained or lost admin rights", events.last()?);
            let message = Message::new(MessageKind::Admin, title, events.iter().map(line));
            let message = Message { run: Some(last.run.clone()), ..message };
            Some(Due { message, receipt: Receipt::AdminEvent(last.number) })
        });
        messages.collect()
    }
}

fn of_changes(made: &[Made]) -> Option<Due> {
    let lines = made.iter().flat_map(|write| &write.events).filter_map(|event| {
        let (usergroup, reason) = (event.usergroup.as_deref().unwrap_or_default(), &event.reason);
        let login = event.login.as_ref().map_or("", |login| login.as_str());
        Some(match event.action {
            Kind::Add => format!("add {login} to {usergroup}: {reason}"),
            Kind::Remove => format!("remove {login} from {usergroup}: {reason}"),
            Kind::CreateUsergroup => format!("create the usergroup {usergroup}"),
            Kind::DeleteUsergroup => format!("delete the usergroup {usergroup}"),
            Kind::CreateAccount => format!("create the account {login}: {reason}"),
            Kind::DisableAccount => format!("disable the account {login}: {reason}"),
            Kind::EnableAccount => format!("enable the account {login}: {reason}"),
            Kind::Link | Kind::SetRoles => return None,
        })
    });
    let (lines, mark): (Vec<String>, _) = (lines.collect(), made.last()?.mark.clone());
    let title = (!lines.is_empty()).then(|| format!("{} made", count(lines.len(), "change")))?;
    let message =
        Message { run: Some(mark.run.clone()), ..Message::new(MessageKind::Changed, title, lines) };
    Some(Due { message, receipt: Receipt::Journal(mark) })
}
