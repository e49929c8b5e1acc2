//! The stand-in's database, and its records as Foreman renders them.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{Reply, Request};

pub const PASSWORD: &str = "Passw0rd.foreman";
pub const INTERNAL: u64 = 1;
pub const HIDDEN: u64 = 2;
pub const ADMIN: u64 = 4;
pub const SERVICE: u64 = 5;
pub const SYNC_PERMISSIONS: [&str; 5] = [
    "view_usergroups",
    "edit_usergroups",
    "view_users",
    "view_authenticators",
    "view_external_usergroups",
];

#[derive(Default)]
pub struct Data {
    pub users: BTreeMap<u64, User>,
    pub usergroups: BTreeMap<u64, Usergroup>,
    pub links: BTreeMap<u64, Link>,
    /// LDAP sources. Any other id above [`HIDDEN`] is an external source.
    pub sources: BTreeMap<u64, Value>,
    pub audits: Vec<Value>,
    /// Those of the account [`SERVICE`].
    pub permissions: BTreeSet<&'static str>,
    pub sessions: BTreeMap<String, u64>,
    pub requests: Vec<Request>,
    /// Linked groups that Foreman itself does not find in LDAP.
    pub dead_groups: BTreeSet<String>,
    /// By group: whom Foreman's own refresh adds when a link is made.
    pub refresh_adds: BTreeMap<String, Vec<u64>>,
    /// Whether the request that is being answered has an `organization_id`.
    pub(super) is_scoped: bool,
    last_id: u64,
}

#[derive(Default)]
pub struct User {
    pub login: String,
    pub source: u64,
    pub admin: bool,
    pub disabled: bool,
    /// In an organization that only administrators see, and only in calls without a scope.
    pub elsewhere: bool,
    /// As they were given when it was created.
    pub fields: Value,
}

#[derive(Default)]
pub struct Usergroup {
    pub name: String,
    pub admin: bool,
    pub created_at: String,
    /// Membership rows. Nothing keeps them unique.
    pub rows: Vec<u64>,
    pub children: Vec<u64>,
    pub roles: Vec<u64>,
    pub owns_hosts: bool,
}

pub struct Link {
    pub name: String,
    pub source: u64,
    pub usergroup: u64,
}

pub const ROLES: [(u64, &str); 2] = [(1, "Viewer"), (2, "Manager")];

impl Data {
    pub fn new() -> Self {
        let user = |login: &str, source, admin| User {
            login: login.into(),
            source,
            admin,
            ..User::default()
        };
        let users = [
            (1, user("foreman_admin", HIDDEN, true)),
            (ADMIN, user("admin", INTERNAL, true)),
            (SERVICE, user("ldap-sync", INTERNAL, false)),
        ];
        Self {
            users: users.into(),
            permissions: SYNC_PERMISSIONS.into(),
            last_id: 10,
            ..Self::default()
        }
    }

    pub fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn add_user(&mut self, login: &str, source: u64) -> u64 {
        let id = self.next_id();
        self.users.insert(id, User { login: login.into(), source, ..User::default() });
        id
    }

    pub fn delete_user(&mut self, id: u64) {
        self.users.remove(&id);
        self.usergroups.values_mut().for_each(|usergroup| usergroup.rows.retain(|row| *row != id));
    }

    pub fn add_usergroup(&mut self, name: &str, rows: Vec<u64>) -> u64 {
        let (id, created_at) = (self.next_id(), chrono::Utc::now().format("%F %T UTC").to_string());
        self.usergroups
            .insert(id, Usergroup { name: name.into(), created_at, rows, ..Usergroup::default() });
        id
    }

    pub fn add_link(&mut self, usergroup: u64, source: u64, name: &str) -> u64 {
        let id = self.next_id();
        self.links.insert(id, Link { name: name.into(), source, usergroup });
        id
    }

    /// Fills in what Foreman defaults.
    pub fn add_source(&mut self, settings: &Value) -> u64 {
        let id = self.next_id();
        let mut source = json!({
            "id": id, "type": "AuthSourceLdap", "tls": false, "server_type": "posix", "account": null, "base_dn": null,
            "groups_base": null, "ldap_filter": null, "attr_login": "uid", "attr_firstname": "givenName", "attr_lastname": "sn",
            "attr_mail": "mail", "use_netgroups": false, "usergroup_sync": true,
            "organizations": [{ "id": 1, "name": "Default Organization" }], "locations": [{ "id": 2, "name": "Default Location" }],
        });
        merge(&mut source, settings);
        self.sources.insert(id, source);
        id
    }

    pub fn audit(&mut self, author: u64, kind: &str, id: u64, action: &str, changes: Value) {
        let name = self
            .users
            .get(&id)
            .map(|user| &user.login)
            .or(self.usergroups.get(&id).map(|group| &group.name));
        self.audits.push(json!({
            "id": self.audits.len() + 1, "user_id": author, "auditable_type": kind, "auditable_id": id,
            "auditable_name": name, "action": action, "audited_changes": changes,
        }));
    }

    pub fn user_id(&self, login: &str) -> u64 {
        *self.users.iter().find(|(_, user)| user.login == login).expect(login).0
    }

    pub fn usergroup(&mut self, name: &str) -> &mut Usergroup {
        self.usergroups.values_mut().find(|usergroup| usergroup.name == name).expect(name)
    }

    pub(super) fn may(&self, caller: u64, permission: &str) -> Result<(), Reply> {
        if caller == ADMIN || self.users[&caller].admin || self.permissions.contains(permission) {
            return Ok(());
        }
        let details = format!("Missing one of the required permissions: {permission}");
        Err((
            403,
            json!({ "error": { "message": "Access denied", "details": details, "missing_permissions": [permission] } }),
        ))
    }

    pub(super) fn sees(&self, caller: u64, user: u64) -> bool {
        self.users.get(&user).is_some_and(|user| {
            !user.elsewhere || !self.is_scoped && (caller == ADMIN || self.users[&caller].admin)
        })
    }

    pub(super) fn is_admin(&self, id: u64) -> bool {
        self.users[&id].admin
            || self.usergroups.values().any(|group| group.admin && group.rows.contains(&id))
    }

    /// The source's name and type.
    pub(super) fn source_of(&self, user: &User) -> (&str, &str) {
        match (user.source, self.sources.get(&user.source)) {
            (_, Some(source)) => (source["name"].as_str().unwrap(), "AuthSourceLdap"),
            (INTERNAL, _) => ("Internal", "AuthSourceInternal"),
            (HIDDEN, _) => ("Hidden", "AuthSourceHidden"),
            _ => ("External", "AuthSourceExternal"),
        }
    }

    pub(super) fn show_user(&self, id: u64) -> Value {
        let user = &self.users[&id];
        let taxa = |key: &str, default: u64| {
            let ids = user.fields[key].as_array().cloned().unwrap_or(vec![default.into()]);
            Vec::from_iter(ids.iter().map(|id| json!({ "id": id, "name": "Default" })))
        };
        json!({
            "id": id, "login": user.login, "admin": user.admin, "effective_admin": self.is_admin(id), "disabled": user.disabled,
            "auth_source_id": user.source, "auth_source_name": self.source_of(user).0,
            "firstname": user.fields["firstname"], "lastname": user.fields["lastname"], "mail": user.fields["mail"],
            "organizations": taxa("organization_ids", 1), "locations": taxa("location_ids", 2),
        })
    }

    pub(super) fn list_usergroup(&self, id: u64) -> Value {
        let Usergroup { name, admin, created_at, .. } = &self.usergroups[&id];
        json!({ "id": id, "name": name, "admin": admin, "created_at": created_at })
    }

    /// Neither its members nor its links say which source they are of.
    pub(super) fn show_usergroup(&self, caller: u64, id: u64) -> Value {
        let usergroup = &self.usergroups[&id];
        let users = usergroup.rows.iter().filter(|row| self.sees(caller, **row));
        let links = self.links.iter().filter(|(_, link)| link.usergroup == id);
        let roles = ROLES.iter().filter(|(id, _)| usergroup.roles.contains(id));
        let mut shown = json!({
            "users": Vec::from_iter(users.map(|id| json!({ "id": id, "login": self.users[id].login }))),
            "external_usergroups": Vec::from_iter(links.map(|(id, link)| json!({ "id": id, "name": link.name }))),
            "usergroups": Vec::from_iter(usergroup.children.iter().map(|child| self.list_usergroup(*child))),
            "roles": Vec::from_iter(roles.map(|(id, name)| json!({ "id": id, "name": name }))),
        });
        merge(&mut shown, &self.list_usergroup(id));
        shown
    }

    pub(super) fn show_link(&self, id: u64) -> Value {
        let Link { name, source, .. } = &self.links[&id];
        match self.sources.get(source) {
            Some(ldap) => {
                json!({ "id": id, "name": name, "auth_source_ldap": { "id": source, "name": ldap["name"] } })
            }
            None => {
                json!({ "id": id, "name": name, "auth_source_external": { "id": source, "name": "External" } })
            }
        }
    }
}

/// Foreman never returns a source's password.
pub(super) fn merge(into: &mut Value, from: &Value) {
    for (key, value) in
        from.as_object().unwrap().iter().filter(|(key, _)| *key != "account_password")
    {
        into[key] = value.clone();
    }
}
