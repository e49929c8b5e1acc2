//! The calls on usergroups, their links and their roles.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use reqwest::{Method, StatusCode};
use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::client::Call;
use super::paging::{ListItem, ListPage};
use super::paths::only_an_id;
use super::{Client, Error, Named};
use crate::model::{LinkId, Login, RoleId, SourceId, UserId, UsergroupId};

const USERGROUPS: &str = "usergroups";

#[derive(Debug, Deserialize)]
pub(super) struct UsergroupRow {
    pub id: UsergroupId,
    pub name: String,
    pub admin: Option<bool>,
    #[serde(deserialize_with = "timestamp")]
    pub created_at: DateTime<Utc>,
}

impl ListItem for UsergroupRow {
    fn key(&self) -> u64 {
        self.id.0
    }
}

/// A usergroup as it is right now.
#[derive(Debug, Deserialize)]
pub(crate) struct UsergroupDetail {
    pub id: UsergroupId,
    pub name: String,
    #[serde(deserialize_with = "timestamp")]
    pub created_at: DateTime<Utc>,
    pub admin: Option<bool>,
    /// Only those that our account can see, and some of them perhaps twice.
    pub users: Vec<UserRef>,
    #[serde(rename = "external_usergroups")]
    pub links: Vec<Named<LinkId>>,
    #[serde(rename = "usergroups")]
    pub children: Vec<Named<UsergroupId>>,
    pub roles: Vec<Named<RoleId>>,
}

impl UsergroupDetail {
    /// It has a name and nothing else.
    pub(crate) fn is_bare(&self) -> bool {
        let sizes = [self.users.len(), self.links.len(), self.roles.len(), self.children.len()];
        sizes == [0; 4] && self.admin != Some(true)
    }

    pub(crate) fn link_ids(&self) -> BTreeSet<LinkId> {
        self.links.iter().map(|link| link.id).collect()
    }

    pub(crate) fn members(&self) -> BTreeSet<UserId> {
        self.users.iter().map(|user| user.id).collect()
    }
}

#[derive(Debug, Deserialize)]
pub(crate) struct UserRef {
    pub id: UserId,
    pub login: Login,
}

#[derive(Deserialize)]
pub(crate) struct LinkRow {
    pub id: LinkId,
    pub name: String,
    pub auth_source_ldap: Option<Named<SourceId>>,
    pub auth_source_external: Option<Named<SourceId>>,
}

impl ListItem for LinkRow {
    fn key(&self) -> u64 {
        self.id.0
    }
}

impl ListItem for Named<RoleId> {
    fn key(&self) -> u64 {
        self.id.0
    }
}

/// Foreman prints times in the account's zone: `2026-12-20 01:13:53 UTC`, or with `+0100`.
fn timestamp<'de, D: Deserializer<'de>>(deserializer: D) -> Result<DateTime<Utc>, D::Error> {
    String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
}

/// Each link of a usergroup, with its source if Foreman shows that.
pub(super) type LinkSources = BTreeMap<LinkId, Option<SourceId>>;

/// Which of a usergroup's members a call sees, and so can remove.
#[derive(Debug, Clone, Copy)]
pub(crate) enum View {
    /// Those in the configured organization and location.
    Scoped,
    /// All that our account may see.
    Whole,
}

impl Client {
    fn on_usergroup(&self, method: Method, id: UsergroupId, view: View) -> Call {
        let path = self.paths.of(USERGROUPS, id);
        match view {
            View::Scoped => self.scoped(method, &path),
            View::Whole => self.call(method, &path),
        }
    }

    fn on_links(&self, method: Method, id: UsergroupId) -> Call {
        self.call(method, &format!("{}/external_usergroups", self.paths.of(USERGROUPS, id)))
    }

    pub(super) async fn usergroups(
        &self,
        search: Option<&str>,
    ) -> Result<Vec<UsergroupRow>, Error> {
        let call = self.scoped(Method::GET, USERGROUPS);
        let call = search.iter().fold(call, |call, search| call.query("search", search));
        let rows: Vec<UsergroupRow> = self.list(call).await?;
        rows.iter().for_each(|row| self.paths.note_name(USERGROUPS, &row.name));
        Ok(rows)
    }

    /// `None` if it has been deleted.
    pub(crate) async fn usergroup(
        &self,
        id: UsergroupId,
        view: View,
    ) -> Result<Option<UsergroupDetail>, Error> {
        for _ in 0..2 {
            match self.read::<UsergroupDetail>(self.on_usergroup(Method::GET, id, view)).await {
                Err(error) if error.is_not_found() => return Ok(None),
                // Another has been given this id as its name since the usergroups were listed.
                Ok(other) if other.id != id => self.paths.note_name(USERGROUPS, id),
                result => return result.map(Some),
            }
        }
        let call = self.on_usergroup(Method::GET, id, view).name();
        Err(Error::BadResponse { call, cause: "it is about another usergroup".into() })
    }

    pub(crate) async fn link_rows(&self, id: UsergroupId) -> Result<Vec<LinkRow>, Error> {
        match self.list(self.on_links(Method::GET, id)).await {
            Err(error) if error.is_not_found() => Ok(Vec::new()),
            result => result,
        }
    }

    pub(super) async fn links(&self, id: UsergroupId) -> Result<LinkSources, Error> {
        let rows = self.link_rows(id).await?;
        Ok(rows
            .into_iter()
            .map(|row| {
                (row.id, row.auth_source_ldap.or(row.auth_source_external).map(|source| source.id))
            })
            .collect())
    }

    /// The usergroup that has this link, if Foreman will say. The parameter is not documented.
    pub(super) async fn owner_of(&self, link: LinkId) -> Option<UsergroupId> {
        let call =
            self.call(Method::GET, USERGROUPS).query("external_usergroup_id", only_an_id(link));
        let page: ListPage<UsergroupRow> = self.once(&call.query("per_page", 1)).await.ok()?;
        page.results.first().filter(|_| page.subtotal == 1).map(|row| row.id)
    }

    pub(crate) async fn roles(&self) -> Result<BTreeMap<String, RoleId>, Error> {
        let roles: Vec<Named<RoleId>> = self.list(self.call(Method::GET, "roles")).await?;
        Ok(roles.into_iter().map(|role| (role.name, role.id)).collect())
    }

    /// Replaces the members that we can see. It takes a set because a repeated id would make a
    /// second membership row.
    pub(crate) async fn set_members(
        &self,
        id: UsergroupId,
        view: View,
        members: &BTreeSet<UserId>,
    ) -> Result<(), Error> {
        let stored =
            self.update_usergroup(id, view, json!({ "user_ids": members })).await?.members();
        if stored != *members {
            let (missing, extra) =
                (members.difference(&stored).count(), stored.difference(members).count());
            return Err(Error::WriteMismatch(format!(
                "another member list: {missing} missing and {extra} unexpected"
            )));
        }
        Ok(())
    }

    pub(crate) async fn set_roles(
        &self,
        id: UsergroupId,
        roles: &BTreeSet<RoleId>,
    ) -> Result<(), Error> {
        let stored =
            self.update_usergroup(id, View::Scoped, json!({ "role_ids": roles })).await?.roles;
        let is_stored = roles.iter().all(|id| stored.iter().any(|role| role.id == *id));
        is_stored.then_some(()).ok_or_else(|| Error::WriteMismatch("other roles".into()))
    }

    async fn update_usergroup(
        &self,
        id: UsergroupId,
        view: View,
        fields: Value,
    ) -> Result<UsergroupDetail, Error> {
        let call = self.on_usergroup(Method::PUT, id, view);
        self.once(&call.body(json!({ "usergroup": fields }))).await
    }

    pub(crate) async fn create_usergroup(&self, name: &str) -> Result<UsergroupDetail, Error> {
        self.paths.note_name(USERGROUPS, name);
        // Within a scope, Foreman would not see that a user elsewhere has this name as a login.
        let call = self.call(Method::POST, USERGROUPS);
        self.once(&call.body(json!({ "usergroup": { "name": name } }))).await
    }

    pub(crate) async fn delete_usergroup(&self, id: UsergroupId) -> Result<(), Error> {
        let call = self.on_usergroup(Method::DELETE, id, View::Scoped);
        self.once::<IgnoredAny>(&call).await.map(drop)
    }

    /// Foreman answers only after it has filled the usergroup by its own reading of the directory.
    pub(crate) async fn create_link(
        &self,
        id: UsergroupId,
        source: SourceId,
        group: &str,
    ) -> Result<(), Error> {
        let call = self.on_links(Method::POST, id);
        let body = json!({ "external_usergroup": { "name": group, "auth_source_id": source } });
        match self.once::<LinkRow>(&call.body(body)).await {
            // That reading comes after the link is saved, and fails if it meets a user whom we may not see.
            Err(error) if error.status() == Some(StatusCode::INTERNAL_SERVER_ERROR) => {
                let links = self.link_rows(id).await.unwrap_or_default();
                if links.iter().any(|link| link.name == group) { Ok(()) } else { Err(error) }
            }
            result => result.map(drop),
        }
    }
}
