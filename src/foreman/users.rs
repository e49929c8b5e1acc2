//! The calls on users, ourselves among them.

use std::collections::BTreeSet;

use reqwest::Method;
use serde::Deserialize;
use serde_json::json;

use super::paging::{Page, Record};
use super::session::Call;
use super::{Client, Error, LdapSource, Named, id_in, quoted};
use crate::model::{Login, Profile, SourceId, UserId};

#[derive(Debug, Clone, Deserialize)]
pub(crate) struct User {
    pub id: UserId,
    pub login: Login,
    pub auth_source_id: Option<SourceId>,
    pub auth_source_name: Option<String>,
    pub admin: Option<bool>,
    pub effective_admin: Option<bool>,
    pub disabled: Option<bool>,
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

impl Record for User {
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
        let page: Page<Named<u64>> = self.read(call).await?;
        Ok(page.results.into_iter().map(|permission| permission.name).collect())
    }

    /// Foreman lists no users at all, with status 200, in an organization or a location that the
    /// account may not view. Asking for that record itself gives the error.
    pub(crate) async fn confirm_scopes(&self) -> Result<(), Error> {
        for (key, id) in self.scopes() {
            let kind = key.trim_end_matches("_id");
            let call = self.call(Method::GET, &format!("{kind}s/{id}"));
            if self.read::<Named<u64>>(call.clone()).await?.id != id {
                let cause =
                    format!("it takes {key} for the name of another {kind}; rename that one");
                return Err(Error::BadResponse { call: call.name(), cause });
            }
        }
        Ok(())
    }

    fn search_users(&self, search: &str) -> Call {
        self.scoped(Method::GET, "users").query("search", search)
    }

    pub(super) async fn users(&self, search: &str) -> Result<Vec<User>, Error> {
        self.list(self.search_users(search)).await
    }

    pub(super) async fn count_users(&self, search: &str) -> Result<usize, Error> {
        let page: Page<User> = self.read(self.search_users(search).query("per_page", 1)).await?;
        Ok(page.subtotal)
    }

    /// Those of `ids` that exist and that we can see.
    pub(crate) async fn users_by_id(&self, ids: &[UserId]) -> Result<Vec<User>, Error> {
        let lists = self.each(ids.chunks(200), async |ids| self.users(&id_in(ids)).await).await?;
        Ok(lists.into_iter().flatten().collect())
    }

    pub(crate) async fn user_by_login(&self, login: &Login) -> Result<Option<User>, Error> {
        // `=` minds case and `~` does not, but `~` is SQL's ILIKE, where a backslash escapes.
        let pattern = login.as_str().replace('\\', "_");
        let similar = self.users(&format!("login ~ {}", quoted(&pattern))).await?;
        Ok(similar.into_iter().find(|user| user.login == *login))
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
            "organization_ids": ids(&source.organizations),
            "location_ids": ids(&source.locations),
        });
        self.once(&self.call(Method::POST, "users").body(json!({ "user": user }))).await
    }

    pub(crate) async fn set_disabled(&self, id: UserId, disabled: bool) -> Result<(), Error> {
        let call = self.scoped(Method::PUT, &format!("users/{id}"));
        let user: User = self.once(&call.body(json!({ "user": { "disabled": disabled } }))).await?;
        (user.is_disabled() == disabled)
            .then_some(())
            .ok_or_else(|| Error::WriteMismatch("an unchanged account".into()))
    }
}
