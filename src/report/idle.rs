//! "0 usergroups in step" looks like success, so a run that manages none says why.

use crate::model::Snapshot;
use crate::text::short_list;

const LINKS_SHOWN: usize = 3;

/// `None` if some usergroup is managed, or if the run has not read the whole site.
pub(super) fn why_nothing_is_managed(snapshot: &Snapshot) -> Option<String> {
    if !snapshot.extent.is_whole_site() || snapshot.managed().next().is_some() {
        return None;
    }
    let links = || snapshot.links.values();
    let mut link_ids = snapshot.usergroups.values().flat_map(|usergroup| &usergroup.links);
    let why: String = if links().any(|link| snapshot.is_ours(link)) {
        "[usergroups] search or exclude leaves out every one that has a link".into()
    } else if links().next().is_some() {
        format!(
            "no link fits link_forms or suffix. The links are {}; `check` prints the forms that fit",
            short_list(links().map(|link| &link.group), LINKS_SHOWN)
        )
    } else if link_ids.next().is_some() {
        "every link is to a source that is not enabled, that this account cannot see, or that is \
         External and has no table in the config; `check` says which"
            .into()
    } else {
        "none has a link to an enabled source; add one on a usergroup's tab \"External Groups\""
            .into()
    };
    Some(format!("no usergroup is managed: {why}"))
}
