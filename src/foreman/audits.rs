//! The audit log: the one cheap way to learn that a membership changed.

use std::collections::BTreeMap;

use reqwest::Method;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::paging::Page;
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
    audited_changes: Option<BTreeMap<String, IgnoredAny>>,
}

impl Audit {
    pub(crate) fn changes(&self, field: &str) -> bool {
        self.audited_changes.as_ref().is_some_and(|changes| changes.contains_key(field))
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
        let page: Page<Audit> =
            self.once(&call.query("order", "id DESC").query("per_page", limit)).await?;
        let more = page.subtotal > page.results.len();
        Ok((page.results, more))
    }
}
