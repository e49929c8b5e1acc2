//! Organizations and locations, and which users belong to the configured ones.
//!
//! With `organization_id`, Foreman shows a usergroup's members from the organizations above and
//! below too, but lists only the users who are assigned to exactly that one. So users are listed
//! without it, by a search that finds the same people as the members' view.

use std::collections::BTreeSet;

use reqwest::Method;
use serde::Deserialize;

use super::paging::ListItem;
use super::{Client, Error};

/// An organization or a location.
#[derive(Debug, Deserialize)]
pub(crate) struct Taxonomy {
    pub id: u64,
    /// The ids of those above it: `1/5`.
    ancestry: Option<String>,
    /// Has `User` if "All users" is ticked. Only a single record shows it.
    #[serde(default)]
    select_all_types: Vec<String>,
}

impl Taxonomy {
    fn ancestors(&self) -> impl Iterator<Item = u64> {
        self.ancestry.iter().flat_map(|ids| ids.split('/')).filter_map(|id| id.parse().ok())
    }
}

impl ListItem for Taxonomy {
    fn key(&self) -> u64 {
        self.id
    }
}

/// A configured organization or location.
#[derive(Debug, Clone)]
pub(super) struct UserScope {
    /// `organization_id` or `location_id`.
    pub key: &'static str,
    pub id: u64,
    /// A user must be assigned to one of these. `None` if every user counts.
    pub family: Option<BTreeSet<u64>>,
}

impl Client {
    /// `kind` is `organization` or `location`.
    pub(crate) async fn taxonomies(&self, kind: &str) -> Result<Vec<Taxonomy>, Error> {
        self.list(self.call(Method::GET, &format!("{kind}s"))).await
    }

    /// A client that also finds the users above and below the configured organization and location.
    /// Fails if the account may not view one of those.
    pub(crate) async fn with_scope_families(&self) -> Result<Self, Error> {
        let mut client = self.clone();
        for scope in &mut client.user_scopes {
            let kind = scope.key.trim_end_matches("_id");
            let call = self.call(Method::GET, &format!("{kind}s/{}", scope.id));
            let own: Taxonomy = self.read(call.clone()).await?;
            if own.id != scope.id {
                let cause = format!(
                    "it takes {} for the name of another {kind}; rename that one",
                    scope.key
                );
                return Err(Error::BadResponse { call: call.name(), cause });
            }
            scope.family = None;
            if !own.select_all_types.iter().any(|kind| kind == "User") {
                let all = self.taxonomies(kind).await?;
                let below = all
                    .iter()
                    .filter(|other| other.ancestors().any(|id| id == own.id))
                    .map(|other| other.id);
                scope.family = Some(below.chain(own.ancestors()).chain([own.id]).collect());
            }
        }
        Ok(client)
    }

    /// Narrows a search for users to the configured organization and location.
    pub(super) fn within_scopes(&self, search: &str) -> String {
        let term = |scope: &UserScope| {
            let ids: Vec<String> = scope.family.as_ref()?.iter().map(ToString::to_string).collect();
            Some(format!(" and {} ^ ({})", scope.key, ids.join(",")))
        };
        format!("{search}{}", self.user_scopes.iter().filter_map(term).collect::<String>())
    }

    /// The source's organizations or locations, and the configured one if none of them lies in it.
    pub(super) fn for_a_new_user(&self, key: &str, mut ids: Vec<u64>) -> Vec<u64> {
        for scope in self.user_scopes.iter().filter(|scope| scope.key == key) {
            if scope.family.as_ref().is_some_and(|family| !ids.iter().any(|id| family.contains(id)))
            {
                ids.push(scope.id);
            }
        }
        ids
    }
}
