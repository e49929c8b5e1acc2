//! A report's changes as single lines, for `status` and for notifications.

use super::Report;
use crate::plan::{Change, State};

pub(crate) struct Line<'a> {
    /// `remove kai from ops-team: not in ops`
    pub text: String,
    pub state: &'a State,
    pub is_removal: bool,
    pub changes_admin: bool,
}

impl Report {
    /// Every change but those of the usergroups that have none. Removals come first in each.
    pub(crate) fn lines(&self) -> Vec<Line<'_>> {
        let mut lines = Vec::new();
        for usergroup in &self.plan.usergroups {
            let name = if usergroup.admin {
                format!("{} (admin)", usergroup.name)
            } else {
                usergroup.name.clone()
            };
            if let Some((lifecycle, state)) = &usergroup.lifecycle {
                let text = format!("{} the usergroup {name}", lifecycle.verb());
                lines.push(Line { text, state, is_removal: false, changes_admin: false });
            }
            for (is_removal, verb, word, changes) in
                [(true, "remove", "from", &usergroup.remove), (false, "add", "to", &usergroup.add)]
            {
                lines.extend(changes.iter().map(
                    |Change { login, reason, state, changes_admin, .. }| Line {
                        text: format!("{verb} {login} {word} {name}: {reason}"),
                        state,
                        is_removal,
                        changes_admin: *changes_admin,
                    },
                ));
            }
        }
        lines.extend(self.plan.accounts.iter().map(|account| Line {
            text: format!(
                "{} the account {}: {}",
                account.action.verb(),
                account.change.login,
                account.change.reason
            ),
            state: &account.change.state,
            is_removal: false,
            changes_admin: false,
        }));
        lines
    }
}
