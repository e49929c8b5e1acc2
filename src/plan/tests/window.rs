//! Properties of the limits over time.

use chrono::TimeDelta;

use super::*;

const SIZE: u64 = 12;
const ACCOUNTS: u64 = 200;

/// Usergroups that each have the first [`SIZE`] people, and are in step.
fn in_step(usergroups: usize, limits: &str) -> Site {
    let everyone = || BTreeSet::from_iter(0..SIZE);
    let drawn = (0..usergroups).map(|_| (everyone(), false, vec![(1, Some(everyone()))])).collect();
    Site {
        limits: toml::from_str(&format!("window = '1h'\n{limits}")).unwrap(),
        ..build((vec![1; ACCOUNTS as usize], drawn, false))
    }
}

impl Site {
    fn listed(&mut self, group: usize) -> &mut Vec<Member> {
        let reading = self.readings.0.get_mut(&SourceId(1)).unwrap().as_mut().unwrap();
        &mut reading.groups.get_mut(&format!("group{group}")).unwrap().as_mut().unwrap().people
    }

    /// Returns whether it held anything.
    fn run_after(&mut self, seconds: i64) -> bool {
        self.now += TimeDelta::seconds(seconds);
        let plan = self.plan(&[]);
        let is_held = !plan.holds.is_empty();
        self.apply(plan);
        is_held
    }

    /// For each usergroup, how many of its first members are gone, and how many others it has.
    fn lost_and_gained(&self) -> impl Iterator<Item = (usize, usize)> {
        self.snapshot.usergroups.values().map(|usergroup| {
            let first = usergroup.members.range(..UserId(SIZE)).count();
            (SIZE as usize - first, usergroup.members.len() - first)
        })
    }
}

/// A change to one group: whether someone leaves or joins, and after how long a run follows, if one does.
fn changes() -> impl Strategy<Value = Vec<(usize, bool, Option<i64>)>> {
    vec(
        (
            0..5usize,
            weighted(0.7, Just(())).prop_map(|leaves| leaves.is_some()),
            weighted(0.7, 0..55i64),
        ),
        0..60,
    )
}

#[test]
fn a_hold_outlasts_a_wider_one_that_covered_it_for_a_while() {
    let mut site = in_step(3, "");
    while !site.run_after(1) {
        site.listed(0).pop();
    }
    site.run_after(2 * 60 * 60);
    let others = [1, 2].map(|group| std::mem::take(site.listed(group)));
    assert!(site.run_after(1) && site.run_after(1));
    for (group, members) in (1..).zip(others) {
        *site.listed(group) = members;
    }
    assert!(site.run_after(1));
}

#[test]
fn a_newcomer_who_goes_in_the_same_run_is_no_gain() {
    let mut site = in_step(1, "new_members = 1");
    for newcomer in SIZE..SIZE + 3 {
        site.listed(0).truncate(SIZE as usize);
        site.listed(0).push(member(newcomer));
        assert!(!site.run_after(1));
    }
}

#[test]
fn someone_who_is_put_back_in_the_same_run_is_no_loss() {
    let mut site = in_step(1, "");
    site.listed(0).truncate(6);
    assert!(!site.run_after(1));
    site.listed(0)[0] = member(6);
    assert!(!site.run_after(1));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn however_changes_are_split_into_runs_no_more_goes_through_than_the_limits_allow(changes in changes(), usergroups in 1..6usize) {
        let mut site = in_step(usergroups, "new_members = 4");
        for ((group, leaves, pause), newcomer) in changes.into_iter().zip(SIZE..) {
            let listed = site.listed(group % usergroups);
            if !leaves {
                listed.push(member(newcomer));
            } else if !listed.is_empty() {
                listed.remove(0);
            }
            pause.into_iter().for_each(|seconds| _ = site.run_after(seconds));
            let all: usize = site.lost_and_gained().map(|(lost, _)| lost).sum();
            prop_assert!(!site.limits.run_loses_too_many(all, usergroups * SIZE as usize));
            for (lost, gained) in site.lost_and_gained() {
                prop_assert!(!site.limits.usergroup_loses_too_many(lost, SIZE as usize) && gained <= 4);
            }
        }
    }

    #[test]
    fn churn_that_is_slower_than_the_limits_is_never_held(steps in vec((0..3usize, 0..SIZE as usize, 901..5000i64), 0..80)) {
        // At most four leave and four join in any hour.
        let mut site = in_step(3, "new_members = 4");
        for ((group, leaver, pause), newcomer) in steps.into_iter().zip(SIZE..) {
            site.listed(group)[leaver] = member(newcomer);
            prop_assert!(!site.run_after(pause));
        }
    }

    #[test]
    fn a_hold_stays_however_long_nobody_looks(pauses in vec(0..100_000i64, 1..9)) {
        let mut site = in_step(1, "");
        while !site.run_after(1) {
            site.listed(0).pop();
        }
        for pause in pauses {
            prop_assert!(site.run_after(pause));
        }
    }
}
