//! Bulk reads through GraphQL, some twenty times cheaper for Foreman than REST.
//!
//! GraphQL answers a wrong password, a missing permission and an expired session with 200 and
//! empty lists. Nothing read here is believed until it agrees with what REST has shown.

use std::collections::{BTreeMap, BTreeSet};

use base64::Engine;
use reqwest::Method;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::paging::MAX_RECORDS;
use super::{Client, Error, id_in};
use crate::model::{Login, UserId, UsergroupId};

pub(super) const USERS_PER_REQUEST: usize = 5000;
const USERGROUPS_PER_REQUEST: usize = 200;

pub(super) type Memberships = BTreeMap<UsergroupId, BTreeSet<UserId>>;

#[derive(Deserialize)]
struct QueryReply<T> {
    data: Option<BTreeMap<String, Option<T>>>,
    #[serde(default)]
    errors: Vec<QueryError>,
}

#[derive(Deserialize)]
struct QueryError {
    message: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NodeList<T> {
    total_count: usize,
    page_info: Option<PageInfo>,
    nodes: Vec<T>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PageInfo {
    has_next_page: bool,
    end_cursor: Option<String>,
}

#[derive(Deserialize)]
struct UserNode {
    id: GlobalId,
    login: Login,
}

/// Base64 of text such as `01:User-5`.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct GlobalId(u64);

impl TryFrom<String> for GlobalId {
    type Error = &'static str;

    fn try_from(encoded: String) -> Result<Self, Self::Error> {
        let decode = || {
            let decoded = base64::engine::general_purpose::STANDARD.decode(encoded).ok()?;
            str::from_utf8(&decoded).ok()?.rsplit_once('-')?.1.parse().ok()
        };
        decode().map(Self).ok_or("not one of Foreman's global ids")
    }
}

fn unusable(cause: impl Into<String>) -> Error {
    Error::BadResponse { call: "a GraphQL query".into(), cause: cause.into() }
}

impl Client {
    async fn query<T: DeserializeOwned>(&self, query: String) -> Result<T, Error> {
        let call = self.call(Method::POST, "graphql").body(json!({ "query": query }));
        let reply: QueryReply<T> = self.read(call).await?;
        if let Some(error) = reply.errors.into_iter().next() {
            return Err(unusable(error.message));
        }
        let mut fields = reply.data.unwrap_or_default().into_values();
        fields.next().flatten().ok_or_else(|| unusable("it holds no data"))
    }

    /// The users that match `search`, if REST counts the same number.
    pub(super) async fn bulk_logins(&self, search: &str) -> Result<BTreeMap<UserId, Login>, Error> {
        let (logins, count) =
            tokio::try_join!(self.page_through_users(search), self.count_users(search))?;
        if logins.len() != count {
            return Err(unusable(format!(
                "it lists {} users where REST counts {count}",
                logins.len()
            )));
        }
        Ok(logins)
    }

    /// In one request, and with no count, which would take Foreman as long again. So the caller
    /// must have its own way to tell that the list is whole.
    pub(super) async fn uncounted_logins(
        &self,
        search: &str,
    ) -> Result<BTreeMap<UserId, Login>, Error> {
        #[derive(Deserialize)]
        struct List {
            nodes: Vec<UserNode>,
        }
        let search = Value::from(search);
        let query =
            format!("{{users(search:{search},first:{USERS_PER_REQUEST}){{nodes{{id login}}}}}}");
        let List { nodes } = self.query(query).await?;
        Ok(nodes.into_iter().map(|node| (UserId(node.id.0), node.login)).collect())
    }

    async fn page_through_users(&self, search: &str) -> Result<BTreeMap<UserId, Login>, Error> {
        // A JSON string is also a GraphQL string.
        let search = Value::from(self.within_scopes(search));
        let (first, mut logins) = (self.per_request(USERS_PER_REQUEST), BTreeMap::new());
        let mut after = String::new();
        loop {
            let page: NodeList<UserNode> = self
                .query(format!(
                    "{{users(search:{search},sortBy:\"id\",first:{first}{after})\
                     {{totalCount pageInfo{{hasNextPage endCursor}} nodes{{id login}}}}}}"
                ))
                .await?;
            let before = logins.len();
            logins.extend(page.nodes.into_iter().map(|node| (UserId(node.id.0), node.login)));
            match page.page_info.filter(|info| info.has_next_page).and_then(|info| info.end_cursor)
            {
                None if logins.len() == page.total_count => return Ok(logins),
                Some(cursor) if (before + 1..MAX_RECORDS).contains(&logins.len()) => {
                    after = format!(",after:{}", Value::from(cursor));
                }
                _ => return Err(unusable("its pages do not add up to its count")),
            }
        }
    }

    /// The members of exactly these usergroups, which REST has listed.
    pub(super) async fn bulk_members(&self, ids: &[UsergroupId]) -> Result<Memberships, Error> {
        // Large usergroups often have neighbouring ids. Each request takes every nth id, so that
        // all are of a similar size.
        let requests = ids.len().div_ceil(self.per_request(USERGROUPS_PER_REQUEST));
        let share = |first: usize| ids.iter().copied().skip(first).step_by(requests).collect();
        let parts = self.each((0..requests).map(share), |ids| self.members_of(ids)).await?;
        let members: Memberships = parts.into_iter().flatten().collect();
        if !members.is_empty() && members.values().all(BTreeSet::is_empty) {
            return Err(unusable("every usergroup looks empty"));
        }
        Ok(members)
    }

    async fn members_of(&self, ids: Vec<UsergroupId>) -> Result<Memberships, Error> {
        #[derive(Deserialize)]
        struct UsergroupNode {
            id: GlobalId,
            users: NodeList<MemberNode>,
        }
        #[derive(Deserialize)]
        struct MemberNode {
            id: GlobalId,
        }
        let search = Value::from(id_in(&ids));
        let query = format!(
            "{{usergroups(search:{search}){{totalCount nodes{{id users{{totalCount nodes{{id}}}}}}}}}}"
        );
        let mut members = Memberships::new();
        for UsergroupNode { id, users } in self.query::<NodeList<UsergroupNode>>(query).await?.nodes
        {
            if users.nodes.len() != users.total_count {
                return Err(unusable("a list of members is cut short"));
            }
            members.insert(
                UsergroupId(id.0),
                users.nodes.iter().map(|user| UserId(user.id.0)).collect(),
            );
        }
        if !members.keys().eq(&ids) {
            return Err(unusable("it does not list the usergroups that REST lists"));
        }
        Ok(members)
    }
}
