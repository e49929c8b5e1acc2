//! What Foreman does to a person's usergroups when they log in.

use std::collections::BTreeSet;

use serde_json::json;

use super::data::{API_ADMIN, EXTERNAL};
use super::{Data, users};

impl Data {
    /// `groups` are those that Foreman finds in LDAP, or that the login layer names to it.
    pub fn sync_at_login(&mut self, login: &str, groups: &[&str]) {
        let user = self.user_id(login);
        let source = self.users[&user].source;
        if source == EXTERNAL {
            // Case matters here, and the user is not saved afterwards, so there is no audit row.
            self.set_linked_usergroups(user, |link| groups.contains(&link));
            return;
        }
        let Some(settings) = self.sources.get(&source) else { return };
        let binds_as_user = settings["account"].as_str().is_some_and(|it| it.contains("$login"));
        if settings["usergroup_sync"] == true && !binds_as_user {
            let before = users::usergroup_ids(self, user);
            self.set_linked_usergroups(user, |link| {
                groups.iter().any(|group| group.to_lowercase() == link.to_lowercase())
            });
            let after = users::usergroup_ids(self, user);
            // Foreman takes the repeats out of the new list only, so a doubled row is always a change.
            if !before.iter().eq(BTreeSet::from_iter(&after)) {
                let changes = json!({ "usergroup_ids": [before, after] });
                self.audit(API_ADMIN, "User", user, "update", changes);
            }
        }
    }

    /// Only usergroups with a link to the user's own source change.
    fn set_linked_usergroups(&mut self, user: u64, is_in: impl Fn(&str) -> bool) {
        let source = self.users[&user].source;
        for (id, usergroup) in &mut self.usergroups {
            let links = self.links.values().filter(|it| it.usergroup == *id && it.source == source);
            let links = Vec::from_iter(links);
            let found = links.iter().filter(|link| is_in(&link.name)).count();
            // For an LDAP user, Foreman stores one row for each link that it finds them in.
            let rows = if source == EXTERNAL { found.min(1) } else { found };
            if !links.is_empty() {
                usergroup.rows.retain(|row| *row != user);
                usergroup.rows.extend(std::iter::repeat_n(user, rows));
            }
        }
    }
}
