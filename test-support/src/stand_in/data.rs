//! The stand-in's database, and its records as Foreman renders them.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::login::Token;
use super::rights::{KINDS, LOCATION, ORGANIZATION, RoleFilter, Taxonomy, View};
use super::{Request, ids};

pub const PASSWORD: &str = "Passw0rd.foreman";
pub const INTERNAL: u64 = 1;
pub const HIDDEN: u64 = 2;
pub const EXTERNAL: u64 = 3;
pub const API_ADMIN: u64 = 1;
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
    /// LDAP sources.
    pub sources: BTreeMap<u64, Value>,
    pub audits: Vec<Value>,
    /// Those that the account [`SERVICE`] has besides its roles.
    pub permissions: BTreeSet<&'static str>,
    pub sessions: BTreeMap<String, u64>,
    pub requests: Vec<Request>,
    /// Linked groups that Foreman itself does not find in LDAP.
    pub dead_groups: BTreeSet<String>,
    /// By group: whom Foreman's own refresh adds when a link is made.
    pub refresh_adds: BTreeMap<String, Vec<u64>>,
    pub taxonomies: BTreeMap<u64, Taxonomy>,
    pub roles: BTreeMap<u64, Value>,
    pub filters: BTreeMap<u64, RoleFilter>,
    pub tokens: BTreeMap<u64, Token>,
    last_id: u64,
}

#[derive(Default, Clone)]
pub struct User {
    pub login: String,
    pub source: u64,
    pub admin: bool,
    pub disabled: bool,
    /// Its organizations and locations.
    pub taxonomies: Vec<u64>,
    pub roles: Vec<u64>,
    /// As they were last given.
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

pub(super) fn now() -> String {
    chrono::Utc::now().format("%F %T UTC").to_string()
}

impl Data {
    pub fn new() -> Self {
        let user = |login: &str, source, admin| User {
            login: login.into(),
            source,
            admin,
            taxonomies: vec![ORGANIZATION, LOCATION],
            fields: json!({ "password": PASSWORD }),
            ..User::default()
        };
        let users = [
            (API_ADMIN, user("foreman_admin", HIDDEN, true)),
            (ADMIN, user("admin", INTERNAL, true)),
            (SERVICE, user("ldap-sync", INTERNAL, false)),
        ];
        let taxonomy =
            |kind, name: &str| Taxonomy { kind, name: name.into(), ..Taxonomy::default() };
        Self {
            taxonomies: [
                (ORGANIZATION, taxonomy(KINDS[0], "Default Organization")),
                (LOCATION, taxonomy(KINDS[1], "Default Location")),
            ]
            .into(),
            roles: [(1, "Viewer"), (2, "Manager")]
                .map(|(id, name)| (id, json!({ "id": id, "name": name })))
                .into(),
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
        self.users.insert(
            id,
            User {
                login: login.into(),
                source,
                taxonomies: vec![ORGANIZATION, LOCATION],
                ..User::default()
            },
        );
        id
    }

    pub fn delete_user(&mut self, id: u64) {
        self.users.remove(&id);
        self.usergroups.values_mut().for_each(|usergroup| usergroup.rows.retain(|row| *row != id));
    }

    pub fn add_usergroup(&mut self, name: &str, rows: Vec<u64>) -> u64 {
        let (id, created_at) = (self.next_id(), now());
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
        self.change_source(&mut source, settings);
        self.sources.insert(id, source);
        id
    }

    pub(super) fn change_source(&self, source: &mut Value, settings: &Value) {
        merge(source, settings);
        for kind in KINDS {
            if let Some(ids) = ids(&settings[format!("{kind}_ids")]) {
                source[format!("{kind}s")] = self.named(kind, &ids);
            }
        }
    }

    fn named(&self, kind: &str, ids: &[u64]) -> Value {
        let own = ids.iter().filter(|id| self.taxonomies[id].kind == kind);
        own.map(|id| json!({ "id": id, "name": self.taxonomies[id].name })).collect()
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

    /// A row with each field that differs, before and after. None if nothing does.
    pub(super) fn audit_update(
        &mut self,
        author: u64,
        kind: &str,
        id: u64,
        before: &Value,
        after: &Value,
    ) {
        let changed =
            after.as_object().unwrap().iter().filter(|(key, value)| before[key] != **value);
        let changes: serde_json::Map<_, _> =
            changed.map(|(key, value)| (key.clone(), json!([before[key], value]))).collect();
        if !changes.is_empty() {
            self.audit(author, kind, id, "update", changes.into());
        }
    }

    pub fn user_id(&self, login: &str) -> u64 {
        *self.users.iter().find(|(_, user)| user.login == login).expect(login).0
    }

    pub fn usergroup(&mut self, name: &str) -> &mut Usergroup {
        self.usergroups.values_mut().find(|usergroup| usergroup.name == name).expect(name)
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
        let usergroups =
            self.usergroups.iter().filter(|(_, usergroup)| usergroup.rows.contains(&id));
        json!({
            "id": id, "login": user.login, "admin": user.admin, "effective_admin": self.is_admin(id), "disabled": user.disabled,
            "auth_source_id": user.source, "auth_source_name": self.source_of(user).0,
            "firstname": user.fields["firstname"], "lastname": user.fields["lastname"], "mail": user.fields["mail"],
            "mail_enabled": user.fields["mail_enabled"] == true, "description": user.fields["description"],
            "organizations": self.named(KINDS[0], &user.taxonomies), "locations": self.named(KINDS[1], &user.taxonomies),
            "usergroups": Vec::from_iter(usergroups.map(|(id, _)| self.list_usergroup(*id))),
            "roles": Vec::from_iter(user.roles.iter().map(|role| &self.roles[role])),
        })
    }

    pub(super) fn list_usergroup(&self, id: u64) -> Value {
        let Usergroup { name, admin, created_at, .. } = &self.usergroups[&id];
        json!({ "id": id, "name": name, "admin": admin, "created_at": created_at })
    }

    /// Neither its members nor its links say which source they are of.
    pub(super) fn show_usergroup(&self, view: &View, id: u64) -> Value {
        let usergroup = &self.usergroups[&id];
        let users = usergroup.rows.iter().filter(|row| self.sees(view, **row));
        let links = self.links.iter().filter(|(_, link)| link.usergroup == id);

        let mut shown = json!({
            "users": Vec::from_iter(users.map(|id| json!({ "id": id, "login": self.users[id].login }))),
            "external_usergroups": Vec::from_iter(links.map(|(id, link)| json!({ "id": id, "name": link.name }))),
            "usergroups": Vec::from_iter(usergroup.children.iter().map(|child| self.list_usergroup(*child))),
            "roles": Vec::from_iter(usergroup.roles.iter().map(|role| &self.roles[role])),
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
