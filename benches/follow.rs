//! Makes one change under `watch`, and times it until Foreman has taken the write.

use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use test_support::admin::id;
use test_support::process::eventually;

use crate::population::{ADMINS, WIDE};
use crate::rig::Rig;

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Leaver,
    AddedByHand,
    WideLeaver,
    WideJoiner,
    DeletedAdmin,
    Deleted,
}

/// A person, and the usergroups that must be written for them.
pub struct Expected {
    login: String,
    usergroups: Vec<String>,
    /// So many writes had ended before the change.
    earlier: usize,
    since: Instant,
}

impl Expected {
    /// The seconds from the change until its last write has ended.
    pub fn wait(&self, rig: &Rig) -> f64 {
        eventually(&format!("{} is written", self.login), || {
            let writes = &writes_ended(rig)[self.earlier..];
            self.usergroups.iter().all(|usergroup| {
                let mut events = writes.iter().flatten();
                events
                    .any(|event| event["login"] == *self.login && event["usergroup"] == *usergroup)
            })
        });
        self.since.elapsed().as_secs_f64()
    }
}

/// The events of each write that has its outcome in the journal.
pub fn writes_ended(rig: &Rig) -> Vec<Vec<Value>> {
    let journal = std::fs::read_to_string(rig.site.path("state/journal.jsonl")).unwrap_or_default();
    let lines: Vec<Value> = journal.lines().flat_map(serde_json::from_str).collect();
    lines.windows(2).filter_map(|pair| pair[0]["intent"].as_array().cloned()).collect()
}

/// The rounds of one case begin at evenly spaced points of the tick.
pub fn offset(round: usize, rounds: usize) {
    sleep(Duration::from_millis(50 + (1000 * round / rounds) as u64));
}

pub fn make(rig: &mut Rig, change: Change) -> Expected {
    let earlier = writes_ended(rig).len();
    let Rig { population, directory, .. } = rig;
    let group = match change {
        Change::Leaver | Change::AddedByHand | Change::Deleted => population.next_ordinary_group(),
        Change::WideLeaver | Change::WideJoiner => population.group_called(WIDE),
        Change::DeletedAdmin => population.group_called(ADMINS),
    };
    let person = match change {
        Change::WideJoiner | Change::AddedByHand => population.outsider(group),
        Change::Deleted => population.person_of_ordinary_groups(),
        _ => population.members_with_accounts(&population.groups[group])[0],
    };
    let login = population.people[person].clone();
    let mut usergroups = vec![population.groups[group].name.clone()];
    match change {
        Change::Leaver | Change::WideLeaver => {
            directory.apply(&population.change(group, "delete", person))
        }
        Change::WideJoiner => directory.apply(&population.change(group, "add", person)),
        Change::AddedByHand => add_by_hand(rig, &usergroups[0], &login),
        Change::DeletedAdmin | Change::Deleted => {
            let all = population.forget(person);
            if change == Change::Deleted {
                usergroups = all;
            }
            directory.delete(&login);
        }
    }
    Expected { login, usergroups, earlier, since: Instant::now() }
}

fn add_by_hand(rig: &Rig, usergroup: &str, login: &str) {
    let admin = &rig.site.admin;
    let found = admin.call("GET", &format!("users?search=login+%3D+{login}"), Value::Null);
    let usergroup = admin.call("GET", &format!("usergroups/{usergroup}"), Value::Null);
    let members = usergroup["users"].as_array().unwrap().iter();
    let ids: Vec<u64> = members.chain([&found["results"][0]]).map(id).collect();
    admin.update("usergroup", id(&usergroup), json!({ "user_ids": ids }));
}
