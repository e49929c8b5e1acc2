//! Before a change, reads afresh from Foreman what has so far come from the cache.

use crate::error::Error;
use crate::model::Snapshot;
use crate::plan::{AccountAction, Plan, UsergroupPlan};
use crate::sync::Run;

impl Run<'_> {
    /// The plan must then be made again.
    pub(in crate::sync) async fn confirm_cached(
        &mut self,
        draft: &Plan,
        snapshot: &mut Snapshot,
    ) -> Result<(), Error> {
        let changing = draft
            .usergroups
            .iter()
            .filter(|group| !group.link_ids.is_empty() && group.has_changes());
        self.foreman
            .confirm_links(changing.filter_map(|group| group.id), &mut self.cache.links)
            .await?;
        self.read_admins(draft, snapshot).await
    }

    async fn read_admins(&mut self, draft: &Plan, snapshot: &mut Snapshot) -> Result<(), Error> {
        let changing: Vec<&UsergroupPlan> =
            draft.usergroups.iter().filter(|group| group.has_changes()).collect();
        let concerns_admins = |snapshot: &Snapshot| {
            changing.iter().filter_map(|group| group.id).any(|id| snapshot.grants_admin(id))
        };
        // A change to the tree starts a full run under `watch`. So a run for a signal can trust
        // the cache, unless it may be about to make administrators that a limit should count.
        let may_add_admins = self.engine.config.limits.new_admins.is_some()
            && changing.iter().any(|group| !group.add.is_empty());
        let may_trust_cache = !snapshot.extent.is_whole_site()
            && self.options.trusts_admin_tree
            && !concerns_admins(snapshot)
            && !may_add_admins;
        if !changing.is_empty() && !may_trust_cache {
            let trusts_flags =
                self.options.trusts_admin_tree && self.options.is_watched && !may_add_admins;
            self.foreman.confirm_admin_tree(snapshot, &mut self.cache, trusts_flags).await?;
        }
        let disables =
            draft.accounts.iter().any(|account| account.action == AccountAction::Disable);
        if disables || concerns_admins(snapshot) {
            snapshot.administrators = self.foreman.administrators().await?;
        }
        Ok(())
    }
}
