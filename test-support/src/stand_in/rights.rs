//! Who may do what, and who sees whom: roles, organizations and locations.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::data::{ADMIN, SERVICE};
use super::{Data, Reply, Request};

pub const ORGANIZATION: u64 = 1;
pub const LOCATION: u64 = 2;
pub(super) const KINDS: [&str; 2] = ["organization", "location"];

/// Each with the type of its resource. Its id is its place here, from 1.
pub(super) const PERMISSIONS: [(&str, &str); 16] = [
    ("view_usergroups", "Usergroup"),
    ("edit_usergroups", "Usergroup"),
    ("create_usergroups", "Usergroup"),
    ("destroy_usergroups", "Usergroup"),
    ("view_users", "User"),
    ("edit_users", "User"),
    ("create_users", "User"),
    ("view_authenticators", "AuthSource"),
    ("view_external_usergroups", "ExternalUsergroup"),
    ("create_external_usergroups", "ExternalUsergroup"),
    ("view_organizations", "Organization"),
    ("assign_organizations", "Organization"),
    ("view_locations", "Location"),
    ("assign_locations", "Location"),
    ("view_audit_logs", "Audit"),
    ("view_roles", "Role"),
];

/// An organization or a location.
#[derive(Default)]
pub struct Taxonomy {
    pub kind: &'static str,
    pub name: String,
    pub parent: Option<u64>,
    /// "All users" is ticked.
    pub has_all_users: bool,
}

pub struct RoleFilter {
    pub role: u64,
    pub permissions: Vec<&'static str>,
    /// Empty if it has no limit.
    pub search: String,
}

/// What one request can see.
pub(super) struct View {
    pub caller: u64,
    is_admin: bool,
    is_scoped: bool,
    /// For organizations and for locations: a record must be in one of these. `None` lets all in.
    of_users: [Option<BTreeSet<u64>>; 2],
    of_sources: [Option<BTreeSet<u64>>; 2],
}

fn lets_in(sets: &[Option<BTreeSet<u64>>; 2], assigned: &[u64]) -> bool {
    sets.iter().flatten().all(|set| assigned.iter().any(|id| set.contains(id)))
}

impl Data {
    pub(super) fn ancestors(&self, id: u64) -> Vec<u64> {
        let mut above: Vec<u64> =
            std::iter::successors(self.taxonomies[&id].parent, |id| self.taxonomies[id].parent)
                .collect();
        above.reverse();
        above
    }

    fn subtree(&self, id: u64) -> impl Iterator<Item = u64> {
        self.taxonomies
            .keys()
            .copied()
            .filter(move |other| *other == id || self.ancestors(*other).contains(&id))
    }

    /// Those of one kind that the caller may name.
    pub(super) fn taxonomies_of(&self, caller: u64, kind: &str) -> BTreeSet<u64> {
        let is_own = |id: &u64| {
            self.is_admin(caller)
                || self.users[&caller].taxonomies.contains(id)
                || self.taxonomies[id].has_all_users
        };
        let own =
            self.taxonomies.keys().filter(|id| self.taxonomies[id].kind == kind && is_own(id));
        own.flat_map(|id| self.subtree(*id)).collect()
    }

    /// With `organization_id`, that one and those above and below it; without, the caller's own.
    pub(super) fn view(&self, caller: u64, request: &Request) -> View {
        let is_admin = self.acts_as_admin(caller);
        let named = KINDS.map(|kind| {
            request
                .query
                .get(&format!("{kind}_id"))
                .and_then(|id| id.parse::<u64>().ok())
                .filter(|id| self.taxonomies.contains_key(id))
        });
        let set = |at: usize, for_users: bool| -> Option<BTreeSet<u64>> {
            let own =
                named[at].map_or_else(|| self.taxonomies_of(caller, KINDS[at]), |id| [id].into());
            let has_everyone = for_users && own.iter().any(|id| self.taxonomies[id].has_all_users);
            match named[at] {
                _ if has_everyone => None,
                Some(id) => Some(self.subtree(id).chain(self.ancestors(id)).collect()),
                None => (!is_admin).then_some(own),
            }
        };
        View {
            caller,
            is_admin,
            is_scoped: named != [None; 2],
            of_users: [set(0, true), set(1, true)],
            of_sources: [set(0, false), set(1, false)],
        }
    }

    pub(super) fn sees(&self, view: &View, user: u64) -> bool {
        self.users.get(&user).is_some_and(|found| {
            lets_in(&view.of_users, &found.taxonomies)
                || user == view.caller
                || view.is_admin && view.is_scoped && self.is_admin(user)
        })
    }

    pub(super) fn sees_source(&self, view: &View, source: &Value) -> bool {
        let assigned = KINDS.iter().flat_map(|kind| source[format!("{kind}s")].as_array().unwrap());
        lets_in(
            &view.of_sources,
            &Vec::from_iter(assigned.map(|each| each["id"].as_u64().unwrap())),
        )
    }

    /// Also through the parents of their usergroups.
    pub(super) fn is_admin(&self, id: u64) -> bool {
        fn has(data: &Data, usergroup: u64, user: u64) -> bool {
            let usergroup = &data.usergroups[&usergroup];
            usergroup.rows.contains(&user)
                || usergroup.children.iter().any(|child| has(data, *child, user))
        }
        self.users[&id].admin
            || self.usergroups.iter().any(|(group, it)| it.admin && has(self, *group, id))
    }

    /// The tests' own account keeps its rights when a test takes its flag away.
    fn acts_as_admin(&self, caller: u64) -> bool {
        caller == ADMIN || self.is_admin(caller)
    }

    /// The searches of the caller's filters that give this permission. An empty one finds everything.
    pub(super) fn limits(&self, caller: u64, permission: &str) -> Vec<&str> {
        if self.acts_as_admin(caller) || caller == SERVICE && self.permissions.contains(permission)
        {
            return vec![""];
        }
        let own =
            self.filters.values().filter(|filter| self.users[&caller].roles.contains(&filter.role));
        own.filter(|filter| filter.permissions.contains(&permission))
            .map(|filter| filter.search.as_str())
            .collect()
    }

    pub(super) fn may(&self, caller: u64, permission: &str) -> Result<(), Reply> {
        if !self.limits(caller, permission).is_empty() {
            return Ok(());
        }
        let details = format!("Missing one of the required permissions: {permission}");
        Err((
            403,
            json!({ "error": { "message": "Access denied", "details": details, "missing_permissions": [permission] } }),
        ))
    }
}
