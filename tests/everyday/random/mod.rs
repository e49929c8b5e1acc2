//! Random directories under random access rules, against what their administrator sees.

mod hiding;
mod limits;
mod truth;
mod world;

use std::collections::BTreeSet;

use rand::SeedableRng;
use rand::rngs::StdRng;

use self::hiding::Hiding;
use self::limits::Limits;
use self::truth::Truth;
use self::world::World;
use crate::prelude::*;

on_every_server!(no_access_rule_causes_a_wrong_change_or_stops_that_of_another_person);

const RULES_IN_A_WORLD: usize = 5;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Change {
    AddTo(String),
    RemoveFrom(String),
    Disable,
}

/// Each with its login.
type Changes = BTreeSet<(String, Change)>;

/// `TEST_SEEDS=100..900` tries others.
fn seeds() -> std::ops::Range<u64> {
    let range = std::env::var("TEST_SEEDS").unwrap_or("0..12".into());
    let (start, end) = range.split_once("..").unwrap();
    start.parse().unwrap()..end.parse().unwrap()
}

fn no_access_rule_causes_a_wrong_change_or_stops_that_of_another_person(server: Server) {
    let directory = hiding::start(server);
    let wrong = Vec::from_iter(seeds().filter_map(|seed| try_seed(&directory, seed).err()));
    assert!(wrong.is_empty(), "{} seeds were wrong:\n\n{}", wrong.len(), wrong.join("\n"));
}

/// Adds one rule after another, and makes a plan after each.
fn try_seed(directory: &Directory, seed: u64) -> Result<(), String> {
    let mut random = StdRng::seed_from_u64(seed);
    let world = World::new(directory.server, seed, &mut random);
    world.write(directory, &mut random);
    let site = world.site(directory, &mut random);
    let truth = Truth::read(&world, directory);
    if world.server == Samba {
        truth.assert_that_token_groups_agree(directory);
    }
    let right = right_changes(&world, &truth, &site);

    let mut hidings: Vec<Hiding> = Vec::new();
    let demand_none = |property: &str, wrong: Vec<&(String, Change)>, hidings: &[Hiding]| {
        if wrong.is_empty() {
            return Ok(());
        }
        Err(format!(
            "seed {seed}: {property}: {wrong:?}\nhidden: {hidings:?}\n{world:?}\n{}the plan:\n{}",
            truth.describe(),
            site.run("plan").all()
        ))
    };
    let mut before = planned_changes(&site);
    demand_none("wrong or missing", before.symmetric_difference(&right).collect(), &hidings)?;

    while hidings.len() < RULES_IN_A_WORLD {
        let hiding = Hiding::new(&world, &mut random);
        if hidings.contains(&hiding) {
            continue;
        }
        hiding.apply(&world, directory);
        hidings.push(hiding.clone());
        let now = planned_changes(&site);

        let limits = Limits { world: &world, truth: &truth, hidings: &hidings };
        let wrong = now.difference(&right).filter(|(login, it)| !limits.leave_no_trace(login, it));
        demand_none("wrong", wrong.collect(), &hidings)?;
        let changed = now.symmetric_difference(&before);
        let of_others = changed.filter(|(login, _)| !limits.last_rule_reaches(login));
        demand_none("changed by the last rule", of_others.collect(), &hidings)?;
        before = now;
    }
    Ok(())
}

fn right_changes(world: &World, truth: &Truth, site: &Site) -> Changes {
    let mut changes = Changes::new();
    for group in world.linked() {
        let members = site.members(group);
        for login in &world.logins {
            let change =
                match (members.contains(&world.account(login)), truth.is_member(login, group)) {
                    (false, true) => Change::AddTo(group.clone()),
                    (true, false) => Change::RemoveFrom(group.clone()),
                    _ => continue,
                };
            changes.insert((login.clone(), change));
        }
    }
    let leavers = world.logins.iter().filter(|login| truth.is_gone_or_disabled(login));
    if world.disable_accounts {
        changes.extend(leavers.map(|login| (login.clone(), Change::Disable)));
    }
    changes
}

/// Those that are held count too.
fn planned_changes(site: &Site) -> Changes {
    let plan = site.run("plan --format json").json();
    let mut changes = Changes::new();
    for usergroup in plan["usergroups"].as_array().unwrap() {
        let name = usergroup["name"].as_str().unwrap().to_owned();
        for (list, change) in
            [("add", Change::AddTo(name.clone())), ("remove", Change::RemoveFrom(name))]
        {
            changes.extend(
                column(&usergroup[list], "login").into_iter().map(|it| (it, change.clone())),
            );
        }
    }
    for account in plan["accounts"].as_array().unwrap().iter().filter(|it| it["error"].is_null()) {
        assert_eq!(account["action"], "disable");
        changes.insert((account["login"].as_str().unwrap().into(), Change::Disable));
    }
    let short = |login: String| login.trim_end_matches("@example.test").to_owned();
    changes.into_iter().map(|(login, change)| (short(login), change)).collect()
}
