//! The calls on users, ourselves among them.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use reqwest::Method;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::client::Call;
use super::paging::{ListItem, ListPage};
use super::{Client, Error, LdapSource, Named, id_in, login_search};
use crate::model::{Login, Profile, SourceId, UserId};

/// Apache refuses a URL of more than 8 kB.
const LOGINS_PER_URL: usize = 25;

#[derive(Debug, Clone, Deserialize)]
pub(crate) struct User {
    pub id: UserId,
    pub login: Login,
    pub auth_source_id: Option<SourceId>,
    pub auth_source_name: Option<String>,
    pub admin: Option<bool>,
    pub effective_admin: Option<bool>,
    pub disabled: Option<bool>,
    pub description: Option<String>,
    #[serde(default)]
    pub organizations: Vec<Named<u64>>,
    #[serde(default)]
    pub locations: Vec<Named<u64>>,
}

impl User {
    pub(crate) fn is_admin(&self) -> bool {
        self.effective_admin.or(self.admin) == Some(true)
    }

    pub(crate) fn is_disabled(&self) -> bool {
        self.disabled == Some(true)
    }
}

/// A personal access token.
#[derive(Debug, Deserialize)]
pub(crate) struct Token {
    pub id: u64,
    pub name: String,
    #[serde(rename = "active?")]
    pub is_active: bool,
    #[serde(default, deserialize_with = "optional_timestamp")]
    pub expires_at: Option<DateTime<Utc>>,
    #[serde(default, deserialize_with = "optional_timestamp")]
    pub last_used_at: Option<DateTime<Utc>>,
}

fn optional_timestamp<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<DateTime<Utc>>, D::Error> {
    Option::<String>::deserialize(deserializer)?
        .map(|text| text.parse().map_err(serde::de::Error::custom))
        .transpose()
}

impl ListItem for Token {
    fn key(&self) -> u64 {
        self.id
    }
}

impl ListItem for User {
    /// Foreman takes about 8 ms to render each.
    const PER_PAGE: usize = 250;

    fn key(&self) -> u64 {
        self.id.0
    }
}

impl Client {
    /// Starts a new session, and says who we are. An old session would outlive a revoked token.
    pub(crate) async fn log_in(&self) -> Result<User, Error> {
        self.start_session(self.call(Method::GET, "current_user")).await
    }

    pub(crate) async fn current_user(&self) -> Result<User, Error> {
        self.read(self.call(Method::GET, "current_user")).await
    }

    pub(crate) async fn my_permissions(&self) -> Result<BTreeSet<String>, Error> {
        // This list ignores paging and always comes whole.
        let call = self.call(Method::GET, "permissions/current_permissions");
        let page: ListPage<Named<u64>> = self.read(call).await?;
        Ok(page.results.into_iter().map(|permission| permission.name).collect())
    }

    /// Those of this user. An account may always list its own.
    pub(crate) async fn tokens(&self, user: UserId) -> Result<Vec<Token>, Error> {
        self.list(self.call(Method::GET, &format!("users/{user}/personal_access_tokens"))).await
    }

    fn search_users(&self, search: &str) -> Call {
        self.call(Method::GET, "users").query("search", self.within_scopes(search))
    }

    pub(super) async fn users(&self, search: &str) -> Result<Vec<User>, Error> {
        self.list(self.search_users(search)).await
    }

    pub(super) async fn count_users(&self, search: &str) -> Result<usize, Error> {
        let page: ListPage<User> =
            self.read(self.search_users(search).query("per_page", 1)).await?;
        Ok(page.subtotal)
    }

    /// Those of `ids` that exist and that we can see.
    pub(crate) async fn users_by_id(&self, ids: &[UserId]) -> Result<Vec<User>, Error> {
        let lists = self.each(ids.chunks(200), async |ids| self.users(&id_in(ids)).await).await?;
        Ok(lists.into_iter().flatten().collect())
    }

    /// The same, in any organization and location.
    pub(crate) async fn users_anywhere(&self, ids: &[UserId]) -> Result<Vec<User>, Error> {
        let search = |ids: &[UserId]| {
            self.list::<User>(self.call(Method::GET, "users").query("search", id_in(ids)))
        };
        Ok(self.each(ids.chunks(200), search).await?.into_iter().flatten().collect())
    }

    pub(crate) async fn user_by_login(&self, login: &Login) -> Result<Option<User>, Error> {
        Ok(self.users_by_login(&[login]).await?.pop())
    }

    /// Those of `logins` that exist and that we can see.
    pub(super) async fn users_by_login(&self, logins: &[&Login]) -> Result<Vec<User>, Error> {
        let read = async |logins: &[&Login]| {
            let terms: Vec<String> = logins.iter().copied().map(login_search::for_one).collect();
            let mut users = self.users(&format!("({})", terms.join(" or "))).await?;
            users.retain(|user| logins.contains(&&user.login));
            Ok(users)
        };
        Ok(self.each(logins.chunks(LOGINS_PER_URL), read).await?.into_iter().flatten().collect())
    }

    /// Makes the account that a first login would have made.
    pub(crate) async fn create_user(
        &self,
        source: &LdapSource,
        login: &Login,
        profile: &Profile,
    ) -> Result<User, Error> {
        let ids = |taxa: &[Named<u64>]| taxa.iter().map(|taxon| taxon.id).collect::<Vec<u64>>();
        let user = json!({
            "login": login,
            "auth_source_id": source.id,
            "firstname": profile.firstname,
            "lastname": profile.lastname,
            "mail": profile.mail,
            "organization_ids": self.for_a_new_user("organization_id", ids(&source.organizations)),
            "location_ids": self.for_a_new_user("location_id", ids(&source.locations)),
        });
        self.once(&self.call(Method::POST, "users").body(json!({ "user": user }))).await
    }

    /// `also` are further fields to set.
    pub(crate) async fn set_disabled(
        &self,
        id: UserId,
        disabled: bool,
        also: &[(&str, Value)],
    ) -> Result<(), Error> {
        let fields: Value = also.iter().cloned().chain([("disabled", disabled.into())]).collect();
        let user: User = self
            .once(&self.call(Method::PUT, &format!("users/{id}")).body(json!({ "user": fields })))
            .await?;
        (user.is_disabled() == disabled)
            .then_some(())
            .ok_or_else(|| Error::WriteMismatch("an unchanged account".into()))
    }
}
