//! Which cached records a full run reads again. No I/O, and the time is an argument.
//!
//! A link can move to another usergroup without a trace, so each record is read again within a day.
//! The first run reads them all at once. They must not all fall due at once a day later.

use chrono::{DateTime, TimeDelta, Utc};

const MAX_AGE: TimeDelta = TimeDelta::days(1);

/// Not too old, and not from the future of a clock that has been set back.
pub(super) fn is_recent(read_at: DateTime<Utc>, now: DateTime<Utc>) -> bool {
    (TimeDelta::zero()..MAX_AGE).contains(&(now - read_at))
}

/// The oldest records: at least `fewest`, and as many as keep up an even pace of all in a day.
///
/// At that pace, the youngest tenth of the records is at most a tenth of a day old, and so on. Each
/// record that is read again moves all others one place towards the old end.
pub(super) fn due<K: Ord>(
    records: impl Iterator<Item = (K, DateTime<Utc>)>,
    fewest: usize,
    now: DateTime<Utc>,
) -> Vec<K> {
    let age = |read_at| if is_recent(read_at, now) { now - read_at } else { MAX_AGE };
    let mut youngest_first: Vec<(TimeDelta, K)> =
        records.map(|(key, read_at)| (age(read_at), key)).collect();
    youngest_first.sort();

    let count = youngest_first.len() as f64;
    let places_behind = youngest_first.iter().enumerate().map(|(place, (age, _))| {
        let rightful_place = count * age.as_seconds_f64() / MAX_AGE.as_seconds_f64();
        (rightful_place as usize).saturating_sub(place)
    });
    let behind = places_behind.max().unwrap_or(0);
    let expired = youngest_first.iter().filter(|(age, _)| *age == MAX_AGE).count();
    let oldest_first = youngest_first.into_iter().rev().map(|(_, key)| key);
    oldest_first.take(behind.max(expired).max(fewest)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of `count` records each run reads, for three days after the first has read them all.
    fn reads(count: usize, every: TimeDelta) -> Vec<usize> {
        let mut now = DateTime::UNIX_EPOCH;
        let mut read_at = vec![now; count];
        let runs = (MAX_AGE * 3).num_seconds() / every.num_seconds();
        let run = |_| {
            now += every;
            let due = due(read_at.iter().copied().enumerate(), 2, now);
            due.iter().for_each(|record| read_at[*record] = now);
            assert!(read_at.iter().all(|time| is_recent(*time, now)));
            due.len()
        };
        (0..runs).map(run).collect()
    }

    #[test]
    fn renewal_is_spread_evenly_and_leaves_nothing_older_than_a_day() {
        for (count, minutes, most) in [(200, 60, 9), (500, 5, 2), (5000, 30, 105), (3, 60, 2)] {
            let largest = reads(count, TimeDelta::minutes(minutes)).into_iter().max();
            assert_eq!(largest, Some(most), "{count} records, every {minutes} minutes");
        }
    }

    #[test]
    fn after_a_day_without_a_run_or_a_clock_that_went_back_everything_is_due() {
        assert_eq!(reads(200, MAX_AGE), [200; 3]);
        let now = DateTime::UNIX_EPOCH;
        assert_eq!(due((0..9).map(|key| (key, now + TimeDelta::hours(1))), 2, now).len(), 9);
    }
}
