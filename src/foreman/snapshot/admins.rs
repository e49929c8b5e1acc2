//! Reads which usergroups grant admin rights, and who has them.
//!
//! Foreman names the children of one usergroup at a time, so the tree is cached like the links. It
//! is read afresh before a change that depends on it.

use std::collections::BTreeSet;

use chrono::Utc;

use super::SiteCache;
use crate::foreman::setup::is_ours;
use crate::foreman::{Client, Error, View};
use crate::model::{AdminTree, AdminUsergroup, Administrator, Snapshot, UsergroupId};

impl Client {
    /// Walks down from the usergroups that have the flag. It reads those that `known` lacks.
    pub(super) async fn admin_tree(
        &self,
        flagged: BTreeSet<UsergroupId>,
        mut known: AdminTree,
    ) -> Result<AdminTree, Error> {
        let mut tree = AdminTree::default();
        let mut level = flagged.clone();
        while !level.is_empty() {
            let unknown: Vec<UsergroupId> =
                level.iter().copied().filter(|id| !known.0.contains_key(id)).collect();
            let read = self.each(unknown, |id| self.usergroup(id, View::Scoped)).await?;
            for usergroup in read.into_iter().flatten() {
                let node = AdminUsergroup {
                    read_at: Utc::now(),
                    has_flag: false,
                    children: usergroup.children.iter().map(|child| child.id).collect(),
                    members: usergroup.members(),
                    is_fresh: true,
                };
                known.0.insert(usergroup.id, node);
            }
            let mut children = BTreeSet::new();
            for id in level {
                if let Some(node) = known.0.remove(&id) {
                    children.extend(&node.children);
                    tree.0.insert(id, AdminUsergroup { has_flag: flagged.contains(&id), ..node });
                }
            }
            level = children.into_iter().filter(|id| !tree.0.contains_key(id)).collect();
        }
        Ok(tree)
    }

    /// Reads again every part of the tree that came from the cache. With `trusts_flags`, a run over
    /// a part of the site does not list all usergroups to learn which have the flag.
    pub(crate) async fn confirm_admin_tree(
        &self,
        snapshot: &mut Snapshot,
        cache: &mut SiteCache,
        trusts_flags: bool,
    ) -> Result<(), Error> {
        let flagged = if snapshot.extent.is_whole_site() {
            flagged(snapshot)
        } else if trusts_flags {
            let known = snapshot.admin_tree.0.keys().chain(snapshot.usergroups.keys());
            known.copied().filter(|id| snapshot.has_admin_flag(*id)).collect()
        } else {
            let all = self.usergroups(None).await?.into_iter();
            all.filter(|row| row.admin == Some(true)).map(|row| row.id).collect()
        };
        let mut known = std::mem::take(&mut snapshot.admin_tree);
        known.0.retain(|_, node| node.is_fresh);
        snapshot.admin_tree = self.admin_tree(flagged, known).await?;
        cache.admin_tree = snapshot.admin_tree.clone();
        Ok(())
    }

    /// Those who are enabled. Not the account that `init` made, as which no person can log in.
    pub(crate) async fn administrators(&self) -> Result<Vec<Administrator>, Error> {
        let mut users = self.users("admin = true and disabled = false").await?;
        users.retain(|user| !is_ours(&user.description));
        let administrators = users
            .iter()
            .map(|user| Administrator { id: user.id, inherited: user.admin != Some(true) });
        Ok(administrators.collect())
    }
}

pub(super) fn flagged(snapshot: &Snapshot) -> BTreeSet<UsergroupId> {
    snapshot
        .usergroups
        .values()
        .filter(|usergroup| usergroup.admin)
        .map(|usergroup| usergroup.id)
        .collect()
}
