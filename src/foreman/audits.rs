//! The audit log: the one cheap way to learn that a membership changed.

use std::collections::{BTreeMap, BTreeSet};

use reqwest::Method;
use serde::Deserialize;
use serde_json::Value;

use super::paging::ListPage;
use super::{Client, Error};
use crate::model::UserId;

const SUBJECTS: &str = "(type = user or type = usergroup or type = auth_source)";

#[derive(Debug, Deserialize)]
pub(crate) struct Audit {
    pub id: u64,
    #[serde(rename = "user_id")]
    pub author: Option<UserId>,
    pub auditable_type: String,
    pub auditable_id: Option<u64>,
    pub auditable_name: Option<String>,
    pub action: String,
    audited_changes: Option<BTreeMap<String, Value>>,
}

impl Audit {
    pub(crate) fn changes(&self, field: &str) -> bool {
        self.audited_changes.as_ref().is_some_and(|changes| changes.contains_key(field))
    }

    /// Whether a usergroup was made with the admin flag or with children.
    pub(crate) fn creates_a_parent_or_admin(&self) -> bool {
        let value = |field: &str| self.audited_changes.as_ref()?.get(field);
        value("admin") == Some(&true.into())
            || value("usergroup_ids").and_then(Value::as_array).is_some_and(|ids| !ids.is_empty())
    }

    /// Of a user who was created.
    pub(crate) fn login(&self) -> Option<&str> {
        self.audited_changes.as_ref()?.get("login")?.as_str()
    }

    /// The value that an update gave this field.
    pub(crate) fn new_value(&self, field: &str) -> Option<&Value> {
        self.audited_changes.as_ref()?.get(field)?.get(1)
    }

    /// The ids that came into a list such as `user_ids`, and those that left it. An update gives the
    /// list before and after, and a creation only the new one.
    pub(crate) fn difference(&self, field: &str) -> Option<(BTreeSet<u64>, BTreeSet<u64>)> {
        let value = self.audited_changes.as_ref()?.get(field)?;
        let (before, after): (BTreeSet<u64>, BTreeSet<u64>) = match self.action.as_str() {
            "create" => (BTreeSet::new(), BTreeSet::deserialize(value).ok()?),
            _ => Deserialize::deserialize(value).ok()?,
        };
        Some((&after - &before, &before - &after))
    }
}

impl Client {
    /// The newest `limit` rows after `id` about users, usergroups and sources, and whether there
    /// are older ones besides. One request, never repeated.
    pub(crate) async fn audits_after(
        &self,
        id: u64,
        limit: usize,
    ) -> Result<(Vec<Audit>, bool), Error> {
        let call =
            self.call(Method::GET, "audits").query("search", format!("id > {id} and {SUBJECTS}"));
        let page: ListPage<Audit> =
            self.once(&call.query("order", "id DESC").query("per_page", limit)).await?;
        // Foreman counts after it has listed, and a row can come in between.
        let more = page.results.len() >= limit && page.subtotal > limit;
        Ok((page.results, more))
    }
}
