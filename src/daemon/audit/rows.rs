//! What a row of Foreman's audit log means for us. No I/O, and the time is an argument.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::time::{Duration, Instant};

use crate::foreman::Audit;
use crate::model::{Login, Scope, Targets, UserId, UsergroupId};
use crate::state::{Event, Kind, Written};

/// If Foreman rewrites a user's usergroups this often in a short time, it is undoing our changes.
const FIGHT_AFTER: usize = 3;
const FIGHT_WINDOW: Duration = Duration::from_secs(15 * 60);
/// A write of ours that has left no row by then will leave none.
const ROW_WITHIN: Duration = Duration::from_secs(15 * 60);

/// They decide which users our account sees.
const TAXONOMIES: [&str; 2] = ["organization_ids", "location_ids"];

/// What a run must read because of this row. `None` if it changes nothing that we manage.
pub(super) fn scope_of(row: &Audit, me: UserId, disables_accounts: bool) -> Option<Scope> {
    let changes_any = |fields: &[&str]| fields.iter().any(|field| row.changes(field));
    let mut targets = Targets::default();
    match (row.auditable_type.as_str(), row.action.as_str(), row.auditable_id) {
        ("User", "destroy", _) => {}
        // It may have had a failure, a hold or admin rights to pass on.
        ("Usergroup", "destroy", _) => return Some(Scope::Full),
        ("User", _, Some(id)) if id == me.0 && changes_any(&TAXONOMIES) => {
            return Some(Scope::Full);
        }
        ("User", action, Some(id)) => {
            if action == "create"
                || changes_any(&["auth_source_id", "login"])
                || changes_any(&TAXONOMIES)
                || disables_accounts && row.changes("disabled")
            {
                targets.users.insert(UserId(id));
            } else if row.changes("usergroup_ids") {
                let Some((joined, left)) = row.difference("usergroup_ids") else {
                    return Some(Scope::Full);
                };
                targets.usergroups.extend(joined.union(&left).copied().map(UsergroupId));
            }
        }
        // Only a full run finds out which usergroups now grant admin rights.
        ("Usergroup", "update", _) if changes_any(&["admin", "usergroup_ids"]) => {
            return Some(Scope::Full);
        }
        ("Usergroup", "create", _) if row.creates_a_parent_or_admin() => return Some(Scope::Full),
        ("Usergroup", _, Some(id)) => {
            if row.changes("user_ids")
                && row.difference("user_ids").is_none_or(|change| change != Default::default())
            {
                targets.usergroups.insert(UsergroupId(id));
            }
        }
        _ => return Some(Scope::Full),
    }
    (!targets.is_empty()).then_some(Scope::Only(targets))
}

/// The writes of any run of ours, until their rows have come.
///
/// A person may be using our Foreman account too. So a row is ours only if it shows exactly what
/// one of these writes changed.
#[derive(Default)]
pub(super) struct OwnWrites(VecDeque<OwnWrite>);

struct OwnWrite {
    run: String,
    write: u32,
    events: Vec<Event>,
    at: Instant,
}

impl OwnWrites {
    pub(super) fn note(&mut self, journal: Vec<Written>, now: Instant) {
        self.0.retain(|own| now < own.at + ROW_WITHIN);
        for line in journal {
            match line {
                Written::Intent { run, write, events } => {
                    self.0.push_back(OwnWrite { run, write, events, at: now })
                }
                Written::Failed { run, write } => {
                    self.0.retain(|own| (&own.run, own.write) != (&run, write))
                }
            }
        }
    }

    /// Each write explains one row.
    pub(super) fn claim(&mut self, row: &Audit) -> bool {
        let at = self.0.iter().position(|own| explains(&own.events, row));
        at.and_then(|at| self.0.remove(at)).is_some()
    }
}

fn explains(events: &[Event], row: &Audit) -> bool {
    let users = |kind: Kind| -> BTreeSet<u64> {
        events
            .iter()
            .filter(|event| event.action == kind)
            .filter_map(|event| Some(event.user_id?.0))
            .collect()
    };
    let Some(first) = events.first() else { return false };
    match (first.action, row.auditable_type.as_str(), row.action.as_str()) {
        (Kind::Add | Kind::Remove, "Usergroup", "update") => {
            first.usergroup_id.map(|id| id.0) == row.auditable_id
                && row.difference("user_ids") == Some((users(Kind::Add), users(Kind::Remove)))
        }
        (Kind::DisableAccount | Kind::EnableAccount, "User", "update") => {
            first.user_id.map(|id| id.0) == row.auditable_id
                && row.new_value("disabled") == Some(&(first.action == Kind::DisableAccount).into())
        }
        (Kind::CreateAccount, "User", "create") => first.login == row.login().map(Login::from),
        _ => false,
    }
}

/// Foreman's sync at login takes out a member whom we put back, at every login and, for an API
/// user, at every call.
#[derive(Default)]
pub(super) struct Fights {
    /// By user: when the first of their recent rewrites was seen, and how many there have been.
    rewrites: HashMap<u64, (Instant, usize)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fight {
    None,
    Begins,
    GoesOn,
}

impl Fights {
    pub(super) fn note(&mut self, row: &Audit, now: Instant) -> Fight {
        let is_rewrite =
            row.auditable_type == "User" && row.action == "update" && row.changes("usergroup_ids");
        let Some(user) = row.auditable_id.filter(|_| is_rewrite) else { return Fight::None };
        self.rewrites.retain(|_, (first, _)| now < *first + FIGHT_WINDOW);
        let (_, count) = self.rewrites.entry(user).or_insert((now, 0));
        *count += 1;
        match *count {
            ..FIGHT_AFTER => Fight::None,
            FIGHT_AFTER => Fight::Begins,
            _ => Fight::GoesOn,
        }
    }

    pub(super) fn count(&self, now: Instant) -> usize {
        self.rewrites
            .values()
            .filter(|(first, count)| *count >= FIGHT_AFTER && now < *first + FIGHT_WINDOW)
            .count()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn update(kind: &str, changes: Value) -> Audit {
        serde_json::from_value(json!({ "id": 1, "auditable_type": kind, "auditable_id": 7, "action": "update", "audited_changes": changes })).unwrap()
    }

    fn usergroups(ids: &[u64]) -> Option<Scope> {
        Some(Scope::Only(Targets {
            usergroups: ids.iter().copied().map(UsergroupId).collect(),
            ..Targets::default()
        }))
    }

    #[test]
    fn a_row_names_what_it_can_affect_or_else_everything() {
        let scope = |kind, changes| scope_of(&update(kind, changes), UserId(1), false);
        assert_eq!(scope("Usergroup", json!({ "user_ids": [[1], [1, 2]] })), usergroups(&[7]));
        assert_eq!(
            scope("User", json!({ "usergroup_ids": [[1, 2], [2, 3]] })),
            usergroups(&[1, 3])
        );
        assert_eq!(scope("User", json!({ "usergroup_ids": "odd" })), Some(Scope::Full));
        assert_eq!(scope("Usergroup", json!({ "admin": [false, true] })), Some(Scope::Full));
        assert_eq!(scope("User", json!({ "locale": [null, "de"] })), None);
        let moved = update("User", json!({ "location_ids": [[], [2]] }));
        assert_eq!(scope_of(&moved, UserId(7), false), Some(Scope::Full));
    }

    #[test]
    fn a_write_explains_one_row_and_only_if_that_shows_the_same_change() {
        let event = Event {
            action: Kind::Remove,
            usergroup_id: Some(UsergroupId(7)),
            usergroup: None,
            user_id: Some(UserId(2)),
            login: None,
            reason: String::new(),
        };
        let mut own = OwnWrites::default();
        own.note(
            vec![Written::Intent { run: "r".into(), write: 1, events: vec![event] }],
            Instant::now(),
        );
        let rows = [json!([[1], [1, 3]]), json!([[1, 2], [1]]), json!([[1, 2], [1]])];
        assert_eq!(
            rows.map(|ids| own.claim(&update("Usergroup", json!({ "user_ids": ids })))),
            [false, true, false]
        );
    }

    #[test]
    fn the_third_rewrite_in_a_quarter_of_an_hour_begins_a_fight() {
        let (start, mut fights, row) = (
            Instant::now(),
            Fights::default(),
            update("User", json!({ "usergroup_ids": [[1], []] })),
        );
        let seen = [0, 1, 2, 14, 16]
            .map(|minute| fights.note(&row, start + Duration::from_secs(minute * 60)));
        assert_eq!(seen, [Fight::None, Fight::None, Fight::Begins, Fight::GoesOn, Fight::None]);
    }
}
