//! When the daemon runs: a crontab pattern in a time zone.

use chrono::{DateTime, FixedOffset, Local, NaiveDateTime, SubsecRound, TimeDelta, TimeZone, Utc};
use croner::Cron;
use croner::parser::{CronParser, Seconds, Year};
use serde::Deserialize;

type Time = DateTime<FixedOffset>;

#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Pattern {
    cron: Box<Cron>,
    /// Neither the minute nor the hour starts with `*`. cron(8) runs such a job once a day even
    /// when the clock skips or repeats its time.
    fixed_time: bool,
}

impl Pattern {
    /// croner only ever sees wall times. They are placed in the zone here, by cron(8)'s rules.
    fn next(&self, zone: &impl TimeZone, after: Time) -> Option<Time> {
        // If the clock is about to go back, wall times that are already past come round again.
        let offsets = [after, after + TimeDelta::hours(3)]
            .map(|time| *time.with_timezone(zone).fixed_offset().offset());
        let candidates = offsets.into_iter().filter_map(|offset| {
            let walls = self.cron.iter_after((after.naive_utc() + offset).and_utc());
            walls.flat_map(|wall| self.instants(zone, wall.naive_utc())).find(|&time| time > after)
        });
        candidates.min()
    }

    /// When a matching wall time is due: once as a rule, and twice or never when the clock changes.
    fn instants(&self, zone: &impl TimeZone, wall: NaiveDateTime) -> Vec<Time> {
        let place = |wall: NaiveDateTime| -> Vec<Time> {
            let mapped = zone.from_local_datetime(&wall).map(|time| time.fixed_offset());
            let mut instants: Vec<Time> =
                mapped.earliest().into_iter().chain(mapped.latest()).collect();
            instants.sort();
            instants
        };
        if !self.fixed_time {
            return place(wall);
        }
        let onwards = (0..=24 * 60).map(|minutes| wall + TimeDelta::minutes(minutes));
        onwards.flat_map(place).take(1).collect()
    }
}

impl Default for Pattern {
    #[expect(clippy::expect_used, reason = "the pattern is a constant")]
    fn default() -> Self {
        Self::try_from("*/5 * * * *".to_owned()).expect("the default pattern is valid")
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let text = if text.trim() == "@midnight" { "@daily" } else { &text };
        let fields: Vec<&str> = text.split_whitespace().collect();
        let starred = |fields: [&str; 2]| fields.iter().any(|field| field.starts_with('*'));
        let (fixed_time, both_days) = match fields[..] {
            [minute, hour, day, _, weekday] | [_, minute, hour, day, _, weekday] => {
                // crontab takes either day field, unless one of them starts with `*`.
                (!starred([minute, hour]), starred([day, weekday]))
            }
            [nickname] if nickname.starts_with('@') => (nickname != "@hourly", false),
            _ => return Err("expected five fields as in crontab, or six with seconds first".into()),
        };
        let parser = CronParser::builder().seconds(Seconds::Optional).year(Year::Disallowed);
        let cron = parser.dom_and_dow(both_days).build().parse(&fields.join(" "));
        let cron = cron.map_err(|error| format!("not a cron pattern: {error}"))?;
        match cron.find_next_occurrence(&Utc::now(), false) {
            Ok(_) => Ok(Self { cron: cron.into(), fixed_time }),
            Err(_) => Err("this pattern matches no date".into()),
        }
    }
}

/// A named zone, or the machine's.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Zone(Option<chrono_tz::Tz>);

impl TryFrom<String> for Zone {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse().map(|zone| Self(Some(zone))).map_err(|_| {
            let known = chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name());
            format!(
                "expected a time zone such as 'Europe/Berlin'{}",
                crate::text::suggestion(&name, known)
            )
        })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Schedule {
    pattern: Pattern,
    zone: Zone,
}

impl Schedule {
    pub(super) fn new(pattern: Pattern, zone: Zone) -> Self {
        Self { pattern, zone }
    }

    /// The times strictly after `now`, in order, each with the zone's offset at that time.
    pub(crate) fn after(&self, now: DateTime<Utc>) -> impl Iterator<Item = Time> {
        let next = |after: &Time| match self.zone.0 {
            Some(zone) => self.pattern.next(&zone, *after),
            None => self.pattern.next(&Local, *after),
        };
        std::iter::successors(next(&now.trunc_subsecs(0).fixed_offset()), next)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(pattern: &str, now: &str) -> Vec<String> {
        let zone = Zone::try_from("Europe/Berlin".to_owned()).unwrap();
        let schedule = Schedule::new(pattern.to_owned().try_into().unwrap(), zone);
        let times = schedule.after(now.parse().unwrap()).take(3);
        times.map(|time| time.format("%m-%d %H:%M:%S%:::z").to_string()).collect()
    }

    #[test]
    fn five_fields_start_with_minutes_and_six_with_seconds() {
        let now = "2027-01-01T00:00:00.5Z";
        assert_eq!(
            times("*/5 * * * *", now),
            ["01-01 01:05:00+01", "01-01 01:10:00+01", "01-01 01:15:00+01"]
        );
        assert_eq!(
            times("*/5 * * * * *", now),
            ["01-01 01:00:05+01", "01-01 01:00:10+01", "01-01 01:00:15+01"]
        );
    }

    #[test]
    fn every_nickname_of_crontab_that_names_a_time_is_taken() {
        let first = |nickname| times(nickname, "2027-01-05T12:00:00Z").remove(0);
        assert_eq!([first("@midnight"), first("@daily")], ["01-06 00:00:00+01"; 2]);
        assert_eq!([first("@yearly"), first("@annually")], ["01-01 00:00:00+01"; 2]);
        assert_eq!(
            ["@hourly", "@weekly", "@monthly"].map(first),
            ["01-05 14:00:00+01", "01-10 00:00:00+01", "02-01 00:00:00+01"]
        );
    }

    #[test]
    fn day_of_month_and_weekday_combine_as_in_crontab() {
        let now = "2027-01-02T00:00:00Z";
        assert_eq!(
            times("0 0 13 * FRI", now),
            ["01-08 00:00:00+01", "01-13 00:00:00+01", "01-15 00:00:00+01"]
        );
        assert_eq!(
            times("0 0 */2 * 7", now),
            ["01-03 00:00:00+01", "01-17 00:00:00+01", "01-31 00:00:00+01"]
        );
    }

    #[test]
    fn a_fixed_time_runs_once_on_the_days_that_the_clock_changes() {
        assert_eq!(
            times("30 2 * * *", "2027-03-27T00:00:00Z"),
            ["03-27 02:30:00+01", "03-28 03:00:00+02", "03-29 02:30:00+02"]
        );
        assert_eq!(
            times("30 2 * * *", "2027-10-30T00:00:00Z"),
            ["10-30 02:30:00+02", "10-31 02:30:00+02", "11-01 02:30:00+01"]
        );
    }

    #[test]
    fn an_interval_keeps_its_pace_while_the_clock_changes() {
        assert_eq!(
            times("*/30 * * * *", "2027-03-28T00:10:00Z"),
            ["03-28 01:30:00+01", "03-28 03:00:00+02", "03-28 03:30:00+02"]
        );
        assert_eq!(
            times("*/30 * * * *", "2027-10-31T00:10:00Z"),
            ["10-31 02:30:00+02", "10-31 02:00:00+01", "10-31 02:30:00+01"]
        );
    }
}
