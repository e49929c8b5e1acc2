//! Decides which changes are worth a run. No I/O, and the time is an argument.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::directory::WatchedEntries;
use crate::ldap::Dn;

const MAX_REPORTED: usize = 10_000;
/// A run may have failed, or have read a replica that was behind. So a change that no run has seen
/// is reported again, but not for ever.
const REPORT_AGAIN_AFTER: Duration = Duration::from_secs(30);
const MAX_REPORTS: usize = 3;
/// A flood is more changes than one search can list. Floods closer than this mean a busy server.
const FLOOD_GAP: Duration = Duration::from_secs(300);

/// What an entry is like now, or was like when a run read it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EntryState {
    Digest(u64),
    /// A group that comes in ranges has no digest, so each change that the feed shows counts.
    InRanges,
    Gone,
}

impl From<Option<u64>> for EntryState {
    fn from(digest: Option<u64>) -> Self {
        digest.map_or(Self::InRanges, Self::Digest)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Decision {
    Ignore,
    /// A run has read this entry, and it has changed since.
    Run,
    /// No run has read it. It matters only if an answer is waiting for such an entry.
    Untracked,
}

#[derive(Default)]
pub(super) struct ChangeDetector {
    reported: HashMap<Dn, Reported>,
    last_flood: Option<Instant>,
    /// A flood has started a run, and its end will start another.
    is_flooded: bool,
}

/// A state of an entry that has already started a run.
struct Reported {
    state: EntryState,
    at: Instant,
    times: usize,
}

/// An entry that no run has read counts as one that did not exist.
fn as_read(watched: &WatchedEntries, dn: &Dn) -> EntryState {
    watched.entries.get(dn).map_or(EntryState::Gone, |digest| EntryState::from(*digest))
}

impl ChangeDetector {
    pub(super) fn decide(
        &self,
        watched: &WatchedEntries,
        dn: &Dn,
        state: EntryState,
        now: Instant,
    ) -> Decision {
        let read = as_read(watched, dn);
        let is_new = match self.reported.get(dn) {
            _ if read == EntryState::InRanges => true,
            Some(last) if last.state == state => {
                read != EntryState::Gone
                    && read != state
                    && last.times < MAX_REPORTS
                    && now > last.at + REPORT_AGAIN_AFTER
            }
            // The run for the state in between may have acted on it.
            Some(_) => true,
            None => read != state,
        };
        match (is_new, read, state) {
            (false, ..) | (_, EntryState::Gone, EntryState::Gone) => Decision::Ignore,
            (_, EntryState::Gone, _) => Decision::Untracked,
            _ => Decision::Run,
        }
    }

    pub(super) fn note_report(&mut self, dn: Dn, state: EntryState, now: Instant) {
        let earlier =
            self.reported.get(&dn).filter(|last| last.state == state).map_or(0, |last| last.times);
        self.reported.insert(dn, Reported { state, at: now, times: earlier + 1 });
    }

    /// Forgets the reports that a run has now seen for itself.
    pub(super) fn note_run(&mut self, watched: &WatchedEntries) {
        self.reported.retain(|dn, reported| as_read(watched, dn) != reported.state);
        if self.reported.len() > MAX_REPORTED {
            self.reported.clear();
        }
    }

    /// Too many changes to list are worth a run when they begin, and another when they end.
    pub(super) fn flood_begins_or_ends(&mut self, is_flood: bool, now: Instant) -> bool {
        if !is_flood {
            return std::mem::take(&mut self.is_flooded);
        }
        let begins = self.last_flood.replace(now).is_none_or(|last| now > last + FLOOD_GAP);
        self.is_flooded |= begins;
        begins
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kai() -> Dn {
        "uid=kai".parse().unwrap()
    }

    fn read_as(digest: u64) -> WatchedEntries {
        WatchedEntries::of(&[("uid=kai", digest, &["ops"])])
    }

    #[test]
    fn only_a_difference_from_what_was_read_is_a_change() {
        let decide = |watched: &WatchedEntries, state| {
            ChangeDetector::default().decide(watched, &kai(), state, Instant::now())
        };
        let states = [EntryState::Digest(1), EntryState::Digest(2), EntryState::Gone];
        assert_eq!(
            states.map(|state| decide(&read_as(1), state)),
            [Decision::Ignore, Decision::Run, Decision::Run]
        );
        let unread = WatchedEntries::default();
        assert_eq!(
            states.map(|state| decide(&unread, state)),
            [Decision::Untracked, Decision::Untracked, Decision::Ignore]
        );
    }

    #[test]
    fn a_change_that_runs_do_not_see_on_their_replica_is_reported_three_times() {
        let (start, mut detector, stale) = (Instant::now(), ChangeDetector::default(), read_as(1));
        let mut reports = Vec::new();
        for second in 0..600 {
            let now = start + Duration::from_secs(second);
            if detector.decide(&stale, &kai(), EntryState::Digest(2), now) == Decision::Run {
                detector.note_report(kai(), EntryState::Digest(2), now);
                detector.note_run(&stale);
                reports.push(second);
            }
        }
        assert_eq!(reports, [0, 31, 62]);
    }

    #[test]
    fn a_change_that_is_taken_back_before_its_run_ends_is_a_change_again() {
        let (now, mut detector) = (Instant::now(), ChangeDetector::default());
        detector.note_report(kai(), EntryState::Digest(2), now);
        assert_eq!(detector.decide(&read_as(1), &kai(), EntryState::Digest(1), now), Decision::Run);
        detector.note_run(&read_as(2));
        assert_eq!(
            detector.decide(&read_as(2), &kai(), EntryState::Digest(2), now + FLOOD_GAP),
            Decision::Ignore
        );
    }

    #[test]
    fn a_flood_starts_two_runs_and_a_busy_server_no_more() {
        let (start, mut detector) = (Instant::now(), ChangeDetector::default());
        let ticks = [
            (0, true),
            (1, true),
            (2, false),
            (3, false),
            (200, true),
            (201, false),
            (600, true),
            (601, false),
        ];
        let runs = ticks.map(|(second, is_flood)| {
            detector.flood_begins_or_ends(is_flood, start + Duration::from_secs(second))
        });
        assert_eq!(runs, [true, false, true, false, false, false, true, true]);
    }
}
