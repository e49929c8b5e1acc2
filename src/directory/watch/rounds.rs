//! Which entries the sweep reads at each tick. No I/O.
//!
//! The more harm a late answer does, the more often an entry is read.

use crate::directory::members::Priority;
use crate::ldap::Dn;

/// Entries of high priority are all read within so many ticks,
const HIGH_ROUND_TICKS: usize = 5;
/// unless that takes more searches in a tick than this.
const MAX_HIGH_SEARCHES: usize = 5;

#[derive(Default)]
pub(super) struct Rounds {
    highest: Round,
    high: Round,
    low: Round,
}

/// Entries that are read in turn.
#[derive(Default)]
struct Round {
    /// Sorted.
    entries: Vec<Dn>,
    last_read: Option<Dn>,
}

impl Round {
    fn next(&mut self, count: usize) -> Vec<Dn> {
        let read = self.entries.partition_point(|dn| Some(dn) <= self.last_read.as_ref());
        let (before, after) = self.entries.split_at(read);
        let next: Vec<Dn> = after.iter().chain(before).take(count).cloned().collect();
        self.last_read = next.last().cloned();
        next
    }
}

impl Rounds {
    /// `entries` must be sorted. Each round goes on from where it was, however often this is called.
    pub(super) fn replace(&mut self, entries: impl Iterator<Item = (Dn, Priority)>) {
        for round in [&mut self.highest, &mut self.high, &mut self.low] {
            round.entries.clear();
        }
        for (dn, priority) in entries {
            let round = match priority {
                Priority::Highest => &mut self.highest,
                Priority::High => &mut self.high,
                Priority::Low => &mut self.low,
            };
            round.entries.push(dn);
        }
    }

    pub(super) fn all(&self) -> Vec<Dn> {
        [&self.highest.entries[..], &self.high.entries, &self.low.entries].concat()
    }

    /// The entries of one tick, the most urgent first. One search reads `slice` of them.
    pub(super) fn next(&mut self, slice: usize) -> Vec<Dn> {
        let mut due = self.highest.next(slice);
        let pace = self.high.entries.len().div_ceil(HIGH_ROUND_TICKS);
        due.extend(self.high.next(pace.clamp(slice / 2, slice * MAX_HIGH_SEARCHES)));
        // The others fill up the last search, but always get some room.
        let room = (due.len() + slice / 4).next_multiple_of(slice) - due.len();
        due.extend(self.low.next(room));
        due
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    const SLICE: usize = 40;

    fn entries(counts: [usize; 3]) -> Vec<(Dn, Priority)> {
        let kinds = [("a", Priority::Highest), ("b", Priority::High), ("c", Priority::Low)];
        let of_kind = |((name, priority), count): ((&'static str, Priority), usize)| {
            (0..count).map(move |n| (format!("uid={name}{n:05}").parse().unwrap(), priority))
        };
        kinds.into_iter().zip(counts).flat_map(of_kind).collect()
    }

    /// The ticks until all entries of each priority are read, and the most searches in one tick.
    fn cost(counts: [usize; 3]) -> ([usize; 3], usize) {
        let (entries, mut rounds) = (entries(counts), Rounds::default());
        let (mut read, mut ticks, mut searches) = (BTreeSet::new(), [0; 3], 0);
        while read.len() < entries.len() {
            for (at, priority) in
                [Priority::Highest, Priority::High, Priority::Low].iter().enumerate()
            {
                let is_unread = |(dn, own): &(Dn, Priority)| own == priority && !read.contains(dn);
                ticks[at] += usize::from(entries.iter().any(is_unread));
            }
            // As on a busy site, a run ends before each tick.
            rounds.replace(entries.iter().cloned());
            let due = rounds.next(SLICE);
            searches = searches.max(due.len().div_ceil(SLICE));
            read.extend(due);
        }
        (ticks, searches)
    }

    #[test]
    fn a_small_site_or_one_with_few_accounts_takes_one_search_a_tick() {
        assert_eq!(cost([1, 15, 20]), ([1, 1, 1], 1));
        assert_eq!(cost([1, 19, 1000]), ([1, 1, 50], 1));
        assert_eq!(cost([0, 0, 1000]), ([0, 0, 25], 1));
    }

    #[test]
    fn many_accounts_take_more_searches_up_to_a_limit() {
        assert_eq!(cost([2, 400, 150]), ([1, 5, 4], 3));
        assert_eq!(cost([2, 4000, 1500]), ([1, 20, 40], 6));
    }
}
