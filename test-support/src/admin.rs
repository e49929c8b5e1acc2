//! An administrator at Foreman's REST API, whether that is the stand-in or a real one.

use std::sync::Mutex;

use reqwest::header::{COOKIE, HeaderValue, SET_COOKIE};
use serde_json::{Value, json};

use super::RUNTIME;
use super::stand_in::{LOCATION, ORGANIZATION};

pub struct Admin {
    pub url: String,
    credentials: (String, String),
    cookie: Mutex<Option<HeaderValue>>,
    http: reqwest::Client,
}

pub fn http_client() -> reqwest::Client {
    _ = rustls::crypto::CryptoProvider::install_default((*super::crypto()).clone());
    let builder = reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0);
    builder.timeout(super::process::patience()).build().unwrap()
}

pub fn id(record: &Value) -> u64 {
    record["id"].as_u64().unwrap()
}

/// One field of each record in a list, sorted.
pub fn column(list: &Value, field: &str) -> Vec<String> {
    let mut values: Vec<String> = list
        .as_array()
        .unwrap()
        .iter()
        .map(|record| record[field].as_str().unwrap().to_owned())
        .collect();
    values.sort();
    values
}

impl Admin {
    pub fn new(url: &str, username: &str, password: &str) -> Self {
        Self {
            url: url.into(),
            credentials: (username.into(), password.into()),
            cookie: Mutex::default(),
            http: http_client(),
        }
    }

    /// A throw-away Foreman that the environment names.
    pub fn from_env() -> Option<Self> {
        let url = std::env::var("TEST_FOREMAN_URL").ok()?;
        let required = |name: &str| std::env::var(name).expect(name);
        Some(Self::new(
            &url,
            &required("TEST_FOREMAN_USERNAME"),
            &required("TEST_FOREMAN_PASSWORD"),
        ))
    }

    pub fn password(&self) -> &str {
        &self.credentials.1
    }

    pub fn call(&self, method: &str, path: &str, body: Value) -> Value {
        let mut request =
            self.http.request(method.parse().unwrap(), format!("{}/api/{path}", self.url));
        request = request.basic_auth(&self.credentials.0, Some(&self.credentials.1));
        if !body.is_null() {
            request = request.json(&body);
        }
        let mut cookie = self.cookie.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let response = RUNTIME
            .block_on(async {
                cookie
                    .iter()
                    .fold(request, |request, cookie| request.header(COOKIE, cookie))
                    .send()
                    .await
            })
            .unwrap();
        if let Some(new) = response.headers().get(SET_COOKIE) {
            *cookie = new.to_str().unwrap().split(';').next().unwrap().parse().ok();
        }
        let (status, text) = (response.status(), RUNTIME.block_on(response.text()).unwrap());
        assert!(status.is_success(), "{method} {path} {body}: {status} {text}");
        text.parse().unwrap()
    }

    pub fn list(&self, path: &str) -> Vec<Value> {
        self.call("GET", &format!("{path}?per_page=10000"), Value::Null)["results"]
            .as_array()
            .unwrap()
            .clone()
    }

    pub fn find(&self, path: &str, field: &str, value: &str) -> Option<Value> {
        self.list(path).into_iter().find(|record| record[field] == value)
    }

    /// A user or a source is in the default organization and location, unless `fields` says otherwise.
    pub fn create(&self, kind: &str, mut fields: Value) -> u64 {
        for (key, id) in [("organization_ids", ORGANIZATION), ("location_ids", LOCATION)] {
            if ["user", "auth_source_ldap"].contains(&kind) && fields[key].is_null() {
                fields[key] = json!([id]);
            }
        }
        id(&self.call("POST", &format!("{kind}s"), json!({ kind: fields })))
    }

    pub fn update(&self, kind: &str, id: u64, fields: Value) {
        self.call("PUT", &format!("{kind}s/{id}-id"), json!({ kind: fields }));
    }

    pub fn user(&self, login: &str) -> Value {
        self.find("users", "login", login).expect(login)
    }

    pub fn usergroup(&self, name: &str) -> Value {
        self.call(
            "GET",
            &format!("usergroups/{}-id", id(&self.find("usergroups", "name", name).expect(name))),
            Value::Null,
        )
    }

    pub fn link(&self, usergroup: u64, source: u64, group: &str) {
        let link = json!({ "external_usergroup": { "name": group, "auth_source_id": source } });
        self.call("POST", &format!("usergroups/{usergroup}-id/external_usergroups"), link);
    }

    /// It is made if it is not there.
    pub fn organization(&self, name: &str, parent: Option<u64>) -> u64 {
        match self.find("organizations", "name", name) {
            Some(found) => id(&found),
            None => self.create(
                "organization",
                json!({ "name": name, "parent_id": parent, "ignore_types": [] }),
            ),
        }
    }

    /// The least-privilege account of the manual. The stand-in has the account already.
    pub fn set_up_service_account(&self, password: &str, organizations: &[u64]) {
        let fields = json!({ "role_ids": [self.create("role", json!({ "name": "LDAP sync" }))], "organization_ids": organizations });
        let account = match self.find("users", "login", "ldap-sync") {
            Some(account) => id(&account),
            None => self.create(
                "user",
                json!({ "login": "ldap-sync", "password": password, "auth_source_id": 1 }),
            ),
        };
        self.update("user", account, fields);
    }

    pub fn grant(&self, permissions: &[&str]) {
        self.grant_within(permissions, None);
    }

    /// For the records that `search` finds.
    pub fn grant_within(&self, permissions: &[&str], search: Option<&str>) {
        let role = id(&self.find("roles", "name", "LDAP sync").unwrap());
        for permission in self
            .list("permissions")
            .iter()
            .filter(|permission| permissions.iter().any(|name| permission["name"] == *name))
        {
            self.create(
                "filter",
                json!({ "role_id": role, "permission_ids": [id(permission)], "search": search }),
            );
        }
    }

    pub fn revoke(&self, permission: &str) {
        let role = id(&self.find("roles", "name", "LDAP sync").unwrap());
        let filters = self.call(
            "GET",
            &format!("filters?per_page=100&search=role_id+%3D+{role}"),
            Value::Null,
        );
        for filter in filters["results"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|filter| filter["permissions"][0]["name"] == permission)
        {
            self.call("DELETE", &format!("filters/{}", id(filter)), Value::Null);
        }
    }

    /// Refuses a Foreman that could be someone's.
    pub fn assert_empty(&self) {
        let found = ["usergroups", "auth_source_ldaps", "users"].map(|path| self.list(path).len());
        assert_eq!(
            found,
            [0, 0, 1],
            "this Foreman must be a throw-away one: no usergroups, no LDAP sources, one user"
        );
    }
}
